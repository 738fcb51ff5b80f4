# The rows from one window's start to the next one's; null is the horizon, so that windows do not overlap.
stride: null
# The training, validation and test ranges, as rows or as shares, such as [0.7, 0.1, 0.2]; null tests on the last windows.
ranges: null
# `validation` scores windows cut from the end of the training range and leaves the test windows alone.
split: test
# auto, real, nonnegative or counts. `auto` decides for each series from its values, and finds ceilings and series that never fall.
domain: auto
# Limits that every forecast keeps: a number, or {NAME: NUMBER} for some of the series.
lower: null
upper: null
# The share of training and history rows to hide.
missing_rate: 0.0
