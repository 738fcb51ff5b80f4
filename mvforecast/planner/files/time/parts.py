"""Columns that hold one part of the time, such as the year or the hour, and columns that count steps."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mvforecast.data.names import folded
from mvforecast.errors import InputError
from mvforecast.planner.files.options import ReadOptions
from mvforecast.planner.files.table import CellTable, Column, sample
from mvforecast.planner.files.time.timestamp_text import full_year, month_number
from mvforecast.sources.reading import Facts


class _Part(NamedTuple):
    names: str
    lowest: int
    highest: int
    letters: str = ""  # What may stand before the number in a cell.


_PARTS = {
    "weekday": _Part("weekday|day ?of ?(?:the ?)?week|dow|wday|wochentag", 0, 7),
    "yearday": _Part("day ?of ?(?:the ?)?year|doy|yday|jday|julian ?day", 1, 366),
    "year": _Part("year|yr|yy|yyyy|jahr|annee|an|ano|anio|anno|jaar|ar|aar|vuosi|rok", 1000, 2999),
    "quarter": _Part("quarter|qtr|q|quartal|trimestre|kwartaal|kvartal", 1, 4, "q|t|k|qtr|quarter"),
    "month": _Part("month|mnth|mth|mon|mo|mm|monat|mois|mes|mese|maand|manad|maned|kuukausi|miesiac", 1, 12, "m"),
    "week": _Part(
        "(?:year)?week|wk|ww|woy|woche|kw|semaine|semana|settimana|vecka|uke|uge|viikko|tydzien",
        0, 54, "w|kw|wk|week|s|se|ew",
    ),
    "day": _Part("day|date|dy|dd|tag|jour|dia|giorno|dag|dzien", 1, 31),
    "hour": _Part("hour|hr|hh|he|stunde|heure|hora|ora|uur|timme|godzina", 0, 25, "h|he|hour"),
    "minute": _Part("minute|min|mn|minuto|minuut", 0, 59),
    "second": _Part("second|sec|ss|sekunde", 0, 59),
    "slot": _Part("period|periodo|periode|interval|slot", 1, 100),
}  # fmt: skip
# Words that leave the meaning of a part's name as it is.
_QUALIFIER = (
    "iso|mmwr|cdc|epi|epidemiological|epidemiologica|calendar|kalender|current|report|reporting|melde|berichts|"
    "delivery|settlement|trading|operating|opr|local|utc|number|num|no|nr|id|name|ending|end|beginning|"
    "of ?(?:the ?)?(?:year|month|day)"
)
_NAME = re.compile(
    rf"(?P<stem>(?:\w+ )*?)(?:(?:{_QUALIFIER}) ?){{0,3}}"
    rf"(?:{'|'.join(f'(?P<{part}>{spec.names})' for part, spec in _PARTS.items())})(?: ?(?:{_QUALIFIER})){{0,3}}"
)
_STEP_WORDS = {"d", "day", "t", "time", "step", "period", "w", "wk", "week", "m", "month", "h", "hour", "q", "f"}


class PartName(NamedTuple):
    """`arrival_year` is the part `year` with the stem `arrival`."""

    part: str
    stem: str


@lru_cache(maxsize=2**10)
def part_named(name: str) -> PartName | None:
    if len(name) > 48:
        return None
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|\(.*?\)", " ", name)
    match = _NAME.fullmatch(" ".join(re.findall(r"[^\W_]+", folded(spaced))))
    return PartName(str(match.lastgroup), match["stem"].strip()) if match else None


def part_numbers(texts: Sequence[str], part: str) -> np.ndarray:
    """Return each cell as the part's number; NaN if it is none, or out of the part's range."""
    spec = _PARTS[part]
    pattern = re.compile(rf"(?:{spec.letters})?[ .]?([0-9]{{1,4}})(?:\.0*)?")
    numbers = np.full(len(texts), np.nan)
    for at, text in enumerate(texts):
        if match := pattern.fullmatch(text.strip().lower()):
            short_year = part == "year" and len(match[1]) == 2
            numbers[at] = full_year(int(match[1])) if short_year else int(match[1])
        elif re.fullmatch(r"[0-9](\.[0-9]+)?e\+?0*[0-3]", text.lower()) and float(text).is_integer():
            numbers[at] = float(text)
        elif part == "month":
            numbers[at] = month_number(text.strip()) or np.nan
    return np.where((spec.lowest <= numbers) & (numbers <= spec.highest), numbers, np.nan)


def holds_part(column: Column, part: str) -> bool:
    """Return whether most cells fit. The others are then reported by their rows."""
    numbers = part_numbers([str(cell) for cell in sample(column, 61)], part)
    return bool(2 * np.isfinite(numbers).sum() > len(numbers))


def numbered(text: str) -> tuple[str, int] | None:
    """Return the word and the number in `d_12`, `Week 3` or `7`."""
    match = re.fullmatch(r"([^\W\d_]*)[-_. ]?([0-9]{1,15})(?:\.0)?", text.strip())
    return (match[1].lower(), int(match[2])) if match and (match[1] or text.strip()[0].isdigit()) else None


def is_step_word(word: str) -> bool:
    return word == "" or word in _STEP_WORDS


def is_year_word(word: str) -> bool:
    """Return whether the word may stand before a year in a column's name, as in `Y1961`."""
    return word in ("", "x", "y", "yr", "year", "fy")


def step_numbers(texts: Sequence[str]) -> np.ndarray | None:
    """Return the numbers in cells that count steps, NaN for other cells; None unless most cells count steps."""
    steps = [numbered(text) for text in texts]
    words = {step[0] for step in steps if step}
    if len(words) != 1 or not is_step_word(words.pop()) or 2 * steps.count(None) > len(steps):
        return None
    return np.array([step[1] if step else np.nan for step in steps], float)


_FISCAL = "(?:fiscal|fisc|financial|retail) ?"
_YEAR_NAME = re.compile(rf"(?P<fiscal>{_FISCAL}(?:year|yr)|fy)|year|yr")
_PART_NAME = re.compile(rf"(?:{_FISCAL})?(?:(?P<period>period|per)|month|week|wk|quarter|qtr)(?: (?:no|number))?")
_YEAR = re.compile(r"(?:fy)? ?(\d{4}|\d\d)(?:[-/]\d{2,4})?", re.I)
_NUMBER = re.compile(r"(?:p|per|period|f?[mwq]|wk)? ?(\d\d?)", re.I)
_KEYS = "set data.start to the date of the first, and data.freq to MS, W, '4-4-5 from Sun Jan-29' or the like"


def fiscal_columns(table: CellTable, names: Sequence[str], options: ReadOptions, facts: Facts) -> dict[str, str]:
    """Return the columns of the `year` and of the `period`, if they are to be counted from `data.start`."""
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
    """Return, as [row], the number of its step, or NaN.

    A year has the usual number of steps, unless its own run further.
    """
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


def sample_texts(column: Column, size: int = 61) -> list[str]:
    """The default size is prime, so that the sample does not keep step with the hours or the months."""
    return [str(cell).strip() for cell in sample(column, size)]


def name_words(name: str) -> str:
    return folded(name).replace("_", " ")
