"""Timestamps that are spread over several columns, such as a year, a fiscal period and an hour."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from mvforecast.data.names import plain
from mvforecast.errors import InputError
from mvforecast.planner.files.options import ReadOptions
from mvforecast.planner.files.table import CellTable
from mvforecast.planner.files.time.parts import (
    part_numbers,
)
from mvforecast.planner.files.time.time_columns import TimeColumns, is_named, slots_in_day
from mvforecast.planner.files.time.timestamp_column import at_times, parse_stamps
from mvforecast.planner.files.time.timestamp_text import parse_times
from mvforecast.planner.files.time.weeks import week_starts
from mvforecast.sources.reading import Facts

_DAY = pd.Timedelta(days=1)


def stamps_from_parts(
    table: CellTable, time: TimeColumns, options: ReadOptions, facts: Facts
) -> tuple[pd.DatetimeIndex, pd.Timedelta | None]:
    """Return each row's time, NaT if it has none; and the length of a step if the times are the
    ends of numbered steps.
    """

    def numbers(part: str) -> np.ndarray:
        codes, texts = table.labels(time[part])
        return part_numbers(texts, part)[codes]

    if "date" in time:
        days = _dates(table, time["date"], options, facts)
    else:
        days = _days_of_years(table, time, numbers, options, facts)
    if "clock" in time:
        return _at_clock_times(days, table, time["clock"], options, facts)
    if "slot" in time:
        slots = numbers("slot")
        count = slots_in_day(np.nanmax(slots, initial=0))
        if count is None:
            raise InputError(f"Column '{time['slot']}' does not number 24, 48 or 96 steps of a day. Check data.time.")
        return _ends_of_slots(days, slots, _DAY / count, table, time["slot"], options, facts)
    if "hour" not in time:
        return days, None
    hours = numbers("hour")
    from_one = not (hours == 0).any() and (hours >= 24).any()
    if from_one and "minute" not in time:
        return _ends_of_slots(days, hours, _DAY / 24, table, time["hour"], options, facts)
    seconds = np.where(hours <= 24, 3600 * hours, np.nan)
    if "minute" in time:
        seconds += 60 * numbers("minute") + (numbers("second") if "second" in time else 0)
        if from_one and (seconds > 24 * 3600).any():
            facts.assume(f"hour 1 in '{time['hour']}' begins at midnight")
            seconds -= 3600
    return days + pd.to_timedelta(seconds, unit="s"), None


def _dates(table: CellTable, name: str, options: ReadOptions, facts: Facts) -> pd.DatetimeIndex:
    codes, texts = table.labels(name)
    dates = parse_stamps(texts, options, facts, lambda code: table.cell(name, (codes == code).argmax()))
    return dates.normalize()[codes]


def _days_of_years(
    table: CellTable, time: TimeColumns, numbers: Callable[[str], np.ndarray], options: ReadOptions, facts: Facts
) -> pd.DatetimeIndex:
    years = numbers("year")
    if "week" in time and "day" not in time:
        hint = f"{time['year']} {time['week']}"
        return week_starts(years, numbers("week"), hint, options, facts, lambda row: f"Row {table.number(row)}")
    ones = np.ones(len(table))
    if "yearday" in time:
        return _days_into(years, ones, numbers("yearday"), "M8[Y]")
    months = numbers("month") if "month" in time else 3 * numbers("quarter") - 2
    return _days_into(years, months, numbers("day") if "day" in time else ones, "M8[M]")


def _days_into(years: np.ndarray, months: np.ndarray, days: np.ndarray, period: str) -> pd.DatetimeIndex:
    """Return day number `days` from the start of each month; NaT if that leaves the `period`, as the 30th of February
    does.
    """
    stated = np.isfinite(years + months + days)
    starts = np.where(stated, 12 * (years - 1970) + months - 1, 0).astype(int).astype("M8[M]")
    dates = starts.astype("M8[D]") + np.where(stated, days - 1, 0).astype(int)
    exists = stated & (dates.astype(period) == starts.astype(period))
    return pd.DatetimeIndex(np.where(exists, dates, np.datetime64("NaT", "D")).astype("M8[us]"))


def _at_clock_times(
    days: pd.DatetimeIndex, table: CellTable, name: str, options: ReadOptions, facts: Facts
) -> tuple[pd.DatetimeIndex, pd.Timedelta | None]:
    codes, texts = table.labels(name)
    distinct = parse_times([_with_colon(plain(text).lower()) for text in texts])
    stamps = at_times(days, [distinct[code] for code in codes], options, facts, lambda row: table.cell(name, row))
    since_midnight = pd.to_timedelta(sorted({time[0] for time in distinct if time}), unit="us")
    # A day that runs to 24:00 and has no 00:00 names each step by its end.
    if len(since_midnight) > 1 and since_midnight[-1] == _DAY and since_midnight[0] == _DAY - since_midnight[-2]:
        return stamps, since_midnight[0]
    return stamps, None


def _with_colon(text: str) -> str:
    """Read 930 as 9:30, and a date without a time as midnight."""
    return f"{int(text or 0) // 100}:{int(text or 0) % 100:02}" if re.fullmatch(r"[0-9]{0,4}", text) else text


def _ends_of_slots(
    days: pd.DatetimeIndex,
    slots: np.ndarray,
    length: pd.Timedelta,
    table: CellTable,
    name: str,
    options: ReadOptions,
    facts: Facts,
) -> tuple[pd.DatetimeIndex, pd.Timedelta]:
    """Return the ends of slots that are numbered from 1.

    Some markets number them straight through a clock change, to hour 23 or 25.
    """
    facts.assume(f"'{name}' numbers the steps of a day from 1, and each is at its end")
    elapsed = pd.to_timedelta(slots * length.total_seconds(), unit="s")
    overlong = np.asarray(elapsed > _DAY)
    if options.timezone and days.tz is None:
        midnights = _midnights(days, options.timezone)
        day_lengths = _midnights(days + _DAY, options.timezone) - midnights
        short_day = np.asarray(day_lengths < _DAY)
        overrun = np.asarray(elapsed > day_lengths)
        # Hours may follow the clock instead. Periods never do.
        straight = is_named(name, "slot") or overlong.any() or (elapsed == day_lengths)[short_day].any()
        if straight and not overrun.any():
            return midnights + elapsed, length
    if overlong.any():
        raise InputError(
            f"{table.cell(name, overlong.argmax())} is past the end of the day. If the clocks went back that day, "
            "set data.timezone to their zone, such as Europe/Madrid."
        )
    return days + elapsed, length


def _midnights(days: pd.DatetimeIndex, zone: str) -> pd.DatetimeIndex:
    return days.tz_localize(zone, ambiguous=np.ones(len(days), bool), nonexistent="shift_forward")
