"""Named columns of cells: what every format becomes before any column has a role."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mvforecast.data.names import natural_order, one_spelling, tidy
from mvforecast.errors import InputError, listed, nearest
from mvforecast.sources.reading import Facts

Column: TypeAlias = pa.ChunkedArray

# Time and bookkeeping columns of a very wide table are looked for among this many at either end.
_EDGE = 100
FILE_SHIFT = 32


class NoRowsError(InputError):
    """Among many files or shards, one without a value is passed over."""


@dataclass(frozen=True)
class CellTable:
    """`rows` has each row's number as the user sees it. `delimiter` is set for delimited text only.

    `repeated` names the columns that the source had twice, with the same cells. `merges_spellings` says whether
    labels that differ only in their spaces or Unicode form are one. In a table of several `files`, a row's number
    has its file's position in the bits from `FILE_SHIFT` up.
    """

    columns: dict[str, Column]
    rows: range | np.ndarray
    unnamed: frozenset[str] = frozenset()
    delimiter: str | None = None
    repeated: tuple[str, ...] = ()
    merges_spellings: bool = True
    files: tuple[str, ...] = ()

    @classmethod
    def of(
        cls,
        header: Sequence[str],
        columns: Sequence[Column],
        rows: range | np.ndarray,
        delimiter: str | None = None,
    ) -> "CellTable":
        """A column without a name is called by its position, or dropped if it is empty as well."""
        if not len(rows):
            raise NoRowsError("The table has no rows of data.")
        kept: dict[str, Column] = {}
        unnamed, repeated = set(), []
        for position, (name, column) in enumerate(zip(header, columns, strict=True), start=1):
            name = tidy(name, guarded=delimiter is not None)
            if not name or re.fullmatch(r"Unnamed: \d+|__index_level_\d+__", name):
                if column.null_count == len(column):
                    continue
                unnamed.add(name := f"column_{position}")
            if name in kept and _is_copy(column, kept[name]):
                repeated.append(name)
                continue
            if name in kept and not _has_digits(column):
                # Flags and remarks often share a name, one beside each series.
                name = f"{name}_{position}"
            if name in kept:
                count = max(2, sum(tidy(other) == name for other in header))
                raise InputError(f"{count} columns are named '{name}', and their cells differ. Rename or remove one.")
            kept[name] = column
        return cls(kept, rows, frozenset(unnamed), delimiter, tuple(repeated))

    def __len__(self) -> int:
        return len(self.rows)

    def require(self, names: Iterable[str], key: str) -> None:
        for name in names:
            if name not in self.columns:
                raise InputError(f"data.{key}: there is no column '{name}'. {nearest(name, self.columns)}")

    def where(self, keep: np.ndarray) -> "CellTable":
        if keep.all():
            return self
        mask = pa.array(keep)
        columns = {name: column.filter(mask) for name, column in self.columns.items()}
        rows = np.flatnonzero(keep) + self.rows.start if isinstance(self.rows, range) else self.rows[keep]
        return replace(self, columns=columns, rows=rows)

    def in_order(self) -> "CellTable":
        """Return the rows in the order of their numbers."""
        order = np.argsort(self.rows, kind="stable")
        columns = {name: column.take(order) for name, column in self.columns.items()}
        return replace(self, columns=columns, rows=np.asarray(self.rows)[order])

    def head(self, count: int) -> "CellTable":
        columns = {name: column[:count] for name, column in self.columns.items()}
        return replace(self, columns=columns, rows=self.rows[:count])

    def distinct(self, names: Sequence[str]) -> tuple[np.ndarray, "CellTable"]:
        """Return each row's position among the combinations of cells in `names`, and the first row
        of each combination.
        """
        codes = np.zeros(len(self), np.int64)
        for name in names:
            positions, cells = factorize(self.columns[name])
            codes = pd.factorize(codes * len(cells) + positions)[0]
        # Codes are given out in order, so a combination's first row is one that raises the highest code so far.
        first = np.diff(np.maximum.accumulate(codes), prepend=-1) > 0
        return codes, replace(self, columns={name: self.columns[name] for name in names}).where(first)

    def labels(self, name: str) -> tuple[np.ndarray, list[str]]:
        return labels(self.columns[name], guarded=self.delimiter is not None, merged=self.merges_spellings)

    def file_of(self, row: int | np.integer) -> str:
        return self.files[self.rows[row] >> FILE_SHIFT]

    def number(self, row: int | np.integer) -> str:
        """Return the row's number as the user sees it, with its file if there are several."""
        if len(self.files) < 2:
            return str(self.rows[row])
        return f"{self.rows[row] % 2**FILE_SHIFT} of '{self.file_of(row)}'"

    def cell(self, name: str, row: int | np.integer) -> str:
        """Return a cell's place and content, to open a message with."""
        value = self.columns[name][int(row)].as_py()
        shown = "an empty cell" if value is None else repr(str(value)[:60])
        return f"Row {self.number(row)}, column '{name}': {shown}"


def edges(names: Sequence[str]) -> Sequence[str]:
    return names if len(names) <= 2 * _EDGE else [*names[:_EDGE], *names[-_EDGE:]]


def _is_copy(column: Column, original: Column) -> bool:
    """A note under the table is in the first column only, so the copy may lack a cell or two."""
    stated = column.is_valid()
    return column.null_count <= original.null_count + 5 and column.filter(stated).equals(original.filter(stated))


def _has_digits(column: Column) -> bool:
    return any(re.search(r"\d", str(cell)) for cell in sample(column))


def value_type(column: Column) -> pa.DataType:
    kind = column.type
    return kind.value_type if isinstance(kind, pa.DictionaryType) else kind


def is_text(column: Column) -> bool:
    return value_type(column) in (pa.string(), pa.large_string())


def sample(column: Column, size: int = 64) -> list[object]:
    """Return up to `size` filled cells from all along the column."""
    if column.null_count > len(column) / 2:
        column = column.drop_null()
    step = max(len(column) // size, 1)
    cells = column.to_pylist() if step == 1 else [column[row].as_py() for row in range(0, len(column), step)]
    return [cell for cell in cells if cell is not None]


def factorize(column: Column) -> tuple[np.ndarray, pa.Array]:
    """Return each row's position among the column's distinct cells, and those cells. An empty cell is one too."""
    encoded = column.unify_dictionaries() if pa.types.is_dictionary(column.type) else column
    chunks = pc.dictionary_encode(encoded).chunks
    cells = chunks[-1].dictionary
    codes = np.concatenate([chunk.indices.cast(pa.int32()).fill_null(len(cells)) for chunk in chunks])
    cells = pa.concat_arrays([cells, pa.nulls(1, cells.type)])
    used = np.zeros(len(cells), bool)
    used[codes] = True
    if not used[:-1].all():
        codes = (used.cumsum(dtype=np.int32) - 1)[codes]
    del chunks
    pa.default_memory_pool().release_unused()
    return codes, cells.filter(used)


def as_text(cells: pa.Array) -> pa.Array:
    """Return the cells as text. A whole number has all its digits and no exponent, even if it was stored as a float."""
    texts = cells.cast(pa.string())
    if not pa.types.is_floating(cells.type):
        return texts
    is_whole = pc.and_(pc.equal(pc.floor(cells), cells), pc.less(pc.abs(cells), 2.0**63))
    return pc.if_else(is_whole, pc.if_else(is_whole, cells, 0).cast(pa.int64(), safe=False).cast(pa.string()), texts)


def joined_columns(columns: list[Column]) -> Column:
    """Return them one below the other, in a type that holds the cells of all, which at worst is text."""
    kinds = {column.type for column in columns}
    if len(kinds) == 1:
        return pa.chunked_array([chunk for column in columns for chunk in column.chunks], kinds.pop())
    cells = _common_type({value_type(column) for column in columns if column.null_count < len(column)})
    is_encoded = any(map(pa.types.is_dictionary, kinds)) and cells != pa.null()
    chunks = [_converted(chunk, cells, is_encoded) for column in columns for chunk in column.chunks]
    return pa.chunked_array(chunks, pa.dictionary(pa.int32(), cells) if is_encoded else cells)


def empty_column(rows: int) -> Column:
    return pa.chunked_array([pa.nulls(rows)])


def labels(column: Column, guarded: bool = False, merged: bool = True) -> tuple[np.ndarray, list[str]]:
    """Factorize a column of names into tidy text in natural order, where an empty cell is the empty string."""
    codes, cells = factorize(column)
    texts = [tidy(text or "", guarded) for text in as_text(cells).to_pylist()]
    spelling = one_spelling(texts) if merged else {text: text for text in texts}
    names = sorted(set(spelling.values()), key=natural_order)
    position = {name: code for code, name in enumerate(names)}
    return np.array([position[spelling[text]] for text in texts], np.int32)[codes], names


def _converted(chunk: pa.Array, cells: pa.DataType, is_encoded: bool) -> pa.Array:
    if chunk.null_count == len(chunk):
        chunk = pa.nulls(len(chunk), cells)
    if not pa.types.is_dictionary(chunk.type):
        chunk = as_text(chunk) if cells == pa.string() else chunk.cast(cells, safe=False)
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
        {
            name: joined_columns([table.columns.get(name, empty_column(len(table))) for table in tables])
            for name in names
        },
        np.concatenate([table.rows for table in tables]),
        frozenset().union(*(table.unnamed for table in tables)),
        next((table.delimiter for table in tables if table.delimiter), None),
        files=widest.files,
    )
