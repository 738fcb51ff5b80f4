# @package _global_
# CSDI: diffusion of a whole horizon, with attention along time and across series; it imputes too
defaults: [_horizon@model, _self_]

model:
  name: csdi
  kind: csdi
  calendar: false
  blocks: 4
  channels: 64
  heads: 8
  # linear, as in the authors' forecasts, or softmax, as in their imputations.
  attention: linear
  # The most series in a training window.
  subset: 64
  levels: 50
  beta_start: 1.0e-4
  beta_end: 0.5
  # The share of training windows that hide random cells in place of the horizon. With 0 it cannot impute.
  random_masks: 0.25
  # ddpm is the paper's sampler and visits every level; sde2, dpm2 and ddim visit at most sampler_steps.
  sampler: sde2
  sampler_steps: 10
trainer:
  max_steps: 1500
  batch_size: 8
  learning_rate: 2.0e-3
  clip_gradient: 1.0
