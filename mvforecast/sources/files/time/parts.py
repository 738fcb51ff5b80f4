"""Columns that hold one part of the time, such as the year or the hour, and columns that count steps."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mvforecast.data.names import folded
from mvforecast.sources.files.table import Column, sample
from mvforecast.sources.files.time.calendar_words import month_number
from mvforecast.sources.files.time.timestamp_text import full_year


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
    """Each cell as the part's number; NaN if it is none, or out of the part's range."""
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
    """Whether most cells fit. The others are then reported by their rows."""
    numbers = part_numbers([str(cell) for cell in sample(column, 61)], part)
    return bool(2 * np.isfinite(numbers).sum() > len(numbers))


def numbered(text: str) -> tuple[str, int] | None:
    """The word and the number in `d_12`, `Week 3` or `7`."""
    match = re.fullmatch(r"([^\W\d_]*)[-_. ]?([0-9]{1,15})(?:\.0)?", text.strip())
    return (match[1].lower(), int(match[2])) if match and (match[1] or text.strip()[0].isdigit()) else None


def is_step_word(word: str) -> bool:
    return word == "" or word in _STEP_WORDS


def is_year_word(word: str) -> bool:
    """What may stand before a year in a column's name, as in `Y1961`."""
    return word in ("", "x", "y", "yr", "year", "fy")


def step_numbers(texts: Sequence[str]) -> np.ndarray | None:
    """The numbers in cells that count steps, NaN for other cells; None unless most cells count steps."""
    steps = [numbered(text) for text in texts]
    words = {step[0] for step in steps if step}
    if len(words) != 1 or not is_step_word(words.pop()) or 2 * steps.count(None) > len(steps):
        return None
    return np.array([step[1] if step else np.nan for step in steps], float)
