"""Reconciling the paths of a large panel from sums alone, which its shards can add up.

Validation has seen only a sample of such a panel, whose sums are not the panel's. So each level's spread is that of the
aggregates' own forecasts, calibrated on their own history.
"""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from scipy import sparse
from scipy.special import ndtri

from mvforecast.data.panel import Panel
from mvforecast.data.schema import Schema
from mvforecast.data.split import Query
from mvforecast.models.joint.calibration import FACTORS, GROUPS_PRIOR, TOTAL_PRIOR, recent_factor
from mvforecast.models.joint.paths import Slices
from mvforecast.models.joint.prediction import Prediction
from mvforecast.models.joint.reconciliation import in_domain, in_order_of, multipliers, with_spread_of

# A level is calibrated on this many windows of at most this many of its aggregates.
WINDOWS, MOST_AGGREGATES = 8, 32


def own_factors(
    history: Panel, level: np.ndarray, horizon: int, predict: Callable[[Query], Prediction]
) -> dict[int, float]:
    """For each level, the factor on the spread that forecasts of the aggregates' `history` have needed."""
    factors = {}
    for number in np.unique(level[level >= 0]).tolist():
        columns = np.flatnonzero(level == number)
        some = history.columns(columns[:: -(-len(columns) // MOST_AGGREGATES)])
        factors[number] = recent_factor(
            some, horizon, predict, WINDOWS, (GROUPS_PRIOR if number else TOTAL_PRIOR).factor
        )
    return factors


def overlaps_of(summing: sparse.csr_array, weights: np.ndarray) -> list[sparse.csr_array]:
    """A W Aᵀ for each step of the `weights` [series, step]."""
    return [sparse.csr_array((summing * of_step) @ summing.T) for of_step in weights.T]


def moves_of(
    sums: np.ndarray,
    overlaps: Sequence[sparse.csr_array],
    level: np.ndarray,
    direct: Prediction | None,
    factors: Mapping[int, float],
    rng: np.random.Generator,
) -> np.ndarray:
    """[kind, step, sample, aggregate]: the multipliers of MinT, and of the widening.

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
    """To one shard's `paths` [sample, step, series], which are in their domains. Each series keeps its spread."""
    nonnegative, counts = np.array(schema.nonnegative), np.array(schema.counts)
    for step, of_step in enumerate(weights.T):
        before, shares = paths[:, step].astype(np.float64), sparse.csr_array(summing * of_step)
        series = before + moves[0, step] @ shares
        after = with_spread_of(series, series + moves[1, step] @ shares)
        paths[:, step] = in_domain(before, after, nonnegative, counts, rng)


def _deviations(sums: np.ndarray) -> np.ndarray:
    """[step, aggregate] from [step, sample, aggregate], as `Prediction.deviations` measures them."""
    low, high = np.quantile(sums, [0.1, 0.9], axis=1, method="hazen")
    return (high - low) / (2 * ndtri(0.9))
