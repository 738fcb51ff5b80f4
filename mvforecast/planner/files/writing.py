"""Writing tables as CSV, Parquet or workbooks."""

import os
import re
import shutil
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet

from mvforecast.data.names import FORMULA
from mvforecast.data.panel import Panel
from mvforecast.disk import PARTIAL, atomic
from mvforecast.errors import InputError

MOST_ROWS, MOST_COLUMNS = 2**20 - 1, 2**14
MOST_LETTERS = 2**15 - 1
# Not every spreadsheet opens a sheet of over 2 GiB. Apart from its text, a cell takes up to about 56 bytes.
MOST_BYTES, _CELL_BYTES = 2_000_000_000, 56
MOST_CELLS = 35_000_000
# A spreadsheet has no earlier dates, and miscounts the days until this one.
_FIRST_DATE = pd.Timestamp("1900-03-01")


def is_workbook(path: Path) -> bool:
    return path.suffix.lower() == ".xlsx"


def check_sheet(path: Path, rows: int, columns: int = 1) -> None:
    sizes = ((rows, MOST_ROWS, "rows"), (columns, MOST_COLUMNS, "columns"), (rows * columns, MOST_CELLS, "cells"))
    for count, limit, what in sizes:
        if count > limit:
            raise InputError(
                f"Cannot write '{path}': a table has {count:,} {what}, and a sheet holds {limit:,}. Write"
                f" {path.with_suffix('.parquet').name} or {path.with_suffix('.csv').name} instead."
            )


def write_sheets(tables: Mapping[str, pd.DataFrame], path: Path) -> None:
    """Times are those of the local clock, since a cell has no zone."""
    import xlsxwriter

    for title, table in tables.items():
        if fault := _fault(table):
            raise InputError(f"Cannot write the sheet '{title}': {fault}. Write a .parquet or .csv file instead.")
    plain = {"strings_to_formulas": False, "strings_to_urls": False, "constant_memory": True, "use_zip64": True}
    try:
        with xlsxwriter.Workbook(path, plain) as book:
            for title, table in tables.items():
                _fill(book, book.add_worksheet(title), table)
    except xlsxwriter.exceptions.FileCreateError as error:
        raise error.args[0] from None


def _fault(table: pd.DataFrame) -> str | None:
    """Say what a sheet could not hold of the table's content, if anything."""
    size = table.size * _CELL_BYTES
    for name, column in table.items():
        if column.dtype.kind == "f" and np.isinf(column).any():
            return f"column '{name}' has an infinity, which a cell cannot hold"
        if column.dtype.kind == "O":
            for cell, count in column.value_counts().items():
                if count and len(text := str(cell)) > MOST_LETTERS:
                    return f"column '{name}' has a text of {len(text):,} letters, and a cell holds {MOST_LETTERS:,}"
                size += count * len(escape(str(cell), quote=False).encode())
    return f"it would take {size / 1e9:.1f} GB, and a sheet holds {MOST_BYTES / 1e9:g}" if size > MOST_BYTES else None


def _fill(book: Any, sheet: Any, table: pd.DataFrame) -> None:
    bold, writers, columns = book.add_format({"bold": True}), [], []
    for at, (name, column) in enumerate(table.items()):
        write, cells, form = _typed(sheet, column)
        longest = len(form) if form else max(map(len, cells[:1000]), default=0) if write == sheet.write_string else 10
        sheet.set_column(at, at, min(2 + max(len(str(name)), longest), 50))
        sheet.write_string(0, at, str(name), bold)
        writers.append((write, form and book.add_format({"num_format": form})))
        columns.append(cells)
    sheet.freeze_panes(1, 0)
    for row, (of_row, are_known) in enumerate(
        zip(zip(*columns, strict=True), table.notna().to_numpy(), strict=True), 1
    ):
        for at, (write, style) in enumerate(writers):
            if are_known[at]:
                write(row, at, of_row[at], style)


def _typed(sheet: Any, column: pd.Series) -> tuple[Any, list[Any], str | None]:
    """Return what writes its cells, those cells, and their format."""
    if column.dtype.kind == "M":
        times = pd.DatetimeIndex(column).tz_localize(None)
        if not (times < _FIRST_DATE).any():
            form = "yyyy-mm-dd" + " hh:mm:ss" * (not times.dropna().is_normalized)
            return sheet.write_datetime, list(times.to_pydatetime()), form
        column = column.astype(str)
    if column.dtype.kind == "b":
        return sheet.write_boolean, column.tolist(), None
    if column.dtype.kind in "iuf":
        # Through text, or the 0.1 of float32 would become 0.100000001.
        return (
            sheet.write_number,
            (column.to_numpy().astype(str) if column.dtype == "float32" else column).astype(float).tolist(),
            None,
        )
    return sheet.write_string, list(map(str, column)), None


_DELIMITERS = {".csv": ",", ".csv.gz": ",", ".tsv": "\t", ".tsv.gz": "\t"}
_SUFFIXES = (*_DELIMITERS, ".parquet", ".xlsx")
_NEGATIVE_NUMBER = re.compile(r"-\d+(\.\d+)?")
_BLOCK_CELLS = 5_000_000
# Readers of Parquet pass over a name that begins with an underscore.
_MARK = "_mvforecast"


def check_writable(path: Path) -> None:
    """Refuse a place that `write_table` could not write to, before the work of filling the table."""
    if not path.name.lower().endswith(_SUFFIXES):
        raise InputError(f"Cannot write '{path}': its name must end in one of {', '.join(_SUFFIXES)}.")
    try:
        if path.is_dir() and not _is_partitioned(path):
            raise InputError(f"Cannot write '{path}': it is a folder.")
        if path.exists() and not (path.is_file() or path.is_dir()):
            raise InputError(f"Cannot write '{path}': it is no ordinary file.")
        if path.exists() and not os.access(path, os.W_OK):
            raise InputError(f"Cannot write '{path}': it is read-only.")
        folder = next(parent for parent in Path(os.path.realpath(path)).parents if parent.exists())
        tempfile.TemporaryFile(dir=folder, prefix=PARTIAL).close()
    except OSError as error:
        raise InputError(f"Cannot write '{path}': {error.strerror}.") from None


def write_table(frame: pd.DataFrame, path: Path) -> None:
    """Write `frame` without its index, in the format that the suffix names. Missing folders are made."""
    write_in_blocks([frame], path)


def write_in_blocks(frames: Iterable[pd.DataFrame], path: Path) -> None:
    """Write one table of `frames` that have the same columns."""
    if is_workbook(path):
        return write_workbook({"Table": pd.concat(frames, ignore_index=True)}, path)
    delimiter = next((mark for suffix, mark in _DELIMITERS.items() if path.name.lower().endswith(suffix)), None)
    path.parent.mkdir(parents=True, exist_ok=True)
    with atomic(path) as scratch:
        if delimiter is None:
            tables = (pa.Table.from_pandas(frame, preserve_index=False) for frame in frames)
            with pyarrow.parquet.ParquetWriter(scratch, (first := next(tables)).schema) as file:
                for table in chain([first], tables):
                    file.write_table(table)
        else:
            # The name inside a gzip file would otherwise be that of the scratch file.
            with pa.output_stream(scratch, "gzip" if path.suffix.lower() == ".gz" else None) as stream:
                for number, frame in enumerate(frames):
                    stream.write(_header(frame, delimiter) * (number == 0))
                    for start in range(0, len(frame), rows := 1 + _BLOCK_CELLS // frame.shape[1]):
                        stream.write(_lines(frame, slice(start, start + rows), delimiter))


def write_workbook(tables: Mapping[str, pd.DataFrame], path: Path) -> None:
    """Write each table as a sheet, under its title."""
    for table in tables.values():
        check_sheet(path, *table.shape)
    write_sheets(tables, path)


def write_partitioned(parts: Sequence[Path], path: Path) -> None:
    """Make a new folder of these Parquet files."""
    schemas = list(map(pyarrow.parquet.read_schema, parts))
    schema = pa.unify_schemas(schemas, promote_options="permissive")
    path.mkdir()
    for number, (part, own) in enumerate(zip(parts, schemas, strict=True)):
        target = path / f"part-{number:05}.parquet"
        if own != schema:
            pyarrow.parquet.write_table(pyarrow.parquet.read_table(part).cast(schema), target)
            continue
        try:
            target.hardlink_to(part)
        except OSError:
            shutil.copy(part, target)
    (path / _MARK).touch()


def _is_partitioned(folder: Path) -> bool:
    """Return whether it has what `write_partitioned` writes, and nothing else."""
    names = {entry.name for entry in folder.iterdir()}
    return _MARK in names and all(re.fullmatch(r"part-\d+\.parquet|\..*", name) for name in names - {_MARK})


def wide_frame(panel: Panel) -> pd.DataFrame:
    """Return a `timestamp` column and one column for each series."""
    frame = pd.DataFrame(panel.values, columns=list(panel.names))
    name = "timestamp"
    while name in panel.names:
        name += "_"
    frame.insert(0, name, panel.index)
    return frame


def _header(frame: pd.DataFrame, delimiter: str) -> bytes:
    return (delimiter.join(_cell(name, delimiter) for name in frame.columns) + "\n").encode()


def _lines(frame: pd.DataFrame, rows: slice, delimiter: str) -> pa.Buffer:
    """Return what pandas would write, several times sooner."""
    columns = [_cells(column, rows, delimiter) for _, column in frame.items()]
    cells = pc.binary_join_element_wise(*columns, delimiter, null_handling="replace")
    lines = pc.binary_join_element_wise(cells, "", "\n")
    return lines.buffers()[2][: pc.sum(pc.binary_length(lines)).as_py()]


def _cells(column: pd.Series, rows: slice, delimiter: str) -> pa.Array:
    if column.dtype.kind == "f":
        text = pa.array(column.to_numpy()[rows], from_pandas=True).cast(pa.string())
        # A whole number keeps its point, or a reader would take the column for integers.
        is_whole = pc.ascii_is_decimal(pc.ascii_ltrim(text, "-"))
        return pc.binary_join_element_wise(text, pc.if_else(is_whole, ".0", ""), "")
    # Whether timestamps show a time of day depends on all of them.
    codes, cells = pd.factorize(column if column.dtype.kind == "M" else column.iloc[rows])
    codes = codes[rows] if column.dtype.kind == "M" else codes
    texts = cells.astype(str) if column.dtype.kind == "M" else cells
    return pa.array([_cell(each, delimiter) for each in texts], pa.string()).take(pa.array(codes, mask=codes < 0))


def _cell(cell: object, delimiter: str) -> str:
    text = str(_as_text(cell))
    return '"' + text.replace('"', '""') + '"' if any(mark in text for mark in (delimiter, '"', "\n", "\r")) else text


def _as_text(cell: object) -> object:
    """An apostrophe keeps a spreadsheet from running the cell. The readers take one off again."""
    risky = isinstance(cell, str) and FORMULA.match(cell) and not _NEGATIVE_NUMBER.fullmatch(cell)
    return f"'{cell}" if risky else cell
