# @package _global_
# TimeGrad: an LSTM and denoising diffusion
defaults:
  - _pytorch_ts
  - override /encoder: lstm
  - override /emission: diffusion

model:
  name: timegrad
  stop_on: forecast
trainer:
  batch_size: 64
  patience: 5
