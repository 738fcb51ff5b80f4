# @package _global_
# iTransformer: a Transformer whose tokens are the series (points); needs mvforecast[neuralforecast]
defaults: [neuralforecast, _self_]

model:
  name: itransformer
  architecture: iTransformer
  arguments:
    hidden_size: 256
    d_ff: 256
    e_layers: 2
    n_heads: 8
trainer:
  learning_rate: 1.0e-4
