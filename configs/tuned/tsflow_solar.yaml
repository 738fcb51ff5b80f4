# @package _global_
# As its published figure was made: series by series, scaled by the training rows, at a batch of 64.
model:
  normalizer: standard
  across_series: false
  subset: 2
trainer:
  max_steps: 1500
  batch_size: 32
  patience: null
