# Copy this file to the folder that holds the panels, and give its path as table=.
title: Seven public panels
score: [crps, crps_sum]

rows:
  auto: auto
  analog: analog
  timegrad_plus: timegrad_plus
  timegrad:
    model: timegrad
    model.stop_on: loss
    trainer.learning_rate: 1.0e-3
    trainer.max_steps: 4000
    trainer.patience: 10
  gru_maf: {model: gru_maf, trainer.learning_rate: 1.0e-3, trainer.max_steps: 4000}
  transformer_maf:
    model: transformer_maf
    model.context: horizon
    encoder.width: 32
    encoder.heads: 8
    trainer.learning_rate: 1.0e-3
    trainer.max_steps: 4000
  gp_copula: {model: gp_copula, eval.num_samples: 100}
  nkf: {model: nkf, model.flow_permutations: false, model.flow_pace: 1.0, model.jitter: 0.0, model.context: null}
columns:
  Exchange: exchange
  Solar: solar
  Solar NY: {data.path: solar_ny.csv.gz, data.horizon: 24, data.windows: 7}
  Electricity 5w: {data.path: electricity_5w.csv.gz, data.horizon: 24, data.windows: 7}
  Melbourne traffic: {data.path: traffic_melbourne.csv.gz, data.horizon: 24, data.windows: 7}
  Taxi grid: {data.path: taxi_grid.csv.gz, data.horizon: 24, data.windows: 7}
  Wiki 1000: {data.path: wiki_1000.csv.gz, data.horizon: 30, data.windows: 5}

notes:
  - Only Exchange and Solar are the papers' data sets. The other columns cannot be compared with their tables.
  - Every model draws 100 sample paths. TimeGrad and the flows have their papers' stated rate and sizes.
