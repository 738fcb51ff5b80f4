"""Noticing that a daily file's largest misses fall on one country's public holidays."""

import warnings

import numpy as np
from scipy.special import bdtrc

from mvforecast.data.frequency import DAY, step_seconds
from mvforecast.data.panel import Panel
from mvforecast.models.drivers.adjusting import without_drivers
from mvforecast.models.drivers.fitted import Drivers
from mvforecast.models.drivers.fitting import Fitter

MOST_DAYS = 4 * 365
# A miss is this many times the median one, and among the largest in so many days.
LARGE, DAYS_PER_MISS = 5.0, 45
FEWEST_HITS, LEAST_SHARE = 4, 0.4
# The chance of suggesting some country for a file that follows none.
FALSE_ALARMS = 0.001


def holiday_hint(history: Panel, drivers: Drivers | None) -> list[str]:
    """The misses are the panel's mean residuals from its level, its week and its `drivers`."""
    if step_seconds(history.freq) != DAY:
        return []
    recent = history.rows(max(0, len(history) - MOST_DAYS))
    sample = Fitter(recent).sample
    seen = sample.observed.any(1)
    misses = np.abs(Fitter(without_drivers(sample, drivers)[0]).scores().sum(1))[seen]
    if not len(misses):
        return []
    days = recent.index[seen].date
    largest = np.argsort(-misses, kind="stable")[: max(FEWEST_HITS, len(days) // DAYS_PER_MISS)]
    missed = set(days[largest[misses[largest] > LARGE * np.median(misses)]])
    if len(missed) < FEWEST_HITS:
        return []

    import holidays

    every, found = set(days), []
    codes = holidays.list_supported_countries(include_aliases=False)
    for code, subdivisions in codes.items():
        with warnings.catch_warnings(action="ignore"):
            off = every & set(holidays.country_holidays(code, years=range(days[0].year, days[-1].year + 1)))
        hits = len(missed & off)
        chance = bdtrc(hits - 1, len(missed), len(off) / len(every))
        if hits >= max(FEWEST_HITS, LEAST_SHARE * len(missed)) and chance * len(codes) < FALSE_ALARMS:
            # Of countries that fit alike, such as one and its territories, the larger is the likelier.
            found.append((-hits, -np.log10(len(subdivisions) + 1) + np.log10(max(chance, 1e-300)) / 4, code))
    if not found:
        return []
    found.sort()
    hits, _, code = found[0]
    alike = [other for count, _, other in found[1:] if count == hits]
    others = f" As many fall on those of {', '.join(alike[:5])}{' and others' * (len(alike) > 5)}." * bool(alike)
    return [
        f"{-hits} of the {len(missed)} days that differ most from their weeks are public holidays in {code}. Try"
        f" data.holidays={code}.{others}"
    ]
