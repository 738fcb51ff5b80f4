"""From each cell's quantiles to joint sample paths: dependence and calibration. It imports no network."""
