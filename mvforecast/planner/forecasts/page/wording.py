"""Numbers, steps and times as a reader would write them."""

import math

import pandas as pd

from mvforecast.data.frequency import DAY, HOUR, WEEK, YEAR, is_fiscal, open_days, step_seconds
from mvforecast.errors import counted

_UNITS = {60: "minute", HOUR: "hour", DAY: "day", WEEK: "week", YEAR / 12: "month", YEAR / 4: "quarter", YEAR: "year"}


def amount(value: float) -> str:
    """Write a number whole above 1,000, and otherwise to four digits."""
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e15 else f"{value:.4g}"


def percent(share: float | None) -> str:
    if share is None or not math.isfinite(share):
        return "–"
    if 0 < share < 0.001:
        return "under 0.1%"
    return f"{share:.1%}" if 0 < share < 0.0995 else f"{share:,.0%}"


def precise_percent(share: float | None, digits: int) -> str:
    """Write a share with that many significant digits, for a reader who will compare it with another."""
    if share is None or not math.isfinite(share):
        return "–"
    if share == 0:
        return "0%"
    decimals = digits - 1 - math.floor(math.log10(100 * share))
    return f"{share:,.{max(decimals, 0)}%}" if share >= 1e-8 else f"{100 * share:.{digits - 1}e}%"


def span(steps: int, freq: str) -> str:
    unit = "period" if is_fiscal(freq) else _UNITS.get(step_seconds(freq), "step")
    if open_days(freq) < 7 and unit == "day":
        unit = "business day"
    return counted(steps, unit)


def time_labels(index: pd.DatetimeIndex, freq: str) -> list[str]:
    """Return labels by the local clock, and no finer than the steps."""
    step = DAY if is_fiscal(freq) else step_seconds(freq)
    forms = ((YEAR, "%Y"), (YEAR / 12, "%b %Y"), (DAY, "%a %d %b %Y"), (60, "%a %d %b %Y %H:%M"), (1, "%d %b %H:%M:%S"))
    return list(index.strftime(next((form for shortest, form in forms if step >= shortest), "%H:%M:%S.%f")))
