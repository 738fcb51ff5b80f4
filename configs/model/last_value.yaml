# @package _global_
# Naive: repeats the last value (points)
model:
  name: last_value
  kind: constant
  value: last
