# All 7,588 rows of the 8 exchange rates, for long horizons
defaults: [_long_horizon, _self_]

name: exchange_long
ranges: [0.7, 0.1, 0.2]
# The file has no dates. These are the ones that the long-horizon papers give it.
start: "1990-01-01"
freq: D
url: https://raw.githubusercontent.com/laiguokun/multivariate-time-series-data/7f402f185cc2435b5e66aed13a3b560ed142e023/exchange_rate/exchange_rate.txt.gz
checksum: d72d0d7a5d5d06ecd1cf4c79396180b2962be101
