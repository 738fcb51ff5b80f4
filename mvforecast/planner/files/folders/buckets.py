"""A long table on disk, sorted by a hash of its ids, so that all the rows of some series can be read without the rest.

This is the shuffle of MapReduce: each piece of the table becomes a file, and a shard is one slice of every file.
"""

import json
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mvforecast.data.names import plain, tidy
from mvforecast.disk import atomic, read_arrays, write_arrays
from mvforecast.planner.files.table import CellTable, Column, NoRowsError, as_text, factorize, is_text, stacked
from mvforecast.sources.reading import Facts

BUCKETS = 2**16
# The number of series is estimated from so many of their lowest hashes, to within about 2%.
SKETCH = 4096
# The times of a log of events are nearly all distinct, so a random sample of this many stands for them.
MOST_TIMES = 1_000_000
# The name of the column with each row's bucket, which no column of a table can have.
_BUCKET = ""


class Census(NamedTuple):
    """What the pieces of a table hold in all. `times` has the distinct cells of its time columns."""

    rows: int
    series: int
    times: CellTable
    facts: Facts

    @classmethod
    def of(cls, paths: Sequence[Path], files: tuple[str, ...]) -> Self:
        """The series are estimated by the k minimum values (Beyer et al. 2007, https://doi.org/10.1145/1247480.1247504)."""
        rows, lowest, times, facts = 0, np.zeros(0, np.uint64), list[CellTable](), Facts()
        for path in paths:
            stored = read_arrays(index_of(path))
            facts.take_notes(of_piece := Facts(stored["facts"]))
            facts.update(of_piece | facts)
            if stored["rows"]:
                rows, lowest = rows + stored["rows"], np.union1d(lowest, stored["lowest hashes"])[:SKETCH]
                times = [_distinct(stacked([*times, _read(path.with_suffix(".times"), files)], facts))]
        if not times:
            raise NoRowsError("The data has no rows.")
        series = len(lowest) if len(lowest) < SKETCH else round((SKETCH - 1) * 2**64 / int(lowest[-1]))
        return cls(rows, series, times[0], facts)


def index_of(path: Path) -> Path:
    """Return the file that is written last, and so marks a piece as whole."""
    return path.with_suffix(".npz")


def write_piece(path: Path, table: CellTable | None, ids: Sequence[str], times: Sequence[str], facts: Facts) -> None:
    """Write the rows in the order of their buckets. None stands for a piece without rows."""
    index: dict[str, Any] = {"rows": len(table or ()), "facts": facts}
    if table:
        table.require(ids, "id")
        table.require(times, "time")
        _write(
            path.with_suffix(".times"), _distinct(replace(table, columns={name: table.columns[name] for name in times}))
        )
        hashes = _hashes(table, ids)
        index["lowest hashes"] = np.sort(pd.unique(hashes))[:SKETCH]
        _write_sorted(path, table, hashes.astype(np.uint16))
    write_arrays(index_of(path), index)
    pa.default_memory_pool().release_unused()


def merge_pieces(path: Path, sources: Sequence[Path], buckets: range, files: tuple[str, ...]) -> None:
    """Write one piece with the rows that the `sources` have in those buckets."""
    if table := _stacked_slices(sources, buckets, files, Facts()):
        _write_sorted(path, table, table.columns.pop(_BUCKET).to_numpy())
    write_arrays(index_of(path), {})


def read_buckets(paths: Sequence[Path], buckets: range, files: tuple[str, ...], facts: Facts) -> CellTable | None:
    """Return the rows in those buckets, if there are any, with the numbers that they have in their `files`."""
    if table := _stacked_slices(paths, buckets, files, facts):
        del table.columns[_BUCKET]
    return table


def _stacked_slices(paths: Sequence[Path], buckets: range, files: tuple[str, ...], facts: Facts) -> CellTable | None:
    slices = [table for path in paths if path.exists() and (table := _read(path, files, buckets))]
    return stacked(slices, facts) if slices else None


def _distinct(times: CellTable) -> CellTable:
    distinct = times.distinct(list(times.columns))[1]
    if len(distinct) <= MOST_TIMES:
        return distinct
    is_kept = np.random.default_rng(0).random(len(distinct)) < MOST_TIMES / len(distinct)
    is_kept[[0, -1]] = True
    return distinct.where(is_kept)


def _write_sorted(path: Path, table: CellTable, buckets: np.ndarray) -> None:
    columns = table.columns | {_BUCKET: pa.chunked_array([buckets])}
    _write(path, replace(table, columns=columns), buckets.argsort(kind="stable").astype(np.uint32))


def _write(path: Path, table: CellTable, order: np.ndarray | None = None) -> None:
    columns = map(_compact, (*table.columns.values(), pa.chunked_array([np.asarray(table.rows)])))
    arrays = [array if order is None else array.take(order) for array in columns]
    of_table = {"names": list(table.columns), "unnamed": sorted(table.unnamed), "delimiter": table.delimiter}
    batch = pa.record_batch(arrays, list(map(str, range(len(arrays)))), metadata={"table": json.dumps(of_table)})
    with atomic(path) as scratch, pa.ipc.new_file(str(scratch), batch.schema) as file:
        file.write_batch(batch)


def _read(path: Path, files: tuple[str, ...], buckets: range | None = None) -> CellTable:
    """Return a copy of the piece's rows in those buckets, or of all."""
    with pa.memory_map(str(path)) as source:
        batch = pa.ipc.open_file(source).get_batch(0)
        of_table = json.loads(batch.schema.metadata[b"table"])
        if buckets is not None:
            of_rows = batch.columns[-2].to_numpy()
            first = of_rows.searchsorted(np.uint16(buckets[0]))
            batch = batch.slice(first, of_rows.searchsorted(np.uint16(buckets[-1]), side="right") - first)
        *cells, numbers = batch.columns
        columns = {name: pa.chunked_array([_copy(each)]) for name, each in zip(of_table["names"], cells, strict=True)}
        rows = numbers.to_numpy().astype(np.int64)
    return CellTable(columns, rows, frozenset(of_table["unnamed"]), of_table["delimiter"], files=files)


def _hashes(table: CellTable, ids: Sequence[str]) -> np.ndarray:
    """Return a hash of each row's ids.

    Spellings that the readers take for one name have one hash, and so do other cases of it.
    """
    hashes = np.zeros(len(table), np.uint64)
    for name in ids:
        codes, cells = factorize(table.columns[name])
        texts = pc.utf8_lower(as_text(cells).fill_null(""))
        names = texts.to_numpy(zero_copy_only=False)
        is_plain = pc.match_substring_regex(texts, r"^[!-&(-~]+( [!-~]+)*$").to_numpy(zero_copy_only=False)
        names[~is_plain] = [plain(tidy(text)).lstrip("'").lower() for text in names[~is_plain]]
        hashes *= np.uint64(0x9E3779B97F4A7C15)
        hashes += pd.util.hash_array(names, categorize=False)[codes]
    return pd.util.hash_array(hashes) if len(ids) > 1 else hashes


def _compact(column: Column) -> pa.Array:
    """Return the column in as few bytes as its cells allow."""
    if is_text(column):
        column = pc.dictionary_encode(column)
    array = column.combine_chunks()
    if pa.types.is_dictionary(array.type):
        return pa.DictionaryArray.from_arrays(_narrow(array.indices), array.dictionary, safe=False)
    return _narrow(array) if pa.types.is_signed_integer(array.type) else array


def _narrow(integers: pa.Array) -> pa.Array:
    largest = max(abs(each or 0) for each in pc.min_max(integers).as_py().values())
    return integers.cast(pa.int16() if largest < 2**15 else pa.int32() if largest < 2**31 else pa.int64(), safe=False)


def _copy(cells: pa.Array) -> pa.Array:
    """A dictionary keeps only the entries that are used."""
    if not pa.types.is_dictionary(cells.type):
        return pa.concat_arrays([cells])
    used = cells.indices.dictionary_encode()
    return pa.DictionaryArray.from_arrays(used.indices, cells.dictionary.take(used.dictionary), safe=False)
