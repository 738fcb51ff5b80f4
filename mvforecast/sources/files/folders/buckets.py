"""A long table on disk, sorted by a hash of its ids, so that all the rows of some series can be read without the rest.

This is the shuffle of MapReduce: each piece of the table becomes a file, and a shard is one slice of every file.
"""

import json
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mvforecast.data.names import plain, tidy
from mvforecast.disk import atomic, read_arrays, write_arrays
from mvforecast.sources.files.facts import Facts
from mvforecast.sources.files.folders.stacking import stacked
from mvforecast.sources.files.table import CellTable, Column, factorize, is_text

BUCKETS = 2**16
# The number of series is estimated from so many of their lowest hashes, to within about 2%.
SKETCH = 4096


class Census(NamedTuple):
    rows: int
    lowest_hashes: np.ndarray

    @classmethod
    def of(cls, paths: Sequence[Path]) -> Self:
        rows, lowest = 0, np.zeros(0, np.uint64)
        for path in paths:
            stored = read_arrays(index_of(path))
            rows, lowest = rows + stored["rows"], np.union1d(lowest, stored["lowest hashes"])[:SKETCH]
        return cls(rows, lowest)

    @property
    def series(self) -> int:
        """By the k minimum values (Beyer et al. 2007, https://doi.org/10.1145/1247480.1247504), and exact below k."""
        known = self.lowest_hashes
        return len(known) if len(known) < SKETCH else round((SKETCH - 1) * 2**64 / int(known[-1]))


def index_of(path: Path) -> Path:
    """It is written last, and so marks a piece as whole."""
    return path.with_suffix(".npz")


def write_buckets(path: Path, table: CellTable | None, ids: Sequence[str], facts: Facts) -> None:
    """None stands for a piece without rows."""
    if table is None:
        write_arrays(index_of(path), {"rows": 0, "lowest hashes": np.zeros(0, np.uint64), "facts": facts})
        return
    table.require(ids, "id")
    hashes = _hashes(table, ids)
    buckets, lowest = hashes.astype(np.uint16), np.sort(pd.unique(hashes))[:SKETCH]
    del hashes
    order = buckets.argsort(kind="stable").astype(np.uint32)
    numbers = np.asarray(table.rows)
    runs = np.r_[0, np.flatnonzero(np.diff(numbers) != 1) + 1]
    columns = [_compact(column).take(order) for column in table.columns.values()]
    of_table = {"names": list(table.columns), "unnamed": sorted(table.unnamed), "delimiter": table.delimiter}
    arrays = [*columns, pa.array(order)]
    batch = pa.record_batch(arrays, list(map(str, range(len(arrays)))), metadata={"table": json.dumps(of_table)})
    with atomic(path) as scratch, pa.ipc.new_file(str(scratch), batch.schema) as file:
        file.write_batch(batch)
    starts = np.r_[0, np.bincount(buckets, minlength=BUCKETS).cumsum()].astype(np.uint32)
    index = {"starts": starts, "runs": runs, "shifts": numbers[runs] - runs}
    write_arrays(index_of(path), index | {"rows": len(table), "lowest hashes": lowest, "facts": facts})
    pa.default_memory_pool().release_unused()


def read_buckets(paths: Sequence[Path], buckets: range, files: tuple[str, ...], facts: Facts) -> CellTable | None:
    """The rows in those `buckets`, with the numbers that they have in their `files`. None if there are none."""
    tables = []
    for path in paths:
        index = read_arrays(index_of(path))
        facts.take_notes(of_piece := Facts(index["facts"]))
        facts.update(of_piece | facts)
        first, end = index["starts"][[buckets.start, buckets.stop]].tolist() if index["rows"] else (0, 0)
        if first < end:
            table = _slice(path, first, end)
            shifts = index["shifts"][index["runs"].searchsorted(table.rows, side="right") - 1]
            tables.append(replace(table, rows=table.rows + shifts, files=files))
    return stacked(tables, facts) if tables else None


def _slice(path: Path, first: int, end: int) -> CellTable:
    """A copy, whose `rows` are positions in the piece."""
    with pa.memory_map(str(path)) as source:
        batch = pa.ipc.open_file(source).get_batch(0)
        of_table = json.loads(batch.schema.metadata[b"table"])
        *cells, order = batch.slice(first, end - first).columns
        columns = {name: pa.chunked_array([_copy(each)]) for name, each in zip(of_table["names"], cells, strict=True)}
        rows = order.to_numpy().astype(np.int64)
    return CellTable(columns, rows, frozenset(of_table["unnamed"]), of_table["delimiter"])


def _hashes(table: CellTable, ids: Sequence[str]) -> np.ndarray:
    """[row]. Spellings that the readers take for one name have one hash, and so do other cases of it."""
    hashes = np.zeros(len(table), np.uint64)
    for name in ids:
        codes, cells = factorize(table.columns[name])
        texts = pc.utf8_lower(cells.cast(pa.string()).fill_null(""))
        names = texts.to_numpy(zero_copy_only=False)
        is_plain = pc.match_substring_regex(texts, r"^[!-&(-~]+( [!-~]+)*$").to_numpy(zero_copy_only=False)
        names[~is_plain] = [plain(tidy(text)).lstrip("'").lower() for text in names[~is_plain]]
        hashes *= np.uint64(0x9E3779B97F4A7C15)
        hashes += pd.util.hash_array(names, categorize=False)[codes]
    return pd.util.hash_array(hashes) if len(ids) > 1 else hashes


def _compact(column: Column) -> pa.Array:
    """In as few bytes as its cells allow."""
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
