# @package _global_
# The law that data=coupled is drawn from, which no model can beat
model:
  name: true_law
  kind: true_law
  # false keeps each cell's true marginal, and makes the cells independent.
  dependence: true
