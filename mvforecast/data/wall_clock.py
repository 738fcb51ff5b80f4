"""Rows by the clock on the wall, on which a day has the same number of steps even when the clocks change.

A model that finds its seasons by counting rows reads such rows. Of the hour that clocks repeat it sees the second
pass, and the hour that they skip is given the row before it.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from mvforecast.data.calendars import own_calendar
from mvforecast.data.frequency import DAY, step_seconds
from mvforecast.data.panel import Panel
from mvforecast.data.split import Query


def by_wall_clock(panel: Panel) -> Panel:
    """As many rows, of which the last is the same. A panel in which the clocks never change is returned as it is."""
    places = _places(panel.index, panel.freq)
    if places is None:
        return panel
    return _rows_at(panel, places, np.arange(1 - len(panel), 1) + places[-1])


@dataclass(frozen=True, eq=False)
class WallQuery:
    """A query by the wall clock. Step k of the real horizon is step `steps[k]` of this one's.

    After the clocks have leapt, the last steps lie beyond this horizon. They are the last of `later`, which starts
    that many steps later and has a gap in its history for them.
    """

    query: Query
    steps: np.ndarray | None = None
    later: Query | None = None

    @classmethod
    def of(cls, query: Query) -> Self:
        before, horizon = len(query.history), len(query.future)
        places = _places(query.history.index.append(query.future.index), query.future.freq)
        if places is None:
            return cls(query)
        first = places[before - 1] + 1
        steps = (places[before:] - first).clip(min=0)
        beyond = max(0, int(steps.max()) + 1 - horizon)
        history = _rows_at(query.history, places[:before], np.arange(first - before, first))
        future = _rows_at(query.future, places[before:], np.arange(first, first + horizon + beyond))
        later = Query(history.followed_by(future.rows(0, beyond)), future.rows(beyond)) if beyond else None
        return cls(Query(history, future.rows(0, horizon)), steps, later)

    @property
    def whole(self) -> Query:
        """With every step that `steps` counts, for a model that takes any horizon."""
        if self.later is None or self.steps is None:
            return self.query
        beyond = self.steps.max() + 1 - len(self.steps)
        return Query(self.query.history, self.query.future.followed_by(self.later.future.rows(-beyond)))

    def in_real_time(self, forecast: np.ndarray, of_later: np.ndarray | None) -> np.ndarray:
        """From the forecasts [draw, step, series] of `query` and of `later`."""
        if self.steps is None:
            return forecast
        if of_later is not None:
            beyond = self.steps.max() + 1 - len(self.steps)
            forecast = np.concatenate([forecast, of_later[:, -beyond:]], 1)
        return forecast[:, self.steps]


def _places(index: pd.DatetimeIndex, freq: str) -> np.ndarray | None:
    """Each row's steps from the first by the wall clock. None unless the clocks change, and by whole steps."""
    if index.tz is None or step_seconds(freq) >= DAY or own_calendar(freq):
        return None
    step = pd.Timedelta(seconds=step_seconds(freq))
    wall = index.tz_localize(None)
    rows = np.arange(len(index))
    places = np.asarray((wall - wall[0]) / step)
    steps_evenly = np.array_equal((index - index[0]) / step, rows)
    if not steps_evenly or np.array_equal(places, rows) or (places % 1).any():
        return None
    return places.astype(int)


def _rows_at(panel: Panel, places: np.ndarray, wanted: np.ndarray) -> Panel:
    """For each wanted place, the last row that is at it, or else the nearest before it."""
    order = places.argsort(kind="stable")
    rows = order[(places[order].searchsorted(wanted, side="right") - 1).clip(min=0)]
    step = pd.Timedelta(seconds=step_seconds(panel.freq))
    start = panel.index[0].tz_localize(None) + int(wanted[0] - places[0]) * step
    return panel.at_rows(rows, pd.date_range(start, periods=len(wanted), freq=panel.freq, unit="us"))
