"""Numbered weeks: ISO weeks, which start on Monday, and the epidemiological weeks of the US, which start on Sunday.

In both calendars, week 1 is the one that holds the 4th of January. They differ in the years that have a week 53.
"""

import re
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from mvforecast.errors import InputError
from mvforecast.planner.files.options import ReadOptions
from mvforecast.sources.reading import Facts

_MONDAY, _SUNDAY = 0, 6
_CALENDARS = {_MONDAY: "ISO weeks, from Monday", _SUNDAY: "US epidemiological weeks, from Sunday"}
_YEAR, _WEEK, _MARK = r"(?P<year>(?:19|20)\d\d)", r"(?P<week>\d\d?)", r"(?P<mark>k?w|wk|week|e?w|s|se)"
_SPELLINGS = (
    re.compile(rf"{_YEAR}[-/_ ]?{_MARK}?[- ]?{_WEEK}(?:\.0)?"),
    re.compile(rf"{_MARK}? ?{_WEEK}[-/., ]+{_YEAR}"),
)


def years_and_weeks(texts: Sequence[str], named_week: bool) -> tuple[np.ndarray, np.ndarray] | None:
    """Return the two numbers in `2024-W05`, `202405` or `KW 5/2024`, NaN for other cells; None if the cells are no
    weeks.

    Without a `W` they could be months, so the column must be `named_week` or run on past 12.
    """
    if not any(map(_match, texts[:32])):
        return None
    matches = [_match(text) for text in texts]
    found = [match for match in matches if match]
    numbers = {int(match["week"]) for match in found}
    marked = all("w" in (match["mark"] or "") for match in found)
    past_december = numbers >= {12, 13, 14, 15} and max(numbers) <= 53
    if 2 * len(found) <= len(texts) or not (named_week or marked or past_december):
        return None
    years = np.array([match["year"] if match else np.nan for match in matches], float)
    weeks = np.array([match["week"] if match else np.nan for match in matches], float)
    return years, weeks


def _match(text: str) -> re.Match[str] | None:
    text = text.strip().lower()
    return _SPELLINGS[0].fullmatch(text) or _SPELLINGS[1].fullmatch(text)


def week_starts(
    years: np.ndarray, weeks: np.ndarray, hint: str, options: ReadOptions, facts: Facts, place: Callable[[int], str]
) -> pd.DatetimeIndex:
    """Return the first day of each week, NaT where a number is NaN. The words in `hint` may name the calendar."""
    stated = ~np.isnan(years) & ~np.isnan(weeks)
    starts = {weekday: _starts(years, weeks, weekday) for weekday in _CALENDARS}
    # A week that the calendar lacks counts against it first, and then a week 53 that the file passes over.
    misfits = {weekday: (np.isnat(days[stated]).sum(), _weeks_spanned(days)) for weekday, days in starts.items()}
    if re.search("mmwr|cdc", hint, re.I) or options.freq == "W-SUN":
        weekday = _MONDAY if misfits[_MONDAY][0] < misfits[_SUNDAY][0] else _SUNDAY
    elif re.search("iso", hint, re.I) or options.freq == "W-MON":
        weekday = _SUNDAY if misfits[_SUNDAY][0] < misfits[_MONDAY][0] else _MONDAY
    else:
        weekday = min(misfits, key=misfits.__getitem__)
        if misfits[_MONDAY] == misfits[_SUNDAY]:
            facts.assume("the weeks are ISO weeks, from Monday (data.freq=W-SUN for US epidemiological weeks)")
    if (lacking := stated & np.isnat(starts[weekday])).any():
        at = int(lacking.argmax())
        raise InputError(
            f"{place(at)}: {years[at]:.0f} has no week {weeks[at]:.0f} in {_CALENDARS[weekday]}, which fit the "
            "file best. Correct the row, or give each week's first day as a date. If they are fiscal weeks, "
            "name the column of years fiscal_year, and set data.start and data.freq=W."
        )
    facts["weeks"] = _CALENDARS[weekday]
    return pd.DatetimeIndex(starts[weekday].astype("M8[us]"))


def _starts(years: np.ndarray, weeks: np.ndarray, weekday: int) -> np.ndarray:
    stated = ~np.isnan(years) & ~np.isnan(weeks)
    year, week = np.where(stated, years, 1970).astype(int), np.where(stated, weeks, 0).astype(int)
    days = _first_week(year, weekday) + 7 * (week - 1)
    exists = (week >= 1) & (days < _first_week(year + 1, weekday))
    return np.where(exists, days, np.datetime64("NaT", "D"))


def _first_week(years: np.ndarray, weekday: int) -> np.ndarray:
    fourth = (years - 1970).astype("M8[Y]").astype("M8[D]") + 3
    # Day 0, the first of January 1970, was a Thursday.
    return fourth - (fourth.astype(int) + 3 - weekday) % 7


def _weeks_spanned(days: np.ndarray) -> int:
    days = days[~np.isnat(days)]
    return int(np.ptp(days.astype(int))) // 7 if len(days) else 0
