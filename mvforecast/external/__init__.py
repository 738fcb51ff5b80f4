"""Scoring forecasts that were made elsewhere, into an ordinary run folder."""
