# Six loads and the oil temperature of transformer 1, by the hour
defaults: [_long_horizon, _self_]

name: etth1
ranges: [8640, 2880, 2880]
freq: h
url: https://raw.githubusercontent.com/zhouhaoyi/ETDataset/1d16c8f4f943005d613b5bc962e9eeb06058cf07/ETT-small/ETTh1.csv
checksum: a52c4925778c07c1ef1a2cf6fd01594919717d9e
