"""Columns of numbers that are no series: running numbers, receipt numbers and parts of the date."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from mvforecast.errors import listed
from mvforecast.sources.files.facts import Facts
from mvforecast.sources.files.numbers import holds_numbers, whole_numbers
from mvforecast.sources.files.options import ReadOptions
from mvforecast.sources.files.table import CellTable, edges, factorize
from mvforecast.sources.files.time.column_kinds import name_words
from mvforecast.sources.files.time.parts import part_named
from mvforecast.sources.files.time.row_instants import Clock

_NUMBER = r"(?:no|nr|num|number|nummer|numero|id|n°|#)\.?"
_DOCUMENT = (
    "(?:receipt|invoice|ticket|transaction|txn|order|bill|booking|event|(?:kassen)?bon|belegs?|rechnungs?|"
    "facture|factura|fattura|scontrino)"
)
_DOCUMENT_NUMBER = re.compile(rf"{_DOCUMENT}[ -]?{_NUMBER}|{_NUMBER} ?(?:de )?{_DOCUMENT}")
_COUNTER = re.compile(
    rf"(?:.*[ .])?{_NUMBER}|(?:row|record|rec|line|obs|observation|seq|sequence|serial|entry|sample|s|sl|sr)"
    rf" ?(?:{_NUMBER}|names?)?|(?:time )?(?:index|idx)|instant|counter|t|step"
)
_ID = re.compile(rf".+[ .](?:{_NUMBER}|code)")
_FIELDS = {
    "year": "year", "quarter": "quarter", "month": "month", "day": "day", "yearday": "day_of_year",
    "weekday": "day_of_week", "hour": "hour", "minute": "minute", "second": "second",
}  # fmt: skip
# In a shorter table, a series may well go up by one a row.
_TELLING_ROWS = 10


def without_bookkeeping(
    table: CellTable, free: Sequence[str], time: Sequence[str], clock: Clock, options: ReadOptions, facts: Facts
) -> list[str]:
    """`free` without parts of the date and the numbers of rows or receipts, none of which names a series."""
    candidates = [name for name in edges(free) if name not in options.trained_series]
    dates = [
        name
        for name in candidates
        if time and (_is_part_of_date(table, name, clock) or _is_decimal_year(table, name, clock))
    ]
    first = next(iter(table.columns)) if time else None
    remaining = [name for name in free if name not in dates]
    counters = [
        name
        for name in candidates
        if name not in dates
        and (_numbers_receipts(table, name, clock) or _numbers_rows(table, name, name == first, remaining, options))
    ]
    if dates:
        facts.skip(f"parts of the date: {listed(dates)}")
    if counters:
        facts.skip(f"running numbers: {listed(counters)} (data.value keeps them)")
    return [name for name in free if name not in dates and name not in counters]


def note_doubtful_values(rows: np.ndarray, names: Sequence[str], facts: Facts) -> None:
    """Say so if a column is kept although it is named like an id, or goes up by one in every row."""
    if len(names) <= 3 and (ids := [name for name in names if _ID.fullmatch(name_words(name))]):
        facts.assume(f"{listed(ids)} holds amounts, not ids (data.ignore; data.duplicates=count counts rows)")
    if len(rows) < 3 * _TELLING_ROWS:
        return
    hopeful = np.flatnonzero((np.diff(rows[:_TELLING_ROWS], axis=0) == 1).all(0)).tolist()
    if counters := [names[column] for column in hopeful if (np.diff(rows[:, column]) == 1).all()]:
        facts.assume(f"{listed(counters)}, going up by one in every row, is data and no running number (data.ignore)")


def _numbers_receipts(table: CellTable, name: str, clock: Clock) -> bool:
    if _DOCUMENT_NUMBER.fullmatch(name_words(name)):
        return _is_mostly_distinct(table, name, clock)
    return re.fullmatch(_DOCUMENT, name_words(name)) is not None and _runs_on(table, name, repeats=True)


def _numbers_rows(table: CellTable, name: str, leads: bool, free: Sequence[str], options: ReadOptions) -> bool:
    """A counter shows by its name, or by standing first, before the time. The only column of numbers is data."""
    if not _COUNTER.fullmatch(name_words(name)) and not (leads and len(table) >= _TELLING_ROWS):
        return False
    if not _runs_on(table, name, repeats=False):
        return False
    return bool(options.value) or any(holds_numbers(table.columns[other]) for other in free if other != name)


def _row_numbers(table: CellTable, name: str) -> np.ndarray | None:
    """The column's cells if they are whole numbers."""
    if not whole_numbers(table.columns[name]):
        return None
    codes, cells = factorize(table.columns[name])
    return pd.to_numeric(pd.Series(cells.to_pylist(), dtype=object), errors="coerce").to_numpy(float)[codes]


def _runs_on(table: CellTable, name: str, repeats: bool) -> bool:
    """Whether the numbers mostly move by one, and never turn back. The rows of one receipt share its number."""
    # The first rows rule out most columns, such as the ids of a large table, cheaply.
    for rows in (table.head(1000), table):
        numbers = _row_numbers(rows, name)
        if numbers is None or len(numbers) < 3:
            return False
        steps = np.diff(numbers) * np.sign(numbers[-1] - numbers[0])
        if repeats:
            steps = steps[steps != 0]
        backward = ~(steps > 0)
        if len(steps) < 2 or backward.mean() > (0.05 if repeats else 0) or (steps == 1).mean() < 0.8:
            return False
    return True


def _is_mostly_distinct(table: CellTable, name: str, clock: Clock) -> bool:
    """An `order_id` with a row at most timestamps names a series. One that has a few rows is a receipt's number."""
    rows_each = len(table) / len(factorize(table.columns[name])[1])
    return rows_each <= max(1, len(clock.stamps) / 4)


def _is_part_of_date(table: CellTable, name: str, clock: Clock) -> bool:
    """Whether a column is named after a part of the date, and follows that part of the rows' times."""
    named = part_named(name)
    if named is None or named.part == "slot" or (numbers := _row_numbers(table, name)) is None:
        return False
    stated = ~np.isnan(numbers)
    numbers, codes = numbers[stated], clock.codes[stated]
    if named.part == "week":
        weeks = clock.stamps.isocalendar().week.to_numpy(float)[codes]
        return bool(np.isin(np.abs(numbers - weeks), (0, 1, 51, 52, 53)).all())
    for stamps in (clock.stamps, clock.stamps - clock.lead):
        field = np.asarray(getattr(stamps, _FIELDS[named.part]))[codes]
        if named.part == "year" and (np.abs(numbers - field) <= 1).all():
            return True  # Fiscal years, and those of numbered weeks, begin on other days.
        # The count may start anywhere: weekdays at Sunday or Monday, months at 0 or 1, years at the first.
        cycle = {"weekday": 7, "hour": 24}.get(named.part, np.inf)
        shifts = np.unique((numbers - field) % cycle if np.isfinite(cycle) else numbers - field)
        # A part that never changes proves little: `MN`, all zeros, may be Minnesota.
        if len(shifts) == 1 and (np.ptp(field) > 0 or (shifts[0] == 0 and name.lower() == named.part)):
            return True
    return False


def _is_decimal_year(table: CellTable, name: str, clock: Clock) -> bool:
    """Whether a column, under any name, gives each row's time in years: at the start of its step, or within it."""
    if len(clock.stamps) < _TELLING_ROWS:
        return False
    # The first cells rule out nearly every column.
    firsts = zip(table.columns[name][:3].to_pylist(), clock.codes, strict=False)
    if not any(abs(_number(cell) - clock.stamps[code].year) < 2 for cell, code in firsts):
        return False
    codes, cells = factorize(table.columns[name])
    years = np.asarray(clock.stamps.year + (clock.stamps.day_of_year - 1) / 365.25)
    offsets = np.array([_number(cell) for cell in cells.to_pylist()])[codes] - years[clock.codes]
    offsets = offsets[~np.isnan(offsets)]
    if len(offsets) < _TELLING_ROWS:
        return False
    return bool(np.abs(offsets).max() <= np.median(np.diff(years)) + 0.01 and np.ptp(offsets) < 0.02)


def _number(cell: object) -> float:
    try:
        return float(str(cell).replace(",", "."))
    except ValueError:
        return np.nan
