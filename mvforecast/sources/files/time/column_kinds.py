"""What kind of time a column holds, going by a sample of its cells."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from mvforecast.data.names import folded, plain
from mvforecast.sources.files.numbers import holds_numbers, is_number, whole_numbers
from mvforecast.sources.files.table import Column, is_text, labels, sample, value_type
from mvforecast.sources.files.time.parts import step_numbers
from mvforecast.sources.files.time.timestamp_text import count_dates, is_date, is_whole_year, parse_date, parse_times

_CLOCK_NAME = re.compile(
    r"((start|local|utc) )?(time|hour|hhmm|hrmn|zeit|uhrzeit|heure|hora|ora|orario|tijd|tid|klo)"
    r"( of day| ending| local| utc| ?\(.*\))?"
)


def is_clock_name(name: str) -> bool:
    return _CLOCK_NAME.fullmatch(name_words(name)) is not None


def holds_times_of_day(name: str, column: Column) -> bool:
    if pa.types.is_time(column.type):
        return True
    named = is_clock_name(name)
    if not named and not is_text(column):
        return False
    if holds_days(column):
        return False  # 02-01-2023 also reads as a time and a zone.
    cells = [plain(text).lower() for text in sample_texts(column)]
    if named and _are_hours_and_minutes(cells):
        return True
    # 9.30 is a number, and 10-14 an age group, unless the column's name says otherwise.
    unclear = r"\d+[.,]?\d*" if named else r"\d+[.,]?\d*|\d+ ?[-–] ?\d+"
    if named and all(re.fullmatch(r"\d\d?\.\d\d", cell) for cell in cells):
        return bool(cells) and all(parse_times(cells))
    times = [time for cell, time in zip(cells, parse_times(cells), strict=True) if not re.fullmatch(unclear, cell)]
    return 2 * sum(time is not None for time in times) > len(cells) or _are_hour_spans(cells)


def _are_hour_spans(cells: Sequence[str]) -> bool:
    spans = [re.fullmatch(r"(\d\d) ?[-–] ?(\d\d)", cell) for cell in cells]
    return 2 * sum(span is not None and (int(span[2]) - int(span[1])) % 24 == 1 for span in spans) > len(cells)


def _are_hours_and_minutes(cells: Sequence[str]) -> bool:
    """Whole numbers such as 30, 100 and 2330."""
    if not cells or not all(re.fullmatch(r"[0-9]{1,4}", cell) for cell in cells):
        return False
    numbers = np.array(cells, int)
    return bool(100 <= numbers.max() <= 2400 and (numbers % 100 < 60).all() and (numbers % 5 == 0).all())


def holds_dotted_times(column: Column) -> bool:
    cells = sample_texts(column)
    return all(re.fullmatch(r"\d\d?\.\d\d\.\d\d", cell) for cell in cells) and not all(map(is_date, cells))


def holds_dates(column: Column) -> bool:
    if not is_text(column):
        return pa.types.is_timestamp(value_type(column)) or pa.types.is_date(value_type(column))
    # Most columns of a wide table are plain numbers, which their first cells show cheaply.
    firsts = column[:2].to_pylist()
    if all(cell and is_number(cell) and not is_date(cell) for cell in firsts) and not all(map(is_whole_year, firsts)):
        return False
    cells = sample_texts(column, 64)
    return 2 * count_dates(cells) >= max(len(cells), 1)


def holds_days(column: Column) -> bool:
    """Whether a column holds dates, be they written as 20240131."""
    cells = whole_numbers(column)
    if cells:
        return all(len(cell) == 8 and parse_date(cell, False) for cell in cells)
    return holds_dates(column) and not holds_dotted_times(column)


def has_hours(column: Column) -> bool:
    return any(re.search(r"[ T](?!00[:.]00)\d\d?[:.]\d\d(?![.\d]{5})", cell) for cell in sample_texts(column))


def holds_step_labels(column: Column) -> bool:
    return is_text(column) and not holds_numbers(column) and step_numbers(sample_texts(column)) is not None


def holds_numeric_times(column: Column) -> bool:
    """Years that follow each other, dates such as 20240131, or evenly spaced Unix or spreadsheet times."""
    cells = {cell.removesuffix(".0") for cell in sample_texts(column, 64)}
    if len(cells) < 3:
        return False
    if all(re.fullmatch(r"\d{10}|\d{12,14}|[345]\d{4}(\.\d+)?", cell) for cell in cells):
        numbers = pd.to_numeric(pd.Series(labels(column)[1]), errors="coerce").sort_values()
        return bool(2 * numbers.diff().round(4).value_counts().max() > len(numbers))
    # A row of units or of totals may stand among them, and is dealt with when the rows are dated.
    others = [cell for cell in cells if not _is_compact_date(cell)]
    if len(others) > len(cells) // 20 or any(map(is_number, others)):
        return False
    years = sorted({int(text[:4]) for text in labels(column)[1] if _is_compact_date(text.removesuffix(".0"))})
    return bool(years) and years == list(range(years[0], years[-1] + 1)) and years[-1] < 2100


def _is_compact_date(cell: str) -> bool:
    return cell.isdecimal() and bool(parse_date(cell, False) or is_whole_year(cell))


def sample_texts(column: Column, size: int = 61) -> list[str]:
    """The default size is prime, so that the sample does not keep step with the hours or the months."""
    return [str(cell).strip() for cell in sample(column, size)]


def name_words(name: str) -> str:
    return folded(name).replace("_", " ")
