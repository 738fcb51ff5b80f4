"""The seasons that the network looks for, and how far back it looks."""

from typing import NamedTuple

import pandas as pd

from mvforecast.data.frequency import DAY, YEAR, open_days, seasons, step_seconds

# A season longer than this many steps is not looked for: two of them would be too many rows to read.
LONGEST_SEASON = 4100
# The longest season that is treated as short, with a profile of its own, when it is the only one.
LONGEST_SHORT_SEASON = 30


class Periods(NamedTuple):
    """`short` is 1 without a short season, and `long` is 0 without a long one.

    Hours have (24, 168), days (7, 365.25), weeks (1, 52.18) and months (12, 0).
    """

    short: int
    long: float
    # The days back to the same date of earlier years, where the date is known.
    dated_lags: tuple[int, ...] = ()

    @classmethod
    def of(cls, freq: str) -> "Periods":
        step = step_seconds(freq)
        if step < DAY:
            usable = [period for period in seasons(freq) if period <= LONGEST_SEASON]
            return cls(usable[0] if usable else 1, usable[1] if len(usable) > 1 else 0)
        if (days := open_days(freq)) < 7:
            return cls(days, days / 7 * YEAR / DAY) if step == DAY else cls(1, 0)
        year = YEAR / step
        if year > LONGEST_SHORT_SEASON:
            return cls(7 if step == DAY else 1, year)
        return cls(max(round(year), 1), 0)

    def with_short(self, period: int) -> "Periods":
        """With the user's own short season. The long one stays if it is at least three times as long."""
        return Periods(period, self.long if self.long >= 3 * period else 0)

    def on_date(self, date: pd.Timestamp) -> "Periods":
        """For days, with the leap days before `date` counted exactly."""
        if self.long != YEAR / DAY:
            return self
        day = date.tz_localize(None)
        lags = ((day - (day - pd.DateOffset(years=years))).days for years in range(1, self.long_count + 1))
        return self._replace(dated_lags=tuple(lags))

    @property
    def long_count(self) -> int:
        """How many of the long season's occurrences are read."""
        if not self.long:
            return 0
        return 8 if self.long <= 200 else 4 if self.long <= 700 else 3

    def long_lags(self, in_phase: bool) -> list[int]:
        """The rows back to each earlier occurrence. `in_phase` keeps the weekday rather than the date."""
        if self.dated_lags and not in_phase:
            return list(self.dated_lags)
        multiple = self.short if in_phase else 1
        return [multiple * round(number * self.long / multiple) for number in range(1, self.long_count + 1)]

    @property
    def reach(self) -> int:
        """The most rows of history that are read."""
        long_rows = round((self.long_count + 0.15) * self.long)
        return max(256, min(20 * self.short, 6000), 3 * self.short, long_rows)
