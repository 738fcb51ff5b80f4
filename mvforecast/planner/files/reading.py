"""From a file or a DataFrame to the panel that it holds."""

import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from mvforecast.data.holidays import days_that_it_lacks, with_holidays
from mvforecast.data.names import plain, respelled
from mvforecast.data.panel import Panel
from mvforecast.errors import InputError, listed
from mvforecast.planner.files.folders.pieces import parts_of, read_parts
from mvforecast.planner.files.formats.content import is_packed, unpacked
from mvforecast.planner.files.formats.opening import table_of_file
from mvforecast.planner.files.formats.records import tsf_horizon
from mvforecast.planner.files.formats.typed import read_frame
from mvforecast.planner.files.layout.assembly import assemble
from mvforecast.planner.files.layout.unfinished import until_its_end
from mvforecast.planner.files.options import ReadOptions
from mvforecast.planner.files.plan import ReadingPlan
from mvforecast.planner.files.sums import sum_series
from mvforecast.planner.files.table import CellTable, NoRowsError
from mvforecast.sources.listing import Listing
from mvforecast.sources.locations import is_collection
from mvforecast.sources.reading import Facts, Reading


def read(source: str | Path | pd.DataFrame, options: ReadOptions) -> Reading:
    facts = Facts(format="DataFrame")
    if isinstance(source, pd.DataFrame):
        table = read_frame(source)
    else:
        table, options = open_table(source, options, facts)
    return reading_of(table, options, facts)


def reading_of(table: CellTable, options: ReadOptions, facts: Facts, plan: ReadingPlan | None = None) -> Reading:
    if len(set(map(plain, options.trained_series))) < len(options.trained_series):
        # The run was trained with two spellings of a name as two series.
        table = replace(table, merges_spellings=False)
    try:
        whole = assemble(table, options, facts, plan)
    except pd.errors.OutOfBoundsDatetime as error:
        raise InputError(f"A timestamp is too early or too late, and may have a mistyped year: {error}.") from None
    if options.trained_series:
        whole = replace(whole, names=respelled(whole.names, options.trained_series))
    whole, observed = _without_empty_series(until_its_end(whole, options, facts), facts)
    whole = replace(whole, sums=sum_series(whole, options, facts))
    if options.holidays:
        whole = with_holidays(whole, options.holidays)
        if lacking := days_that_it_lacks(options.holidays, whole.index[-1].year):
            facts.assume(lacking)
    firsts, lasts = _first_observed(observed), len(whole) - 1 - _first_observed(observed[::-1])
    if plan is None:
        _check_overlap(whole, firsts, lasts)
    end = lasts.max() + 1
    panel = whole.rows(firsts.min(), end)
    return Reading(panel, whole.rows(end) if end < len(whole) else None, dict(facts), facts.decisions)


def read_panel(path: Path, options: ReadOptions) -> Panel:
    return read(path, options).panel


def declared_horizon(path: Path) -> int | None:
    """Return the horizon in a .tsf file's header. None for any other file, and for one that `read` would refuse."""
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


def open_table(location: str | Path, options: ReadOptions, facts: Facts) -> tuple[CellTable, ReadOptions]:
    """Return the table of a file, a folder, a glob or a URL, and the options with whatever its format settles."""
    if not is_collection(location):
        return table_of_file(Path(location), options, facts)
    listing = Listing.of(location)
    table = read_parts(listing, parts_of(listing), options, facts)
    note_files(listing, facts)
    return table, options


def note_files(listing: Listing, facts: Facts) -> None:
    facts["files"] = listed((file.name for file in listing.files), limit=3)
    if listing.skipped:
        facts.skip(f"files that are no tables: {listed(listing.skipped)}")
    if listing.repeated:
        facts.skip(f"links to files that are read already: {listed(listing.repeated)}")


def _without_empty_series(panel: Panel, facts: Facts) -> tuple[Panel, np.ndarray]:
    """Return the series that have a value, and which of their cells do."""
    observed = panel.observed
    filled = observed.any(0)
    if not filled.any():
        raise NoRowsError("Every value is missing. Check data.value and data.na_values.")
    if filled.all():
        return panel, observed
    facts.skip(f"series without a value: {listed(panel.names[column] for column in np.flatnonzero(~filled))}")
    return panel.columns(np.flatnonzero(filled)), observed[:, filled]


def _first_observed(observed: np.ndarray) -> np.ndarray:
    """Return the row at which each series begins.

    Searching down the columns is slow, so those that begin at once skip it.
    """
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
