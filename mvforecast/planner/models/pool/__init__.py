"""`auto` and `best`: pools of models, whose paths are mixed or whose quantiles are averaged."""
