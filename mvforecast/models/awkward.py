"""Series that a model with fixed scaling would get wrong, and the treatment that its training and forecasts share."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd

from mvforecast.data.frequency import seasons
from mvforecast.data.panel import Panel
from mvforecast.data.schema import Schema
from mvforecast.data.split import Query

# Beside a level this many times its range, a series' variation nears the least spread that scaling and float32 resolve.
DWARFING_LEVEL = 100
# A series crosses zero if the later half of its values has at least this share on each side.
EACH_SIDE = 0.05
# A shifted series lies this many of its ranges above zero, where dividing by its mean comes to subtracting it.
RANGES_ABOVE_ZERO = 10
# A series is flat if at most this share of its values differ from one number. It has begun to move once this many times
# as many of its recent values do.
MOST_EXCEPTIONS, MOVING = 0.1, 5
# This many rows of a series that has begun to move show its new spread.
FEWEST_MOVED_ROWS = 4
# Keeping a mean shrinks paths to no less than this share, so that a mean at or below zero still leaves a band.
LEAST_SHARE = 0.25


@dataclass(frozen=True)
class Awkward:
    """Series go by their columns. A `flat` one has its constant and its share of other values."""

    offsets: dict[int, float] = field(default_factory=dict)
    flat: dict[int, tuple[float, float]] = field(default_factory=dict)
    # Whether any value was zero, so that a forecast looks for zeros that are certain.
    has_zeros: bool = False
    # Whether paths are cut at zero by `cut_keeping_means`, and not plainly.
    keeps_means: bool = False

    @classmethod
    def of(cls, values: np.ndarray, learned_rows: int, divides_by_mean: bool) -> Self:
        """Judge the training values [time, series], of which a network learns from the first `learned_rows`."""
        offsets, flat = {}, {}
        for column, series in enumerate(values.T):
            learned, seen = (part[~np.isnan(part)] for part in (series[:learned_rows], series))
            if len(learned) < 2:
                continue
            constant = float(np.median(learned))
            exceptions = float((learned != constant).mean())
            # Many zeros among other values are intermittent demand, which models learn.
            if exceptions <= (MOST_EXCEPTIONS if constant else 0):
                flat[column] = constant, exceptions
            later, width = seen[len(seen) // 2 :], np.ptp(seen)
            crosses_zero = min((later < 0).mean(), (later > 0).mean()) >= EACH_SIDE
            if (crosses_zero and divides_by_mean) or (width and np.abs(seen).min() > DWARFING_LEVEL * width):
                offset = float(seen.min() - RANGES_ABOVE_ZERO * width)
                offsets[column] = offset if (seen % 1).any() else round(offset)
        return cls(offsets, flat, bool((values == 0).any()), keeps_means=True)

    def shift(self, series: int) -> np.ndarray:
        return np.array([self.offsets.get(column, 0.0) for column in range(series)])

    def shifted(self, panel: Panel) -> Panel:
        return replace(panel, values=panel.values - self.shift(len(panel.names))) if self.offsets else panel

    def moving(self, history: Panel, recent_rows: int) -> list[int]:
        """Return the columns of the flat series that have begun to move."""
        recent, found = history.values[-recent_rows:], []
        for column, (constant, exceptions) in self.flat.items():
            seen = recent[:, column][~np.isnan(recent[:, column])]
            if (seen != constant).sum() > MOVING * exceptions * len(seen):
                found.append(column)
        return found

    def as_trained(self, query: Query, moving: list[int]) -> Query:
        """Return the query in the model's terms, with the `moving` series as flat as it knows them."""
        history = query.history
        if moving:
            history = replace(history, values=history.values.copy())
            history.values[:, moving] = [self.flat[column][0] for column in moving]
        return Query(self.shifted(history), query.future)

    def since_moving(self, query: Query, moving: list[int]) -> Iterator[tuple[np.ndarray, Query]]:
        """Yield the columns that began to move together, and their query with the rows since then.

        A move begins where the later rows have the most exceptions beyond those that a flat series may have. One that
        has only just begun keeps its last flat row, so that the jump gives it a spread.
        """
        columns = np.array(moving)
        constants, exceptions = np.array([self.flat[column] for column in moving]).T
        excess = (np.abs(query.history.values[:, columns] - constants) > 0) - MOVING * exceptions
        rows_since = excess[::-1].cumsum(0).argmax(0) + 1
        starts = (len(query.history) - rows_since - (rows_since < FEWEST_MOVED_ROWS)).clip(min=0)
        for start in np.unique(starts):
            own = query.columns(columns[starts == start])
            yield columns[starts == start], Query(own.history.rows(start), own.future)


def cut_keeping_means(paths: np.ndarray, domain: Schema, rng: np.random.Generator) -> np.ndarray:
    """Cut the non-negative series of [sample, step, series] at zero, and shrink each cell back to the mean that it had.

    Cutting alone lifts every mean, and over many series that biases the total. Counts are rounded at random.
    """
    columns = np.flatnonzero(np.array(domain.nonnegative) & (paths.min(0).min(0) < 0))
    if not len(columns):
        return paths
    paths, counts = paths.copy(), np.array(domain.counts)[columns]
    for step in paths.swapaxes(0, 1):
        # A count's draw of −0.3 stands for 0, and is not cut.
        raw = np.where(counts, step[:, columns].round(), step[:, columns])
        cut = raw.clip(min=0)
        share = np.divide(raw.mean(0), cut.mean(0), out=np.ones(len(columns)), where=cut.any(0))
        shrunk = cut * share.clip(min=LEAST_SHARE)
        step[:, columns] = np.where(counts, np.floor(shrunk + rng.random(shrunk.shape)), shrunk)
    return paths


def with_history_of(query: Query, rows: int) -> Query:
    """Lengthen a shorter history with its median season, the longest that it holds, so that no lag reads a zero."""
    history, lacking = query.history, rows - len(query.history)
    if lacking <= 0 or not len(history):
        return query
    period = max(each for each in (1, *seasons(history.freq)) if each <= len(history))
    phases = (np.arange(rows) - lacking) % period
    usual = pd.DataFrame(history.values).groupby(phases[lacking:]).median().to_numpy()
    longer = query.tail(rows).rows(0, rows)
    return Query(replace(longer, values=np.concatenate([usual[phases[:lacking]], history.values])), query.future)
