# Six loads and the oil temperature of transformer 1, every 15 minutes
defaults: [_long_horizon, _self_]

name: ettm1
ranges: [34560, 11520, 11520]
freq: 15min
url: https://raw.githubusercontent.com/zhouhaoyi/ETDataset/1d16c8f4f943005d613b5bc962e9eeb06058cf07/ETT-small/ETTm1.csv
checksum: 62c9f979e2dc5b05d9cc5b38891e60e6baf77417
