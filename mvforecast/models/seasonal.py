"""What earlier seasons say of each cell: a median, a spread, and whether the series is always zero there."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from mvforecast.data.frequency import seasons as seasonal_periods
from mvforecast.data.panel import Panel
from mvforecast.data.split import Query
from mvforecast.data.wall_clock import WallQuery

# Each period has two profiles: of the few seasons that follow a change soon, and of enough to be steady.
FEW_SEASONS, MANY_SEASONS = 4, 28
# A run of zeros is structural if it has lasted for the few seasons, and chance would give it less often than this.
ZERO_BY_CHANCE = 1e-3
CELLS_AT_ONCE = 200_000
FEATURES_OF_A_PERIOD = 5


class Profiles(NamedTuple):
    """`medians` and `spreads` are [batch, time, series, profile], in the data's units and NaN without any season.

    A spread is the mean distance from the median. `structural_zeros` is [batch, time, series].
    """

    medians: Tensor
    spreads: Tensor
    structural_zeros: Tensor

    @classmethod
    def at(cls, features: Tensor, steps: Tensor, periods: Sequence[int]) -> "Profiles":
        """From `seasonal_features` gathered at consecutive `steps` from an origin.

        A step that is a period or more ahead has seen the rows after the origin, so it takes the features of the first
        step with its phase.
        """
        known = [
            part.index_select(1, torch.where(steps < 0, steps, steps % period) - steps[0])
            for period, part in zip(periods, features.split(FEATURES_OF_A_PERIOD, -1), strict=True)
        ]
        medians, spreads, zeros = torch.stack(known, -2).split([2, 2, 1], -1)
        return cls(medians.flatten(-2), spreads.flatten(-2), zeros.flatten(-2).any(-1))


def seasonal_reach(periods: Sequence[int]) -> int:
    """How many rows before it a row's features depend on."""
    return (MANY_SEASONS + 1) * max(periods)


def seasonal_features(panel: Panel, periods: Sequence[int], first: int = 0) -> Tensor:
    """[time, series, feature] for the rows from `first` on, each from rows at least a period before it."""
    rows = np.arange(first, len(panel))
    blocks = []
    for values in np.array_split(panel.values, -(-len(rows) * len(panel.names) // CELLS_AT_ONCE), axis=1):
        blocks.append(np.concatenate([_of_period(values, rows, period) for period in periods], -1))
    return torch.tensor(np.concatenate(blocks, 1), dtype=torch.float32)


def _of_period(values: np.ndarray, rows: np.ndarray, period: int) -> np.ndarray:
    """[row, series, 5]: two medians, their spreads, and 1 for a structural zero."""
    seasons = _earlier_seasons(values, rows, period)
    few, many = _median_and_spread(seasons[..., :FEW_SEASONS]), _median_and_spread(seasons)
    medians, spreads = zip(few, many, strict=True)

    return np.stack([*medians, *spreads, _structural_zeros(values, seasons, rows, period)], -1)


def _earlier_seasons(values: np.ndarray, rows: np.ndarray, period: int) -> np.ndarray:
    """Return [row, series, season], the latest season first."""
    earlier = rows[:, None] - period * np.arange(1, MANY_SEASONS + 1)
    return np.where(earlier[..., None] >= 0, values[earlier.clip(min=0)], np.nan).astype(np.float32).mT


def _structural_zeros(values: np.ndarray, seasons: np.ndarray, rows: np.ndarray, period: int) -> np.ndarray:
    seen = ~np.isnan(seasons)
    always_zero = ((seasons == 0) == seen).all(-1) & (seen.sum(-1) >= FEW_SEASONS)
    chance = _share_of_zeros(values, rows - period + 1, MANY_SEASONS * period) ** seen.sum(-1)
    return always_zero & (chance < ZERO_BY_CHANCE)


def certain_zeros(query: Query) -> np.ndarray:
    """Return which cells [step, series] of a forecast are structural zeros, as solar power is at night.

    When the clocks change, a shop follows them and the sun does not. So a zero must hold by both ways of counting.
    """
    zeros, wall = _zeros_by_rows(query), WallQuery.of(query)
    return zeros if wall.steps is None else zeros & _zeros_by_rows(wall.whole)[wall.steps]


def _zeros_by_rows(query: Query) -> np.ndarray:
    zeros = np.zeros(query.future.values.shape, bool)
    for period in seasonal_periods(query.history.freq):
        recent = query.history.values[-seasonal_reach([period]) :]
        columns = np.flatnonzero((recent[-period:] == 0).any(0))
        rows = len(recent) + np.arange(min(period, len(zeros)))
        for part in np.array_split(columns, 1 + len(rows) * len(columns) // CELLS_AT_ONCE):
            found = _structural_zeros(recent[:, part], _earlier_seasons(recent[:, part], rows, period), rows, period)
            zeros[:, part] |= found[np.arange(len(zeros)) % period]
    return zeros


def _median_and_spread(seasons: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Along the last axis, without its gaps. numpy's `nanmedian` is many times slower."""
    count = (~np.isnan(seasons)).sum(-1, keepdims=True)
    middle = np.concatenate([(count - 1) // 2, count // 2], -1)
    median = np.take_along_axis(np.sort(seasons), middle, -1).mean(-1, keepdims=True)
    distance = np.nansum(np.abs(seasons - median), -1, keepdims=True)
    spread = np.where(count > 1, distance / np.maximum(count - 1, 1), np.nan)
    return median[..., 0], spread[..., 0]


def _share_of_zeros(values: np.ndarray, stops: np.ndarray, length: int) -> np.ndarray:
    """[stop, series]: among the observed values in the `length` rows before each stop."""

    def total(flags: np.ndarray) -> np.ndarray:
        running = np.pad(flags.cumsum(0), ((1, 0), (0, 0)))
        return running[stops.clip(min=0)] - running[(stops - length).clip(min=0)]

    return total(values == 0) / np.maximum(total(~np.isnan(values)), 1)
