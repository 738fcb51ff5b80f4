"""What really happened, and where it fell outside a forecast's bands."""

import logging
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from mvforecast.data.levels import Sums, groups_of, level_title, unknown_columns
from mvforecast.data.panel import Panel
from mvforecast.errors import InputError, listed
from mvforecast.evaluation.quantiles import level_of
from mvforecast.planner.files import ReadOptions, read
from mvforecast.planner.forecasts.matching import lacking

log = logging.getLogger(__name__)


def read_actual(
    source: Path | pd.DataFrame,
    options: ReadOptions,
    names: tuple[str, ...],
    index: pd.DatetimeIndex,
    freq: str | None,
) -> Panel:
    """Return exactly those series and steps, with NaN for the cells that the source lacks."""
    changes = {"start": None, "freq": freq, "select": (), "holidays": None}
    if isinstance(source, pd.DataFrame):
        for role in ("covariates", "past_covariates", "categorical", "static", "ignore"):
            changes[role] = tuple(name for name in getattr(options, role) if name in source.columns)
    # A fall in the last row is what a comparison with the forecast is there to show.
    changes |= {"end": None, "partial": "dates" if options.partial == "auto" else options.partial}
    reading = read(source, options.model_copy(update=changes).for_series(names, freq))
    panel, absent_is_zero = reading.panel, reading.decisions.absent_is_zero
    if bool(panel.index.tz) != bool(index.tz):
        raise InputError("Only one of the forecast and the actual values has a time zone. Set data.timezone.")
    given, absent = panel.names, lacking(names, among=panel.names)
    if len(absent) == len(names):
        raise InputError(f"The actual values have none of the series {listed(names)}, but {listed(given)}.")
    if absent and (not absent_is_zero or lacking(given, among=names)):
        others = f" They have {listed(others)} instead." if (others := lacking(given, among=names)) else ""
        log.warning("The actual values lack the series %s.%s", listed(absent), others)
    panel = panel.with_blank_series(absent)
    panel = panel.columns(pd.Index(panel.names).get_indexer(pd.Index(names)))
    rows = panel.index.get_indexer(index)
    values = np.where(rows[:, None] >= 0, panel.values[rows], np.nan)
    if np.isnan(values).all():
        raise InputError(
            f"The actual values have none of these series from {index[0]} on, at the forecast's steps. They run from"
            f" {panel.index[0]} to {panel.index[-1]} in steps of {panel.freq}."
        )
    if absent_is_zero:
        # These series began before the forecast did, so they are zero before their first row here too.
        unlisted = ~np.logical_or.accumulate(~np.isnan(values))
        values = np.where(unlisted & (rows >= 0)[:, None], 0, values)
    return replace(panel.at_rows(rows, index), values=values)


USUAL_BAND = (0.05, 0.95)
_COLUMNS = ["level", "name", "outside", "values", "expected", "severity", "timestamp", "actual", "low", "high"]


class Misses(NamedTuple):
    band: tuple[float, float]
    # For each level: the `values` that are known, those `outside`, and the number `expected` outside by chance.
    counts: pd.DataFrame
    # The same for each series or sum that has any outside, worst first, with its furthest value and that one's band.
    worst: pd.DataFrame


def misses(tables: Mapping[str, pd.DataFrame], actual: Panel) -> Misses:
    """`tables` are those of a forecast, with the series' first. `actual` has the forecast's series and steps."""
    of_series = next(iter(tables.values()))
    (lowest, low), (highest, high) = _band(of_series)
    means = of_series.pivot(index="timestamp", columns="series", values="mean")
    means = means.reindex(index=actual.index, columns=list(actual.names)).to_numpy(float)
    parts = []
    for title, table in tables.items():
        for level, columns, rows in _levels(title, table):
            if (cells := _with_actual(level, columns, rows, actual, means)) is not None:
                parts.append(cells.assign(level=level, low=rows[low], high=rows[high]).dropna(subset="actual"))
    cells = pd.concat(parts, ignore_index=True)
    cells["outside"] = (distance := _beyond(cells)) > 0
    cells["values"], cells["expected"] = 1, 1 - (highest - lowest)
    items = cells.groupby(["level", "name"], sort=False)
    # A band without a width, as on a day when a shop is shut, is measured by the series' other bands.
    widths = (cells["high"] - cells["low"]).replace(0, np.nan)
    widths = widths.fillna(widths.groupby([cells["level"], cells["name"]]).transform("mean")).fillna(distance)
    cells["severity"] = (distance / widths).fillna(0)
    tallied = ["outside", "values", "expected"]
    furthest = cells.loc[items["severity"].idxmax()].drop(columns=[*tallied, "severity"])
    worst = furthest.join(items[[*tallied, "severity"]].sum(), on=["level", "name"])
    worst = worst[worst["outside"] > 0].sort_values("severity", ascending=False, kind="stable")[_COLUMNS]
    counts = cells.groupby("level", sort=False)[tallied].sum().reset_index()
    return Misses((lowest, highest), counts.round(6), worst.round({"expected": 6}).reset_index(drop=True))


def _band(table: pd.DataFrame) -> list[tuple[float, str]]:
    """Return the level and the column of each end: those of the 90% band, or else the outermost."""
    columns = {level: name for name in table if (level := level_of(name)) is not None}
    if len(columns) < 2:
        raise InputError("The forecast has no band: it needs two columns of quantiles, such as q0.05 and q0.95.")
    ends = USUAL_BAND if set(USUAL_BAND) <= set(columns) else (min(columns), max(columns))
    return [(level, columns[level]) for level in ends]


def _beyond(cells: pd.DataFrame) -> pd.Series:
    """A value that differs from an end only by the rounding of float32 is inside."""
    distance = pd.concat([cells["low"] - cells["actual"], cells["actual"] - cells["high"]], axis=1).max(axis=1)
    return distance.where(distance > 1e-6 * cells["actual"].abs(), 0)


def _levels(title: str, table: pd.DataFrame) -> Iterator[tuple[str, list[str] | None, pd.DataFrame]]:
    """Yield each level's name, the columns that its groups are taken by or None for the series, and its rows."""
    over = " over time" * ("until" in table)
    labels = list(table.loc[:, :"timestamp"])[:-1]
    if title.startswith("Levels"):
        for name, rows in table.groupby("level", sort=False):
            yield f"by {name}{over}", str(name).split(" × "), rows
    elif title.startswith(("Total", "Groups")):
        yield (f"by {level_title(labels)}" if labels else "total") + over, labels, table
    else:
        yield f"series{over}", None, table


def _with_actual(
    level: str, columns: list[str] | None, rows: pd.DataFrame, actual: Panel, means: np.ndarray
) -> pd.DataFrame | None:
    """Return each row's `name`, `timestamp` and `actual` value. A sum is unknown if any of its parts is."""
    if columns is None:
        codes, names, wanted = None, list(actual.names), rows["series"]
    elif unknown_columns(actual, columns):
        log.warning("The sums %s are left out, because the data has no such column.", level)
        return None
    else:
        codes, labels = groups_of(actual, columns)
        names, wanted = _names(labels), _names(rows[[name if name in rows else f"{name}_" for name in columns]])
    firsts = actual.index.get_indexer(pd.DatetimeIndex(rows["timestamp"]))
    starts, places = np.unique(firsts), pd.Index(names).get_indexer(pd.Index(wanted))
    sums, periods = Sums(codes, starts), np.searchsorted(starts, firsts)
    values, expected = (
        np.where(places >= 0, sums.of(each)[periods, places], np.nan) for each in (actual.values, means)
    )
    # Means add up, which shows whether these are the series that the sum was made of.
    sizes = sums.of(np.abs(means))[periods, places]
    if (columns is not None or "until" in rows) and (
        is_other := np.abs(expected - rows["mean"].to_numpy()) > 1e-3 * sizes
    ).any():
        log.warning(
            "Some sums (%s) are left out, because they are not those of these series. Either their table is from"
            " another forecast, or it takes run=RUN or data.sums to show which series are sums themselves.",
            level,
        )
        values = np.where(is_other, np.nan, values)
    return pd.DataFrame({"name": np.array(wanted, dtype=object), "timestamp": rows["timestamp"], "actual": values})


def _names(labels: pd.DataFrame) -> list[str]:
    return [", ".join(row) if row else "total" for row in labels.fillna("").astype(str).to_numpy().tolist()]
