"""Tables whose columns have types: Parquet, Arrow, and the frames and arrays of Python."""

import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from tokenize import TokenError
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet

from mvforecast.errors import InputError
from mvforecast.planner.files import limits
from mvforecast.planner.files.table import CellTable, Column
from mvforecast.sources.reading import Facts

# The default bounds on the footer are too tight for 100,000 columns.
_FOOTER_BOUNDS = {"thrift_string_size_limit": 2**30, "thrift_container_size_limit": 2**27}


@contextmanager
def _damage_named() -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise InputError(f"Cannot read the Parquet file, which may be damaged or cut short: {error}") from None


def parquet_metadata(source: Path | IO[bytes]) -> pyarrow.parquet.FileMetaData:
    with _damage_named():
        return pyarrow.parquet.ParquetFile(source, **_FOOTER_BOUNDS).metadata


def read_parquet(source: Path | bytes | IO[bytes], facts: Facts, row_groups: Sequence[int] | None = None) -> CellTable:
    """Read the whole file, or some of its `row_groups`."""
    facts["format"] = "Parquet"
    opened = pa.BufferReader(source) if isinstance(source, bytes) else source
    metadata = parquet_metadata(opened)
    starts = np.cumsum([1, *(metadata.row_group(group).num_rows for group in range(metadata.num_row_groups))])
    groups = range(metadata.num_row_groups) if row_groups is None else row_groups
    spans = [range(starts[group], starts[group + 1]) for group in groups]
    limits.check_table(sum(map(len, spans)), metadata.num_columns)
    with _damage_named():
        schema = metadata.schema.to_arrow_schema()
        texts = [field.name for field in schema if field.type in (pa.string(), pa.large_string())]
        with pyarrow.parquet.ParquetFile(opened, metadata=metadata, read_dictionary=texts) as file:
            columns = list(map(_compact, file.read_row_groups(groups, use_threads=False).columns, schema))
    pa.default_memory_pool().release_unused()
    if row_groups is None:
        return CellTable.of(schema.names, columns, range(1, metadata.num_rows + 1))
    return CellTable.of(schema.names, columns, np.concatenate([np.arange(each.start, each.stop) for each in spans]))


def _compact(column: Column, field: pa.Field) -> Column:
    """A long table repeats every timestamp, so they are kept as positions in a dictionary."""
    column = _without_periods(column, field)
    if pa.types.is_dictionary(column.type):
        for chunk in column.chunks:
            chunk.dictionary.validate(full=True)
    if not pa.types.is_timestamp(column.type) and not pa.types.is_date(column.type):
        return column
    encoded = column.dictionary_encode()
    try:
        for chunk in encoded.chunks[-1:]:
            pc.min_max(chunk.dictionary).as_py()
    except (OverflowError, ValueError):
        raise InputError(f"Column '{field.name}' has a date outside the years 1 to 9999. Correct it.") from None
    return encoded


def _without_periods(column: Column, field: pa.Field) -> Column:
    """pandas stores periods as integers of an extension type, which Arrow may not know yet."""
    if getattr(column.type, "extension_name", "") == "pandas.period":
        return _column(column.to_pandas())
    if (field.metadata or {}).get(b"ARROW:extension:name") == b"pandas.period":
        freq = field.metadata[b"ARROW:extension:metadata"].decode().split('"')[3]
        return _column(pd.Series(pd.PeriodIndex.from_ordinals(column.to_numpy(), freq=freq)))
    return column


def read_array(data: bytes, facts: Facts) -> CellTable:
    facts["format"] = "NumPy array"
    stream = io.BytesIO(data)
    try:
        old = np.lib.format.read_magic(stream) == (1, 0)
        read_header = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
        shape, by_column, dtype = read_header(stream)
        if len(shape) not in (1, 2) or dtype.kind not in "biuf":
            raise ValueError(f"it has the shape {shape} and holds {dtype}")
        width = shape[1] if len(shape) == 2 else 1
        limits.check_columns(width, "The array")
        limits.check_cells(shape[0], width, limits.PANEL_CELLS, "The array")
        array = np.frombuffer(data, dtype, int(np.prod(shape)), stream.tell())
        array = array.reshape((shape[0], -1), order="F" if by_column else "C")
    except InputError:
        raise
    except (ValueError, TokenError) as error:
        raise InputError(f"The .npy file is not a whole [time, series] array of numbers: {error}.") from None
    columns = [pa.chunked_array([column]) for column in np.ascontiguousarray(array.T, np.float64)]
    return CellTable.of([""] * len(columns), columns, range(1, len(array) + 1))


def read_frame(frame: pd.DataFrame) -> CellTable:
    table = as_arrow(frame)
    return CellTable.of(table.column_names, table.columns, range(1, len(frame) + 1))


def as_arrow(frame: pd.DataFrame) -> pa.Table:
    """The index counts as columns, unless it only numbers the rows."""
    limits.check_table(*frame.shape)
    levels = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
    parts = [
        (level.name, level.to_series())
        for level in levels
        if level.name not in frame.columns and (level.name is not None or not level.equals(pd.RangeIndex(len(frame))))
    ]
    parts += frame.items()
    names = [_name(label) or f"Unnamed: {place}" for place, (label, _) in enumerate(parts)]
    return pa.Table.from_arrays([_column(cells) for _, cells in parts], names)


def _name(label: object) -> str:
    if isinstance(label, tuple):
        return "/".join(filter(None, map(_name, label)))
    return "" if label is None else str(label)


def _column(cells: pd.Series) -> Column:
    if isinstance(cells.dtype, pd.SparseDtype):
        cells = cells.sparse.to_dense()
    if isinstance(cells.dtype, pd.PeriodDtype):
        cells = cells.dt.to_timestamp()
    try:
        array = pa.array(cells, from_pandas=True)
    except (pa.ArrowException, TypeError, OverflowError):
        array = pa.array(cells.map(str, na_action="ignore").astype(object), pa.string(), from_pandas=True)
    return array if isinstance(array, pa.ChunkedArray) else pa.chunked_array([array])


_KINDS = "a path, a DataFrame or Series of pandas or polars, an Arrow table, or an array of [time, series]"


def table_or_path(data: Any) -> pd.DataFrame | Path:
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, str | PathLike):
        return Path(data)
    if isinstance(data, pd.Series):
        return data.to_frame("value" if data.name is None else data.name)
    import narwhals

    table = narwhals.from_native(data, pass_through=True, allow_series=True)
    if isinstance(table, narwhals.Series):
        table = table.alias(table.name or "value").to_frame()
    if isinstance(table, narwhals.LazyFrame):
        table = table.collect()
    if isinstance(table, narwhals.DataFrame):
        # Arrow has no such integers. As text, they lose no digit of an id.
        long = [name for name, kind in table.schema.items() if kind in (narwhals.Int128, narwhals.UInt128)]
        table = table.with_columns(table[name].cast(narwhals.String) for name in long) if long else table
        return table.to_arrow().to_pandas(date_as_object=False)
    if isinstance(data, list | tuple) or hasattr(data, "__array__"):
        return _from_array(data)
    raise InputError(f"The data is a {type(data).__name__}. Give {_KINDS}.")


def _from_array(data: Any) -> pd.DataFrame:
    """Its columns are named as those of a .npy file are."""
    try:
        array = np.ma.filled(np.ma.asarray(data, dtype=np.float64), np.nan)
    except (TypeError, ValueError):
        raise InputError(f"The array must hold only numbers. Give {_KINDS}.") from None
    if array.ndim not in (1, 2) or not array.size:
        raise InputError(f"The array has the shape {array.shape}. Give one of [time] or [time, series].")
    return pd.DataFrame(array).rename(columns=lambda column: f"column_{column + 1}")
