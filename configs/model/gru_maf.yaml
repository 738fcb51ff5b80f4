# @package _global_
# A GRU and a conditioned MAF
defaults:
  - _pytorch_ts
  - override /encoder: gru
  - override /emission: maf

model:
  name: gru_maf
