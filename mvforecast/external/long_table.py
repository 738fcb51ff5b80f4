"""Forecasts in a long table, in any format that data can have."""

import logging
from pathlib import Path

import numpy as np
import pandas as pd
import torch

from mvforecast.data.split import Split
from mvforecast.errors import InputError
from mvforecast.evaluation.quantiles import level_of
from mvforecast.external.given_forecasts import (
    WHERE_TO_LOOK,
    GivenForecasts,
    complete,
    level_positions,
    series_positions,
)
from mvforecast.external.table_columns import ForecastColumns, find_columns
from mvforecast.models.memory import require_memory
from mvforecast.planner.files import ReadOptions
from mvforecast.planner.files.numbers import read_numbers
from mvforecast.planner.files.reading import open_table
from mvforecast.planner.files.table import CellTable
from mvforecast.planner.files.time.row_times import column_times
from mvforecast.sources.reading import Facts

log = logging.getLogger(__name__)


def read_long_table(path: Path, options: ReadOptions, split: Split) -> GivenForecasts:
    facts = Facts()
    table, options = open_table(path, options, facts)
    columns = find_columns(list(table.columns), options)
    times = column_times(table, columns.time, options, facts)
    numbers = read_numbers(table, columns.values, options, facts)
    # Blank rows and notes have neither a time nor a number.
    kept = times.notna() | ~np.isnan(numbers).all(1)
    if not kept.any():
        raise InputError(f"the column '{columns.time}' holds no timestamps.")
    table, times, numbers = table.where(kept), times[kept], numbers[kept]

    series = _series(table, columns.series, split)
    rows, origins = _rows_at(table, columns.time, times, split), np.array(split.origins)
    windows = origins.searchsorted(rows, "right") - 1
    overlap = len(split.disjoint_windows) < len(origins)
    if columns.cut_off:
        cut_offs = column_times(table, columns.cut_off, options, facts)
        if overlap:
            windows = _windows_by_cut_off(cut_offs, rows, split, otherwise=windows)
        _check_cut_offs(table, columns.cut_off, cut_offs, windows, split)
    elif overlap:
        raise InputError(f"the windows overlap, so each row needs its window's cutoff, in a column. {WHERE_TO_LOOK}")
    steps = rows - origins[windows]
    draws, labels = _draws(table, columns)
    _refuse_repeats(table, columns, np.column_stack([windows, steps, series, draws[:, 0]]))

    shape = (len(split.origins), len(labels), *split.targets.shape[1:])
    fix = "Give the draws the same labels in every row."
    require_memory(8.0 * np.prod(shape, dtype=float), torch.device("cpu"), f"a table of {len(labels):,} draws", fix)
    values = np.full(shape, np.nan)
    values[windows[:, None], draws, steps[:, None], series[:, None]] = numbers
    if columns.output == "quantiles":
        values = values[:, level_positions(_levels(labels))]
    if "assumed" in facts:
        log.warning("Assumed in '%s': %s", path.name, facts["assumed"].replace("data.", "forecasts."))
    return complete(values, columns.output, split)


def _series(table: CellTable, name: str | None, split: Split) -> np.ndarray:
    """Each row's column in the data."""
    if name is None:
        if len(split.panel.names) > 1:
            raise InputError("no column is named series. Name it with forecasts.id=COLUMN.")
        return np.zeros(len(table), int)
    codes, labels = table.labels(name)
    return series_positions(labels, split)[codes]


def _on_one_clock(given: pd.DatetimeIndex, wanted: pd.DatetimeIndex) -> tuple[pd.DatetimeIndex, pd.DatetimeIndex]:
    """Unless both have a time zone, what their clocks show is compared."""
    given, wanted = given.as_unit("us"), wanted.as_unit("us")
    if given.tz and wanted.tz:
        return given.tz_convert(wanted.tz), wanted
    return given.tz_localize(None), wanted.tz_localize(None)


def _rows_at(table: CellTable, name: str, times: pd.DatetimeIndex, split: Split) -> np.ndarray:
    """Return the panel's row at each of the times."""
    rows = np.unique(split.target_rows)
    times, wanted = _on_one_clock(times, split.panel.index[rows])
    if wanted.has_duplicates:
        raise InputError(f"clocks show {wanted[wanted.duplicated()][0]} twice. Give the timestamps their time zone.")
    positions = wanted.get_indexer(times)
    if (positions < 0).any():
        raise InputError(
            f"{table.cell(name, (positions < 0).argmax())} is not a time in the test windows, which run from"
            f" {wanted[0]} to {wanted[-1]} in steps of {split.panel.freq}. {WHERE_TO_LOOK}"
        )
    return rows[positions]


def _windows_by_cut_off(given: pd.DatetimeIndex, rows: np.ndarray, split: Split, otherwise: np.ndarray) -> np.ndarray:
    """Return the window with each cut-off, where there is one and it holds the row."""
    given, wanted = _on_one_clock(given, split.cut_offs)
    once = np.flatnonzero(~wanted.duplicated())
    windows = once[wanted[once].get_indexer(given)]
    steps = rows - np.array(split.origins)[windows]
    return np.where((wanted[windows] == given) & (steps >= 0) & (steps < split.horizon), windows, otherwise)


def _check_cut_offs(table: CellTable, name: str, given: pd.DatetimeIndex, windows: np.ndarray, split: Split) -> None:
    """A forecast from a later cut-off has seen values that ours have not."""
    given, wanted = _on_one_clock(given, split.cut_offs[windows])
    if (differs := given != wanted).any():
        row = differs.argmax()
        raise InputError(
            f"{table.cell(name, row)} is not the cut-off of that row's window, {wanted[row]}. {WHERE_TO_LOOK}"
        )


def _draws(table: CellTable, columns: ForecastColumns) -> tuple[np.ndarray, list[str]]:
    """Which draw each number is, [row, value column], and the draws' labels."""
    if columns.draw:
        codes, labels = table.labels(columns.draw)
        return codes[:, None], labels
    count = len(columns.values)
    return np.broadcast_to(np.arange(count), (len(table), count)), columns.values


def _refuse_repeats(table: CellTable, columns: ForecastColumns, places: np.ndarray) -> None:
    repeated = pd.DataFrame(places).duplicated().to_numpy()
    if repeated.any():
        row = repeated.argmax()
        first = (places == places[row]).all(1).argmax()
        raise InputError(
            f"{table.cell(columns.time, row)} repeats the forecast in row {table.rows[first]}."
            " Keep one, or number the draws in a column named sample."
        )


def _levels(labels: list[str]) -> np.ndarray:
    levels = [level_of(label) for label in labels]
    if None in levels:
        raise InputError(f"'{labels[levels.index(None)]}' is not a quantile's level. Write levels like 0.05.")
    return np.array(levels)
