# @package _global_
model:
  kind: nkf
  # global (RealNVP across the series), local (one map for every value) or identity
  flow: identity
  flow_blocks: 9
  flow_width: 16
  # Give each block of the global flow its own order of the series; false alternates two fixed halves.
  flow_permutations: false
  # The flow's learning rate, as a share of trainer.learning_rate; the global flow's is divided by half the series.
  # auto gives the global flow a hundredth for each training row per series, up to the whole.
  flow_pace: 1.0
  # false gives each series constant parameters, without a network.
  recurrent: true
  width: 40
  layers: 2
  embedding: 16
  trend: false
  # The least observation noise, as a share of a series' deviation.
  noise_floor: 0.03
  # The width of the uniform noise on the standardized values in the loss.
  jitter: 0.0
  # null is four horizons or the longest season, whichever is more, in whole seasons; long takes that season twice.
  context: long
  # A batch has as many windows of all series as fit in this many cells, from 1 to trainer.batch_size.
  batch_cells: 50000
trainer:
  max_steps: 1500
  batch_size: 16
  learning_rate: 5.0e-3
  patience: 5
