"""Steps that pandas has no frequency for. Each is written as text, like any other frequency."""

import re
from dataclasses import dataclass
from datetime import date, timedelta
from functools import lru_cache
from itertools import accumulate, groupby
from typing import Self

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from mvforecast.errors import InputError

HOUR = 3600
DAY = 24 * HOUR
WEEK = 7 * DAY
YEAR = 365.25 * DAY

_DAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_A_MONDAY = np.datetime64("2001-01-01", "us")
# The weeks in each period of a fiscal year.
PATTERNS = {
    "4-4-5": (4, 4, 5) * 4,
    "4-5-4": (4, 5, 4) * 4,
    "5-4-4": (5, 4, 4) * 4,
    "13x4": (4,) * 13,
    "4x13": (13,) * 4,
}
_FISCAL = re.compile(
    rf"(?P<pattern>\S+) from (?:(?P<weekday>{'|'.join(_DAYS)}) (?P<month>{'|'.join(_MONTHS)})-(?P<day>\d\d?)"
    r"(?: long (?P<long>\d\d?))?|(?P<date>\d{4}-\d\d-\d\d))(?P<ends> ends)?"
)


@dataclass(frozen=True)
class OpenSteps:
    """`D open Mon-Sat`, or `h open Mon-Fri 09:00-12:00 13:00-17:00 Sat 09:00-13:00`, by the local clock."""

    seconds: int
    # The steps of a week, in seconds from Monday's midnight.
    slots: tuple[int, ...]

    @classmethod
    def parse(cls, text: str) -> Self:
        step, *words = text.replace(" open ", " ").split()
        seconds = DAY if step == "D" else round(pd.Timedelta(to_offset(step)).total_seconds())
        days, slots, has_hours = list[int](), set[int](), True
        for word in words:
            if hours := re.fullmatch(r"(\d\d?):(\d\d)-(\d\d?):(\d\d)", word):
                first, end = (HOUR * int(hours[at]) + 60 * int(hours[at + 1]) for at in (1, 3))
                slots |= {DAY * day + time for day in days for time in range(first, min(end, DAY), seconds)}
                has_hours = True
                continue
            first, last = (_DAYS.index(name) for name in (word.split("-") * 2)[:2])
            days, has_hours = [] if has_hours else days, False
            days += [day % 7 for day in range(first, last + 1 + 7 * (last < first))]
        if not has_hours:
            slots |= {DAY * day + time for day in days for time in range(0, DAY, seconds)}
        if not slots or not 60 <= seconds <= DAY:
            raise ValueError(text)
        return cls(seconds, tuple(sorted(slots)))

    def __str__(self) -> str:
        step = "D" if self.seconds == DAY else to_offset(pd.Timedelta(seconds=self.seconds)).freqstr
        words = [step, "open"]
        for hours, run in groupby(range(7), self._hours_on):
            first, *others = run
            if hours is not None:
                words += [_DAYS[first] + (f"-{_DAYS[others[-1]]}" if others else ""), *hours]
        return " ".join(words)

    def _hours_on(self, day: int) -> list[str] | None:
        times = [slot % DAY for slot in self.slots if slot // DAY == day]
        if not times or self.seconds == DAY:
            return [] if times else None
        runs = (
            [time for _, time in run] for _, run in groupby(enumerate(times), lambda at: at[1] - at[0] * self.seconds)
        )
        return [
            "-".join(f"{at // HOUR:02}:{at % HOUR // 60:02}" for at in (run[0], run[-1] + self.seconds)) for run in runs
        ]

    @property
    def mean_seconds(self) -> float:
        return WEEK / len(self.slots)

    @property
    def seasons(self) -> tuple[int, ...]:
        """The day, if all open days have the same number of steps, and the week."""
        _, in_a_day = np.unique(np.array(self.slots) // DAY, return_counts=True)
        periods = {len(self.slots), *([int(in_a_day[0])] if len(set(in_a_day)) == 1 else [])}
        return tuple(sorted(periods - {1}))

    def between(self, first: pd.Timestamp, last: pd.Timestamp) -> pd.DatetimeIndex:
        """By the wall clock, from at or before `first` to at or after `last`."""
        before, after = ((each.to_datetime64() - _A_MONDAY) // np.timedelta64(WEEK, "s") for each in (first, last))
        seconds = np.arange(before - 1, after + 2)[:, None] * WEEK + np.array(self.slots)
        return pd.DatetimeIndex(_A_MONDAY + seconds.ravel().astype("m8[s]"))


@dataclass(frozen=True)
class FiscalPeriods:
    """`4-5-4 from Sun Jan-29`: years of whole weeks, each of which starts on the first Sunday from the 29th of January.

    A 53rd week is in the last period, or with `long 3` in the third. With `from 2020-02-02` every year has 52 weeks.
    With `ends`, a period's timestamp is its last day.
    """

    pattern: str
    # The earliest day on which a year starts, in any year; or without a `weekday` the day on which one did.
    earliest: date
    weekday: int | None
    long: int | None = None
    ends: bool = False

    @classmethod
    def parse(cls, text: str) -> Self:
        match = _FISCAL.fullmatch(text)
        if match is None or not 0 < int(match["long"] or 1) <= len(PATTERNS[match["pattern"]]):
            raise ValueError(text)
        if match["date"]:
            return cls(match["pattern"], date.fromisoformat(match["date"]), None, None, bool(match["ends"]))
        earliest = date(2001, _MONTHS.index(match["month"]) + 1, int(match["day"]))
        long = int(match["long"]) if match["long"] else None
        return cls(match["pattern"], earliest, _DAYS.index(match["weekday"]), long, bool(match["ends"]))

    def __str__(self) -> str:
        start = str(self.earliest)
        if self.weekday is not None:
            start = f"{_DAYS[self.weekday]} {_MONTHS[self.earliest.month - 1]}-{self.earliest.day}"
        return f"{self.pattern} from {start}" + f" long {self.long}" * bool(self.long) + " ends" * self.ends

    @property
    def seconds(self) -> float:
        return YEAR / len(PATTERNS[self.pattern])

    mean_seconds = seconds

    @property
    def seasons(self) -> tuple[int, ...]:
        return (len(PATTERNS[self.pattern]),)

    def start_of(self, year: int) -> date:
        if self.weekday is None:
            return self.earliest + timedelta(weeks=52 * (year - self.earliest.year))
        earliest = self.earliest.replace(year=year)
        return earliest + timedelta((self.weekday - earliest.weekday()) % 7)

    def between(self, first: pd.Timestamp, last: pd.Timestamp) -> pd.DatetimeIndex:
        """Whole years, from before `first` to after `last`."""
        days = []
        for year in range(first.year - 2, last.year + 3):
            weeks, start = list(PATTERNS[self.pattern]), self.start_of(year)
            weeks[(self.long or 0) - 1] += (self.start_of(year + 1) - start).days // 7 - 52
            passed = list(accumulate(weeks, initial=0))
            days += [start + timedelta(7 * each - self.ends) for each in (passed[1:] if self.ends else passed[:-1])]
        return pd.DatetimeIndex(np.array(days, "M8[us]"))


@lru_cache(maxsize=64)
def own_calendar(freq: str) -> OpenSteps | FiscalPeriods | None:
    """None for a frequency of pandas."""
    text = " ".join(freq.split())
    try:
        return OpenSteps.parse(text) if " open " in text else FiscalPeriods.parse(text) if " from " in text else None
    except (ValueError, KeyError, TypeError):
        raise InputError(
            f"'{freq}' is not a frequency. Write it like 'D open Mon-Sat', 'h open Mon-Fri 09:00-17:00' or"
            " '4-5-4 from Sun Jan-29'."
        ) from None


def calendar_range(
    calendar: OpenSteps | FiscalPeriods, start: pd.Timestamp | None, end: pd.Timestamp | None, periods: int | None
) -> pd.DatetimeIndex:
    """As `pandas.date_range`, of which two of the three are given."""
    reach = pd.Timedelta(np.timedelta64(round(1.1 * (periods or 0) * calendar.mean_seconds) + WEEK, "s"))
    known = [each for each in (start, end) if each is not None]
    first, last = (each.tz_localize(None).as_unit("us") for each in (known[0], known[-1]))
    steps = calendar.between(first - reach, last + reach)
    if (zone := known[0].tz) and calendar.seconds >= DAY:
        steps = steps.tz_localize(zone, ambiguous=np.ones(len(steps), bool), nonexistent="shift_forward")
    elif zone:
        # The hour that clocks repeat is open twice.
        summer, winter = (steps.tz_localize(zone, np.full(len(steps), each), "NaT").dropna() for each in (True, False))
        steps = summer.union(winter)
    steps = steps[
        0 if start is None else steps.searchsorted(start) : None if end is None else steps.searchsorted(end, "right")
    ]
    return steps if periods is None else steps[:periods] if end is None else steps[len(steps) - periods :]
