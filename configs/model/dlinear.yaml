# @package _global_
# DLinear: linear maps of a trend and of the rest (points); needs mvforecast[neuralforecast]
defaults: [neuralforecast, _self_]

model:
  name: dlinear
  architecture: DLinear
  arguments:
    moving_avg_window: 25
trainer:
  learning_rate: 5.0e-3
