# Six loads and the oil temperature of transformer 2, by the hour
defaults: [_long_horizon, _self_]

name: etth2
ranges: [8640, 2880, 2880]
freq: h
url: https://raw.githubusercontent.com/zhouhaoyi/ETDataset/1d16c8f4f943005d613b5bc962e9eeb06058cf07/ETT-small/ETTh2.csv
checksum: 6e3760778598fdee5208213d3fce122637307eec
