# @package _global_
model:
  kind: autoregressive
  # none, mean, standard or copula
  normalizer: mean
  # After mean scaling, give each series zero mean and unit variance over the training windows.
  standardize: true
  # The rows that the copula's empirical distribution is taken from.
  copula_length: 100
  # Let the copula forecast values outside the range of those rows.
  copula_tails: false
  # A number of steps; horizon; or long or longer, three or four horizons for hourly and daily data and otherwise one.
  # longest is 14 horizons, or half of the rows if that is less.
  context: horizon
  # null takes them from the frequency.
  lags: null
  # For steps under an hour, add a lag of one week.
  weekly_lag: false
  # Sines and cosines of the time of day, the week and the year.
  calendar: true
  # Give the encoder the log of each window's scale over the series' mean, which dividing by the mean hides from it.
  log_scale: false
  loss_on_context: false
  # The encoder's learning rate, as a share of trainer.learning_rate.
  encoder_pace: 1.0
  # What early stopping watches: the loss of one step, or the crps and crps_sum of a sampled forecast.
  stop_on: loss
  # Forecast zero where a series has been exactly zero in all recent seasons, such as solar power at night.
  structural_zeros: false
  # Give the encoder each input's mean over the series, in place of every series' own.
  pooled_inputs: false
  # Draw the mean of a row first, from a distribution of its own.
  shared_error: false
  # A factor on the spread of that mean, in forecasts only.
  inflation: 1.0
  # The width of a network that gives each series a location and a scale from its own past; 0 is none.
  location_scale: 0
  # Windows and samples are batched up to about this much memory; null is 500 on a CPU, and follows a GPU's memory.
  sampling_megabytes: null
