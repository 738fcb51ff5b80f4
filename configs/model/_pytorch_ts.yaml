# @package _global_
# The training of TimeGrad's and the flows' reference code, whose rate peaks at ten times the papers'.
defaults: [_autoregressive, _self_]

trainer:
  max_steps: 2000
  learning_rate: 1.0e-2
