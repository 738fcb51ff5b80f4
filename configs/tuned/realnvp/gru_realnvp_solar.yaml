# @package emission
# With less noise, the flow spends itself on the exact zeros of the nights.
jitter: 0.1
