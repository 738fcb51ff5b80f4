# Six loads and the oil temperature of transformer 2, every 15 minutes
defaults: [_long_horizon, _self_]

name: ettm2
ranges: [34560, 11520, 11520]
freq: 15min
url: https://raw.githubusercontent.com/zhouhaoyi/ETDataset/1d16c8f4f943005d613b5bc962e9eeb06058cf07/ETT-small/ETTm2.csv
checksum: f9d46027c987d442d2d8f81308d1d8c4d1d35db8
