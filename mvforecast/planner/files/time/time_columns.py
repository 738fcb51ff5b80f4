"""Which columns of a table hold its time."""

import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import chain

import numpy as np
import pandas as pd
import pyarrow as pa

from mvforecast.data.names import plain
from mvforecast.errors import InputError, listed
from mvforecast.planner.files.numbers import holds_numbers, is_number, whole_numbers
from mvforecast.planner.files.options import ReadOptions
from mvforecast.planner.files.table import CellTable, Column, edges, factorize, is_text, labels, value_type
from mvforecast.planner.files.time.parts import (
    fiscal_columns,
    holds_part,
    name_words,
    part_named,
    part_numbers,
    sample_texts,
    step_numbers,
)
from mvforecast.planner.files.time.timestamp_text import count_dates, is_date, is_whole_year, parse_date, parse_times
from mvforecast.planner.files.time.weeks import years_and_weeks
from mvforecast.sources.reading import Facts

_CLOCK_NAME = re.compile(
    r"((start|local|utc) )?(time|hour|hhmm|hrmn|zeit|uhrzeit|heure|hora|ora|orario|tijd|tid|klo)"
    r"( of day| ending| local| utc| ?\(.*\))?"
)


def is_clock_name(name: str) -> bool:
    return _CLOCK_NAME.fullmatch(name_words(name)) is not None


def holds_times_of_day(name: str, column: Column) -> bool:
    if pa.types.is_time(column.type):
        return True
    named = is_clock_name(name)
    if not named and not is_text(column):
        return False
    if holds_days(column):
        return False  # 02-01-2023 also reads as a time and a zone.
    cells = [plain(text).lower() for text in sample_texts(column)]
    if named and _are_hours_and_minutes(cells):
        return True
    # 9.30 is a number, and 10-14 an age group, unless the column's name says otherwise.
    unclear = r"\d+[.,]?\d*" if named else r"\d+[.,]?\d*|\d+ ?[-–] ?\d+"
    if named and all(re.fullmatch(r"\d\d?\.\d\d", cell) for cell in cells):
        return bool(cells) and all(parse_times(cells))
    times = [time for cell, time in zip(cells, parse_times(cells), strict=True) if not re.fullmatch(unclear, cell)]
    return 2 * sum(time is not None for time in times) > len(cells) or _are_hour_spans(cells)


def _are_hour_spans(cells: Sequence[str]) -> bool:
    spans = [re.fullmatch(r"(\d\d) ?[-–] ?(\d\d)", cell) for cell in cells]
    return 2 * sum(span is not None and (int(span[2]) - int(span[1])) % 24 == 1 for span in spans) > len(cells)


def _are_hours_and_minutes(cells: Sequence[str]) -> bool:
    """Return whether the cells are whole numbers such as 30, 100 and 2330."""
    if not cells or not all(re.fullmatch(r"[0-9]{1,4}", cell) for cell in cells):
        return False
    numbers = np.array(cells, int)
    return bool(100 <= numbers.max() <= 2400 and (numbers % 100 < 60).all() and (numbers % 5 == 0).all())


def holds_dotted_times(column: Column) -> bool:
    cells = sample_texts(column)
    return all(re.fullmatch(r"\d\d?\.\d\d\.\d\d", cell) for cell in cells) and not all(map(is_date, cells))


def holds_dates(column: Column) -> bool:
    if not is_text(column):
        return pa.types.is_timestamp(value_type(column)) or pa.types.is_date(value_type(column))
    # Most columns of a wide table are plain numbers, which their first cells show cheaply.
    firsts = column[:2].to_pylist()
    if all(cell and is_number(cell) and not is_date(cell) for cell in firsts) and not all(map(is_whole_year, firsts)):
        return False
    cells = sample_texts(column, 64)
    return 2 * count_dates(cells) >= max(len(cells), 1)


def holds_days(column: Column) -> bool:
    """Return whether a column holds dates, be they written as 20240131."""
    cells = whole_numbers(column)
    if cells:
        return all(len(cell) == 8 and parse_date(cell, False) for cell in cells)
    return holds_dates(column) and not holds_dotted_times(column)


def has_hours(column: Column) -> bool:
    return any(re.search(r"[ T](?!00[:.]00)\d\d?[:.]\d\d(?![.\d]{5})", cell) for cell in sample_texts(column))


def holds_step_labels(column: Column) -> bool:
    return is_text(column) and not holds_numbers(column) and step_numbers(sample_texts(column)) is not None


def holds_numeric_times(column: Column) -> bool:
    """Return whether it has consecutive years, dates such as 20240131, or evenly spaced Unix or spreadsheet times."""
    cells = {cell.removesuffix(".0") for cell in sample_texts(column, 64)}
    if len(cells) < 3:
        return False
    if all(re.fullmatch(r"\d{10}|\d{12,14}|[345]\d{4}(\.\d+)?", cell) for cell in cells):
        numbers = pd.to_numeric(pd.Series(labels(column)[1]), errors="coerce").sort_values()
        return bool(2 * numbers.diff().round(4).value_counts().max() > len(numbers))
    # A row of units or of totals may stand among them, and is dealt with when the rows are dated.
    others = [cell for cell in cells if not _is_compact_date(cell)]
    if len(others) > len(cells) // 20 or any(map(is_number, others)):
        return False
    years = sorted({int(text[:4]) for text in labels(column)[1] if _is_compact_date(text.removesuffix(".0"))})
    return bool(years) and years == list(range(years[0], years[-1] + 1)) and years[-1] < 2100


def _is_compact_date(cell: str) -> bool:
    return cell.isdecimal() and bool(parse_date(cell, False) or is_whole_year(cell))


# The name of each column that is in use, by what it holds: `stamp`, `date`, `clock`, `period` or a part, like `year`.
TimeColumns = dict[str, str]

_TIME_NAME = re.compile(
    r"(.*[_ ])?(ds|t|ts|dt|date|datum|time|datetime|timestamp|epoch|period|step|day|week|month|year)(_.*)?",
    re.I,
)
_START_NAME = re.compile(r"start|begin|from|\bvon\b|anfang|debut|inicio|inizio|\bvan\b")
_END_NAME = re.compile(r"end|\bto\b|until|\bbis\b|\bfin|\btot\b")
# The parts that make a day together with the year, finest first.
_DAY_PARTS = (("month", "day"), ("yearday",), ("week",), ("month",), ("quarter",))


def time_columns(table: CellTable, free: Sequence[str], options: ReadOptions, facts: Facts) -> TimeColumns:
    """Return the columns among `free` that hold the time; none for a bare matrix."""
    if options.time:
        is_pair = len(options.time) == 2
        return (is_pair and fiscal_columns(table, options.time, options, facts)) or _given(table, options.time)
    dated = _finest_dates(table, free, facts)
    parts = _date_parts(table, edges(free))
    if dated and parts and 2 * _count_distinct(table, [dated]) < _count_distinct(table, list(parts.values())):
        # The dates are those of the report, or of some longer period.
        dated = None
    if dated:
        column = table.columns[dated]
        if has_hours(column) or _count_distinct(table, [dated]) == len(table):
            return {"stamp": dated}
        within_day = _time_of_day(table, [name for name in free if name != dated])
        return {"date": dated, **within_day} if within_day else {"stamp": dated}
    if "day" not in parts and (fiscal := fiscal_columns(table, edges(free), options, facts)):
        return fiscal
    if parts:
        daily = "day" in parts or "yearday" in parts
        return parts | (_time_of_day(table, [name for name in free if name not in parts.values()]) if daily else {})
    name = _single_column(table, free, options)
    if name is None:
        return {}
    within_day = (
        _time_of_day(table, [other for other in free if other != name]) if holds_days(table.columns[name]) else {}
    )
    return {"date": name, **within_day} if within_day else {"stamp": name}


def _single_column(table: CellTable, free: Sequence[str], options: ReadOptions) -> str | None:
    """Return a column that is not plainly one of dates: numbered weeks, times kept as numbers, or a count of steps."""
    for name in edges(free):
        if is_named(name, "week") and years_and_weeks(sample_texts(table.columns[name]), named_week=True):
            return name
    named = [name for name in free if _TIME_NAME.fullmatch(name)]
    steps = [name for name in free[:20] if holds_step_labels(table.columns[name])]
    lettered = [name for name in steps if len(name) == 1]
    if options.start:
        counting = [name for name in named[:1] if whole_numbers(table.columns[name]) or name in steps]
        return next(iter(counting + lettered), None)
    days = (name for name in named if holds_days(table.columns[name]))
    numeric = (name for name in free[:20] if holds_numeric_times(table.columns[name]))
    years = (name for name in free[:20] if is_named(name, "year") and holds_part(table.columns[name], "year"))
    return next(chain(days, named, numeric, lettered, years), None)


def unread_time_columns(table: CellTable, free: Sequence[str]) -> list[str]:
    """Return columns of text that are named like a time, in a table where no time was found."""
    return [name for name in edges(free) if _TIME_NAME.fullmatch(name) and not holds_numbers(table.columns[name])]


def is_start_or_end(name: str) -> bool:
    return any(words.search(name_words(name)) for words in (_START_NAME, _END_NAME))


def is_named(name: str, part: str) -> bool:
    named = part_named(name)
    return named is not None and named.part == part


def _given(table: CellTable, names: Sequence[str]) -> TimeColumns:
    """Return what each column in `data.time` holds, by its name or else by its cells and its place in the list."""
    if len(names) == 1:
        return {"stamp": names[0]}
    found: TimeColumns = {}
    for name in sorted(names, key=lambda name: not holds_days(table.columns[name])):
        found[_role(table, name, found)] = name
    days = {role for role in found if role not in ("year", "clock", "hour", "minute", "second", "slot")}
    if "year" in found and "date" not in found:
        if days == {"day"}:
            found["yearday"] = found.pop("day")
        if any(set(parts) <= found.keys() for parts in _DAY_PARTS) and len(found) == len(names):
            return found
    elif days == {"date"} and len(found) == len(names):
        return found
    raise InputError(
        f"data.time: the columns {listed(names)} do not make a time. List a date and a time of day, or a year and "
        "then a quarter, a week, or a month, a day and an hour."
    )


def _role(table: CellTable, name: str, found: TimeColumns) -> str:
    column = table.columns[name]
    if "date" not in found and "year" not in found and holds_days(table.columns[name]):
        return "date"
    if holds_times_of_day(name, column):
        return "clock"
    named = part_named(name)
    part = named.part if named else None
    if part == "slot" and "0" in table.labels(name)[1]:
        part = "hour"
    # A `period` is a step of the day beside a date, and a month or a quarter beside a year.
    if part and part not in found and (part != "slot" or "date" in found) and holds_part(column, part):
        return part
    if "date" in found or "day" in found:
        return "minute" if "hour" in found else "hour" if _highest(table, name, "slot") <= 25 else "slot"
    if "year" not in found:
        return "year"
    if "month" in found:
        return "day"
    highest = _highest(table, name, "yearday")
    if highest > 12:
        return "yearday" if highest > 54 else "week"
    return "quarter" if highest == 4 or not holds_part(column, "month") else "month"


def _finest_dates(table: CellTable, free: Sequence[str], facts: Facts) -> str | None:
    dated = [name for name in free if holds_dates(table.columns[name])]
    if len(dated) > 1:
        # Some dotted times, such as 10.10.00, could be dates.
        dated = [name for name in dated if not holds_dotted_times(table.columns[name])] or dated
    if len(dated) < 2:
        return next(iter(dated), None)
    counts = {name: _count_distinct(table, [name]) for name in dated}
    first, *others = [name for name in dated if counts[name] > max(counts.values()) / 2]
    others = [name for name in others if not table.columns[name].equals(table.columns[first])]
    if len(others) == 1 and _START_NAME.search(name_words(first)) and _END_NAME.search(name_words(others[0])):
        facts.assume(f"each row is at its start, '{first}' (data.time)")
    elif others:
        raise InputError(f"The columns {listed([first, *others])} all hold dates. Set data.time to one of them.")
    return first


def _date_parts(table: CellTable, free: Sequence[str]) -> TimeColumns:
    """Return a year and the parts that go with it. Their names share a stem, as `sale_year` and `sale_month` do."""
    by_stem: dict[str, TimeColumns] = defaultdict(dict)
    for name in free:
        if (named := part_named(name)) and holds_part(table.columns[name], named.part):
            by_stem[named.stem].setdefault(named.part, name)
    for stem in sorted(by_stem, key=len):
        parts = by_stem[stem]
        if "year" not in parts:
            continue
        for name in free:
            if part := _part_in_words(name, table.columns[name]):
                parts.setdefault(part, name)
        if "month" not in parts and (days := [name for name in free if _counts_days_of_year(table, name)]):
            parts["yearday"] = days[0]
        if "month" in parts and "week" in parts and _highest(table, parts["week"], "week") <= 6:
            del parts["week"]  # These may be weeks of the month.
        for needed in _DAY_PARTS:
            if set(needed) <= parts.keys():
                return {part: parts[part] for part in ("year", *needed)}
    return {}


def _part_in_words(name: str, column: Column) -> str | None:
    """Cells such as `March`, or `Q1` and `M03` under the name `period`, say themselves what they are."""
    if not is_text(column) or holds_numbers(column):
        return None
    cells = set(sample_texts(column))
    if not is_named(name, "slot"):
        return "month" if len(cells) > 3 and all(map(str.isalpha, cells)) and holds_part(column, "month") else None
    return next((part for part in ("month", "quarter", "week") if holds_part(column, part)), None)


def _counts_days_of_year(table: CellTable, name: str) -> bool:
    return part_named(name) == ("day", "") and holds_part(table.columns[name], "yearday")


def _time_of_day(table: CellTable, free: Sequence[str]) -> TimeColumns:
    """Return the columns that tell apart the rows of one day."""
    for name in edges(free):
        if holds_times_of_day(name, table.columns[name]):
            return {"clock": name}
    parts: TimeColumns = {}
    for name in edges(free):
        named = part_named(name)
        if named and not named.stem and holds_part(table.columns[name], named.part):
            parts.setdefault(named.part, name)
        elif is_clock_name(name) and _runs_through_hours(table, name):
            parts.setdefault("hour", name)
    if "max" in map(str.lower, free) and parts.get("minute", "").lower() == "min":
        del parts["minute"]
    if "hour" in parts:
        used = ("hour", "minute", "second") if "minute" in parts else ("hour",)
        return {part: parts[part] for part in used if part in parts}
    if "slot" in parts and slots_in_day(_highest(table, parts["slot"], "slot")):
        return {"hour" if "0" in table.labels(parts["slot"])[1] else "slot": parts["slot"]}
    return {}


def slots_in_day(highest: float) -> int | None:
    """Return 24, 48 or 96, if slots numbered up to `highest` fill a day, give or take the hour of a clock change."""
    return next((slots for slots in (24, 48, 96) if abs(highest - slots) <= slots // 24), None)


def _runs_through_hours(table: CellTable, name: str) -> bool:
    if not whole_numbers(table.columns[name]):
        return False
    hours = part_numbers([text for text in table.labels(name)[1] if text], "hour")
    return len(hours) >= 24 and bool(np.isfinite(hours).all())


def _highest(table: CellTable, name: str, part: str) -> float:
    return float(np.nanmax(part_numbers(table.labels(name)[1], part), initial=0))


def _count_distinct(table: CellTable, names: Sequence[str]) -> int:
    if len(names) == 1:
        return len(factorize(table.columns[names[0]])[1])
    return len(table.distinct(names)[1])
