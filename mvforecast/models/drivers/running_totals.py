"""A running total, such as a count of members, whose drivers act on what is added to it in each step."""

from dataclasses import replace

import numpy as np

from mvforecast.data.bounds import directions
from mvforecast.data.panel import Panel, observed_mean


def with_increments(panel: Panel) -> tuple[Panel, np.ndarray]:
    """And [series], which marks the running totals.

    Their increments are moved to below zero, so their effects are terms. Those are in units of the mean increment,
    and so can be pooled with other series' factors.
    """
    accumulates = directions(panel.values) != 0
    if not accumulates.any():
        return panel, accumulates
    values, increments = panel.values.copy(), np.diff(panel.values[:, accumulates], axis=0, prepend=np.nan)
    values[:, accumulates] = increments - 2 * observed_mean(increments).clip(min=0)
    return replace(panel, values=values), accumulates


def accumulated(terms: np.ndarray, accumulates: np.ndarray, observed: np.ndarray | None = None) -> np.ndarray:
    """[..., time, series], added up over time in the running totals, and 0 there in the last `observed` row."""
    if not accumulates.any():
        return terms
    sums = terms.cumsum(-2)
    if observed is not None:
        so_far = np.logical_or.accumulate(observed[::-1])[::-1]
        sums = sums - (terms * so_far).sum(-2, keepdims=True)
    return np.where(accumulates, sums, terms)
