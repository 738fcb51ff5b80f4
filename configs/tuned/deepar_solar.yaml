# @package _global_
# The inputs and the training of pytorch-ts's DeepAR.
model:
  lags: [1, 2, 3, 4, 5, 6, 7, 23, 24]
  log_scale: true
  loss_on_context: true
trainer:
  max_steps: 5000
  batch_size: 32
  learning_rate: 1.0e-2
  schedule: one_cycle
  patience: null
