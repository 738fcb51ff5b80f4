# @package _global_
# A GRU and a conditioned RealNVP flow
defaults:
  - _pytorch_ts
  - override /encoder: gru
  - override /emission: realnvp

model:
  name: gru_realnvp
