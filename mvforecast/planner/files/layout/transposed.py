"""Tables with time along the header, restacked as long tables."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from mvforecast.errors import InputError
from mvforecast.planner.files.formats.header import is_row_of_years
from mvforecast.planner.files.layout.ids import Ids
from mvforecast.planner.files.layout.placement import further_groupings
from mvforecast.planner.files.layout.roles import record_roles, without_row_numbers
from mvforecast.planner.files.numbers import holds_numbers, read_numbers
from mvforecast.planner.files.options import ReadOptions
from mvforecast.planner.files.table import CellTable, edges
from mvforecast.planner.files.time.parts import is_step_word, is_year_word, numbered
from mvforecast.planner.files.time.row_times import START_AND_FREQ, numbered_stamps, read_clock
from mvforecast.planner.files.time.time_columns import TimeColumns, holds_dates, unread_time_columns
from mvforecast.planner.files.time.timestamp_column import parse_stamps
from mvforecast.planner.files.time.timestamp_text import is_date, is_whole_year, month_number
from mvforecast.sources.reading import Facts

# No column of a file has a name with padding.
_TIME, _VALUE = " time", " value"


def has_time_in_header(table: CellTable, free: Sequence[str], time: TimeColumns, options: ReadOptions) -> bool:
    """Return whether the columns are years, or numbered steps such as `d_1`, `d_2`, with a name for each row."""
    if not time and not options.start and is_row_of_years(free):
        return True
    if options.time or options.value or any(holds_dates(table.columns[name]) for name in time.values()):
        return False
    word, steps = _numbered_columns(free)
    if len(steps) < 3 or not set(time.values()) <= steps.keys():
        return False
    if options.id:
        return True
    names = [name for name in edges(free) if name not in steps and _may_name_series(table, name)]
    counts_time = is_step_word(word) or (is_year_word(word) and 1800 < min(steps.values()) < 2100)
    if not counts_time or not names or len(steps) < len(names) or unread_time_columns(table, names):
        return False
    rows = _without_blank_rows(table)
    return len(Ids.of(rows, names).names) == len(rows)


def _without_blank_rows(table: CellTable) -> CellTable:
    blank = np.ones(len(table), bool)
    for column in table.columns.values():
        blank &= column.is_null().to_numpy()
        if not blank.any():
            break
    return table if blank.all() else table.where(~blank)


def may_be_transposed(table: CellTable, free: Sequence[str]) -> bool:
    """Return whether numbered columns, such as `V2` and `V3`, stand beside one that has another name in every row."""
    steps = _numbered_columns(free)[1]
    texts = [name for name in free[:2] if not holds_numbers(table.columns[name])]
    if len(steps) < 3 or not texts:
        return False
    rows = _without_blank_rows(table)
    return any(len(rows.labels(name)[1]) == len(rows) for name in texts)


def _may_name_series(table: CellTable, name: str) -> bool:
    return not holds_numbers(table.columns[name]) or name.lower().endswith("id")


def _numbered_columns(free: Sequence[str]) -> tuple[str, dict[str, int]]:
    """Return the word that most numbered columns share, and the number of each column that has it."""
    by_word: dict[str, dict[str, int]] = defaultdict(dict)
    for name in free:
        if step := numbered(name):
            by_word[step[0]][name] = step[1]
    return max(by_word.items(), key=lambda entry: len(entry[1]), default=("", {}))


def stack_series(
    table: CellTable, free: Sequence[str], options: ReadOptions, facts: Facts
) -> tuple[CellTable, ReadOptions]:
    """Make a long table of one with a row for each series and a column for each timestamp."""
    table = _without_blank_rows(table)
    dated, stamps = _header_stamps(table, free, options, facts)
    others = without_row_numbers(table, sorted(set(free) - set(dated), key=free.index))
    others = [name for name in others if not is_whole_year(name)]
    texts = [name for name in others if not holds_numbers(table.columns[name])]
    id_columns = options.id or tuple(texts or others[:1])
    if not dated or not id_columns or options.known_future or options.past_covariates:
        raise InputError(
            "A transposed table needs timestamps in its header and a column of names (data.id), and cannot "
            "hold data.covariates or data.past_covariates. Check data.layout."
        )
    if not options.id:
        first = Ids.of(table, id_columns[:1])
        # A row without a name is blank if no other column names it.
        named_by_others = "" in first.names and "" not in Ids.of(table, id_columns[-1:]).names
        if len(first.names) == len(table) and not named_by_others:
            id_columns = id_columns[:1]
    facts["layout"] = "transposed"
    record_roles(table, {"id": id_columns, "value": dated}, options, facts)

    rows, columns = np.indices((len(table), len(dated)), np.int32).reshape(2, -1)
    times = pa.DictionaryArray.from_arrays(columns, pa.array(stamps))
    kept = (*id_columns, *options.static, *further_groupings(table, options))
    stacked = _stacked(table, rows, kept, times, read_numbers(table, dated, options, facts))
    roles = {"layout": "long", "time": (_TIME,), "id": id_columns, "value": (_VALUE,), "ignore": ()}
    return stacked, options.model_copy(update=roles)


def _header_stamps(
    table: CellTable, free: Sequence[str], options: ReadOptions, facts: Facts
) -> tuple[list[str], pd.DatetimeIndex]:
    """Return the columns that are steps in time, and their timestamps."""
    dated = [name for name in free if is_date(name)]
    texts = dated
    if not dated:
        word, steps = _numbered_columns(free)
        # A numbered column of text, such as `V1`, holds the names.
        steps = {
            name: step for name, step in steps.items() if holds_numbers(table.columns[name], options.na_values, True)
        }
        dated, texts = list(steps), [str(step) for step in steps.values()]
        if dated and (not is_year_word(word) or min(steps.values()) < 1000):
            if not options.start or not options.freq:
                raise InputError(
                    f"The columns {dated[0]} to {dated[-1]} count steps, and have no dates. To say when the first "
                    f"is and how far apart they are, {START_AND_FREQ}."
                )
            return dated, numbered_stamps(np.array(texts, float), options, facts)
    if not dated:
        return [], pd.DatetimeIndex([])
    stamps = parse_stamps(texts, options, facts, lambda column: f"The column name '{dated[column]}'")
    if stamps.hasnans:
        raise InputError(
            f"The column name '{dated[stamps.isna().argmax()]}' is no date. Correct it, or check data.dayfirst."
        )
    return dated, stamps


def _month_columns(free: Sequence[str], time: TimeColumns, options: ReadOptions) -> list[str]:
    """Return twelve columns in a row, if a table has one for each month and its rows have just one column of time."""
    has_roles = options.value or options.known_future or options.past_covariates
    if list(time) != ["stamp"] or has_roles or not 12 <= len(free) <= 40:
        return []
    months = [name for name in free if month_number(name)]
    steps = np.diff([month_number(name) or 0 for name in months]) % 12
    return months if len(months) == 12 and (steps == 1).all() else []


def stack_months(
    table: CellTable, free: Sequence[str], time: TimeColumns, options: ReadOptions, facts: Facts
) -> tuple[CellTable, ReadOptions] | None:
    """Make a long table of one with a row for each year and a column for each month, or else return None."""
    months = _month_columns(free, time, options)
    if not months or set(months) & set(options.trained_series):
        return None
    first = month_number(months[0]) or 1
    if first > 1 and options.calendar != "auto":
        return None
    table, clock = read_clock(table, time, options, facts)
    if not clock.stamps.is_year_start.all():
        return None
    others = [name for name in free if name not in months and name != time["stamp"]]
    texts = [name for name in others if not holds_numbers(table.columns[name])]
    id_columns = options.id or (tuple(texts) if len(clock.stamps) < len(table) else ())
    facts["layout"] = "a row for each year, a column for each month"
    record_roles(table, {"time": (time["stamp"],), "id": id_columns, "value": months}, options, facts)

    rows, columns = np.indices((len(table), 12), np.int32).reshape(2, -1)
    starts = clock.stamps.tz_localize(None).to_numpy().astype("M8[M]") + first - 1
    if first > 1:
        facts.assume(f"each row is named after the year in which it begins, so the first month is {starts[0]}")
    times = pa.array((starts[clock.codes[rows]] + columns).astype("M8[us]"))
    kept = (*id_columns, *options.static, *further_groupings(table, options))
    stacked = _stacked(table, rows, kept, times, read_numbers(table, months, options, facts))
    value = _VALUE if id_columns else "value"
    stacked.columns[value] = stacked.columns.pop(_VALUE)
    layout = "long" if id_columns else "wide"
    roles = {"layout": layout, "time": (_TIME,), "id": id_columns, "value": (value,), "ignore": ()}
    return stacked, options.model_copy(update=roles)


def _stacked(table: CellTable, rows: np.ndarray, kept: Sequence[str], times: pa.Array, values: np.ndarray) -> CellTable:
    columns = {name: table.columns[name].dictionary_encode().take(rows) for name in kept}
    columns[_TIME] = pa.chunked_array([times])
    columns[_VALUE] = pa.chunked_array([values.ravel()])
    numbers = np.asarray(table.rows, np.int64 if table.files else np.int32)
    return replace(table, columns=columns, rows=numbers[rows], repeated=())
