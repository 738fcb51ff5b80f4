# @package _global_
# N-HiTS: residual MLPs at several rates (points); needs mvforecast[neuralforecast]
defaults: [neuralforecast, _self_]

model:
  name: nhits
  architecture: NHITS
  arguments:
    n_blocks: [1, 1, 1]
trainer:
  learning_rate: 1.0e-3
