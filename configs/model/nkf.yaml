# @package _global_
# The Normalizing Kalman Filter, with a flow that mixes the series
defaults: [_nkf, _self_]

model:
  name: nkf
  flow: global
  flow_permutations: true
  flow_pace: auto
  jitter: 0.1
