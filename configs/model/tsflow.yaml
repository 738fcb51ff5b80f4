# @package _global_
# TSFlow: flow matching of a whole horizon from a Gaussian process's forecast
defaults: [_horizon@model, _self_]

model:
  name: tsflow
  kind: tsflow
  context: longest
  calendar: false
  blocks: 3
  channels: 64
  # The complex states of each channel's state space.
  modes: 64
  # Attend across the series. Without it their paths are independent, as in the paper's tables.
  across_series: true
  heads: 8
  # The most series in a training window.
  subset: 8
  # The season of the Gaussian process and of the lags; null takes it from the frequency.
  period: null
  # Euler's steps.
  sampler_steps: 16
trainer:
  max_steps: 2000
  batch_size: 8
  learning_rate: 3.0e-3
  clip_gradient: 0.5
