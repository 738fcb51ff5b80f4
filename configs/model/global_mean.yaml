# @package _global_
# Naive: repeats each series' training mean (points)
model:
  name: global_mean
  kind: constant
  value: mean
