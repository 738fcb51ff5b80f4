"""Tables for the user, which a spreadsheet opens safely and the readers read back unchanged."""

import re
import tempfile
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from mvforecast.data.names import FORMULA
from mvforecast.data.panel import Panel
from mvforecast.disk import PARTIAL, atomic
from mvforecast.errors import InputError

_DELIMITERS = {".csv": ",", ".csv.gz": ",", ".tsv": "\t", ".tsv.gz": "\t"}
_SUFFIXES = (*_DELIMITERS, ".parquet")
_NEGATIVE_NUMBER = re.compile(r"-\d+(\.\d+)?")


def check_writable(path: Path) -> None:
    """Refuse a place that `write_table` could not write to, before the work of filling the table."""
    if not path.name.lower().endswith(_SUFFIXES):
        raise InputError(f"Cannot write '{path}': its name must end in one of {', '.join(_SUFFIXES)}.")
    try:
        if path.is_dir():
            raise InputError(f"Cannot write '{path}': it is a folder.")
        folder = next(parent for parent in path.absolute().parents if parent.exists())
        tempfile.TemporaryFile(dir=folder, prefix=PARTIAL).close()
    except OSError as error:
        raise InputError(f"Cannot write '{path}': {error.strerror}.") from None


def write_table(frame: pd.DataFrame, path: Path) -> None:
    """Write `frame` without its index, in the format that the suffix names. Missing folders are made."""
    check_writable(path)
    delimiter = next((mark for suffix, mark in _DELIMITERS.items() if path.name.lower().endswith(suffix)), None)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic(path) as scratch:
            if delimiter is None:
                pyarrow.parquet.write_table(pa.Table.from_pandas(frame, preserve_index=False), scratch)
            else:
                # The name inside a gzip file would otherwise be that of the scratch file.
                with pa.output_stream(scratch, "gzip" if path.suffix.lower() == ".gz" else None) as stream:
                    _guarded(frame).to_csv(stream, sep=delimiter, index=False, lineterminator="\n", mode="wb")
    except OSError as error:
        raise InputError(f"Cannot write '{path}': {error.strerror or error}.") from None


def wide_frame(panel: Panel) -> pd.DataFrame:
    """A `timestamp` column and one column for each series."""
    frame = pd.DataFrame(panel.values, columns=list(panel.names))
    name = "timestamp"
    while name in panel.names:
        name += "_"
    frame.insert(0, name, panel.index)
    return frame


def _guarded(frame: pd.DataFrame) -> pd.DataFrame:
    guarded = frame.rename(columns=_as_text)
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind in "OU":
            cells = frame.iloc[:, position].astype("category")
            guarded.isetitem(position, cells.map(_as_text, na_action="ignore"))
    return guarded


def _as_text(cell: object) -> object:
    """An apostrophe keeps a spreadsheet from running the cell. The readers take one off again."""
    risky = isinstance(cell, str) and FORMULA.match(cell) and not _NEGATIVE_NUMBER.fullmatch(cell)
    return f"'{cell}" if risky else cell
