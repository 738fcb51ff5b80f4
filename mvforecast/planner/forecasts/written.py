"""The tables that `mvf forecast` wrote, read back and set beside what happened."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mvforecast.data.frequency import step_seconds
from mvforecast.data.panel import Panel
from mvforecast.errors import InputError, listed
from mvforecast.evaluation.quantiles import level_of
from mvforecast.planner.files import ReadOptions
from mvforecast.planner.files.formats.sheets import sheet_names
from mvforecast.planner.files.numbers import read_numbers
from mvforecast.planner.files.reading import open_table
from mvforecast.planner.files.time.regular_steps import find_grid
from mvforecast.planner.files.time.row_times import column_times
from mvforecast.planner.files.writing import is_workbook
from mvforecast.planner.forecasts.actual import Misses, misses, read_actual
from mvforecast.planner.forecasts.outputs import SUM_TABLES, table_path
from mvforecast.sources.reading import Facts


def misses_of_written(path: Path, actual: Path, data: Mapping[str, Any]) -> Misses:
    """Return where the `actual` file fell outside the written bands. `data` says how to read it."""
    tables = _read_tables(path)
    of_series = tables["Quantiles"]
    names, index = tuple(of_series["series"].unique()), pd.DatetimeIndex(of_series["timestamp"].unique()).sort_values()
    labels = [
        name
        for title, table in tables.items()
        if title.startswith(("Groups", "Levels"))
        for name in table.loc[:, :"timestamp"]
    ]
    options = ReadOptions.parse({key: value for key, value in data.items() if key in ReadOptions.model_fields}, "data")
    options = options.grouped_by([name for name in dict.fromkeys(labels) if name not in ("timestamp", "level")])
    panel = _read_actual(actual, options, names, index)
    if len(index) > 1 and not 0.5 < step_seconds(panel.freq) / (index[1:] - index[:-1]).min().total_seconds() < 1.5:
        raise InputError(
            f"The actual values have steps of {panel.freq}, unlike the forecast. Set data.freq, and data.duplicates"
            " if rows are to be merged; run=RUN gives those that the forecast was made with."
        )
    return misses(tables, panel)


def _read_actual(path: Path, options: ReadOptions, names: tuple[str, ...], index: pd.DatetimeIndex) -> Panel:
    """Return one new row shows no frequency, and then has the forecast's."""
    try:
        return read_actual(path, options, names, index, options.freq)
    except InputError as error:
        try:
            return read_actual(
                path, options, names, index, options.freq or find_grid(index, None, 1, Facts(), str).freq
            )
        except InputError:
            raise error from None


def _read_tables(path: Path) -> dict[str, pd.DataFrame]:
    """Return the table of the series at `path`, and those of the sums beside it that are of the same steps."""
    sheets = sheet_names(path) if is_workbook(path) else []
    of_series = _read_table(path, "Quantiles" if "Quantiles" in sheets else None)
    if "series" not in of_series or of_series.duplicated(["series", "timestamp"]).any():
        raise InputError(
            f"'{path}' should have one row for each `series` and `timestamp`, as `mvf forecast` writes it."
        )
    if "until" in of_series:
        raise InputError(f"'{path}' has sums over time. Give the table of the series, and this one is read beside it.")
    tables, steps = {"Quantiles": of_series}, set(of_series["timestamp"])
    for title in SUM_TABLES:
        if title in sheets if sheets else table_path(path, title).exists():
            table = _read_table(table_path(path, title), title if sheets else None)
            is_current = table["timestamp"].min() == min(steps) and set(table["timestamp"]) <= steps
            if is_current and set(table.loc[:, "mean":]) == set(of_series.loc[:, "mean":]):
                tables[title] = table
    return tables


def _read_table(path: Path, sheet: str | None) -> pd.DataFrame:
    """Return the table's labels, times and figures, in that order.

    A spreadsheet's user may have moved columns, or added some.
    """
    facts = Facts()
    table, options = open_table(path, ReadOptions(sheet=sheet), facts)
    own = {name: name for name in table.columns}
    own |= {name.lower(): name for name in table.columns if name.lower() not in own and _is_ours(name.lower())}
    if not {"timestamp", "mean"} <= set(own):
        raise InputError(f"'{path}' has the columns {listed(own)}, and not the `timestamp` and `mean` of a forecast.")
    names, columns = list(table.columns), {}
    labels = [name for name in names[: names.index(own["timestamp"])] if not _is_ours(name.lower())]
    for name in ("series", *labels) if "series" in own else labels:
        codes, texts = table.labels(own[name])
        columns[name] = pd.Index(texts, dtype=object)[codes]
    for name in ("timestamp", "until"):
        if name in own:
            columns[name] = column_times(table, own[name], options, facts)
    figures = ["mean", *(name for name in own if name.startswith("q") and _is_ours(name))]
    numbers = read_numbers(table, [own[name] for name in figures], options, facts).T
    filled = {name: each for name, each in zip(figures, numbers, strict=True) if not np.isnan(each).all()}
    return pd.DataFrame(columns | {"mean": numbers[0]} | filled).dropna(subset="timestamp")


def _is_ours(name: str) -> bool:
    return name in ("series", "timestamp", "until", "mean") or (name.startswith("q") and level_of(name) is not None)
