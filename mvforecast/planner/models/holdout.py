"""The last rows of a training panel, held back so that a model can judge its own choices."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from mvforecast.data.panel import Panel
from mvforecast.data.split import Query

MOST_HORIZONS, MOST_WINDOWS, MOST_SERIES = 20, 16, 384
# The windows together hold about this many cells at most, but there are two if the rows allow.
MOST_CELLS = 70_000
FEWEST_ROWS_BEFORE = 12


@dataclass(frozen=True, eq=False)
class Holdout:
    """Windows of `horizon` steps that start at `origins`. They may overlap, and are scored on `columns` alone."""

    train: Panel
    origins: tuple[int, ...]
    horizon: int
    columns: np.ndarray

    @classmethod
    def of(
        cls, train: Panel, horizon: int, seed: int, most_series: int = MOST_SERIES, most_windows: int = MOST_WINDOWS
    ) -> Self | None:
        """Hold back a fifth of the rows, and at least a horizon.

        None if fewer rows than that would be left before it.
        """
        rows = int(np.flatnonzero(train.observed.any(1)).max(initial=-1)) + 1
        first = rows - int(np.clip(rows // 5, horizon, MOST_HORIZONS * horizon))
        if first < max(FEWEST_ROWS_BEFORE, horizon):
            return None
        observed = ~np.isnan(train.values[:first]).all(0) & ~np.isnan(train.values[first:]).all(0)
        columns = np.sort(np.random.default_rng(seed).permutation(np.flatnonzero(observed))[:most_series])
        if len(columns) == 0:
            return None
        last = rows - horizon
        affordable = np.clip(MOST_CELLS // (horizon * len(columns)), 2, most_windows)
        worthwhile = 1 + (last - first) // max(1, horizon // 3)
        count, horizons = min(affordable, worthwhile), (last - first) // horizon
        # If there is room, they start whole horizons before the end, at the same hour or weekday as the forecasts.
        if count <= horizons + 1:
            spaced = np.unique(last - horizon * np.linspace(0, horizons, count).round().astype(int))
        else:
            spaced = np.unique(np.linspace(last, first, count).round().astype(int))
        origins = [int(at) for at in spaced if not np.isnan(train.values[at : at + horizon, columns]).all()]
        return cls(train, tuple(origins), horizon, columns) if origins else None

    @property
    def before(self) -> Panel:
        """The rows that a model may learn from before it is judged."""
        return self.train.rows(0, self.origins[0])

    @property
    def evidence(self) -> float:
        """How many windows without overlap these are worth."""
        return min(len(self.origins), 1 + (self.origins[-1] - self.origins[0]) / self.horizon)

    @cached_property
    def sample(self) -> Panel:
        """All the rows of the `columns`."""
        return self.train.columns(self.columns)

    def query(self, window: int, every_series: bool = False) -> Query:
        return Query.at(self.train if every_series else self.sample, self.origins[window], self.horizon)

    def queries(self, every_series: bool = False) -> list[Query]:
        return [self.query(window, every_series) for window in range(len(self.origins))]

    def targets(self) -> list[np.ndarray]:
        """Return [step, series] for each window."""
        return [self.train.values[origin : origin + self.horizon, self.columns] for origin in self.origins]
