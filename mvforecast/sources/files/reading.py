"""From a file or a DataFrame to the panel that it holds."""

import json
import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from mvforecast.data.holidays import days_that_it_lacks, with_holidays
from mvforecast.data.names import plain, respelled
from mvforecast.data.panel import Panel
from mvforecast.errors import InputError, listed
from mvforecast.sources.files.facts import Facts
from mvforecast.sources.files.formats.content import as_utf8, is_packed, unpacked
from mvforecast.sources.files.formats.delimited import read_delimited
from mvforecast.sources.files.formats.records import is_tsf, read_json_lines, read_tsf, tsf_horizon
from mvforecast.sources.files.formats.sheets import read_workbook
from mvforecast.sources.files.formats.typed import read_array, read_frame, read_parquet
from mvforecast.sources.files.layout.assembly import assemble
from mvforecast.sources.files.options import ReadOptions
from mvforecast.sources.files.sums.choice import sum_series
from mvforecast.sources.files.table import CellTable

_PARQUET = b"PAR1\x15"
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


@dataclass(frozen=True)
class Reading:
    """`panel` runs from the first value to the last. `future` has the rows after it, for their covariates.

    `facts` says how the source was understood; its entry `assumed` holds what the content did not prove.
    """

    panel: Panel
    future: Panel | None
    facts: dict[str, str]


def read(source: Path | pd.DataFrame, options: ReadOptions) -> Reading:
    facts = Facts(format="DataFrame")
    if isinstance(source, pd.DataFrame):
        table = read_frame(source)
    else:
        table, options = open_table(Path(source), options, facts)
    if len(set(map(plain, options.trained_series))) < len(options.trained_series):
        # The run was trained with two spellings of a name as two series.
        table = replace(table, merges_spellings=False)
    try:
        whole = assemble(table, options, facts)
    except pd.errors.OutOfBoundsDatetime as error:
        raise InputError(f"A timestamp is too early or too late, and may have a mistyped year: {error}.") from None
    if options.trained_series:
        whole = replace(whole, names=respelled(whole.names, options.trained_series))
    whole, observed = _without_empty_series(whole, facts)
    whole = replace(whole, sums=sum_series(whole, options, facts))
    if options.holidays:
        whole = with_holidays(whole, options.holidays)
        if lacking := days_that_it_lacks(options.holidays, whole.index[-1].year):
            facts.assume(lacking)
    firsts, lasts = _first_observed(observed), len(whole) - 1 - _first_observed(observed[::-1])
    _check_overlap(whole, firsts, lasts)
    end = lasts.max() + 1
    return Reading(whole.rows(firsts.min(), end), whole.rows(end) if end < len(whole) else None, dict(facts))


def read_panel(path: Path, options: ReadOptions) -> Panel:
    return read(path, options).panel


def declared_horizon(path: Path) -> int | None:
    """The horizon in a .tsf file's header. None for any other file, and for one that `read` would refuse."""
    try:
        if not path.is_file():
            return None  # A pipe can be read only once.
        with path.open("rb") as file:
            head = file.read(2**16)
        if is_packed(head) and ".csv" not in path.suffixes:
            head = unpacked(path, Facts())[: 2**16]
    except (OSError, InputError):
        return None
    # The header is ASCII, so this serves for every encoding.
    return tsf_horizon(head.replace(b"\0", b"").replace(b"\r", b"\n").lstrip(b"\xef\xbb\xbf\xff\xfe"))


def open_table(path: Path, options: ReadOptions, facts: Facts) -> tuple[CellTable, ReadOptions]:
    """The file's table, and the options with whatever its format settles."""
    try:
        if path.is_file():
            with path.open("rb") as file:
                if file.read(len(_PARQUET)) == _PARQUET:
                    return read_parquet(path, facts), options
        data = unpacked(path, facts)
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
        raise InputError(f"'{path}' is empty.")
    if re.search(rb'(?m)^ *(\[\s*)?\{\s*"', data[:1024]):
        return read_json_lines(data, path, options, facts)
    if is_tsf(data):
        return read_tsf(data, options, facts)
    return read_delimited(data, options, facts), options


def _without_empty_series(panel: Panel, facts: Facts) -> tuple[Panel, np.ndarray]:
    """The series that have a value, and which of their cells do."""
    observed = panel.observed
    filled = observed.any(0)
    if not filled.any():
        raise InputError("Every value is missing. Check data.value and data.na_values.")
    if filled.all():
        return panel, observed
    facts.skip(f"series without a value: {listed(panel.names[column] for column in np.flatnonzero(~filled))}")
    return panel.columns(np.flatnonzero(filled)), observed[:, filled]


def _first_observed(observed: np.ndarray) -> np.ndarray:
    """The row at which each series begins. Searching down the columns is slow, so those that begin at once skip it."""
    firsts = np.zeros(observed.shape[1], int)
    late = ~observed[0]
    firsts[late] = observed[:, late].argmax(0)
    return firsts


def _as_list_item(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z][\w/.-]*", name, re.ASCII) else json.dumps(name, ensure_ascii=False)


def _check_overlap(panel: Panel, firsts: np.ndarray, lasts: np.ndarray) -> None:
    """Series may come and go, as long as some series links each period to the next."""
    order = firsts.argsort(kind="stable")
    breaks = np.flatnonzero(firsts[order][1:] > np.maximum.accumulate(lasts[order])[:-1]) + 1
    if not len(breaks):
        return
    groups = np.split(order, breaks)
    spans = [
        f"{listed(panel.names[column] for column in group)} from {panel.index[firsts[group].min()]} "
        f"to {panel.index[lasts[group].max()]}"
        for group in groups[:4]
    ]
    example = ",".join(_as_list_item(panel.names[column]) for column in max(groups, key=len)[:5])
    raise InputError(
        f"The series fall into {len(groups):,} periods that never overlap, so they are not one panel: "
        f"{'; '.join(spans)}. Choose the series of one period, as in 'data.select=[{example}]'. "
        "If the rows are really one series, set data.layout=wide."
    )
