"""A series that has moved to another group, as a shop does that changes its region."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from mvforecast.errors import listed
from mvforecast.planner.files.layout.ids import Ids
from mvforecast.planner.files.layout.placement import further_groupings
from mvforecast.planner.files.options import ReadOptions
from mvforecast.planner.files.table import CellTable
from mvforecast.planner.files.time.row_times import Clock
from mvforecast.sources.reading import Facts


def in_latest_groups(
    table: CellTable, clock: Clock, ids: Ids, options: ReadOptions, facts: Facts
) -> tuple[CellTable, Ids]:
    """Return the table and its ids with all rows of such a series in its latest group.

    The group is a column of `totals`, or a part of the id that the others do not need to tell the rows apart.
    """
    for name in dict.fromkeys([*ids.columns, *further_groupings(table, options)]):
        others = [each for each in ids.columns if each != name]
        if name in ids.columns and not (others and options.copies == "one" and _may_have_moved(ids, name)):
            continue
        codes, labels = table.labels(name)
        series = Ids.of(table, others) if name in ids.columns else ids
        if labels[0] == "" or (latest := _latest(series, codes, len(labels), clock)) is None:
            continue
        column = pa.chunked_array([pa.DictionaryArray.from_arrays(latest[series.codes], labels)])
        moved = replace(table, columns=table.columns | {name: column})
        merged = Ids.of(moved, ids.columns).without_empty_parts() if name in ids.columns else ids
        if set(options.trained_series) & (set(ids.names) - set(merged.names)):
            continue  # A run was trained on them as separate series.
        movers = listed(series.names[at] for at in np.unique(series.codes[codes != latest[series.codes]]))
        facts.assume(
            f"a series that has changed its '{name}' is one series, in its latest one: {movers}"
            + " (data.copies=keep keeps them apart)" * (name in ids.columns)
        )
        table, ids = moved, merged
    return table, ids


def _may_have_moved(ids: Ids, name: str) -> bool:
    """Return whether a few series differ from another only in that part of the id, which needs no look at the rows."""
    at = ids.columns.index(name)
    return _are_few_more(len(ids.names), len({(*parts[:at], *parts[at + 1 :]) for parts in ids.parts}))


def _are_few_more(pairs: int, series: int) -> bool:
    return series < pairs <= series + max(1, series // 2)


def _latest(series: Ids, codes: np.ndarray, count: int, clock: Clock) -> np.ndarray | None:
    """Return each series' latest code, if a few have moved on to another and none has had two at once."""
    pairs, distinct = pd.factorize(series.codes.astype(np.int64) * count + codes)
    if not _are_few_more(len(distinct), len(series.names)):
        return None
    spans = pd.Series(clock.codes).groupby(pairs).agg(["min", "max"])
    spans = spans.assign(series=distinct // count, code=distinct % count).sort_values(["series", "min"])
    if (spans["series"].duplicated() & (spans["min"] <= spans["max"].shift())).any():
        return None
    return spans.groupby("series")["code"].last().to_numpy(np.int32)
