"""Reading one timestamp from text, with the names of months in several languages."""

import re
from collections.abc import Sequence
from datetime import date
from functools import cache, lru_cache

from mvforecast.data.names import folded, plain

# No two of these languages use one word for different months.
LANGUAGES = (
    "de", "de_AT", "fr", "es", "it", "pt", "nl", "sv", "da", "nb", "fi", "pl", "cs", "sk", "hu", "ro", "tr", "el",
    "ru", "uk",
)  # fmt: skip
_ENGLISH_NAMES = (
    "january", "february", "march", "april", "may", "june", "july", "august", "september", "october", "november",
    "december",
)  # fmt: skip
ENGLISH_MONTHS = {
    spelling: number for number, name in enumerate(_ENGLISH_NAMES, start=1) for spelling in (name, name[:3], name[:4])
}
# Spreadsheets write these, and the locale data lacks them.
_OTHER_MONTHS = {"mrz": 3, "maerz": 3, "fev": 2, "aou": 8, "setiembre": 9}


def month_number(word: str) -> int | None:
    word = folded(word).rstrip(".")
    if word in ENGLISH_MONTHS:
        return ENGLISH_MONTHS[word]
    return _months().get(word) if word.isalpha() else None


def is_weekday(word: str) -> bool:
    return folded(word).rstrip(".") in _weekdays()


@cache
def _months() -> dict[str, int]:
    from babel.dates import get_month_names

    months = dict(_OTHER_MONTHS)
    for language in LANGUAGES:
        for width in ("wide", "abbreviated"):
            for context in ("format", "stand-alone"):
                for number, name in get_month_names(width, context, language).items():
                    months[folded(name).rstrip(".")] = number
    return months


@cache
def _weekdays() -> set[str]:
    from babel.dates import get_day_names

    return {
        folded(name).rstrip(".")
        for language in LANGUAGES
        for width in ("wide", "abbreviated")
        for name in get_day_names(width, locale=language).values()
    }


# Microseconds since midnight, and the zone's seconds east of UTC if there is a zone.
TimeOfDay = tuple[int, int | None]

_ZONE_HOURS = {
    "z": 0, "utc": 0, "gmt": 0, "cet": 1, "cest": 2, "eet": 2, "eest": 3, "jst": 9, "aest": 10, "aedt": 11,
    "est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7,
}  # fmt: skip

_CLOCK = r"(?P<h>\d\d?)(?:(?P<gap>[:h.-])(?P<m>\d\d)(?:(?P=gap)(?P<s>\d\d(?:[.,]\d+)?))?|(?=\s*[ap]\.?m))"
_HALF = r"\s*(?:(?P<half>[ap])\.?m\.?|uhr|uur|h)?"
_ZONE = rf"\s*(?P<zone>{'|'.join(_ZONE_HOURS)})?\s*(?:(?P<sign>[+-])(?P<zh>\d\d?):?(?P<zm>\d\d)?)?"
_TIME = re.compile(_CLOCK + _HALF + _ZONE)
_SPLIT = re.compile(
    r"(.*?\d[.日]?)(?:,?\s+(?:(?:at|um|à|-)\s+)?|[t_])(\d\d?(?:[:h]\d\d|\.\d\d(?!\d)|-\d\d-\d\d|\s*[ap]\.?m).*)"
)
_COMPACT = re.compile(r"(\d{8})[t ]?(\d\d)(\d\d)?(\d\d)?(z|[+-]\d{4})?")
_BARE_HOUR = re.compile(r"(\d{4}-\d\d-\d\d)[t ](\d\d)")
_ENGLISH_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")
_FIRST_WORD = re.compile(r"([^\W\d]+(?:-feira)?)\.?,?\s+(.*\d.*)")
# As in "13 de marzo de 2023" and "13 marca 2023 r."
_FILLERS = re.compile(r" (?:de|del|den|of)(?= )|(?<=\d{4}) ?[rг]\.?$")
# What stands between the two ends of a span.
_UNTIL = re.compile(r" (?:-|to|bis|au|a|al|tot) | ?[–—~] ?|(?<=\d\d)/(?=\d{4}-\d\d-)|(?<=z)/")
_HOUR_SPAN = re.compile(r"(?:(.*\d),? )?(\d\d?) ?[-–] ?(\d\d?) ?(?:h|uhr)?")

_WHOLE_YEAR = re.compile(r"[12]\d{3}(?:[-/ ]?(?:m?13|q0?5|a01|annual(?: \w+)?|year|total|jahr))?")

_YEAR, _SHORT_YEAR, _NAME = r"(?P<y>[12]\d{3})", r"(?P<y>\d{4}|\d\d)", r"(?P<name>[^\W\d_]{3,12})\.?"
_MONTH, _DAY, _GAP = r"(?P<m>\d\d?)", r"(?P<d>\d\d?)(?:st|nd|rd|th|er|o|°|\.)?", r"[-/., ]\s*"
_QUARTER = r"(?:quarter|quartal|kwartaal|trimestre|trim\.?|qtr)"
_DATES = tuple(
    re.compile(pattern)
    for pattern in (
        rf"(?P<y>\d{{4}}){_GAP}{_MONTH}{_GAP}{_DAY}",
        rf"(?P<a>\d\d?)[-/.]\s*(?P<b>\d\d?)[-/.]\s*{_SHORT_YEAR}\.?",
        rf"{_YEAR}(?:(?P<m>\d\d)(?P<d>\d\d)?)?",
        rf"{_YEAR}(?:[-/]|[- ]?m){_MONTH}",
        rf"{_MONTH}[-/.]{_YEAR}",
        rf"{_YEAR}年\s*{_MONTH}月\s*(?:{_DAY}日)?",
        rf"{_YEAR}[-/: ]?(?:[qtk]|{_QUARTER} ?)(?P<q>[1-4])",
        rf"q(?P<q>[1-4])[-/ ]?{_SHORT_YEAR}",
        rf"(?:t|{_QUARTER} ?)(?P<q>[1-4])[-/ ]{_YEAR}",
        rf"(?P<q>[1-4])(?:\.|st|nd|rd|th|er|e|o)? ?(?:q|{_QUARTER})[-/ ]?{_YEAR}",
        rf"{_YEAR}[- ]?k?w(?P<w>\d\d?)(?:-(?P<weekday>[1-7]))?",
        rf"{_DAY}[-/ ]?{_NAME}[-/, ]*{_SHORT_YEAR}",
        rf"{_NAME}[-/ ]{_DAY}{_GAP}{_SHORT_YEAR}",
        rf"{_NAME}[-/, ]*{_YEAR}",
        rf"{_NAME}(?:-| ?')(?P<y>\d\d)",
        rf"{_YEAR}\.?[-/ ]{_NAME}(?:[-/ ]{_DAY})?",
    )
)


def split(text: str) -> tuple[str, str]:
    """Return the text of the date, and that of the time of day with its zone. A span gives those of its start."""
    text = _ENGLISH_WEEKDAY.sub("", plain(text).lstrip("'").lower())
    if " " in text or "/" in text or not text.isascii():
        text = _start_of_span(text)
    return _split_instant(text)


def _split_instant(text: str) -> tuple[str, str]:
    if match := _COMPACT.fullmatch(text):
        day, hour, minute, second, zone = match.groups()
        return day, f"{hour}:{minute or '00'}:{second or '00'}{zone or ''}"
    if match := _BARE_HOUR.fullmatch(text):
        return match[1], f"{match[2]}:00"
    match = _SPLIT.fullmatch(text)
    return (match[1], match[2]) if match else (text, "0:00")


def _start_of_span(text: str) -> str:
    """Return the first end of `28.10.2023 00:00 - 28.10.2023 01:00` and its like; any other text whole."""
    until = _UNTIL.search(text)
    if until is None:
        return text
    if (hours := _HOUR_SPAN.fullmatch(text)) and hours[1]:
        return f"{hours[1]} {hours[2]}:00"
    # Exchanges name the zone in brackets, and only in the hour that clocks repeat.
    start, end = (re.sub(r" ?\([\w/+]+\)$", "", part) for part in (text[: until.start()], text[until.end() :]))
    if _is_instant(end) or (parse_time(end) and _SPLIT.fullmatch(start)):
        return start
    return text


@lru_cache(maxsize=2**12)
def parse_date(text: str, dayfirst: bool) -> date | None:
    """Return the day, or the first day of a week, month, quarter or year."""
    text = _FILLERS.sub("", folded(text))
    day = _matched_date(text, dayfirst)
    if day is None and (words := _FIRST_WORD.fullmatch(text)):
        day = _matched_date(words[2], dayfirst)
        # A bare number after a word is no date, whatever the word.
        return day if day and not words[2].isdigit() and is_weekday(words[1]) else None
    return day


def _matched_date(text: str, dayfirst: bool) -> date | None:
    match = next(filter(None, (pattern.fullmatch(text) for pattern in _DATES)), None)
    if match is None:
        return None
    fields = {key: value for key, value in match.groupdict().items() if value}
    year = full_year(int(fields["y"])) if len(fields["y"]) == 2 else int(fields["y"])
    if "a" in fields:
        fields["d"], fields["m"] = (fields["a"], fields["b"]) if dayfirst else (fields["b"], fields["a"])
    if "name" in fields:
        month = month_number(fields["name"]) or 0
    elif "q" in fields:
        month = 3 * int(fields["q"]) - 2
    else:
        month = int(fields.get("m", 1))
    try:
        if "w" in fields:
            return date.fromisocalendar(year, int(fields["w"]), int(fields.get("weekday", 1)))
        return date(year, month, int(fields.get("d", 1)))
    except ValueError:
        return None


def full_year(short: int) -> int:
    return short + (1900 if short >= 69 else 2000)


@lru_cache(maxsize=2**17)
def parse_time(text: str) -> TimeOfDay | None:
    match = _TIME.fullmatch(text)
    if match is None:
        return None
    hour, minute, second = int(match["h"]), int(match["m"] or 0), float((match["s"] or "0").replace(",", "."))
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"] == "p")
    seconds = 3600 * hour + 60 * minute + second
    east = 3600 * _ZONE_HOURS[match["zone"]] if match["zone"] else None
    if match["sign"]:
        east = int(f"{match['sign']}1") * (3600 * int(match["zh"]) + 60 * int(match["zm"] or 0))
    if minute > 59 or second >= 60 or seconds > 86400 or abs(east or 0) >= 86400:
        return None
    return round(seconds * 1e6), east


def parse_times(texts: Sequence[str]) -> list[TimeOfDay | None]:
    """Return a column's times of day. A span, such as `00:00 - 01:00` or `00 - 01`, gives its start."""
    starts = _starts_of_tight_spans(set(texts))
    return [parse_time(starts.get(text, text)) or _start_of_hours(text) for text in texts]


def _start_of_hours(text: str) -> TimeOfDay | None:
    if (hours := _HOUR_SPAN.fullmatch(text)) and not hours[1]:
        return parse_time(f"{hours[2]}:00")
    ends = _UNTIL.split(text)
    return parse_time(ends[0]) if len(ends) == 2 and parse_time(ends[1]) else None


def _starts_of_tight_spans(texts: set[str]) -> dict[str, str]:
    """Alone, `04:00-05:00` is a time and a zone, and `04-05` a time. They are spans if all are equally long."""
    starts, lengths = {}, set()
    for text in texts:
        if match := re.fullmatch(r"(\d\d?)(?::(\d\d))?-(\d\d?)(?::(\d\d))?", text):
            hour, minute, last_hour, last_minute = (int(field or 0) for field in match.groups())
            starts[text] = f"{hour}:{minute:02}"
            lengths.add((60 * (last_hour - hour) + last_minute - minute) % (24 * 60))
    are_spans = len(starts) > max(2, 2 * len(lengths)) and len(lengths) <= 3 and max(lengths) <= 8 * 60
    return starts if are_spans else {}


def _is_instant(text: str) -> bool:
    day, time = _split_instant(text)
    return bool(parse_date(day, True) or parse_date(day, False)) and parse_time(time) is not None


def is_date(text: str) -> bool:
    """Return whether the text is a timestamp and could not just as well be a number, as 2024 or 20240131 could."""
    if not 5 <= len(text) <= 80 or "\t" in text.strip() or re.fullmatch(r"\s*\d*[.,]?\d*\s*", text):
        return False
    day, time = split(text)
    return bool(parse_date(day, True) or parse_date(day, False)) and parse_time(time) is not None


def count_dates(cells: Sequence[str]) -> int:
    """Return how many cells are dates. `PRO-10`, `PRO-11` and so on are codes, although `pro` is a month in Czech."""
    dates = [cell for cell in cells if is_date(cell)]
    stems = {re.sub(r"[-_ ]?\d+$", "", cell.strip().lower()) for cell in dates}
    if len(stems) == 1 and (stem := stems.pop()).isalpha() and stem not in ENGLISH_MONTHS:
        return 0
    return len(dates)


def is_whole_year(text: str) -> bool:
    """Return whether it dates a year's own row, as `2024`, `202413`, `2024-M13` and `2024 Annual` do."""
    return _WHOLE_YEAR.fullmatch(text.strip().lower()) is not None


def is_quarter(text: str) -> bool:
    return any("q" in pattern.groupindex and pattern.fullmatch(text.strip().lower()) for pattern in _DATES)


def is_time_of_day(text: str) -> bool:
    return ":" in text and parse_time(plain(text).lower()) is not None
