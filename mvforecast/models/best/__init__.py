"""`best`: the quantiles of `auto` and of Chronos, averaged."""
