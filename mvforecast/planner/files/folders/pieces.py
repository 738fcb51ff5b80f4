"""Reading many files as one table, whole or a few row groups at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import IO, NamedTuple

import numpy as np
import pyarrow as pa
from tqdm import tqdm

from mvforecast.data.names import file_label
from mvforecast.errors import listed
from mvforecast.planner.files import limits
from mvforecast.planner.files.formats.opening import is_parquet, table_of_file
from mvforecast.planner.files.formats.typed import parquet_metadata, read_parquet
from mvforecast.planner.files.options import ReadOptions
from mvforecast.planner.files.table import (
    FILE_SHIFT,
    CellTable,
    Column,
    NoRowsError,
    empty_column,
    stacked,
)
from mvforecast.sources.listing import ListedFile, Listing
from mvforecast.sources.reading import Facts

# The column that has each file's name, if a key asks for it.
FILE_COLUMN = "file"
# A guess, for text that has not been read yet.
BYTES_IN_A_ROW, PACKING = 25, 5


class FilePart(NamedTuple):
    """One row group of a Parquet file, or else a whole file."""

    file: int
    row_group: int | None
    rows: int
    columns: int


def parts_of(listing: Listing) -> list[FilePart]:
    numbers = tqdm(range(len(listing.files)), "Listing", unit="file", delay=3, disable=None)
    return [part for number in numbers for part in _parts_of_file(listing, number)]


def _parts_of_file(listing: Listing, number: int) -> Iterator[FilePart]:
    file = listing.files[number]
    with listing.opened(file) as source:
        if not is_parquet(source):
            is_packed = PurePosixPath(file.name).suffix.lower() not in (".csv", ".tsv")
            yield FilePart(number, None, 1 + file.size * PACKING**is_packed // BYTES_IN_A_ROW, 1)
            return
        metadata = parquet_metadata(source)
    for group in range(metadata.num_row_groups):
        if rows := metadata.row_group(group).num_rows:
            yield FilePart(number, group, rows, metadata.num_columns)


def in_pieces(parts: Sequence[FilePart], rows: int) -> list[tuple[FilePart, ...]]:
    """Return runs of parts with at most that many rows, unless one part has more."""
    pieces: list[list[FilePart]] = []
    room = 0
    for part in parts:
        if part.rows > room:
            pieces.append([])
            room = rows
        pieces[-1].append(part)
        room -= part.rows
    return list(map(tuple, pieces))


def read_parts(listing: Listing, parts: Sequence[FilePart], options: ReadOptions, facts: Facts) -> CellTable:
    hint = " Only `mvf forecast` takes a larger table, if it is long and no key names series."
    cells = sum(part.rows * part.columns for part in parts)
    limits.check_cells(cells, 1, limits.TABLE_CELLS, "The table", hint)
    by_file: dict[int, list[FilePart]] = {}
    for part in parts:
        by_file.setdefault(part.file, []).append(part)
    tables, empty, names = [], [], tuple(file.name for file in listing.files)
    for number, own in by_file.items():
        file, groups = listing.files[number], [part.row_group for part in own if part.row_group is not None]
        with listing.opened(file) as source:
            try:
                table = read_parquet(source, facts, groups) if groups else _whole(source, file, options, facts)
            except NoRowsError:
                empty.append(file.name)
                continue
        rows = np.arange(table.rows.start, table.rows.stop) if isinstance(table.rows, range) else table.rows
        if table.files:  # Its rows were numbered by their sheets.
            rows = rows % 2**FILE_SHIFT
        columns = _further_columns(file, table, options) | table.columns
        tables.append(replace(table, columns=columns, rows=rows + (number << FILE_SHIFT), files=names))
    if empty:
        facts.skip(f"files without a row: {listed(empty)}")
    if not tables:
        raise NoRowsError(f"The files at '{listing.location}' have no rows of data.")
    return stacked(tables, facts)


def _whole(source: Path | IO[bytes], file: ListedFile, options: ReadOptions, facts: Facts) -> CellTable:
    if isinstance(source, Path):
        return table_of_file(source, options, facts)[0]
    limits.check_bytes(file.size)
    return table_of_file(Path(file.name), options, facts, source.read())[0]


def _further_columns(file: ListedFile, table: CellTable, options: ReadOptions) -> dict[str, Column]:
    """Return those of the file's partition, and of its name."""
    cells = file.partition
    if FILE_COLUMN in (*options.id, *options.time, *options.static, *options.grouping_columns):
        cells[FILE_COLUMN] = str(PurePosixPath(file.name).with_name(file_label(file.name)))
    return {name: _constant(cell, len(table)) for name, cell in cells.items() if name not in table.columns}


def _constant(cell: str | None, rows: int) -> Column:
    if cell is None:
        return empty_column(rows)
    return pa.chunked_array([pa.DictionaryArray.from_arrays(np.zeros(rows, np.int32), [cell], safe=False)])
