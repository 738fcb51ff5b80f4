# @package _global_
# For those who will wait minutes: auto averaged with Chronos; needs mvforecast[chronos]
defaults: [auto, chronos, _self_]

model:
  name: best
  kind: best
  drivers: true
