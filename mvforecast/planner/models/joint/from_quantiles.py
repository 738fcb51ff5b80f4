"""A full `Prediction` from a model that gives only quantiles. The history supplies what ties the cells together."""

from collections.abc import Sequence

import numpy as np

from mvforecast.data.frequency import seasons
from mvforecast.data.panel import Panel, observed_mean
from mvforecast.data.schema import domains
from mvforecast.planner.models.joint.copula import CHANGES, Process, interpolation, span_of_longer_changes, unit_length
from mvforecast.planner.models.joint.prediction import LEVELS, MEDIAN, Prediction

# A season is taken out of the changes if the rows hold so many of them, and is measured on at most so many.
FEWEST_SEASONS, MOST_SEASONS = 3, 28
# A median under this share of a series' mean does not contradict a zero.
NEARLY_ZERO = 0.1


def prediction_of(quantiles: np.ndarray, levels: Sequence[float], history: Panel) -> Prediction:
    """`quantiles` is [level, step, series], and may cross."""
    given = np.sort(quantiles.astype(np.float64), 0).T
    middle = given[..., len(levels) // 2, None]
    offsets = (given - middle) @ interpolation(np.array(levels), np.array([LEVELS]))[0]
    median = middle[..., 0] + offsets[..., MEDIAN]
    offsets = offsets - offsets[..., MEDIAN, None]

    horizon = median.shape[1]
    span = span_of_longer_changes(horizon, len(history))
    changes = _changes_without_season(history, CHANGES * span)
    loadings = np.stack([_loadings(changes, 1), _loadings(changes, span)], 1)
    zero_chance = _zero_chance(median[..., None] + offsets, history.values[-len(changes) - 1 :], levels[-1])
    zero_chance = np.maximum(zero_chance, _seasonal_zero_chance(median, history))
    return Prediction(median, offsets.astype(np.float32), zero_chance, _persistence(changes, horizon), loadings)


def _changes_without_season(history: Panel, wanted: int) -> np.ndarray:
    """Return, as [change, series], at least the `wanted` last ones if there are so many, less their mean at the same
    phase.
    """
    period = max((each for each in seasons(history.freq) if FEWEST_SEASONS * each < len(history)), default=1)
    changes = np.diff(history.values[-max(wanted, MOST_SEASONS * period) - 1 :], axis=0)
    for phase in range(min(period, len(changes))):
        changes[phase::period] -= observed_mean(changes[phase::period])
    return np.nan_to_num(changes)


def _loadings(changes: np.ndarray, span: int) -> np.ndarray:
    """Return [series, CHANGES], of unit length or 0: the latest changes over `span` steps, which overlap by half."""
    levels = np.pad(changes.cumsum(0), ((1, 0), (0, 0)))[::-1]
    longer = (levels[:-span] - levels[span:])[:: max(1, span // 2)][:CHANGES].T
    # One wild row must not decide which series go together.
    sizes = 2 * np.abs(longer).sum(1, keepdims=True) / max(1, longer.shape[1])
    transformed = np.arcsinh(longer / np.where(sizes > 0, sizes, 1))
    return unit_length(np.pad(transformed, ((0, 0), (0, CHANGES - transformed.shape[1])))).astype(np.float32)


def _persistence(changes: np.ndarray, horizon: int) -> np.ndarray:
    """Return [series, step, process], as for a random walk plus noise.

    Its changes have the lag-1 autocorrelation −σ²_noise / (2 σ²_noise + σ²_walk), and an error at lead h has the
    variance σ²_noise + h σ²_walk.
    """
    scaled = unit_length(changes.T)
    noise = (-(scaled[:, 1:] * scaled[:, :-1]).sum(1, keepdims=True)).clip(0, 0.5)
    walk = (1 - 2 * noise) * np.arange(1, horizon + 1)
    shares = np.zeros((*walk.shape, len(Process)), np.float32)
    shares[..., Process.WHITE], shares[..., Process.WALK] = noise / (noise + walk), walk / (noise + walk)
    return np.sqrt(shares)


def _zero_chance(quantiles: np.ndarray, recent: np.ndarray, top_level: float) -> np.ndarray:
    """Return, as [series, step], the level at which `quantiles` [series, step, level] leave zero, or round to more than
    it.

    A model says nothing of what is rarer than its `top_level`, so there the history's share of zeros holds.
    """
    nonnegative, counts = domains(recent)
    has_zeros = nonnegative & (recent == 0).any(0)
    edge = np.where(counts, 0.5, 0.0)[:, None, None]
    parts = ((edge - quantiles[..., :-1]) / np.diff(quantiles).clip(min=1e-300)).clip(0, 1)
    chance = np.where(quantiles[..., -1] <= edge[..., 0], 1, parts @ np.diff(LEVELS))
    share = (np.nan_to_num(recent) == 0).mean(0, where=~np.isnan(recent) | ~has_zeros)[:, None]
    chance = np.where(share > top_level, np.minimum(chance, share), chance)
    return np.where(share == 1, 1, chance) * has_zeros[:, None]


def _seasonal_zero_chance(median: np.ndarray, history: Panel) -> np.ndarray:
    """Return, as [series, step], Laplace's rule of succession where all recent seasons were zero, as in a solar night.

    A model's quantiles are only nearly zero there, which no rounding mends in a series that is not a count.
    """
    chance = np.zeros_like(median)
    for period in seasons(history.freq):
        count = min(len(history) // period, MOST_SEASONS)
        if count < FEWEST_SEASONS:
            continue
        recent = history.values[-count * period :]
        nonnegative, counts = domains(recent)
        by_phase = recent.reshape(count, period, -1)
        zeros = ((by_phase == 0).sum(0) * ~(by_phase > 0).any(0))[np.arange(median.shape[1]) % period].T
        is_small = median < NEARLY_ZERO * observed_mean(recent)[:, None]
        holds = (nonnegative & ~counts)[:, None] & is_small & (zeros >= FEWEST_SEASONS)
        chance = np.maximum(chance, holds * (zeros + 1) / (zeros + 2))
    return chance
