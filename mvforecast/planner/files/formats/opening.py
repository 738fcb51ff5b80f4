"""Telling a file's format from its content."""

import re
from pathlib import Path
from typing import IO

from mvforecast.errors import InputError
from mvforecast.planner.files.formats.content import as_utf8, unpacked
from mvforecast.planner.files.formats.delimited import read_delimited
from mvforecast.planner.files.formats.records import is_tsf, read_json_lines, read_tsf
from mvforecast.planner.files.formats.sheets import read_workbook
from mvforecast.planner.files.formats.typed import read_array, read_parquet
from mvforecast.planner.files.options import ReadOptions
from mvforecast.planner.files.table import CellTable, NoRowsError
from mvforecast.sources.reading import Facts

_PARQUET = b"PAR1\x15"
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def is_parquet(source: Path | IO[bytes]) -> bool:
    if not isinstance(source, Path):
        head = source.read(len(_PARQUET))
        source.seek(0)
        return head == _PARQUET
    with source.open("rb") as file:
        return is_parquet(file)


def table_of_file(
    path: Path, options: ReadOptions, facts: Facts, content: bytes | None = None
) -> tuple[CellTable, ReadOptions]:
    """Return the file's table, and the options with whatever its format settles. `content` stands in for the file."""
    try:
        if content is None and path.is_file() and is_parquet(path):
            return read_parquet(path, facts), options
        data = unpacked(path, facts, content)
    except OSError as error:
        raise InputError(f"data.path: cannot read '{path}': {error.strerror}.") from None
    if data.startswith(_PARQUET):
        return read_parquet(data, facts), options
    if data.startswith(_WORKBOOKS):
        return read_workbook(data, options, facts), options
    if data.startswith(b"\x93NUMPY"):
        return read_array(data, facts), options
    data = as_utf8(data, options.encoding, facts)
    if not re.search(rb"\S", data):
        raise NoRowsError(f"'{path}' is empty.")
    if re.search(rb'(?m)^ *(\[\s*)?\{\s*"', data[:1024]):
        return read_json_lines(data, path, options, facts)
    if is_tsf(data):
        return read_tsf(data, options, facts)
    return read_delimited(data, options, facts), options
