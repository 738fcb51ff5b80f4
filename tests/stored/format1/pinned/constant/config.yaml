seed: 0
init_from: null
scheduler: null
callbacks: {}
debug: null
eval:
  num_samples: 12
  save_samples: true
  constrain: true
  baseline: false
  refit_every: null
  context: null
  quantiles: null
totals:
  by: []
  levels: []
  over: null
data:
  stride: null
  ranges: null
  split: test
  domain: auto
  lower: null
  upper: null
  missing_rate: 0.0
  name: file
  kind: file
  path: ../data.csv
  horizon: 5
  windows: 2
  layout: auto
  time: time
  id: shop
  value: sales
  ignore: []
  select: []
  sums: auto
  covariates:
  - price
  - offer
  categorical: []
  static: region
  past_covariates: []
  holidays: null
  freq: null
  calendar: auto
  start: null
  end: null
  dayfirst: null
  timezone: null
  duplicates: error
  copies: one
  partial: auto
  absent: auto
  codes: auto
  coarse: auto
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
  max_steps: 40
  batch_size: 8
  learning_rate: 0.01
  schedule: one_cycle
  weight_decay: 1.0e-06
  clip_gradient: 10.0
  averaging: 0.98
  check_every: 100
  patience: 10
  refit: false
  accelerator: auto
  precision: auto
logger:
  name: none
model:
  name: last_value
  kind: constant
  value: last
optimizer:
  name: adam
  betas:
  - 0.9
  - 0.999
  eps: 1.0e-08
