"""Tables one below the other."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from mvforecast.errors import InputError, listed
from mvforecast.sources.files.facts import Facts
from mvforecast.sources.files.table import CellTable, Column, value_type


def stacked(tables: Sequence[CellTable], facts: Facts) -> CellTable:
    """Columns are matched by name. Each of the `tables` has the same `files`, and rows that say which they are from."""
    widest = max(tables, key=lambda table: len(table.columns))
    names = list(dict.fromkeys(name for table in (widest, *tables) for name in table.columns))
    uses = Counter(name for table in tables for name in table.columns)
    # The odd one out comes first.
    for table in sorted(tables, key=lambda table: sum(uses[name] for name in table.columns)):
        if lacking := [name for name in names if name not in table.columns]:
            file = table.file_of(0)
            if len(set(table.columns) & set(widest.columns)) < 2:
                raise InputError(
                    f"'{file}' has the columns {listed(table.columns)}, but '{widest.file_of(0)}' has"
                    f" {listed(widest.columns)}. Move it away, or choose the files with a pattern such as sales/*.csv."
                )
            if "lack columns" not in facts.get("assumed", ""):
                facts.assume(f"files that lack columns have empty cells there, as '{file}' has in {listed(lacking)}")
    return CellTable(
        {name: _joined([table.columns.get(name, _empty(len(table))) for table in tables]) for name in names},
        np.concatenate([table.rows for table in tables]),
        frozenset().union(*(table.unnamed for table in tables)),
        next((table.delimiter for table in tables if table.delimiter), None),
        files=widest.files,
    )


def _empty(rows: int) -> Column:
    return pa.chunked_array([pa.nulls(rows)])


def _joined(columns: list[Column]) -> Column:
    """In a type that holds the cells of all, which at worst is text."""
    kinds = {column.type for column in columns}
    if len(kinds) == 1:
        return pa.chunked_array([chunk for column in columns for chunk in column.chunks], kinds.pop())
    cells = _common_type({value_type(column) for column in columns if column.null_count < len(column)})
    is_encoded = any(map(pa.types.is_dictionary, kinds)) and cells != pa.null()
    chunks = [_converted(chunk, cells, is_encoded) for column in columns for chunk in column.chunks]
    return pa.chunked_array(chunks, pa.dictionary(pa.int32(), cells) if is_encoded else cells)


def _converted(chunk: pa.Array, cells: pa.DataType, is_encoded: bool) -> pa.Array:
    if chunk.null_count == len(chunk):
        chunk = pa.nulls(len(chunk), cells)
    if not pa.types.is_dictionary(chunk.type):
        chunk = chunk.cast(cells, safe=False)
        return chunk.dictionary_encode() if is_encoded else chunk
    return pa.DictionaryArray.from_arrays(chunk.indices.cast(pa.int32()), chunk.dictionary.cast(cells), safe=False)


def _common_type(kinds: set[pa.DataType]) -> pa.DataType:
    if any(map(pa.types.is_timestamp, kinds)):
        kinds = {pa.timestamp("us") if pa.types.is_date(kind) else kind for kind in kinds}
    try:
        schemas = [pa.schema([("cells", kind)]) for kind in kinds | {pa.null()}]
        return pa.unify_schemas(schemas, promote_options="permissive").types[0]
    except pa.ArrowException:
        return pa.string()
