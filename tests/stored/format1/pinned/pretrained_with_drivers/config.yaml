seed: 0
eval:
  num_samples: 12
  save_samples: true
  baseline: false
  refit_every: null
  quantiles: null
totals:
  by: []
  levels: []
  over: null
data:
  split: test
  domain: auto
  lower: null
  upper: 400
  missing_rate: 0.0
  name: file
  kind: file
  path: data.csv
  horizon: 5
  windows: 2
  layout: auto
  time: []
  id: []
  value: []
  ignore: []
  select: []
  sums: auto
  covariates:
  - price
  - heat
  - open
  categorical: []
  static: []
  past_covariates: []
  holidays: null
  freq: null
  start: null
  dayfirst: null
  timezone: null
  duplicates: error
  absent: missing
  na_values: []
  decimal: null
  delimiter: null
  encoding: null
  header: null
  sheet: null
trainer:
  threads: 1
  compile: false
  progress: false
  memory_gb: null
  max_steps: 200
  batch_size: 128
  learning_rate: 0.0004
  schedule: one_cycle
  weight_decay: 0.0
  clip_gradient: 1.0
  averaging: 0.98
  check_every: 100
  patience: null
  refit: false
  accelerator: auto
  precision: auto
logger:
  name: none
model:
  name: pretrained
  kind: pretrained
  fine_tune: false
  period: null
