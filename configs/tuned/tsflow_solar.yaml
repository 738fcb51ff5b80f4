# @package _global_
# Series by series, at the paper's batch of 64, as its published figure was made.
model:
  across_series: false
  subset: 2
trainer:
  max_steps: 5000
  batch_size: 32
  patience: null
