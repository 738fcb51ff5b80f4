# @package _global_
# PatchTST: a Transformer over patches of each series, at its authors' sizes for ETT (points); needs mvforecast[neuralforecast]
defaults: [neuralforecast, _self_]

model:
  name: patchtst
  architecture: PatchTST
  arguments:
    patch_len: 16
    stride: 8
    encoder_layers: 3
    n_heads: 4
    hidden_size: 16
    linear_hidden_size: 128
    dropout: 0.3
    revin_subtract_last: false
trainer:
  learning_rate: 1.0e-3
