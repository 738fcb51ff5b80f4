seed: 0
eval:
  num_samples: 12
  save_samples: true
  baseline: false
  refit_every: null
  quantiles: null
totals:
  by: region
  levels: []
  over: null
data:
  split: test
  domain: auto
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
  max_steps: 500
  batch_size: 8
  learning_rate: 0.005
  schedule: one_cycle
  weight_decay: 1.0e-06
  clip_gradient: 10.0
  averaging: 0.98
  check_every: 100
  patience: null
  refit: false
  accelerator: auto
  precision: auto
logger:
  name: none
model:
  name: best
  kind: best
  budget_seconds: 240
  caution: 0.25
  fine_tune: true
  fine_tune_steps: 20
  try_analog: auto
  analog:
    period: null
    seasons: 28
    width: 48
    subset: 32
    draws: 8
  checkpoint: weights
  revision: null
  download: true
  context: null
  batch_size: 100
  cross_learning: true
  bfloat16: false
