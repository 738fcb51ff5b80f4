"""A scenario's table: the future covariates that differ from a forecast's own."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from mvforecast.data.frequency import DAY, YEAR, step_seconds
from mvforecast.data.levels import category_columns
from mvforecast.data.names import respelled
from mvforecast.data.panel import Covariate, Panel
from mvforecast.errors import InputError, counted, listed, nearest
from mvforecast.sources.files.facts import Facts
from mvforecast.sources.files.formats.typed import read_frame
from mvforecast.sources.files.layout.placement import covariate_cells
from mvforecast.sources.files.options import ReadOptions
from mvforecast.sources.files.reading import open_table
from mvforecast.sources.files.table import CellTable
from mvforecast.sources.files.time.row_instants import Clock
from mvforecast.sources.files.time.row_times import read_clock
from mvforecast.sources.files.time.time_columns import time_columns

SERIES = "series"
_RELATIVE = re.compile(r"[+\-−].*%")


def read_scenario(
    source: Path | pd.DataFrame, options: ReadOptions, future: Panel, facts: Facts
) -> dict[str, np.ndarray]:
    """[step, series] for each covariate that it gives, with NaN where it is silent.

    A row holds for the series that its ids or categories select, and for the step that its time names. Without those
    columns it holds for all. A row for fewer series overrides one for more.
    """
    options = ReadOptions(dayfirst=options.dayfirst, time=options.time, na_values=options.na_values)
    table = read_frame(source) if isinstance(source, pd.DataFrame) else open_table(source, options, facts)[0]
    known = {each.name: each for each in future.covariates if each.scope != "static" and not each.from_calendar}
    selecting = {SERIES: np.array(future.names, dtype=object)} | category_columns(future)
    spelled = _spellings(list(table.columns), [*known, *selecting])
    given = [name for name in table.columns if spelled[name] in known]
    if not given:
        raise InputError(f"none of its columns ({listed(table.columns)}) is one of the covariates {listed(known)}.")
    selectors = [name for name in table.columns if spelled[name] in selecting and name not in given]
    free = [name for name in table.columns if name not in (*given, *selectors)]
    table, times, steps, free = _rows_in_horizon(table, free, options, future, facts)
    filled = [name for name in free if table.columns[name].null_count < len(table) and name not in table.unnamed]
    for name in () if selectors else filled:
        # Skipping it would give every series what was meant for some.
        first = table.labels(name)[1][-1]
        if len(table) > len(np.unique(times)) or any(first in labels for labels in selecting.values()):
            raise InputError(f"'{name}' is no covariate and selects no series. {nearest(name, selecting)}")
    if filled:
        facts.skip(f"columns that are no covariate known ahead: {listed(filled)}")
    choices, series = _selected(table, {name: selecting[spelled[name]] for name in selectors}, len(future.names))

    changes = {}
    for name in given:
        cells = _cells(table, name, known[spelled[name]], facts, options)
        rows = pd.DataFrame({"time": times, "choice": choices, "cell": cells}).dropna().drop_duplicates()
        if (repeated := rows.duplicated(["time", "choice"])).any():
            cell = table.cell(name, rows.index[repeated.argmax()])
            raise InputError(f"{cell} contradicts an earlier row for the same series and time.")
        values = np.full(future.values.shape, np.nan)
        breadths = np.array([len(each) for each in series])[rows["choice"]]
        for time, choice, cell in rows.iloc[np.argsort(-breadths, kind="stable")].itertuples(index=False):
            values[steps[time][:, None], series[choice]] = cell
        changes[spelled[name]] = values
    return changes


def _spellings(names: list[str], known: list[str]) -> dict[str, str]:
    """Each name as it is known, in whatever case."""
    by_case = {name.casefold(): name for name in known}
    spelled = zip(names, respelled(names, known), strict=True)
    return {name: each if each in known else by_case.get(each.casefold(), each) for name, each in spelled}


def _rows_in_horizon(
    table: CellTable, free: list[str], options: ReadOptions, future: Panel, facts: Facts
) -> tuple[CellTable, np.ndarray, list[np.ndarray], list[str]]:
    """Those rows, each one's number among the times, the steps of each time, and the columns that hold no time."""
    if not set(options.time) <= set(free):
        options = options.model_copy(update={"time": ()})
    time = time_columns(table, free, options, Facts()) if free else {}
    if not time:
        return table, np.zeros(len(table), int), [np.arange(len(future))], free
    # A few dates may not show whether the day comes first, but only one reading falls in the horizon.
    readings, errors = [], []
    for dayfirst in (False, True) if options.dayfirst is None else (options.dayfirst,):
        try:
            rows, clock = read_clock(table, time, options.model_copy(update={"dayfirst": dayfirst}), Facts())
            readings.append((rows, clock, _steps(clock, future)))
        except InputError as error:
            errors.append(error)
    if not readings:
        raise errors[0]
    table, clock, steps = max(readings, key=lambda reading: sum(len(each) > 0 for each in reading[2]))
    is_step = np.array([len(each) > 0 for each in steps])
    span = f"{future.index[0]} to {future.index[-1]}"
    if not is_step.any():
        raise InputError(f"none of its times ({listed(clock.stamps, limit=3)}) is a step of the forecast, {span}.")
    stamps, index = _comparable(clock, future)
    if (between := ~is_step & (stamps > index[0]) & (stamps < index[-1])).any():
        raise InputError(f"{clock.stamps[between.argmax()]} lies between the forecast's steps of {future.freq}.")
    inside = is_step[clock.codes]
    if not inside.all():
        facts.skip(f"{counted(int((~inside).sum()), 'row')} outside the forecast's {span}")
    return table.where(inside), clock.codes[inside], steps, [name for name in free if name not in time.values()]


def _comparable(clock: Clock, future: Panel) -> tuple[pd.DatetimeIndex, pd.DatetimeIndex]:
    """Instants if both have a time zone, and otherwise local clocks. A date or a month stands for all its steps."""
    stamps, index, step = clock.stamps, future.index, step_seconds(future.freq)
    if stamps.tz and index.tz and step < DAY:
        return stamps, index
    stamps, index = stamps.tz_localize(None), index.tz_localize(None)
    if step >= YEAR / 12:
        period = "M" if step < YEAR / 4 else "Q" if step < YEAR else "Y"
        return stamps.to_period(period).to_timestamp(), index.to_period(period).to_timestamp()
    if step >= DAY or (stamps == stamps.normalize()).all():
        return stamps.normalize(), index.normalize()
    return stamps, index


def _steps(clock: Clock, future: Panel) -> list[np.ndarray]:
    stamps, index = _comparable(clock, future)
    firsts, ends = (index.sort_values().searchsorted(stamps, side) for side in ("left", "right"))
    order = index.argsort(kind="stable")
    return [order[first:end] for first, end in zip(firsts, ends, strict=True)]


def _selected(table: CellTable, labels: dict[str, np.ndarray], series: int) -> tuple[np.ndarray, list[np.ndarray]]:
    """Each row's number among the selections, and the series of each. An empty cell selects all."""
    choices, distinct = table.distinct(list(labels))
    every = np.arange(series)
    selected = [every] * len(distinct)
    for name, of_series in labels.items():
        codes, texts = distinct.labels(name)
        members = pd.Series(of_series).groupby(of_series).indices
        texts = list(respelled(texts, members))
        for row, text in enumerate(texts[code] for code in codes):
            if text and text not in members:
                raise InputError(f"{distinct.cell(name, row)} is not in the forecast. {nearest(text, members)}")
            if text:
                selected[row] = (
                    members[text] if selected[row] is every else np.intersect1d(selected[row], members[text])
                )
            if not len(selected[row]):
                raise InputError(f"{distinct.cell(name, row)} selects no series together with the rest of its row.")
    return choices, selected


def _cells(table: CellTable, name: str, covariate: Covariate, facts: Facts, options: ReadOptions) -> np.ndarray:
    """[row]: numbers, or positions in the covariate's categories."""
    codes, texts = table.labels(name)
    if covariate.categories is None:
        if relative := [code for code, text in enumerate(texts) if _RELATIVE.fullmatch(text)]:
            cell = table.cell(name, (codes == relative[0]).argmax())
            raise InputError(f"{cell} looks like a change. Give the values themselves.")
        cells, categories = covariate_cells(table, name, options, facts)
        if categories:
            raise InputError(f"{table.cell(name, (cells[:, 0] == 0).argmax())} is not a number.")
        return cells[:, 0]
    places = pd.Index(covariate.categories).get_indexer(pd.Index(respelled(texts, covariate.categories)))
    if unmet := [code for code, text in enumerate(texts) if text and places[code] < 0]:
        cell = table.cell(name, (codes == unmet[0]).argmax())
        raise InputError(f"{cell} is a category that training never met. It has {listed(covariate.categories)}.")
    return np.where(places >= 0, places, np.nan)[codes]
