"""A scenario's table: the future covariates that differ from a forecast's own."""

import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from mvforecast.data.frequency import DAY, YEAR, is_fiscal, step_seconds
from mvforecast.data.levels import category_columns
from mvforecast.data.names import respelled
from mvforecast.data.panel import Covariate, Panel
from mvforecast.errors import InputError, counted, listed, nearest
from mvforecast.planner.files.formats.typed import read_frame
from mvforecast.planner.files.layout.placement import covariate_cells
from mvforecast.planner.files.options import ReadOptions
from mvforecast.planner.files.reading import open_table
from mvforecast.planner.files.table import CellTable, is_text
from mvforecast.planner.files.time.row_times import Clock, read_clock
from mvforecast.planner.files.time.time_columns import TimeColumns, holds_dates, is_start_or_end, time_columns
from mvforecast.sources.reading import Facts

SERIES = "series"
_RELATIVE = re.compile(r"[+\-−].*%")
_TIME_OF_DAY = re.compile(r"\d[:Th]\d|\d\s*[ap]m", re.IGNORECASE)


def read_scenario(
    source: Path | pd.DataFrame, options: ReadOptions, future: Panel, facts: Facts
) -> dict[str, np.ndarray]:
    """Return [step, series] for each covariate that it gives, with NaN where it is silent.

    A row holds for the series that its ids or categories select, and for the step that its time names. Without those
    columns it holds for all. A row for fewer series overrides one for more.
    """
    options = ReadOptions(dayfirst=options.dayfirst, time=options.time, na_values=options.na_values)
    known = {each.name: each for each in future.covariates if each.scope != "static" and not each.from_calendar}
    table = read_frame(source) if isinstance(source, pd.DataFrame) else _opened(source, options, list(known), facts)
    selecting = {SERIES: np.array(future.names, dtype=object)} | category_columns(future)
    spelled = _spellings(list(table.columns), [*known, *selecting])
    given = [name for name in table.columns if spelled[name] in known]
    if not given:
        raise InputError(f"none of its columns ({listed(table.columns)}) is one of the covariates {listed(known)}.")
    selectors = [name for name in table.columns if spelled[name] in selecting and name not in given]
    free = [name for name in table.columns if name not in (*given, *selectors)]
    table, times, steps, free = _rows_in_horizon(table, free, given, options, future, facts)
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
        lengths = np.array([len(each) for each in steps])[rows["time"]]
        for time, choice, cell in rows.iloc[np.lexsort((-lengths, -breadths))].itertuples(index=False):
            values[steps[time][:, None], series[choice]] = cell
        changes[spelled[name]] = values
    return changes


def _opened(path: Path, options: ReadOptions, covariates: list[str], facts: Facts) -> CellTable:
    """So few rows may mislead the search for a header, which is the first row if that names a covariate.

    A single column has no delimiter to find, though its name may have a space.
    """
    for given in ({"header": 1}, {"header": 1, "delimiter": "\t"}):
        with suppress(InputError):
            table = open_table(path, options.model_copy(update=given), own := Facts())[0]
            if set(_spellings(list(table.columns), covariates).values()) & set(covariates):
                facts.take_notes(own)
                return table
    return open_table(path, options, facts)[0]


def _spellings(names: list[str], known: list[str]) -> dict[str, str]:
    """Return each name as it is known, in whatever case."""
    by_case = {name.casefold(): name for name in known}
    spelled = zip(names, respelled(names, known), strict=True)
    return {name: each if each in known else by_case.get(each.casefold(), each) for name, each in spelled}


def _rows_in_horizon(
    table: CellTable, free: list[str], given: list[str], options: ReadOptions, future: Panel, facts: Facts
) -> tuple[CellTable, np.ndarray, list[np.ndarray], list[str]]:
    """Return those rows, each one's number among the times, the steps of each time, and the columns
    that hold no time.
    """
    if not set(options.time) <= set(free):
        options = options.model_copy(update={"time": ()})
    time = time_columns(table, free, options, Facts()) if free else {}
    if time and sum(holds_dates(table.columns[name]) for name in free if is_start_or_end(name)) > 1:
        raise InputError("its rows have a start and an end. Give a row for each step.")
    if not time:
        return table, np.zeros(len(table), int), [np.arange(len(future))], free
    # A few dates may not show whether the day comes first, but only one reading falls in the horizon.
    readings, errors = [], []
    for dayfirst in (False, True) if options.dayfirst is None else (options.dayfirst,):
        try:
            rows, clock = read_clock(table, time, options.model_copy(update={"dayfirst": dayfirst}), Facts())
            _require_times(table, rows, next(iter(time.values())), given)
            readings.append((rows, _Times.of(rows, time, clock, future)))
        except InputError as error:
            errors.append(error)
    if not readings:
        raise errors[0]
    table, times = max(readings, key=lambda reading: sum(len(each) > 0 for each in reading[1].steps))
    is_step = np.array([len(each) > 0 for each in times.steps])
    span = f"{future.index[0]} to {future.index[-1]}"
    if not is_step.any():
        raise InputError(f"none of its times ({listed(times.stamps, limit=3)}) is a step of the forecast, {span}.")
    stamps, index = _comparable(times.stamps, future, are_dates=False)
    if (between := ~is_step & (stamps > index[0]) & (stamps < index[-1])).any():
        raise InputError(f"{times.stamps[between.argmax()]} lies between the forecast's steps of {future.freq}.")
    inside = is_step[times.codes]
    if not inside.all():
        facts.skip(f"{counted(int((~inside).sum()), 'row')} outside the forecast's {span}")
    return table.where(inside), times.codes[inside], times.steps, [name for name in free if name not in time.values()]


def _require_times(table: CellTable, dated: CellTable, time: str, given: list[str]) -> None:
    """In the data, a row without a time or a number is a note. Here it may well set a category."""
    sets = np.any([table.columns[name].is_valid().to_numpy() for name in given], 0)
    if (lost := sets & ~np.isin(table.rows, dated.rows)).any():
        raise InputError(f"{table.cell(time, lost.argmax())} is not a timestamp. Correct or remove the row.")


class _Times(NamedTuple):
    """Row `i` names `stamps[codes[i]]`, which stands for `steps[codes[i]]`. A date and its midnight are two times."""

    codes: np.ndarray
    stamps: pd.DatetimeIndex
    steps: list[np.ndarray]

    @classmethod
    def of(cls, table: CellTable, time: TimeColumns, clock: Clock, future: Panel) -> Self:
        at_midnight = np.asarray(clock.stamps == clock.stamps.normalize())
        are_dates = np.full(len(table), at_midnight.all() and "hour" not in time)
        if list(time) == ["stamp"] and is_text(table.columns[time["stamp"]]):
            codes, texts = table.labels(time["stamp"])
            are_dates = at_midnight[clock.codes] & np.array([not _TIME_OF_DAY.search(text) for text in texts])[codes]
        times, codes = np.unique(2 * clock.codes + are_dates, return_inverse=True)
        steps = [_steps(clock.stamps, future, are_dates) for are_dates in (False, True)]
        return cls(codes, clock.stamps[times // 2], [steps[each % 2][each // 2] for each in times])


def _comparable(stamps: pd.DatetimeIndex, future: Panel, are_dates: bool) -> tuple[pd.DatetimeIndex, pd.DatetimeIndex]:
    """Return instants if both have a time zone, and otherwise local clocks.

    A date or a month stands for all its steps.
    """
    index, step = future.index, step_seconds(future.freq)
    if stamps.tz and index.tz and step < DAY:
        return stamps, index
    stamps, index = stamps.tz_localize(None), index.tz_localize(None)
    if step >= YEAR / 12 and not is_fiscal(future.freq):
        period = "M" if step < YEAR / 4 else "Q" if step < YEAR else "Y"
        return stamps.to_period(period).to_timestamp(), index.to_period(period).to_timestamp()
    return (stamps.normalize(), index.normalize()) if step >= DAY or are_dates else (stamps, index)


def _steps(stamps: pd.DatetimeIndex, future: Panel, are_dates: bool) -> list[np.ndarray]:
    stamps, index = _comparable(stamps, future, are_dates)
    firsts, ends = (index.sort_values().searchsorted(stamps, side) for side in ("left", "right"))
    order = index.argsort(kind="stable")
    return [order[first:end] for first, end in zip(firsts, ends, strict=True)]


def _selected(table: CellTable, labels: dict[str, np.ndarray], series: int) -> tuple[np.ndarray, list[np.ndarray]]:
    """Return each row's number among the selections, and the series of each. An empty cell selects all."""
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
    """Return, as [row], numbers, or positions in the covariate's categories."""
    codes, texts = table.labels(name)
    if covariate.categories is None:
        if relative := [code for code, text in enumerate(texts) if _RELATIVE.fullmatch(text)]:
            cell = table.cell(name, (codes == relative[0]).argmax())
            raise InputError(f"{cell} looks like a change. Give the values themselves.")
        if any(text.endswith("%") for text in texts):
            facts.assume(f"the percentages in '{name}' are fractions, so that 20% is 0.2")
        cells, categories = covariate_cells(table, name, options, facts)
        if categories:
            raise InputError(f"{table.cell(name, (cells[:, 0] == 0).argmax())} is not a number.")
        return cells[:, 0]
    places = pd.Index(covariate.categories).get_indexer(pd.Index(respelled(texts, covariate.categories)))
    if unmet := [code for code, text in enumerate(texts) if text and places[code] < 0]:
        cell = table.cell(name, (codes == unmet[0]).argmax())
        raise InputError(f"{cell} is a category that training never met. It has {listed(covariate.categories)}.")
    return np.where(places >= 0, places, np.nan)[codes]
