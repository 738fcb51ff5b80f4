# @package _global_
# The loss covers the context too, as in the authors' code, and the context is that of pytorch-ts.
model:
  context: horizon
  loss_on_context: true
