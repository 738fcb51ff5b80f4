# @package _global_
# Amazon's pretrained Chronos, with joint paths; needs mvforecast[chronos]
model:
  name: chronos
  kind: chronos
  # A name on Hugging Face's hub, or a folder.
  checkpoint: amazon/chronos-2
  # A branch, tag or commit on the hub; null is the latest. A run records the one that it used.
  revision: null
  # false uses only what is on this machine.
  download: true
  # The most rows that it reads; null is as many as the checkpoint can. Its time grows with them.
  context: null
  # The series and covariates that it reads at once.
  batch_size: 100
  # Whether the series of a batch inform each other.
  cross_learning: true
  # Multiply in bfloat16: true, false, or auto for processors on which that is faster.
  bfloat16: auto
  # Whether it forecasts only the baseline, with the effects of covariates and the calendar fitted as for auto.
  drivers: false
