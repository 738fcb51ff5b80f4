"""A fiscal year beside the number of a period, a week or the like. The table does not say when such a year begins."""

import re
from collections.abc import Sequence

import numpy as np

from mvforecast.errors import InputError
from mvforecast.sources.files.facts import Facts
from mvforecast.sources.files.options import ReadOptions
from mvforecast.sources.files.table import CellTable
from mvforecast.sources.files.time.column_kinds import name_words, sample_texts

_FISCAL = "(?:fiscal|fisc|financial|retail) ?"
_YEAR_NAME = re.compile(rf"(?P<fiscal>{_FISCAL}(?:year|yr)|fy)|year|yr")
_PART_NAME = re.compile(rf"(?:{_FISCAL})?(?:(?P<period>period|per)|month|week|wk|quarter|qtr)(?: (?:no|number))?")
_YEAR = re.compile(r"(?:fy)? ?(\d{4}|\d\d)(?:[-/]\d{2,4})?", re.I)
_NUMBER = re.compile(r"(?:p|per|period|f?[mwq]|wk)? ?(\d\d?)", re.I)
_KEYS = "set data.start to the date of the first, and data.freq to MS, W, '4-4-5 from Sun Jan-29' or the like"


def fiscal_columns(table: CellTable, names: Sequence[str], options: ReadOptions, facts: Facts) -> dict[str, str]:
    """The columns of the `year` and of the `period`, if they are to be counted from `data.start`."""
    years = {name: match for name in names if (match := _YEAR_NAME.fullmatch(name_words(name)))}
    parts = {
        name: match
        for name in names
        if (match := _PART_NAME.fullmatch(name_words(name))) and _holds(table, name, _NUMBER)
    }
    year = next((name for name in years if _holds(table, name, _YEAR)), None)
    if year is None or not parts or options.calendar != "auto":
        return {}
    period = max(parts, key=lambda name: len(table.labels(name)[1]))
    texts = table.labels(period)[1]
    # Months and weeks have a calendar to fall back on.
    has_no_dates = any(text.lower().startswith("p") for text in texts) or (
        bool(parts[period]["period"]) and "13" in texts and "14" not in texts
    )
    if not (years[year]["fiscal"] or has_no_dates):
        return {}
    if options.start and options.freq:
        return {"year": year, "period": period}
    if has_no_dates:
        raise InputError(f"'{year}' and '{period}' number fiscal periods, which have no dates here. So {_KEYS}.")
    facts.assume(f"the years in '{year}' begin in January. If not, {_KEYS}")
    return {}


def fiscal_steps(table: CellTable, year: str, period: str) -> np.ndarray:
    """[row]: the number of its step, or NaN. A year has the usual number of steps, unless its own run further."""
    years, periods = _numbers(table, year, _YEAR), _numbers(table, period, _NUMBER)
    known = ~np.isnan(years + periods)
    places = np.where(known, years - years[known].min(), 0).astype(int)
    lengths = np.zeros(places.max() + 1)
    np.maximum.at(lengths, places[known], periods[known])
    lengths = np.maximum(lengths, min(lengths.max(), 52))
    return np.where(known, (lengths.cumsum() - lengths)[places] + periods, np.nan)


def _holds(table: CellTable, name: str, pattern: re.Pattern[str]) -> bool:
    texts = sample_texts(table.columns[name])
    return 2 * sum(pattern.fullmatch(text) is not None for text in texts) > len(texts)


def _numbers(table: CellTable, name: str, pattern: re.Pattern[str]) -> np.ndarray:
    codes, texts = table.labels(name)
    return np.array([match[1] if (match := pattern.fullmatch(text)) else np.nan for text in texts], float)[codes]
