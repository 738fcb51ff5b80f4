"""Public holidays and the steps around them, as covariates that are known for any date."""

import re
import warnings
from collections import defaultdict
from dataclasses import replace
from datetime import date, timedelta
from functools import cache
from statistics import mode
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from dateutil.easter import easter
from pandas.tseries import offsets
from pandas.tseries.frequencies import to_offset

from mvforecast.data.calendars import FiscalPeriods, own_calendar
from mvforecast.data.frequency import DAY, WEEK, step_seconds, time_range
from mvforecast.data.panel import Covariate, Panel
from mvforecast.errors import InputError, listed

ORDINARY = "none"
# The steps from a holiday that get an effect of their own, nearest first.
AROUND_DAYS, AROUND_WEEKS = (0, -1, 1, -2, 2), (0, -1, 1)
# With more occasions than this, the steps furthest from their holidays go without.
MOST_OCCASIONS = 140
# Whether a holiday moves is judged on these years, whichever the data has.
REFERENCE_YEARS = range(2000, 2041)
# A day off in over this share of the subdivisions is missed in the calendar of the whole country.
MOST_SUBDIVISIONS = 0.6
EASTER = "Easter Sunday"
_OF_EASTER = re.compile("Easter|Good Friday|Holy (Thursday|Friday|Saturday)")
# A day off for a holiday that fell on a weekend is unlike the holiday itself.
_IN_LIEU = re.compile(r"\(.*(observed|substituted|in lieu).*\)", re.I)


# The feasts that move against the year, and that shift trade for weeks. Each goes by these names.
MOVING_FEASTS = {
    "Lunar New Year": "(Chinese|Lunar|Korean) New Year(?!'s Eve)",
    "Mid-Autumn Festival": "Mid-Autumn|Chuseok",
    "Eid al-Fitr": "Eid al-Fitr",
    "Eid al-Adha": "Eid al-Adha",
    "Diwali": "Diwali|Deepavali",
    "Passover": "Pesach|Passover",
    "Rosh Hashanah": "Rosh Hashanah",
    EASTER: _OF_EASTER.pattern,
}


def calendar_of(code: str, years: range = range(0)) -> Any:
    """The `holidays` package's calendar for a country, such as DE, or one of its subdivisions, such as DE-BY."""
    import holidays

    country, *rest = re.split(r"[-_/:.]", code.strip(), maxsplit=1)
    try:
        whole = holidays.country_holidays(country.upper())
    except (NotImplementedError, TypeError):
        raise InputError(
            f"data.holidays: there is no calendar '{country}'. Give a country's ISO code, such as DE, US or GB."
        ) from None
    spelled = {name.casefold(): name for name in (*whole.subdivisions, *whole.subdivisions_aliases)}
    if rest and rest[0].casefold() not in spelled:
        choices = f"It has {listed(whole.subdivisions, limit=60)}." if whole.subdivisions else "It has none."
        raise InputError(f"data.holidays: {country} has no subdivision '{rest[0]}'. {choices}")
    # Otherwise the names would follow the user's locale, and differ from one machine to the next.
    language = "en_US" if "en_US" in whole.supported_languages else whole.default_language
    subdivision = spelled[rest[0].casefold()] if rest else None
    return holidays.country_holidays(country.upper(), subdivision, years, language=language)


def with_holidays(panel: Panel, code: str) -> Panel:
    """With the covariates of a calendar after the panel's own, in place of any that it has from one already.

    Three count the holidays in a step, in the next and in the last, and so carry what all holidays have in common.
    The fourth names the occasion, such as `Good Friday -1`.
    """
    steps, step_of_row = _steps(panel)
    years = range(steps.days[0].year, steps.days[-1].year + 1)
    names = _names(code, years)
    places = steps.of(list(names))
    counts = np.bincount(places[places >= 0], minlength=len(steps.days)).astype(float)
    counted = {"holiday": counts, "before a holiday": np.roll(counts, -1), "after a holiday": np.roll(counts, 1)}
    added = [
        Covariate(f"{name} ({code})", "global", values[step_of_row, None], from_calendar=True)
        for name, values in counted.items()
    ]
    marked = _with_easter(names, years)
    if step_seconds(steps.freq) > WEEK:
        moving = _moving_between_months(code)
        marked = {day: name for day, name in marked.items() if name in moving}
    categories, codes = np.unique(_occasions(marked, steps)[step_of_row], return_inverse=True)
    occasion = codes[:, None].astype(float)
    added.append(Covariate(f"occasion ({code})", "global", occasion, tuple(categories), from_calendar=True))
    return replace(panel, covariates=(*(own for own in panel.covariates if not own.from_calendar), *added))


def calendar_code(panel: Panel) -> str | None:
    """Return the code of the calendar whose covariates the panel has."""
    names = [each.name for each in panel.covariates if each.from_calendar]
    return names[0].partition("(")[2].removesuffix(")") if names else None


@cache
def first_days_of(feast: str, code: str, years: range) -> np.ndarray:
    """Return the day on which one of the `MOVING_FEASTS` begins each time, as far as the calendar has it."""
    # Some calendars warn that they do not know all of those years.
    with warnings.catch_warnings(action="ignore"):
        names = _with_easter(_names(code, years), years)
    days = np.array(
        sorted(day for day, name in names.items() if re.search(MOVING_FEASTS[feast], name)), "datetime64[D]"
    )
    return days[np.diff(days.astype(int), prepend=-np.inf) > 60]


@cache
def working_days(code: str, years: range) -> np.busdaycalendar:
    with warnings.catch_warnings(action="ignore"):
        calendar = calendar_of(code, years)
    return np.busdaycalendar([day not in calendar.weekend for day in range(7)], sorted(calendar))


def days_that_it_lacks(code: str, year: int) -> str | None:
    """Words on the holidays that most of a country's subdivisions have, and its own calendar has not."""
    whole = calendar_of(code, range(year, year + 1))
    if whole.subdiv or len(whole.subdivisions) < 2:
        return None
    keepers = defaultdict(list)
    for subdivision in whole.subdivisions:
        for day, name in _names(f"{whole.country}-{subdivision}", range(year, year + 1)).items():
            if day not in whole and day.weekday() < 5:
                keepers[day].append((name, subdivision))
    common = [found for _, found in sorted(keepers.items()) if len(found) > MOST_SUBDIVISIONS * len(whole.subdivisions)]
    if not common:
        return None
    names = listed((mode(name for name, _ in found) for found in common), limit=8)
    codes = listed((f"{code.upper()}-{subdivision}" for subdivision in whole.subdivisions), limit=16)
    return (
        f"the days off are those of all {code.upper()}, without {names}, which most of its subdivisions take off;"
        f" for those, set data.holidays to one of {codes}"
    )


class _Steps(NamedTuple):
    days: pd.DatetimeIndex
    freq: str

    def of(self, days: list[date]) -> np.ndarray:
        """The step that each day falls in, or -1. A week is taken to start on a Monday, and to end on any other day."""
        stamps, steps = pd.DatetimeIndex(days), self.days
        if step_seconds(self.freq) == DAY:
            return steps.get_indexer(stamps)
        if isinstance(calendar := own_calendar(self.freq), FiscalPeriods):
            is_end = calendar.ends
        else:
            step = to_offset(self.freq)
            is_end = step.weekday != 0 if isinstance(step, offsets.Week) else step.rule_code.split("-")[0].endswith("E")
        places = steps.searchsorted(stamps) if is_end else steps.searchsorted(stamps, side="right") - 1
        return np.where((stamps >= steps[0]) & (stamps <= steps[-1]), places, -1)


def _steps(panel: Panel) -> tuple[_Steps, np.ndarray]:
    """The panel's steps, or its days if those are longer, with a margin on each side; and each row's place in them."""
    days, margin = panel.index.tz_localize(None).normalize(), len(AROUND_DAYS) + 1
    freq = panel.freq if step_seconds(panel.freq) >= DAY and not panel.freq.endswith("h") else "D"
    first, last = time_range(None, freq, end=days[0], periods=margin)[0], time_range(days[-1], freq, periods=margin)[-1]
    steps = time_range(first, freq, end=last)
    return _Steps(steps, freq), np.asarray(steps.searchsorted(days))


def _plain_name(names: list[str]) -> str:
    """One name for a day, which is the same every year."""
    own = [name for name in names if not _IN_LIEU.search(name)]
    return re.sub(r"\s*\(estimated\)", "", own[0]) if own else "day in lieu"


def _names(code: str, years: range) -> dict[date, str]:
    calendar = calendar_of(code, years)
    return {day: _plain_name(calendar.get_list(day)) for day in sorted(calendar)}


def _with_easter(names: dict[date, str], years: range) -> dict[date, str]:
    """Easter moves trade even where it is no public holiday, as in the United States, or was none in that year."""
    has_it = {day.year for day, name in names.items() if _OF_EASTER.search(name)}
    return {easter(year): EASTER for year in years if year not in has_it} | names


def _moving_between_months(code: str) -> set[str]:
    """A holiday that is in the same month every year is a part of the season."""
    months = defaultdict(set)
    # Some calendars warn that they do not know all of those years.
    with warnings.catch_warnings(action="ignore"):
        names = _with_easter(_names(code, REFERENCE_YEARS), REFERENCE_YEARS)
    for day, name in names.items():
        months[name].add(day.month)
    return {name for name, found in months.items() if len(found) > 1}


def _occasions(names: dict[date, str], steps: _Steps) -> np.ndarray:
    """Each step's nearest holiday, with its distance."""
    seconds = step_seconds(steps.freq)
    around: tuple[int, ...] = AROUND_DAYS if seconds == DAY else AROUND_WEEKS if seconds <= WEEK else (0,)
    places = steps.of(list(names))
    occasions = np.full(len(steps.days), ORDINARY, dtype=object)
    for distance in around:
        marked = occasions.copy()
        for place, name in zip(places, names.values(), strict=True):
            if place >= 0 and 0 <= place + distance < len(steps.days) and marked[place + distance] == ORDINARY:
                marked[place + distance] = f"{name} {distance:+d}" if distance else name
        if distance and len(set(marked)) > MOST_OCCASIONS:
            break
        occasions = marked
    if seconds == DAY:
        # It lies two days from Good Friday, which may be too far in a calendar with many holidays.
        sundays = steps.of([day + timedelta(2) for day, name in names.items() if name == "Good Friday"])
        sundays = sundays[sundays >= 0]
        occasions[sundays[occasions[sundays] == ORDINARY]] = "Good Friday +2"
    return occasions
