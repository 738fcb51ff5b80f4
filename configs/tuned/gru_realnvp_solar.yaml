# @package _global_
# With less noise, the flow spends itself on the exact zeros of the nights.
emission:
  jitter: 0.1
