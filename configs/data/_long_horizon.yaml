defaults: [_common, _self_]

kind: long_horizon
horizon: 96
# ProbTS's protocol. With 1, a window starts at every row, as in the point-forecasting papers.
stride: 96
# null fills the test range.
windows: null
# The published scores are of forecasts that are not cut at zero.
domain: real
