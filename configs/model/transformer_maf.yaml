# @package _global_
# A Transformer and a conditioned MAF
defaults:
  - _pytorch_ts
  - override /encoder: _small_transformer
  - override /emission: maf

model:
  name: transformer_maf
  context: longer
trainer:
  max_steps: 1400
