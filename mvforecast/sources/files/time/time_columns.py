"""Which columns of a table say when each row is."""

import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import chain

import numpy as np

from mvforecast.errors import InputError, listed
from mvforecast.sources.files.facts import Facts
from mvforecast.sources.files.numbers import holds_numbers, whole_numbers
from mvforecast.sources.files.options import ReadOptions
from mvforecast.sources.files.table import CellTable, Column, edges, factorize, is_text
from mvforecast.sources.files.time.column_kinds import (
    has_hours,
    holds_dates,
    holds_days,
    holds_dotted_times,
    holds_numeric_times,
    holds_step_labels,
    holds_times_of_day,
    is_clock_name,
    name_words,
    sample_texts,
)
from mvforecast.sources.files.time.fiscal_numbers import fiscal_columns
from mvforecast.sources.files.time.parts import holds_part, part_named, part_numbers
from mvforecast.sources.files.time.weeks import years_and_weeks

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
    """The columns among `free` that hold the time; none for a bare matrix."""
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
    """A column that is not plainly one of dates: numbered weeks, times kept as numbers, or a count of steps."""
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
    """Columns of text that are named like a time, in a table where no time was found."""
    return [name for name in edges(free) if _TIME_NAME.fullmatch(name) and not holds_numbers(table.columns[name])]


def is_start_or_end(name: str) -> bool:
    return any(words.search(name_words(name)) for words in (_START_NAME, _END_NAME))


def is_named(name: str, part: str) -> bool:
    named = part_named(name)
    return named is not None and named.part == part


def _given(table: CellTable, names: Sequence[str]) -> TimeColumns:
    """What each column in `data.time` holds, by its name or else by its cells and its place in the list."""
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
    """A year and the parts that go with it. Their names share a stem, as `sale_year` and `sale_month` do."""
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
    """The columns that tell apart the rows of one day."""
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
    """24, 48 or 96, if slots numbered up to `highest` fill a day, give or take the hour of a clock change."""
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
