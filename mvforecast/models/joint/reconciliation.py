"""Moving sample paths of the series so that their sums agree with the aggregates' own forecasts."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from mvforecast.models.joint.hierarchy import Hierarchy


def min_trace(series: np.ndarray, aggregates: np.ndarray, summing: sparse.csr_array, weights: np.ndarray) -> np.ndarray:
    """The reconciled series [sample, series], from base forecasts of them and of the `aggregates` [sample, aggregate].

        b̃ = b + W Aᵀ (A W Aᵀ + diag(A w))⁻¹ (a − A b),    W = diag(w)

    This is MinT (Wickramasuriya et al. 2019, https://doi.org/10.1080/01621459.2018.1448825) with structural scaling,
    applied to each sample (Panagiotelis et al. 2023, https://doi.org/10.1016/j.ejor.2022.07.040). An aggregate's own
    forecast counts as much as the sum of its members' does. With one aggregate, the result is the mean of the two.
    """
    moves = multipliers(aggregates - series @ summing.T, (summing * weights) @ summing.T)
    return series + (moves @ summing) * weights


def multipliers(incoherence: np.ndarray, overlaps: sparse.sparray) -> np.ndarray:
    """[sample, aggregate], where `overlaps` is A W Aᵀ."""
    # An aggregate whose members cannot move has no effect, whatever stands on its diagonal.
    diagonal = sparse.diags_array(np.where(overlaps.diagonal() > 0, overlaps.diagonal(), 1))
    return splu(sparse.csc_array(overlaps + diagonal)).solve(incoherence.T).T


def in_order_of(ordered: np.ndarray, template: np.ndarray, kind: Literal["stable"] | None = None) -> np.ndarray:
    """Sorted values [sample, ...], put in the order of the `template`'s."""
    arranged = np.empty_like(ordered)
    np.put_along_axis(arranged, template.argsort(0, kind), ordered, 0)
    return arranged


def stretched(series: np.ndarray, summing: sparse.csr_array, weights: np.ndarray, factor: float) -> np.ndarray:
    """[sample, series], with the sums of one level `factor` times as wide. Members move by their `weights`."""
    sums = series @ summing.T
    moves = (factor - 1) * (sums - sums.mean(0)) / (summing @ weights).clip(min=1e-300)
    return series + (moves @ summing) * weights


def widened(series: np.ndarray, summing: sparse.csr_array, weights: np.ndarray, factor: float) -> np.ndarray:
    """[sample, series], with the sums of one level up to `factor` times as wide.

    Each series keeps its own mean and spread, so only their dependence changes. A sum that is nearly one series, or
    whose members already move as one, therefore stays much as it is.
    """
    return with_spread_of(series, stretched(series, summing, weights, factor))


def with_spread_of(series: np.ndarray, moved: np.ndarray) -> np.ndarray:
    means = series.mean(0)
    deviations = moved - means
    return means + deviations * (series.std(0) / deviations.std(0).clip(min=1e-300))


def reconciled_step(
    series: np.ndarray,
    aggregates: np.ndarray,
    hierarchy: Hierarchy,
    weights: np.ndarray,
    factors: Sequence[float],
    recent: float,
) -> np.ndarray:
    """[sample, series] for one step. `aggregates` is sorted, and `factors` widen each level, the grand total last."""
    weights = weights / (weights.max() or 1)
    paired = in_order_of(aggregates, series @ hierarchy.summing.T)
    series = min_trace(series, paired, hierarchy.summing, weights)
    for level in reversed(range(len(factors))):
        if factors[level] != 1:
            series = widened(series, hierarchy.of_level(level), weights, factors[level])
    return series if recent == 1 else stretched(series, hierarchy.of_level(0), weights, recent)


def in_domain(
    before: np.ndarray, after: np.ndarray, nonnegative: np.ndarray, counts: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """`after` [sample, series], where `before` was in the domain. Each series keeps its mean as far as it can.

    A zero stays a zero, and the series' other samples are scaled to make up for it. Counts are rounded at random.
    """
    moved = np.where(nonnegative, after.clip(min=0) * (before != 0), after)
    factors = np.ones(len(nonnegative))
    np.divide(after.mean(0), moved.mean(0), out=factors, where=nonnegative & moved.any(0))
    return rounded_at_random(moved * factors.clip(0, 2), counts, rng)


def rounded_at_random(values: np.ndarray, counts: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """[sample, series], changed in place so that the `counts` are whole and keep their means."""
    if counts.any():
        values[:, counts] = np.floor(values[:, counts] + rng.random((len(values), counts.sum())))
    return values
