"""The numbers behind the page's charts, packed for its script.

A record is one chart's float32 values: the history, the backtest's medians for the last rows of it, each of `BANDS`
at every step, each of them for every one of the `periods`, and then those of `influences.py`. NaN is a gap. Records
are of one length, a multiple of three values, so that the script can decode any one from the Base64 text alone.
The sums also have `estimates`, packed alike: the part of each one's history that stands in for missing values.
"""

from base64 import b64encode
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mvforecast.data.panel import Panel, observed_mean
from mvforecast.evaluation.quantiles import column_name, summarized
from mvforecast.planner.forecasts.outlook import Outlook
from mvforecast.planner.forecasts.page.influences import influence_layout, influence_values
from mvforecast.planner.forecasts.page.wording import span, time_labels
from mvforecast.runs.scoring.by_series import BySeries

BANDS = (0.05, 0.25, 0.5, 0.75, 0.95)
# The history has about this many cells in all, between these numbers of rows.
HISTORY_CELLS, FEWEST_ROWS, MOST_ROWS = 1_000_000, 60, 1500
# Beyond this many values in all, the page has charts for only the largest series, and those that it names.
MOST_VALUES = 6_000_000


class Period(NamedTuple):
    """The steps of the horizon from `start` up to `stop`, over which the page gives a sum."""

    start: int
    stop: int


def periods(outlook: Outlook) -> list[Period]:
    """Return the whole horizon, and then the periods of `totals.over`."""
    future = outlook.query.future
    starts = outlook.config.totals.starts(future)
    edges = [] if starts is None else [*starts.tolist(), len(future)]
    return [Period(0, len(future)), *(Period(*pair) for pair in pairwise(edges))]


def bands(draws: np.ndarray, output: str) -> np.ndarray:
    """Return the bands as [band, step, series]. A point forecast is every band."""
    summary = summarized(draws, output, BANDS)
    return np.stack([summary.get(column_name(level), summary["mean"]) for level in BANDS])


def chart_rows(outlook: Outlook) -> int:
    history = outlook.query.history
    return min(len(history), int(np.clip(HISTORY_CELLS // len(history.names), FEWEST_ROWS, MOST_ROWS)))


def chart_data(outlook: Outlook, sums: Outlook | None, backtest: BySeries | None, named: set[str]) -> dict[str, Any]:
    """The first record is the total's, if there are `sums`. The groups' follow, and the series' from the largest."""
    history, future = outlook.query.history.rows(-chart_rows(outlook)), outlook.query.future
    medians, median_of_total = _backtest_medians(history, backtest)
    sizes = observed_mean(np.abs(history.values))

    kept = np.argsort(-sizes, kind="stable")
    length = _records(outlook, kept[:1], history.values[:, kept[:1]], medians[:, kept[:1]]).size
    affordable = max(1, MOST_VALUES // length)
    if len(kept) > affordable:
        kept = np.array(
            [column for rank, column in enumerate(kept) if rank < affordable or history.names[column] in named]
        )
    table = _records(outlook, kept, history.values[:, kept], medians[:, kept])
    estimated = np.zeros((len(history), 0))
    if sums:
        assert sums.estimated is not None
        actual, estimated = sums.query.history.values[-len(history) :], sums.estimated[-len(history) :]
        backtested = slice(len(history) - len(medians), None)
        of_sums = np.full((len(medians), actual.shape[1]), np.nan)
        # The backtest summed only the series that had a value, so it gets the same gaps and the same estimates.
        of_sums[:, 0] = np.where(np.isnan(actual[backtested, 0]), np.nan, median_of_total + estimated[backtested, 0])
        table = np.concatenate([_records(sums, np.arange(actual.shape[1]), actual, of_sums), table])
    return influence_layout(outlook) | {
        "times": time_labels(history.index.append(future.index), future.freq),
        "rows": len(history),
        "backtestRows": len(medians),
        "horizon": len(future),
        "hasBands": outlook.output != "point",
        "hasTotal": sums is not None,
        "groups": sums.query.future.names[1:] if sums else [],
        "series": [history.names[column] for column in kept],
        "periods": [
            {"first": start, "last": stop - 1, "length": span(stop - start, future.freq)}
            for start, stop in periods(outlook)[1:]
        ],
        "records": _packed(table),
        "estimates": _packed(estimated.T) if estimated.any() else None,
    }


def _packed(table: np.ndarray) -> dict[str, Any]:
    """Return the rows as Base64 text, with the number of values in each."""
    table = np.pad(table, ((0, 0), (0, -table.shape[1] % 3)))
    return {"length": table.shape[1], "text": b64encode(table.astype("<f4").tobytes()).decode()}


def _records(outlook: Outlook, columns: np.ndarray, history: np.ndarray, medians: np.ndarray) -> np.ndarray:
    """Return the charts' values as [column, value]."""
    draws = outlook.draws[..., columns]
    by_step = bands(draws, outlook.output)
    sums = np.stack([draws[:, start:stop].sum(1, dtype=np.float64) for start, stop in periods(outlook)], 1)
    by_period = bands(sums, outlook.output)
    if outlook.output == "quantiles":
        by_period[:] = np.nan  # Quantiles do not add up.
    return np.hstack([np.concatenate([history, medians, *by_step, *by_period]).T, influence_values(outlook, columns)])


def _backtest_medians(history: Panel, backtest: BySeries | None) -> tuple[np.ndarray, np.ndarray]:
    """Return those of the series, [row, series], and of their total, from the first row of `history` that was
    backtested.
    """
    if backtest is None:
        return history.values[:0], np.zeros(0)
    times = history.index.tz_convert(None) if history.index.tz else history.index
    steps = pd.DatetimeIndex(backtest.timestamps.ravel()).get_indexer(times)
    steps = steps[np.logical_or.accumulate(steps >= 0)]
    columns = pd.Index(backtest.series).get_indexer(pd.Index(history.names))
    medians = backtest.median.reshape(-1, len(backtest.series))[steps][:, columns]
    # The backtest's total must be of the same series as the history's.
    same_series = set(backtest.series[backtest.size > 0].tolist()) <= set(history.names) and (columns >= 0).all()
    same_series = same_series and not history.population
    total = np.where((steps >= 0) & same_series, backtest.median_of_total.ravel()[steps], np.nan)
    return np.where((steps >= 0)[:, None] & (columns >= 0), medians, np.nan), total
