"""From rows to [time, series] arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from mvforecast.data.names import respelled
from mvforecast.data.panel import Covariate, Scope
from mvforecast.errors import InputError
from mvforecast.planner.files.layout.ids import Ids
from mvforecast.planner.files.layout.missing_codes import blank_missing_codes
from mvforecast.planner.files.numbers import holds_numbers, is_number, read_numbers
from mvforecast.planner.files.options import Duplicates, ReadOptions
from mvforecast.planner.files.table import CellTable, is_text
from mvforecast.sources.reading import Facts

_TRUTH = {"": np.nan, "false": 0.0, "true": 1.0}
_NOT_STATIC = "A column that changes over time belongs in data.covariates, not in data.static."


@dataclass(frozen=True)
class Placement:
    """Row `i` of `table` goes to `cells[i]`, which counts through [time, id]. A wide table has no ids."""

    table: CellTable
    index: pd.DatetimeIndex
    ids: Ids | None
    cells: np.ndarray

    @property
    def width(self) -> int:
        return len(self.ids.names) if self.ids else 1

    @cached_property
    def has_row(self) -> np.ndarray:
        """[time, id]"""
        seen = np.zeros(len(self.index) * self.width, bool)
        seen[self.cells] = True
        return seen.reshape(len(self.index), self.width)

    @cached_property
    def has_repeats(self) -> bool:
        return bool(np.count_nonzero(self.has_row) < len(self.cells))

    @property
    def is_full(self) -> bool:
        return bool(self.has_row.all())

    def spread(self, rows: np.ndarray, duplicates: Duplicates) -> np.ndarray:
        """Return the `rows` [row, column] as [time, id × column]."""
        cells, size = self.cells, len(self.index) * self.width
        if duplicates == "count":
            rows, duplicates = np.isfinite(rows).astype(float), "sum"
        if self.has_repeats:
            if duplicates == "error":
                raise InputError(self._first_repeat())
            groups = pd.DataFrame(rows).groupby(cells)
            merged = groups.sum(min_count=1) if duplicates == "sum" else groups.agg(duplicates)
            cells, rows = merged.index.to_numpy(), merged.to_numpy(copy=True)
        if len(cells) == size and (cells[1:] > cells[:-1]).all():
            return rows.reshape(len(self.index), -1)
        values = np.empty((size, rows.shape[1]))
        if len(cells) < size:
            values.fill(np.nan)
        values[cells] = rows
        return values.reshape(len(self.index), -1)

    def _first_repeat(self) -> str:
        second = int(pd.Index(self.cells).duplicated().argmax())
        first = int((self.cells == self.cells[second]).argmax())
        step, series = divmod(int(self.cells[second]), self.width)
        whose = f" for the series '{self.ids.names[series]}'" if self.ids else ""
        where = (
            f"Rows {self.table.number(first)} and {self.table.number(second)} are duplicates: both are at "
            f"{self.index[step]}{whose}."
        )
        if self._only_clock_changes():
            return (
                f"{where} If the clocks went back, set data.timezone to their zone, such as Europe/Berlin. "
                "If not, set data.duplicates=first or data.duplicates=last to keep one."
            )
        if len(self.table.files) > 1 and self.table.file_of(first) != self.table.file_of(second):
            where += " If each file has series of its own, list the name `file` in data.id."
        each = f" (with data.id=[{','.join(self.ids.columns)}])" if self.ids else ""
        return (
            f"{where} If the rows belong to different series, set data.id. If they are one series, set "
            f"data.duplicates: first or last keeps one, mean or sum merges them, and count counts them{each}."
        )

    def _only_clock_changes(self) -> bool:
        """Return whether all repeats are in the small hours of a Sunday, in a month when clocks go back somewhere."""
        repeated = self.index[np.unique(self.cells[pd.Index(self.cells).duplicated()] // self.width)]
        hourly = len(self.index) > 1 and self.index[1] - self.index[0] <= pd.Timedelta(hours=1)
        at_night = (repeated.day_of_week == 6) & (repeated.hour <= 4) & repeated.month.isin([3, 4, 9, 10, 11])
        return hourly and self.index.tz is None and bool(at_night.all())


def changing_covariate(name: str, placement: Placement, options: ReadOptions, facts: Facts) -> Covariate:
    """Return a column that changes over time; global if no two series ever differ in it."""
    rows, categories = covariate_cells(placement.table, name, options, facts)
    if categories is None and options.codes == "auto":
        names = [f"{each}/{name}" for each in placement.ids.names] if placement.ids else [name]
        blank_missing_codes(rows, placement.ids.codes if placement.ids else None, names, "covariate", facts)
    merge: Duplicates = "last" if categories is not None else "mean"
    values = placement.spread(rows, options.duplicates if options.duplicates in ("first", "last") else merge)
    lowest, highest = np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)
    # An empty cell differs from a filled one: a promotion may be marked for one series only.
    empty = placement.spread(np.isnan(rows).astype(float), "last") == 1
    shared = np.array_equal(lowest, highest, equal_nan=True) and not (empty.any(1) & ~np.isnan(lowest)).any()
    scope: Scope = "global" if shared or placement.ids is None else "series"
    return Covariate(name, scope, lowest[:, None] if scope == "global" else values, categories)


def groupings(table: CellTable, ids: Ids | None, options: ReadOptions) -> list[Covariate]:
    """Return the parts of the id, and the further columns that the totals are to be taken by."""
    if ids is None:
        return []
    parts = zip(*ids.parts, strict=True) if ids.parts else [ids.names]
    found = []
    for name, cells in (dict(zip(ids.columns, parts, strict=True)) | _packed_parts(ids)).items():
        codes, labels = pd.factorize(np.array(cells, dtype=object))
        found.append(Covariate(name, "static", codes[None].astype(float), tuple(labels)))
    further = [name for name in further_groupings(table, options) if name not in ids.columns]
    fix = "Totals are taken by columns that have one category for each series."
    return found + [static_covariate(name, table, ids, fix) for name in further]


def _packed_parts(ids: Ids) -> dict[str, Sequence[str]]:
    """Eurostat's first column is named like `freq,unit,geo\\TIME_PERIOD`, and has all three in each cell."""
    columns = ids.columns[0].partition("\\")[0].split(",")
    if len(ids.columns) > 1 or len(columns) < 2 or any(name.count(",") != len(columns) - 1 for name in ids.names):
        return {}
    return dict(zip(columns, zip(*(name.split(",") for name in ids.names), strict=True), strict=True))


def further_groupings(table: CellTable, options: ReadOptions) -> list[str]:
    spelled = respelled(options.grouping_columns, table.columns)
    return [name for name in spelled if name in table.columns and name not in options.static]


def static_covariate(name: str, table: CellTable, ids: Ids | None, fix: str = _NOT_STATIC) -> Covariate:
    if ids is None:
        raise InputError(f"data.static needs a long table. In a wide one, list '{name}' in data.covariates.")
    rows, categories = _categories(table, name)
    values = np.full(len(ids.names), np.nan)
    stated = ~np.isnan(rows)
    values[ids.codes[stated]] = rows[stated]
    if (differs := stated & (values[ids.codes] != rows)).any():
        row = int(differs.argmax())
        raise InputError(
            f"{table.cell(name, row)} differs from other rows of the series '{ids.names[ids.codes[row]]}'. {fix}"
        )
    return Covariate(name, "static", values[None], categories)


def covariate_cells(
    table: CellTable, name: str, options: ReadOptions, facts: Facts
) -> tuple[np.ndarray, tuple[str, ...] | None]:
    """Return [row, 1] numbers, or positions in the categories."""
    column = table.columns[name]
    if name not in options.categorical and not is_text(column) and holds_numbers(column):
        return read_numbers(table, [name], options, facts), None
    rows, categories = _categories(table, name)
    if name not in options.categorical:
        if all(category.lower() in _TRUTH for category in categories):
            truth = np.array([_TRUTH[category.lower()] for category in (*categories, "")])
            return truth[np.nan_to_num(rows, nan=-1).astype(int), None], None
        if holds_numbers(column, options.na_values) and any(map(is_number, categories)):
            try:
                return read_numbers(table, [name], options, facts), None
            except InputError as error:
                raise InputError(f"{error} If it holds categories, list it in data.categorical.") from None
    return rows[:, None], categories


def _categories(table: CellTable, name: str) -> tuple[np.ndarray, tuple[str, ...]]:
    """Only an empty cell is unknown: `None` and `NA` are categories like any other."""
    codes, names = table.labels(name)
    if names[0] == "":
        return np.where(codes == 0, np.nan, codes - 1), tuple(names[1:])
    return codes.astype(float), tuple(names)
