defaults:
  - _self_
  - data: demo
  - trainer: auto
  - logger: wandb
  - encoder: null
  - emission: null
  # After those, because a model picks its encoder and emission, and sets its paper's training budget.
  - model: gru_realnvp
  # Where a model has other settings for one data set.
  - optional tuned: ${model}_${data}
  - optimizer: adam
  - scheduler: null
  - callbacks: null
  - debug: null

seed: 0
# By default, a fresh folder under outputs/.
run_dir: null
# An interrupted run's folder.
resume: null
# A trained run whose weights the network starts from.
init_from: null
# null follows trainer.schedule.
scheduler: null
callbacks: {}
debug: null

eval:
  num_samples: 100
  save_samples: false
  # Keep forecasts inside each series' domain and bounds. false scores the raw samples, as the papers did.
  constrain: true
  # Also score the naive baseline that is best on the validation windows.
  baseline: true
  # Fit the model again before every so many windows of the backtest; null fits it once.
  refit_every: null
  # The most rows of history that a window of the backtest is forecast from; null is all of them.
  context: null
  # The levels in a forecast's tables, such as [0.01, 0.5, 0.99]; null is 0.05, 0.1 … 0.95.
  quantiles: null

# Further sums of the joint paths, which a forecast writes and the backtest scores.
totals:
  # Parts of the id, or columns with one category for each series, such as [region].
  by: []
  # Several such groupings at once, such as [[state], [state, purpose]].
  levels: []
  # A period such as W or M, a number of steps, or horizon.
  over: null

hydra:
  run:
    # The same as run_dir, with Hydra's interpolations such as ${now:%H-%M}.
    dir: ""
  sweep:
    # The same for the folder of a sweep.
    dir: ""
