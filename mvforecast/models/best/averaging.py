"""Averaging two forecasts' quantiles (Lichtendahl et al. 2013, https://doi.org/10.1287/mnsc.1120.1667)."""

from collections.abc import Sequence

import numpy as np

from mvforecast.evaluation.quantiles import pinball, quantiles
from mvforecast.models.joint.reconciliation import in_order_of, rounded_at_random

WEIGHTS = np.linspace(0, 1, 11)
# Equal weights are worth as much as the evidence of this many validation windows.
EQUAL_WEIGHTS_WORTH = 8


def averaged(
    first: np.ndarray, second: np.ndarray, weight: float, counts: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Paths [sample, step, series] in the order of the `first`, whose quantiles give the `second` that `weight`.

    Means are averaged too, so a sum has the mean of the two forecasts' sums.
    """
    paths = np.empty(first.shape, np.result_type(first, second))
    for step in range(first.shape[1]):
        lower, other = np.sort(first[:, step], 0), np.sort(second[:, step], 0)
        values = rounded_at_random(lower + weight * (other - lower), counts, rng)
        # Ties, as among zeros, are broken by the path's total, so that series still rise together.
        by_total = first[:, step].sum(1).argsort()
        paths[by_total, step] = in_order_of(values, first[by_total, step], kind="stable")
    return paths


def best_weight(
    firsts: Sequence[np.ndarray], seconds: Sequence[np.ndarray], targets: Sequence[np.ndarray], evidence: float
) -> float:
    """The `second` forecast's weight with the least CRPS on these windows, shrunk towards a half.

    Large series count for more, by the square root of their own loss.
    """
    target = np.concatenate(targets)
    first, second = (quantiles(np.concatenate(paths, 1)) for paths in (firsts, seconds))
    by_series = (np.nansum(pinball(first + weight * (second - first), target), 0) for weight in WEIGHTS)
    losses = np.array([np.sqrt(each.clip(min=0)).sum() for each in by_series])
    best = WEIGHTS[np.isclose(losses, losses.min(), atol=0)].mean()
    return float(0.5 + (best - 0.5) * evidence / (evidence + EQUAL_WEIGHTS_WORTH))
