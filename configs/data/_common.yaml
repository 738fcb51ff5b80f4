# `validation` scores windows cut from the end of the training range and leaves the test windows alone.
split: test
# auto, real, nonnegative or counts. `auto` decides for each series from its values, and finds ceilings and series that never fall.
domain: auto
# Limits that every forecast keeps: a number, or {NAME: NUMBER} for some of the series.
lower: null
upper: null
# The share of training and history rows to hide.
missing_rate: 0.0
