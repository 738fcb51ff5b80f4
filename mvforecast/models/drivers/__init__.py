"""The effects of known covariates: fitted, taken out of a history, and put back into a forecast."""
