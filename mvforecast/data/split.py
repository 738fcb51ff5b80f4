"""Cutting a panel into a training range and rolling windows."""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from mvforecast.data.frequency import time_range
from mvforecast.data.lazy import LazySequence
from mvforecast.data.panel import Panel
from mvforecast.data.schema import Schema
from mvforecast.errors import InputError


@dataclass(frozen=True, eq=False)
class Query:
    """All that a model may see of one window. `future` has timestamps and covariates, and no values.

    >>> last_row = query.history.values[-1]
    >>> steps_to_forecast = len(query.future)
    """

    history: Panel
    future: Panel

    @classmethod
    def at(cls, panel: Panel, origin: int, horizon: int, context: int | None = None) -> "Query":
        return cls(
            panel.rows(max(0, origin - (context or origin)), origin), panel.rows(origin, origin + horizon).blank()
        )

    def columns(self, columns: np.ndarray) -> "Query":
        return Query(self.history.columns(columns), self.future.columns(columns))

    def tail(self, steps: int) -> Panel:
        """Exactly `steps` rows of history, unobserved where it is shorter, followed by the future."""
        recent = self.history.rows(max(len(self.history) - steps, 0)).followed_by(self.future)
        lacking = steps + len(self.future) - len(recent)
        if lacking == 0:
            return recent
        earlier = time_range(None, recent.freq, end=recent.index[0], periods=lacking + 1)[:-1]
        return recent.padded(earlier, earlier[:0])


@dataclass(frozen=True, eq=False)
class Split:
    """A training panel and the windows to score. Window k starts at row `origins[k]` of `panel`.

    `targets` is [window, step, series]. It is kept apart from `panel`, where rows may have been hidden.
    """

    train: Panel
    panel: Panel
    origins: tuple[int, ...]
    targets: np.ndarray
    # How many of the last training rows are for validation, where that was stated.
    validation_rows: int | None = None
    # The most rows of history that a window's forecast is given.
    context: int | None = None

    @classmethod
    def at(
        cls, train: Panel, panel: Panel, origins: range, horizon: int, validation_rows: int | None = None
    ) -> "Split":
        """The windows are views of one copy of their rows, so overlapping ones take no more memory."""
        rows = panel.values[origins[0] : origins[-1] + horizon].copy()
        targets = sliding_window_view(rows, horizon, 0)[:: origins.step].swapaxes(1, 2)
        return cls(train, panel, tuple(origins), targets, validation_rows)

    @property
    def training_range(self) -> Panel:
        """The training rows without a stated validation range."""
        return self.train.rows(0, len(self.train) - (self.validation_rows or 0))

    @property
    def disjoint_windows(self) -> range:
        """The most windows that do not overlap, the last among them."""
        count = len(self.origins)
        every = math.ceil(self.horizon / (self.origins[1] - self.origins[0])) if count > 1 else 1
        return range((count - 1) % every, count, every)

    @property
    def disjoint_targets(self) -> np.ndarray:
        windows = self.disjoint_windows
        return self.targets[windows.start :: windows.step]

    @property
    def horizon(self) -> int:
        return self.targets.shape[1]

    @property
    def target_rows(self) -> np.ndarray:
        """The rows of `panel` that the windows cover, [window, step]."""
        return np.array(self.origins)[:, None] + np.arange(self.horizon)

    @property
    def cut_offs(self) -> pd.DatetimeIndex:
        """The last time that each window's forecast may see."""
        return self.panel.index[np.array(self.origins) - 1]

    def window_table(self) -> pd.DataFrame:
        """Each window's number from 1, its cut-off, and the first and last time that it forecasts."""
        first, last = self.panel.index[self.target_rows[:, 0]], self.panel.index[self.target_rows[:, -1]]
        numbers = np.arange(1, len(self.origins) + 1)
        return pd.DataFrame({"window": numbers, "cutoff": self.cut_offs, "first": first, "last": last})

    def queries(self) -> Sequence[Query]:
        return LazySequence(lambda origin: Query.at(self.panel, origin, self.horizon, self.context), self.origins)

    def fingerprint(self) -> str:
        """A digest that changes with any value, name, timestamp, covariate or window.

        Holidays are left out, or a correction to a calendar would make a run's data look changed.
        """
        digest = hashlib.sha256(repr((self.origins, self.targets.shape)).encode())
        if self.validation_rows is not None:
            digest.update(repr(self.validation_rows).encode())
        arrays = [self.disjoint_targets]
        for panel in (self.train, self.panel):
            known = [covariate for covariate in panel.covariates if not covariate.from_calendar]
            described: list[tuple[object, ...]] = [(c.name, c.scope, c.categories) for c in known]
            described += [("past", c.name, c.scope, c.categories) for c in panel.past_covariates]
            digest.update(repr((panel.names, len(panel), described)).encode())
            digest.update(panel.index.as_unit("us").asi8.tobytes())
            arrays += [panel.values, *(covariate.values for covariate in (*known, *panel.past_covariates))]
        for array in arrays:
            for start in range(0, len(array), 64):
                block = array[start : start + 64]
                digest.update(np.where(np.isnan(block), np.nan, block).astype("<f8").tobytes())
        return digest.hexdigest()[:16]


def has_room_for(panel: Panel, horizon: int, windows: int) -> bool:
    """Whether two rows to learn from are left before the windows."""
    return len(panel) - horizon * windows >= 2


def split_end(panel: Panel, horizon: int, windows: int, stride: int | None = None) -> Split:
    """Windows at the end of the panel, by default back to back. Training stops where the first one starts."""
    stride = stride or horizon
    rows = horizon + stride * (windows - 1)
    first = len(panel) - rows
    if not has_room_for(panel, rows, windows=1):
        raise InputError(
            f"{windows} windows of {horizon} steps and two rows to learn from need {rows + 2} rows,"
            f" but the data has {len(panel)}. Lower data.windows or data.horizon."
        )
    return Split.at(panel.rows(0, first), panel, range(first, len(panel) - horizon + 1, stride), horizon)


def validation_windows(steps: int, horizon: int, windows: int) -> int:
    """As many windows as the test range has, but no more than a fifth of the training rows."""
    return min(windows, steps // (5 * horizon))


def validation_split(train: Panel, schema: Schema) -> Split | None:
    """Windows back to back at the end of the training rows, or None when those have no room or no values for them."""
    horizon, rows = schema.horizon, schema.validation_rows
    if rows is None:
        rows = horizon * validation_windows(len(train), horizon, schema.windows)
    if not 0 < rows < len(train):
        return None
    first = len(train) - rows
    split = Split.at(train.rows(0, first), train, range(first, len(train) - horizon + 1, horizon), horizon)
    return None if np.isnan(split.targets).all() or np.isnan(split.train.values).all() else split
