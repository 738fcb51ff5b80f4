# @package _global_
# Start here: pretrained, fine-tuned and pooled with analog and the naive models as validation windows decide
model:
  name: auto
  kind: auto
  # About the most time that fitting may take on one core. When it binds, the models train for fewer steps.
  budget_seconds: 240
  # How strongly the shares are held to pretrained against the evidence of the validation windows.
  caution: 0.25
  fine_tune: true
  # null is 200 for data finer than daily, or 400 in place of analog. Other data gets 50 longer ones, and a tiny panel
  # without covariates none.
  fine_tune_steps: null
  # true, false or auto, which tries it on up to a year of data finer than daily, unless the panel or the horizon is very large.
  try_analog: auto
  # The period is that of the other members too.
  analog: {period: null, seasons: 28, width: 48, subset: 32, draws: 8}
# These are analog's, except that max_steps limits fine-tuning too.
trainer:
  max_steps: 500
  batch_size: 8
  learning_rate: 5.0e-3
  patience: null
