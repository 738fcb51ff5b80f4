"""Reconciling sample paths with forecasts of their sums.

A large panel is reconciled from sums alone, which its shards can add up. Validation has seen only a sample of such a
panel, so there each level's spread is that of the aggregates' own forecasts, calibrated on their own history.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Literal

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.special import ndtri

from mvforecast.data.panel import Panel
from mvforecast.data.schema import Schema
from mvforecast.data.split import Query
from mvforecast.planner.models.joint.calibration import FACTORS, GROUPS_PRIOR, TOTAL_PRIOR, recent_factor
from mvforecast.planner.models.joint.copula import Slices
from mvforecast.planner.models.joint.hierarchy import Hierarchy
from mvforecast.planner.models.joint.prediction import Prediction

# A series' paths move by at most so many of its standard deviations, as a root mean square.
LARGEST_MOVE = 4.0


def min_trace(series: np.ndarray, aggregates: np.ndarray, summing: sparse.csr_array, weights: np.ndarray) -> np.ndarray:
    """Return the reconciled series [sample, series], from base forecasts of them and of the `aggregates` [sample,
    aggregate].

        b̃ = b + W Aᵀ (A W Aᵀ + diag(A w))⁻¹ (a − A b),    W = diag(w)

    This is MinT (Wickramasuriya et al. 2019, https://doi.org/10.1080/01621459.2018.1448825) with structural scaling,
    applied to each sample (Panagiotelis et al. 2023, https://doi.org/10.1016/j.ejor.2022.07.040). An aggregate's own
    forecast counts as much as the sum of its members' does. With one aggregate, the result is the mean of the two.
    """
    moves = multipliers(aggregates - series @ summing.T, (summing * weights) @ summing.T)
    return series + (moves @ summing) * weights


def multipliers(incoherence: np.ndarray, overlaps: sparse.sparray) -> np.ndarray:
    """Return [sample, aggregate], where `overlaps` is A W Aᵀ."""
    # An aggregate whose members cannot move has no effect, whatever stands on its diagonal.
    diagonal = sparse.diags_array(np.where(overlaps.diagonal() > 0, overlaps.diagonal(), 1))
    return splu(sparse.csc_array(overlaps + diagonal)).solve(incoherence.T).T


def in_order_of(ordered: np.ndarray, template: np.ndarray, kind: Literal["stable"] | None = None) -> np.ndarray:
    """Return sorted values [sample, ...], put in the order of the `template`'s."""
    arranged = np.empty_like(ordered)
    np.put_along_axis(arranged, template.argsort(0, kind), ordered, 0)
    return arranged


def stretched(series: np.ndarray, summing: sparse.csr_array, weights: np.ndarray, factor: float) -> np.ndarray:
    """Return [sample, series], with the sums of one level `factor` times as wide. Members move by their `weights`."""
    sums = series @ summing.T
    moves = (factor - 1) * (sums - sums.mean(0)) / (summing @ weights).clip(min=1e-300)
    return series + (moves @ summing) * weights


def with_wider_level(series: np.ndarray, summing: sparse.csr_array, weights: np.ndarray, factor: float) -> np.ndarray:
    """Return [sample, series], with the sums of one level up to `factor` times as wide.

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
    """Return [sample, series] for one step.

    `aggregates` is sorted, and `factors` widen each level, the grand total last.
    """
    weights = weights / (weights.max() or 1)
    paired = in_order_of(aggregates, series @ hierarchy.summing.T)
    series = min_trace(series, paired, hierarchy.summing, weights)
    for level in reversed(range(len(factors))):
        if factors[level] != 1:
            series = with_wider_level(series, hierarchy.of_level(level), weights, factors[level])
    return series if recent == 1 else stretched(series, hierarchy.of_level(0), weights, recent)


def in_domain(
    before: np.ndarray, after: np.ndarray, nonnegative: np.ndarray, counts: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Return `after` [sample, series], where `before` was in the domain. Each series keeps its mean as far as it can.

    A zero stays a zero, and the series' other samples are scaled to make up for it. Counts are rounded at random.
    A move far beyond a series' own spread is the error of a much larger member of its group, and is mostly undone.
    """
    sizes, allowed = np.square(after - before).mean(0), LARGEST_MOVE**2 * before.var(0)
    if (is_far := sizes > allowed).any():
        after = np.where(is_far, before + (after - before) * allowed / np.where(is_far, sizes, 1), after)
    moved = np.where(nonnegative, after.clip(min=0) * (before != 0), after)
    factors = np.ones(len(nonnegative))
    np.divide(after.mean(0), moved.mean(0), out=factors, where=nonnegative & moved.any(0))
    return rounded_at_random(moved * factors.clip(0, 2), counts, rng)


def rounded_at_random(values: np.ndarray, counts: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return [sample, series], changed in place so that the `counts` are whole and keep their means."""
    if counts.any():
        values[:, counts] = np.floor(values[:, counts] + rng.random((len(values), counts.sum())))
    return values


# A level is calibrated on this many windows of at most this many of its aggregates.
WINDOWS, MOST_AGGREGATES = 8, 32


def own_factors(
    history: Panel, level: np.ndarray, horizon: int, predict: Callable[[Query], Prediction]
) -> dict[int, float]:
    """Return, for each level, the factor on the spread that forecasts of the aggregates' `history` have needed."""
    factors = {}
    for number in np.unique(level[level >= 0]).tolist():
        columns = np.flatnonzero(level == number)
        some = history.columns(columns[:: -(-len(columns) // MOST_AGGREGATES)])
        factors[number] = recent_factor(
            some, horizon, predict, WINDOWS, (GROUPS_PRIOR if number else TOTAL_PRIOR).factor
        )
    return factors


def overlaps_of(summing: sparse.csr_array, weights: np.ndarray) -> list[sparse.csr_array]:
    """Return A W Aᵀ for each step of the `weights` [series, step]."""
    return [sparse.csr_array((summing * of_step) @ summing.T) for of_step in weights.T]


def moves_of(
    sums: np.ndarray,
    overlaps: Sequence[sparse.csr_array],
    level: np.ndarray,
    direct: Prediction | None,
    factors: Mapping[int, float],
    rng: np.random.Generator,
) -> np.ndarray:
    """Return, as [kind, step, sample, aggregate], the multipliers of MinT, and of the widening.

    `sums` is [sample, step, aggregate]. The `factors` are on the spread of the `direct` forecasts, or else on its own.
    """
    sums = sums.swapaxes(0, 1).astype(np.float64)
    moves = np.zeros((2, *sums.shape))

    def move(kind: int, step: int, by: np.ndarray) -> None:
        moves[kind, step] += by
        sums[step] += by @ overlaps[step]

    if direct:
        values = Slices(len(sums), sums.shape[1], rng).values(direct, np.zeros(len(level), bool), np.float64)
        for step, of_step in enumerate(values.transpose(1, 2, 0)):
            move(0, step, multipliers(in_order_of(of_step, sums[step]) - sums[step], overlaps[step]))
    for number, factor in sorted(factors.items(), reverse=True):
        if direct and (spread := _deviations(sums[..., level == number]).sum()):
            factor = float(np.clip(factor * direct.deviations[level == number].sum() / spread, *FACTORS[[0, -1]]))
        for step, weights in enumerate(each.diagonal() for each in overlaps):
            pace = np.divide(factor - 1, weights, out=np.zeros_like(weights), where=(level == number) & (weights > 0))
            move(1, step, pace * (sums[step] - sums[step].mean(0)))
    return moves


def apply_moves(
    paths: np.ndarray,
    moves: np.ndarray,
    summing: sparse.csr_array,
    weights: np.ndarray,
    schema: Schema,
    rng: np.random.Generator,
) -> None:
    """Apply the moves to one shard's `paths` [sample, step, series], which are in their domains.

    Each series keeps its spread.
    """
    nonnegative, counts = np.array(schema.nonnegative), np.array(schema.counts)
    for step, of_step in enumerate(weights.T):
        before, shares = paths[:, step].astype(np.float64), sparse.csr_array(summing * of_step)
        series = before + moves[0, step] @ shares
        after = with_spread_of(series, series + moves[1, step] @ shares)
        paths[:, step] = in_domain(before, after, nonnegative, counts, rng)


def _deviations(sums: np.ndarray) -> np.ndarray:
    """Return [step, aggregate] from [step, sample, aggregate], as `Prediction.deviations` measures them."""
    low, high = np.quantile(sums, [0.1, 0.9], axis=1, method="hazen")
    return (high - low) / (2 * ndtri(0.9))
