"""Noticing that a daily file's largest misses fall on one country's public holidays."""

import warnings
from collections.abc import Iterator
from datetime import date

import numpy as np

from mvforecast.data.frequency import DAY, step_seconds
from mvforecast.data.panel import Panel
from mvforecast.errors import listed
from mvforecast.planner.models.drivers.adjusting import without_drivers
from mvforecast.planner.models.drivers.fitted import Drivers
from mvforecast.planner.models.drivers.fitting import Fitter, sampled_columns

MOST_DAYS = 4 * 365
# A miss is this many times the median one, and at most one day in so many is one.
LARGE, DAYS_PER_MISS = 5.0, 25
FEWEST_HOLIDAYS, LEAST_SHARE = 3, 1 / 3
# The chance of such a match for one calendar that a file does not follow.
FALSE_ALARMS = 1e-6
# Files mostly come from these countries. The other calendars are many, and often copy one of theirs.
LIKELY = {
    "AE", "AR", "AT", "AU", "BD", "BE", "BG", "BR", "CA", "CH", "CL", "CN", "CO", "CZ", "DE", "DK", "EC", "EG", "ES",
    "FI", "FR", "GB", "GR", "HK", "HU", "ID", "IE", "IL", "IN", "IT", "JP", "KE", "KR", "MA", "MX", "MY", "NG", "NL",
    "NO", "NZ", "PE", "PH", "PK", "PL", "PT", "RO", "RU", "SA", "SE", "SG", "TH", "TR", "TW", "UA", "US", "VN", "ZA",
}  # fmt: skip
# In these, many days off are only those of subdivisions.
FEDERAL = ("AU", "CA", "CH", "DE", "ES", "GB")
# The power to which the chance of a match is raised before calendars are compared.
OF_SUBDIVISIONS, OF_UNLIKELY = 0.95, 0.7


def holiday_hint(history: Panel, drivers: Drivers | None) -> list[str]:
    """The misses are the panel's mean residuals from its level, its week and its `drivers`."""
    if step_seconds(history.freq) != DAY:
        return []
    recent = history.rows(max(0, len(history) - MOST_DAYS))
    sample = recent.columns(sampled_columns(recent))
    seen = sample.observed.any(1)
    misses, days = np.abs(Fitter(without_drivers(sample, drivers)[0]).scores().sum(1))[seen], sample.index[seen].date
    largest = np.argsort(-misses, kind="stable")[: len(days) // DAYS_PER_MISS]
    if len(largest) < FEWEST_HOLIDAYS:
        return []
    missed, every = set(days[largest[misses[largest] > LARGE * np.median(misses)]]), set(days)
    if len(missed) < FEWEST_HOLIDAYS:
        return []

    from scipy.stats import hypergeom  # It takes a while to import, and few files get this far.

    found = []
    for code, power, names in _calendars(range(days[0].year, days[-1].year + 1)):
        hits = missed & set(names)
        if len(hits) >= LEAST_SHARE * len(missed) and len({names[day] for day in hits}) >= FEWEST_HOLIDAYS:
            chance = hypergeom.sf(len(hits) - 1, len(days), len(every & set(names)), len(missed))
            found += [(chance**power, code, len(hits))] * bool(chance**power < FALSE_ALARMS)
    if not found:
        return []
    (least, code, count), *others = sorted(found)
    alike = [other for chance, other, _ in others if chance < 100 * least]
    return [
        f"{count} of the {len(missed)} days that differ most from their weeks are public holidays in {code}. Try"
        f" data.holidays={code}." + f" Those of {listed(alike)} fit about as well." * bool(alike)
    ]


def _calendars(years: range) -> Iterator[tuple[str, float, dict[date, str]]]:
    import holidays

    for country, subdivisions in holidays.list_supported_countries(include_aliases=False).items():
        for subdivision in (None, *(subdivisions if country in FEDERAL else ())):
            # Some calendars warn that they do not know all of those years.
            with warnings.catch_warnings(action="ignore"):
                names = dict(holidays.country_holidays(country, subdivision, years))
            if subdivision:
                yield f"{country}-{subdivision}", OF_SUBDIVISIONS, names
            else:
                yield country, 1.0 if country in LIKELY else OF_UNLIKELY, names
