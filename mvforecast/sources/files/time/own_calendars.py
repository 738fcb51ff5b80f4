"""Finding the regular closures or the fiscal periods behind a set of timestamps."""

from collections.abc import Iterator
from datetime import date, timedelta
from itertools import product

import numpy as np
import pandas as pd

from mvforecast.data.calendars import DAY, PATTERNS, WEEK, FiscalPeriods, OpenSteps, calendar_range

# The chance that steps which are only missing now and then are taken for a closure.
FALSE_ALARMS = 0.01
# A closure has come round this many times, and a fiscal calendar has this many periods.
FEWEST_CLOSURES, FEWEST_PERIODS = 3, 7
# The share of a calendar's steps that must have a row.
LEAST_FILLED = 0.5


def open_steps(stamps: pd.DatetimeIndex, seconds: float) -> OpenSteps | None:
    """The steps of the week that have rows, if the others lack them too regularly for chance.

    Where the weeks are too few to tell, all open days are taken to have the same hours.
    """
    wall = stamps.tz_localize(None)
    if len(np.unique(np.diff(stamps.asi8))) < 2:
        return None
    clock = np.asarray((wall - wall.normalize()) / pd.Timedelta(seconds=1))
    if seconds % 60 or not 0 < seconds <= DAY or (clock % (DAY if seconds == DAY else 60)).any():
        return None
    days, times = np.asarray(wall.day_of_week) * DAY, clock.astype(int)
    weeks, dates = (wall[-1] - wall[0]).total_seconds() / WEEK, wall.normalize().nunique()
    own_hours = np.unique(days + times)
    same_hours = np.add.outer(np.unique(days), np.unique(times)).ravel()
    every_day = np.add.outer(np.arange(7) * DAY, np.unique(times)).ravel()
    # A whole day without a row counts once for each of its steps.
    in_a_day = len(np.unique(times))
    for slots, closures in (
        (own_hours, weeks),
        (same_hours, min(dates, weeks * in_a_day) * (weeks > 1)),
        (every_day, dates),
    ):
        is_crowded = np.diff(slots, append=slots[0] + WEEK).min() < seconds
        if is_crowded or len(slots) >= WEEK / seconds or closures < FEWEST_CLOSURES:
            continue
        calendar = OpenSteps(int(seconds), tuple(slots.tolist()))
        steps = len(calendar_range(calendar, stamps[0], stamps[-1], None))
        missing = (steps - len(stamps) + 1) / (steps + 2)
        if missing < 1 - LEAST_FILLED and missing**closures * WEEK / seconds < FALSE_ALARMS:
            return calendar
    return None


def fiscal_periods(stamps: pd.DatetimeIndex) -> FiscalPeriods | None:
    """For dates that are whole weeks apart, though not evenly."""
    days = stamps.tz_localize(None)
    gaps = np.diff(days) / np.timedelta64(7, "D")
    if len(days) < FEWEST_PERIODS or (gaps % 1).any() or gaps.min() < 4 or not (gaps % gaps.min()).any():
        return None
    if not days.is_normalized:
        return None
    for calendar in _candidates(days, _has_long_year(gaps)):
        steps = calendar_range(calendar, days[0], days[-1], None)
        if len(days) > LEAST_FILLED * len(steps) and days.isin(steps).all():
            return calendar
    return None


def _has_long_year(gaps: np.ndarray) -> bool:
    """Without a 53rd week, a period starts 52 weeks after each, and none a week after that."""
    weeks = np.r_[0, gaps.cumsum()]
    return bool(np.isin(weeks + 53, weeks).any())


def _candidates(days: pd.DatetimeIndex, has_long_year: bool) -> Iterator[FiscalPeriods]:
    """The likeliest first. Until a 53rd week shows where years end, they start with the file, or in winter."""
    weekday = days[0].day_of_week
    labels = (True, False) if weekday in (4, 5) else (False, True)
    firsts = [(day.date() + timedelta(ends), ends) for ends in labels[: 1 + has_long_year] for day in days[:13]]
    for long in (None, *range(1, 13)) if has_long_year else (None,):
        for start, ends in firsts:
            if has_long_year or start == firsts[0][0] or start.month in (12, 1, 2):
                for pattern, earliest in product(PATTERNS, _usual_rules(start)):
                    if (long or 0) < len(PATTERNS[pattern]):
                        yield FiscalPeriods(pattern, earliest, start.weekday(), long, ends)
    for (start, ends), pattern in product(firsts[:1], PATTERNS):
        yield FiscalPeriods(pattern, start, None, None, ends)
    for (start, ends), pattern, before in product(firsts, PATTERNS, range(7)):
        yield FiscalPeriods(pattern, _in_any_year(start - timedelta(before)), start.weekday(), None, ends)


def _usual_rules(start: date) -> list[date]:
    """A year ends on the day nearest to a month's end, or on the month's last; or it starts on a month's first."""
    month = (start + timedelta(7)).replace(day=1)
    rules = (month - timedelta(before) for before in (3, 6, 0))
    return [_in_any_year(each) for each in rules if 0 <= (start - each).days < 7]


def _in_any_year(day: date) -> date:
    return date(2001, day.month, min(day.day, 28) if day.month == 2 else day.day)
