"""Taking a series' level and seasons out of it, so that a regression explains only what a forecaster cannot."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.ndimage import uniform_filter1d

from mvforecast.data.frequency import WEEK, seasons, step_seconds

# The level is a moving mean over this many short seasons, or rows.
LEVEL_SEASONS, LEVEL_ROWS = 8, 24
# A season is the mean over this many of its occurrences.
SEASON_CYCLES = 13


@dataclass(frozen=True)
class Smoother:
    width: int
    periods: tuple[int, ...]

    @classmethod
    def of(cls, freq: str, rows: int, period: int | None = None) -> Self:
        """`period` replaces the shortest season. The year of weekly data is left in, because holidays make it."""
        usual = () if WEEK <= step_seconds(freq) <= 2 * WEEK else seasons(freq)
        periods = usual if period is None else (period, *(each for each in usual if each >= 3 * period))
        periods = tuple(each for each in periods if each > 1 and 2 * each <= rows)
        return cls(2 * (max(LEVEL_SEASONS * min(periods, default=1), LEVEL_ROWS) // 2) + 1, periods)

    def irregular(self, values: np.ndarray, weights: np.ndarray, prior_weight: np.ndarray | float = 0) -> np.ndarray:
        """[time, ...] less its weighted moving level and seasons. Those have a `prior_weight` of being zero."""
        values = values - _moving_mean(values, weights, self.width)
        for period in self.periods:
            cycles = _moving_mean(_by_phase(values, period), _by_phase(weights, period), SEASON_CYCLES, prior_weight)
            values -= cycles.reshape(len(cycles) * period, *values.shape[1:])[: len(values)]
        return values

    def share_left(self, rows: np.ndarray) -> np.ndarray:
        """The share of white noise's variance that `irregular` leaves, in series with so many `rows`."""
        share = 1 - 1 / rows.clip(2, self.width)
        for period in self.periods:
            share = share * (1 - 1 / (rows / period).clip(1.25, SEASON_CYCLES))
        return share


def _by_phase(values: np.ndarray, period: int) -> np.ndarray:
    """[cycle, phase, ...], filled up with zeros."""
    padded = np.concatenate([values, np.zeros((-len(values) % period, *values.shape[1:]), values.dtype)])
    return padded.reshape(len(padded) // period, period, *values.shape[1:])


def _moving_mean(
    values: np.ndarray, weights: np.ndarray, width: int, prior_weight: np.ndarray | float = 0
) -> np.ndarray:
    sums, masses = (uniform_filter1d(part, width, 0, mode="constant") for part in (values * weights, weights))
    # Where there is no weight, the sum is only what rounding left.
    return sums * np.where(masses > 1e-9, 1 / (masses.clip(min=1e-9) + np.float32(prior_weight / width)), 0)
