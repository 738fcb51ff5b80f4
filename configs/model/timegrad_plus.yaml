# @package _global_
# TimeGrad with a shared error, on the residuals of each series' own past
defaults:
  - _autoregressive
  - override /encoder: lstm
  - override /emission: _residual_diffusion

model:
  name: timegrad_plus
  weekly_lag: true
  calendar: false
  encoder_pace: 0.05
  structural_zeros: true
  pooled_inputs: true
  shared_error: true
  inflation: 1.5
  location_scale: 32
trainer:
  max_steps: 300
  batch_size: 16
  learning_rate: 1.0e-2
  patience: null
