"""A column's distinct cells as timestamps: the order of day and month, zones, and times kept as numbers."""

import re
from collections.abc import Callable, Sequence
from datetime import timedelta, timezone

import numpy as np
import pandas as pd

from mvforecast.errors import InputError
from mvforecast.planner.files.options import ReadOptions
from mvforecast.planner.files.time.parts import part_named
from mvforecast.planner.files.time.timestamp_text import (
    TimeOfDay,
    is_date,
    is_quarter,
    is_whole_year,
    parse_date,
    parse_time,
    parse_times,
    split,
)
from mvforecast.planner.files.time.weeks import week_starts, years_and_weeks
from mvforecast.sources.reading import Facts

# The powers of ten that Unix times since 1973 lie between, by unit.
_UNIX_RANGES = {"s": (8, 10), "ms": (11, 13), "us": (14, 16), "ns": (17, 19)}
_SPREADSHEET_DAYS = (10_000, 80_000)


def parse_stamps(
    texts: Sequence[str], options: ReadOptions, facts: Facts, place: Callable[[int], str], name: str = ""
) -> pd.DatetimeIndex:
    """Return the timestamps, with NaT for a text that is none.

    `place` says where the text at a position is, for messages.

    `name` is that of the column, which tells the weeks `2024-05` and `202405` from months.
    """
    if (years := _from_split_years(texts, facts)) is not None:
        return years
    named = part_named(name)
    if weeks := years_and_weeks(texts, named_week=named is not None and named.part == "week"):
        iso_notation = any(re.fullmatch(r"\d{4}[- ]?W\d\d?", text, re.I) for text in texts[:32])
        return week_starts(*weeks, f"{name} iso" if iso_notation else name, options, facts, place)
    if (counted := _from_numbers(texts, facts)) is not None:
        return counted
    if options.calendar == "auto":
        texts = _without_longer_periods(texts)
    parts = [split(text) for text in texts]
    codes, days = pd.factorize(np.array([day for day, _ in parts], object))
    dates = _dates(days, options.dayfirst, facts, lambda code: place(int((codes == code).argmax())))[codes]
    return at_times(pd.DatetimeIndex(dates), parse_times([time for _, time in parts]), options, facts, place)


def _without_longer_periods(texts: Sequence[str]) -> Sequence[str]:
    """Among months, a bare year or a quarter is no January."""
    short = {text for text in texts if len(text) <= 16 and ":" not in text}
    years = {text for text in short if len(text) == 4 and is_whole_year(text)}
    quarters = {text for text in short if re.search("[qtk]", text, re.I) and is_quarter(text)}
    for longer in (years | quarters, years):
        if longer and sum(bool(parse_date(text.lower(), False)) for text in short - longer) > 2:
            return ["" if text in longer else text for text in texts]
    return texts


def at_times(
    days: pd.DatetimeIndex,
    times: Sequence[TimeOfDay | None],
    options: ReadOptions,
    facts: Facts,
    place: Callable[[int], str],
) -> pd.DatetimeIndex:
    """Return each day at its time, in the zone that the times give."""
    wall = days.as_unit("us") + np.array([time[0] if time else "NaT" for time in times], "m8[us]")
    east = np.array([time[1] if time else None for time in times], float)
    if np.isnan(east).all():
        return wall
    if (bare := np.isnan(east) & wall.notna()).any():
        raise InputError(
            f"{place(int(bare.argmax()))} has no time zone, and other rows have one. "
            "Give all rows a zone, or none and set data.timezone."
        )
    return _zoned(wall.tz_localize(None), east, options, facts)


def parse_start(text: str, options: ReadOptions, facts: Facts, place: str = "data.start") -> pd.Timestamp:
    stamp = parse_stamps([text], options, facts, lambda _: f"{place}: '{text}'")[0]
    if pd.isna(stamp):
        raise InputError(f"{place}: '{text}' is not a timestamp. Write it as 2024-01-31 or 2024-01-31T09:00.")
    return stamp


def _dates(days: np.ndarray, dayfirst: bool | None, facts: Facts, place: Callable[[int], str]) -> np.ndarray:
    readings = {
        order: np.array([parse_date(day, order) for day in days], "M8[D]")
        for order in ((True, False) if dayfirst is None else (dayfirst,))
    }
    if dayfirst is None:
        _check_year_is_last(days, place)
        if np.array_equal(readings[True], readings[False], equal_nan=True):
            return readings[True]
        dayfirst = _day_comes_first(days, readings[True], readings[False], facts, place)
    facts["dates"] = "day first" if dayfirst else "month first"
    return readings[dayfirst]


def _check_year_is_last(days: np.ndarray, place: Callable[[int], str]) -> None:
    """In 24-01-13, 24-01-14 and so on, the field that changes is hardly the year."""
    short = {code: day for code, day in enumerate(days) if re.fullmatch(r"\d\d[-/.]\d\d[-/.]\d\d", day)}
    firsts, lasts = {day[:2] for day in short.values()}, {day[-2:] for day in short.values()}
    if len(firsts) < len(lasts) and "12" < max(firsts) < "31" and max(lasts) <= "31":
        raise InputError(
            f"{place(min(short))} may begin or end with the year. Write years with four digits or, "
            "if the year is last, set data.dayfirst."
        )


def _day_comes_first(
    days: np.ndarray, by_day: np.ndarray, by_month: np.ndarray, facts: Facts, place: Callable[[int], str]
) -> bool:
    if (failures := np.isnat(by_month).sum() - np.isnat(by_day).sum()) != 0:
        return bool(failures > 0)
    valid = ~np.isnat(by_day) & ~np.isnat(by_month)
    example = int(((by_day != by_month) & ~(np.isnat(by_day) & np.isnat(by_month))).argmax())
    if "." in days[example]:
        facts.assume("dates with dots have the day first (data.dayfirst)")
        return True
    # Month starts over several years read the other way as a few days of each January.
    for dayfirst, dates in ((True, by_day[valid]), (False, by_month[valid])):
        index = pd.DatetimeIndex(dates)
        if (index.day == 1).all() and index.year.nunique() > 1:
            facts.assume("the dates are month starts, not days of January (data.dayfirst)")
            return dayfirst
    raise InputError(
        f"{place(example)} may have the day or the month first, and the other dates do not tell which. "
        "Set data.dayfirst=true or data.dayfirst=false."
    )


def _zoned(wall: pd.DatetimeIndex, east: np.ndarray, options: ReadOptions, facts: Facts) -> pd.DatetimeIndex:
    instants = (wall - pd.to_timedelta(east, unit="s")).as_unit("us").tz_localize("UTC")
    offsets = np.unique(east[~np.isnan(east)])
    if options.timezone:
        return instants
    if len(offsets) == 1:
        return instants.tz_convert(timezone(timedelta(seconds=offsets[0])))
    if _times_of_day(wall) == 1:
        facts.assume("the rows are local days, whatever their offsets from UTC (data.timezone)")
        return wall
    if options.calendar == "auto" and _times_of_day(wall) < _times_of_day(instants) and wall.dropna().is_unique:
        facts.assume("the hours follow the local clock, whatever its offset from UTC (data.timezone)")
        return wall
    facts.assume("times are in UTC, since their offsets vary and name no zone (data.timezone)")
    return instants


def _times_of_day(stamps: pd.DatetimeIndex) -> int:
    return int((stamps - stamps.normalize()).nunique())


def _from_split_years(texts: Sequence[str], facts: Facts) -> pd.DatetimeIndex | None:
    """Read seasons and financial years such as 2009/10 and 2010/11, some of which look like months."""
    if not any(map(_first_year, texts[:8])):
        return None
    years = [_first_year(text) for text in texts]
    others = [text for text, year in zip(texts, years, strict=True) if year is None]
    if len(others) >= len(texts) - 1 or any(text[:4].isdecimal() for text in others):
        return None
    facts.assume("a year such as 2010/11 is at the start of 2010")
    return pd.DatetimeIndex(np.array([year or "NaT" for year in years], "M8[us]"))


def _first_year(text: str) -> str | None:
    match = re.fullmatch(r"([12][0-9]{3}) ?[-/–] ?([0-9]{2}|[0-9]{4})", text)
    return match[1] if match and str(int(match[1]) + 1).endswith(match[2]) else None


def _from_decimal_years(numbers: np.ndarray, facts: Facts) -> pd.DatetimeIndex:
    """Return each time at the start of its quarter, month or day. A start is often rounded down, as 2024.083 is."""
    years, shares = np.divmod(np.nan_to_num(numbers, nan=1970), 1)
    januaries, hundredths = (years - 1970).astype(int).astype("M8[Y]"), (100 * shares[~np.isnan(numbers)]).round(6)
    steps = 1 / np.median(np.diff(np.unique(numbers[~np.isnan(numbers)]))) if len(hundredths) > 1 else 12
    if np.isin(hundredths, range(1, 13)).all():
        facts.assume("a time such as 2024.03 is March 2024")
        starts = januaries.astype("M8[M]") + (100 * shares).round().astype(int) - 1
    elif steps < 13.5:
        facts.assume("the times are decimal years")
        months = round(12 / max(1, round(steps)))
        starts = januaries.astype("M8[M]") + months * (shares * 12 / months + 0.1).astype(int)
    else:
        facts.assume("the times are decimal years")
        days = ((januaries + 1).astype("M8[D]") - januaries.astype("M8[D]")).astype(int)
        starts = januaries.astype("M8[D]") + (shares * days + 0.25).astype(int)
    return pd.DatetimeIndex(starts.astype("M8[us]")).where(~np.isnan(numbers))


def _from_numbers(texts: Sequence[str], facts: Facts) -> pd.DatetimeIndex | None:
    """Read Unix times and a spreadsheet's day numbers."""
    if is_date(texts[0]):
        return None
    numbers = pd.to_numeric(pd.Series([text if re.match(r"\d", text) else "" for text in texts]), "coerce")
    if numbers.notna().mean() < 0.5:
        return None
    low, high = numbers.min(), numbers.max()
    if low >= 1000 and high < 3000 and (numbers % 1 > 0).any():
        return _from_decimal_years(numbers.to_numpy(), facts)
    if _SPREADSHEET_DAYS[0] < low and high < _SPREADSHEET_DAYS[1]:
        facts.assume("the times are a spreadsheet's day numbers")
        return pd.DatetimeIndex(pd.to_datetime(numbers, unit="D", origin="1899-12-30")).round("s")
    # Ten digits may be a Unix time or a date and an hour. A run of Unix times is never all dates.
    if all(parse_date(day, False) and parse_time(time) for day, time in map(split, filter(None, texts))):
        return None
    for unit, (first, last) in _UNIX_RANGES.items():
        if 10**first <= low and high < 0.9 * 10**last:
            facts.assume(f"the times are Unix times in {unit}")
            return pd.DatetimeIndex(pd.to_datetime(numbers, unit=unit, utc=True))
    return None
