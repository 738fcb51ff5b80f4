"""Covariates, holidays and the calendar: their effects are fitted, taken out of a history and put into a forecast."""
