"""When each row of a table is, in its time zone, and which rows are no observations at all."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa

from mvforecast.data.frequency import zone_named
from mvforecast.errors import InputError, listed
from mvforecast.planner.files.numbers import is_label, is_number
from mvforecast.planner.files.options import ReadOptions
from mvforecast.planner.files.table import CellTable, factorize, labels
from mvforecast.planner.files.time.part_stamps import stamps_from_parts
from mvforecast.planner.files.time.parts import fiscal_steps, step_numbers
from mvforecast.planner.files.time.regular_steps import steps_from
from mvforecast.planner.files.time.time_columns import TimeColumns, is_named
from mvforecast.planner.files.time.timestamp_column import parse_stamps, parse_start
from mvforecast.planner.files.time.timestamp_text import is_date, is_quarter, is_time_of_day, is_whole_year, parse_date
from mvforecast.sources.reading import Facts

_NONE = pd.Timedelta(0)


@dataclass(frozen=True)
class Clock:
    """Row `i` is at `stamps[codes[i]]`. The stamps are distinct and in order.

    If the stamps are the ends of steps, as hours 1 to 24 are, each step starts `lead` earlier.
    """

    codes: np.ndarray
    stamps: pd.DatetimeIndex
    lead: pd.Timedelta = _NONE

    @classmethod
    def of(cls, codes: np.ndarray, stamps: pd.DatetimeIndex, lead: pd.Timedelta | None = None) -> "Clock":
        """Make a clock of stamps in any order, which may repeat or belong to no row."""
        used = np.zeros(len(stamps), bool)
        used[codes] = True
        order, distinct = pd.factorize(stamps.as_unit("us").where(used), sort=True)
        return cls(order.astype(np.int32)[codes], distinct, lead or _NONE)

    def where(self, keep: np.ndarray) -> "Clock":
        return Clock.of(self.codes[keep], self.stamps, self.lead)


def skipped_by_clocks(clock: Clock, zone: str) -> np.ndarray:
    """Return which rows start in the hour that the zone's clocks leap over."""
    if clock.stamps.tz is not None:
        return np.zeros(len(clock.codes), bool)
    return _localized(clock.stamps - clock.lead, zone, summer=True).isna()[clock.codes]


def in_zone(clock: Clock, series: np.ndarray | None, table: CellTable, zone: str) -> Clock:
    """Return local times as instants. Of two rows in the hour that clocks repeat, the earlier is summer time."""
    if clock.stamps.tz is not None:
        return replace(clock, stamps=clock.stamps.tz_convert(zone))
    # The end of a step is either read off the clock, or counted on from the step's start.
    leads = dict.fromkeys([_NONE, clock.lead])
    possible = [lead for lead in leads if not _localized(clock.stamps - lead, zone, summer=True).hasnans]
    if not possible:
        code = _localized(clock.stamps, zone, summer=True).isna().argmax()
        raise InputError(
            f"Row {table.number((clock.codes == code).argmax())}: clocks in {zone} skipped "
            f"{clock.stamps[code]}. If the file does not follow clock changes, unset data.timezone."
        )
    readings = [_instants(clock, series, zone, lead) for lead in possible]
    return max(readings, key=lambda reading: len(reading.stamps))


def _instants(clock: Clock, series: np.ndarray | None, zone: str, lead: pd.Timedelta) -> Clock:
    summer = _localized(clock.stamps - lead, zone, summer=True) + lead
    winter = _localized(clock.stamps - lead, zone, summer=False) + lead
    rows = np.flatnonzero((summer != winter)[clock.codes])
    if clock.codes[0] > clock.codes[-1]:
        rows = rows[::-1]
    again = pd.DataFrame({"time": clock.codes[rows], "series": 0 if series is None else series[rows]})
    codes = clock.codes.copy()
    codes[rows[again.duplicated()]] += len(summer)
    return Clock.of(codes, summer.append(winter), clock.lead)


def _localized(stamps: pd.DatetimeIndex, zone: str, summer: bool) -> pd.DatetimeIndex:
    return stamps.tz_localize(zone, ambiguous=np.full(len(stamps), summer), nonexistent="NaT")


START_AND_FREQ = "set data.start and data.freq, as in data.start=2024-01-01 data.freq=D"

_TOTAL = re.compile(
    r"(grand )?(totals?|totale|totaal|sum|summe|gesamt|insgesamt|average|avg|mean|median|min(imum)?|max(imum)?)\b", re.I
)
# At most this many rows of codes or units stand between the header and the data.
_LABELLED_ROWS = 20


def read_clock(table: CellTable, time: TimeColumns, options: ReadOptions, facts: Facts) -> tuple[CellTable, Clock]:
    """Return the rows that are observations, and their times."""
    names = list(time.values())
    for name in names:
        if pa.types.is_nested(table.columns[name].type):
            raise InputError(f"Column '{name}' holds lists or records. Set data.time to a column of timestamps.")
    lead = None
    if "stamp" in time:
        codes, stamps = _column_stamps(table, time["stamp"], options, facts)
    elif "period" in time:
        codes, distinct = table.distinct(names)
        stamps = numbered_stamps(fiscal_steps(distinct, time["year"], time["period"]), options, facts)
    else:
        codes, distinct = table.distinct(names)
        stamps, lead = stamps_from_parts(distinct, time, options, facts)
    if stamps.hasnans:
        undated = stamps.isna()[codes]
        if undated.all():
            raise InputError(_without_timestamps(table, names))
        _check_undated(table, undated, names, options, facts)
        table, codes = table.where(~undated), codes[~undated]
    return table, Clock.of(codes, stamps, lead)


def counted_stamps(steps: int, options: ReadOptions, facts: Facts) -> pd.DatetimeIndex:
    """Return timestamps for rows that have none."""
    if not options.start or not options.freq:
        raise InputError(
            "No column holds timestamps. Name one with data.time or, if the rows are consecutive steps, "
            f"{START_AND_FREQ}."
        )
    return steps_from(parse_start(options.start, options, facts), steps, options.freq, options.timezone)


def numbered_stamps(numbers: np.ndarray, options: ReadOptions, facts: Facts) -> pd.DatetimeIndex:
    """Return timestamps for numbered steps, of which the lowest is at `data.start`. NaN gives NaT."""
    steps = np.nan_to_num(numbers - np.nanmin(numbers)).astype(int)
    return counted_stamps(int(steps.max()) + 1, options, facts)[steps].where(~np.isnan(numbers))


def _column_stamps(
    table: CellTable, name: str, options: ReadOptions, facts: Facts
) -> tuple[np.ndarray, pd.DatetimeIndex]:
    """Return each row's position among the column's distinct cells, and their timestamps."""
    codes, cells = factorize(table.columns[name])
    if pa.types.is_timestamp(cells.type) or pa.types.is_date(cells.type):
        stamps = pd.DatetimeIndex(cells.to_pandas())
        return codes, stamps.tz_convert(zone_named(str(stamps.tz))) if "FixedOffset" in str(stamps.tz) else stamps
    texts = [_as_integer((text or "").strip()) for text in cells.cast(pa.string()).to_pylist()]
    steps = step_numbers(texts) if options.start and not _are_compact_dates(texts, name) else None
    if steps is None:
        return codes, parse_stamps(texts, options, facts, lambda at: table.cell(name, (codes == at).argmax()), name)
    falls = np.flatnonzero(np.diff(steps) < 0)
    cyclic = is_named(name, "week") or is_named(name, "month")
    if cyclic and len(falls) == 1 and steps[falls[0]] in (12, 52, 53) and steps[falls[0] + 1] == 1:
        raise InputError(
            f"{table.cell(name, (codes == falls[0] + 1).argmax())} starts a new year, so the column does not count "
            "steps. Add a column named year."
        )
    return codes, numbered_stamps(steps, options, facts)


def _as_integer(text: str) -> str:
    """In a column with a gap, pandas writes 202401 and 20240131 as floats."""
    return text[:-2] if text.endswith(".0") and len(text) in (8, 10) and text[:-2].isdecimal() else text


def _are_compact_dates(texts: list[str], name: str) -> bool:
    """Numbers such as 20240131 or 202405 leap at the end of each month or year, so they count no steps."""
    numbers = [text for text in texts if text.isdecimal()]
    if is_named(name, "week") and all(re.fullmatch(r"(19|20)\d{4}", text) for text in numbers):
        return bool(numbers)
    return bool(numbers) and all(len(text) >= 6 and parse_date(text, False) for text in numbers)


def _without_timestamps(table: CellTable, names: list[str]) -> str:
    if len(names) == 1 and step_numbers(table.labels(names[0])[1]) is not None:
        return (
            f"Column '{names[0]}' holds no timestamps. If it counts steps, {START_AND_FREQ}. "
            "Otherwise set data.time to the columns that hold the time."
        )
    return (
        f"{_time_cells(table, names, 0)} is not a timestamp, and nor is any cell below it. Write the times as "
        "2024-01-31 09:00, or set data.time if they are in another column."
    )


def _time_cells(table: CellTable, names: list[str], row: int) -> str:
    others = [f" with {name} {str(table.columns[name][row].as_py() or '')[:60]!r}" for name in names[1:]]
    return table.cell(names[0], row) + "".join(others)


def _are_longer_periods(table: CellTable, names: list[str]) -> np.ndarray:
    """Return, as [row], a year or a quarter among months. A year beside an empty month is one too."""
    codes, distinct = table.distinct(names)
    cells = (np.array(texts, object)[own] for own, texts in map(distinct.labels, names))
    texts = (_as_integer(" ".join(parts)) for parts in zip(*cells, strict=True))
    return np.array([is_whole_year(text) or is_quarter(text) for text in texts])[codes]


def _check_undated(table: CellTable, undated: np.ndarray, names: list[str], options: ReadOptions, facts: Facts) -> None:
    """Blank rows, notes, totals, repeated headers, codes and a live quote may go without a time. Data may not."""
    rows = table.where(undated)
    numbers, total, filled = (np.zeros(len(rows), bool) for _ in range(3))
    header = np.full(len(rows), len(rows.unnamed) < len(rows.columns))
    timeless = rows.columns[names[0]].is_null().to_numpy()
    for name, column in rows.columns.items():
        if pa.types.is_nested(column.type):
            continue
        codes, texts = labels(column)
        filled |= np.array([text != "" for text in texts])[codes]
        header &= np.array([text == name or name in rows.unnamed for text in texts])[codes]
        marked = np.array([_TOTAL.match(text) is not None for text in texts])[codes]
        total |= marked if name in names else marked & timeless
        if name not in names:
            numbers |= np.array([is_number(text) for text in texts])[codes]

    codes, texts = labels(rows.columns[names[0]])
    positions, dated = np.flatnonzero(undated), np.flatnonzero(~undated)
    labelled = np.array([is_label(text) for text in texts])[codes] & (positions < min(dated[0], _LABELLED_ROWS))
    live = np.array([is_time_of_day(text) for text in texts])[codes]
    live &= (live.sum() == 1) & ((positions < dated[0]) | (positions > dated[-1]))
    notes = ~numbers | total | header
    longer = _are_longer_periods(rows, names) & ~notes
    if (lost := ~(notes | labelled | live | longer)).any():
        row = int(lost.argmax())
        swapped = options.dayfirst is not None and len(names) == 1 and is_date(texts[codes[row]])
        fix = f"Set data.dayfirst={str(not options.dayfirst).lower()}" if swapped else "Correct or remove the row"
        raise InputError(f"{_time_cells(rows, names, row)} is not a timestamp. {fix}.")
    for what, skipped in (
        ("whole years or quarters", longer),
        ("codes or units", labelled & ~notes),
        ("a time without a date", live & ~notes),
        ("notes, totals or repeated headers", notes & filled),
    ):
        if skipped.any():
            places = listed(map(rows.number, np.flatnonzero(skipped)))
            facts.skip(f"{what} in row{'s' * int(skipped.sum() > 1)} {places}")


def column_times(table: CellTable, name: str, options: ReadOptions, facts: Facts) -> pd.DatetimeIndex:
    """Return each row's timestamp, or NaT."""
    codes, cells = factorize(table.columns[name])
    if pa.types.is_timestamp(cells.type) or pa.types.is_date(cells.type):
        return pd.DatetimeIndex(cells.to_pandas())[codes]
    texts = [(text or "").strip() for text in cells.cast(pa.string()).to_pylist()]
    return parse_stamps(texts, options, facts, lambda at: table.cell(name, (codes == at).argmax()))[codes]
