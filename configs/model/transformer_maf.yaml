# @package _global_
# A Transformer and a conditioned MAF
defaults:
  - _pytorch_ts
  - override /encoder: transformer
  - override /emission: maf

model:
  name: transformer_maf
