# @package _global_
# Any network of neuralforecast, by model.architecture (points); needs mvforecast[neuralforecast]
defaults: [_horizon@model, _self_]

model:
  name: neuralforecast
  kind: neuralforecast
  # A class in neuralforecast.models.
  architecture: NLinear
  # Arguments of that class, such as model.arguments.hidden_size=64.
  arguments: {}
  # mse or mae for a point forecast, or quantiles for joint paths.
  loss: mse
  normalizer: standard
  calendar: false
# ProbTS's training
trainer:
  max_steps: 5000
  batch_size: 32
  learning_rate: 1.0e-3
  schedule: constant
  weight_decay: 0.0
  patience: 5
