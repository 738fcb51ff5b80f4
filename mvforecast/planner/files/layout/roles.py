"""Which columns hold values, and which only keep the books."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from mvforecast.data.names import respelled
from mvforecast.errors import InputError, listed
from mvforecast.planner.files.numbers import holds_numbers, whole_numbers
from mvforecast.planner.files.options import ReadOptions
from mvforecast.planner.files.table import CellTable, edges, factorize, is_text
from mvforecast.planner.files.time.parts import name_words, part_named
from mvforecast.planner.files.time.row_times import Clock
from mvforecast.sources.reading import Facts

_VALUE_NAMES = {"y", "value", "target"}
_KEYS = ("time", "id", "value", "ignore", "covariates", "past_covariates", "categorical", "static")


def as_table_spells(options: ReadOptions, table: CellTable) -> ReadOptions:
    """Return the keys with each column's name as the table spells it, whatever spaces or Unicode form were typed."""
    spelled = {}
    for key in _KEYS:
        names = getattr(options, key)
        # On the command line, the name `[kW]` looks like a list.
        bracketed = f"[{','.join(names)}]"
        is_one_name = bool(names) and bracketed in table.columns and names[0] not in table.columns
        spelled[key] = (bracketed,) if is_one_name else tuple(dict.fromkeys(respelled(names, table.columns)))
    return options.model_copy(update=spelled)


def record_roles(table: CellTable, roles: dict[str, Sequence[str]], options: ReadOptions, facts: Facts) -> None:
    if grouping := [name for name in respelled(options.grouping_columns, table.columns) if name in table.columns]:
        roles = roles | {"totals": grouping}
    used = {name for names in roles.values() for name in names}
    used |= {*options.known_future, *options.past_covariates, *options.static}
    for role, names in {**roles, "ignored": [name for name in table.columns if name not in used]}.items():
        if names:
            facts[f"{role} column{'s' * (len(names) > 1)}"] = listed(names, limit=8)


def unassigned(table: CellTable, options: ReadOptions) -> list[str]:
    """Return the columns that no key names, once the keys are found to name real columns and to agree."""
    roles: dict[str, str] = {}
    for key in _KEYS:
        table.require(getattr(options, key), key)
        for name in getattr(options, key):
            earlier = roles.setdefault(name, key)
            if earlier != key and key != "categorical" and not (key == "static" and earlier in ("id", "categorical")):
                raise InputError(f"Column '{name}' is in both data.{earlier} and data.{key}. Keep one.")
            if key != "ignore" and pa.types.is_nested(table.columns[name].type):
                raise InputError(f"data.{key}: column '{name}' holds lists or records, not single cells.")
    return [name for name in table.columns if name not in roles]


def without_row_numbers(table: CellTable, free: Sequence[str]) -> list[str]:
    """Return `free` without the unnamed column of row numbers that pandas and R write."""
    if len(table.unnamed) > 1 or len(table.columns) == 1:
        return list(free)
    return [name for name in free if name not in table.unnamed or not whole_numbers(table.columns[name])]


def value_columns(
    table: CellTable, free: Sequence[str], id_columns: Sequence[str], options: ReadOptions
) -> tuple[str, ...]:
    """Return the columns to forecast; none if rows are counted."""
    if options.value or options.duplicates == "count":
        return options.value
    others = [name for name in free if name not in id_columns]
    numeric = tuple(name for name in others if holds_numbers(table.columns[name], options.na_values))
    if not numeric:
        texts = [name for name in others if is_text(table.columns[name])]
        names = options.id or id_columns or texts[:1]
        by_name = f", and data.id={names[0]} for a series for each of its names" if len(names) == 1 else ""
        raise InputError(
            f"No column holds numbers to forecast (the columns are {listed(table.columns)}). If each row is an "
            f"event, count them with data.duplicates=count data.freq=D{by_name}. Otherwise set data.value to the "
            "column that should hold numbers."
        )
    if not id_columns or len(numeric) == 1:
        return numeric
    filled = tuple(name for name in numeric if table.columns[name].null_count < len(table))
    named = tuple(name for name in filled if name.lower() in _VALUE_NAMES)
    if len(filled) == 1 or len(named) == 1:
        return named or filled
    raise InputError(
        f"The columns {listed(numeric)} all hold numbers. Set data.value to the one to forecast, and list "
        "those that are known ahead of time in data.covariates, or those that are not in data.past_covariates."
    )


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
    """Return `free` without parts of the date and the numbers of rows or receipts, none of which names a series."""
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
    """Return the column's cells if they are whole numbers."""
    if not whole_numbers(table.columns[name]):
        return None
    codes, cells = factorize(table.columns[name])
    return pd.to_numeric(pd.Series(cells.to_pylist(), dtype=object), errors="coerce").to_numpy(float)[codes]


def _runs_on(table: CellTable, name: str, repeats: bool) -> bool:
    """Return whether the numbers mostly move by one, and never turn back. The rows of one receipt share its number."""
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
    """Return whether a column is named after a part of the date, and follows that part of the rows' times."""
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
    """Return whether a column, under any name, gives each row's time in years: at the start of its
    step, or within it.
    """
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
