"""Rows that are copies of others, and names that are nearly the same."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from mvforecast.errors import counted, listed
from mvforecast.planner.files.layout.placement import Placement
from mvforecast.planner.files.layout.roles import without_row_numbers
from mvforecast.sources.reading import Facts


def without_copies(placement: Placement, facts: Facts) -> Placement:
    """A copy has an earlier row's step and all its cells, but for the row numbers that pandas and R write."""
    is_repeated = np.asarray(pd.Index(placement.cells).duplicated(keep=False))
    rows, table = np.flatnonzero(is_repeated), placement.table.where(is_repeated)
    names = [
        name
        for name in without_row_numbers(table, list(table.columns))
        if not pa.types.is_nested(table.columns[name].type)
    ]
    copies = pd.DataFrame({"cell": placement.cells[rows], "cells": table.distinct(names)[0]}).duplicated().to_numpy()
    if not copies.any():
        return placement
    first = table.number(copies.argmax())
    facts.skip(
        f"{counted(int(copies.sum()), 'row')} that only repeat{'s' * int(copies.sum() == 1)} another, from row {first}"
    )
    keep = np.ones(len(placement.cells), bool)
    keep[rows[copies]] = False
    ids = placement.ids and replace(placement.ids, codes=placement.ids.codes[keep])
    return Placement(placement.table.where(keep), placement.index, ids, placement.cells[keep])


def note_similar_names(names: Sequence[str], placement: Placement, facts: Facts) -> None:
    """Two that never have a row at the same time are probably one series that was typed in two ways."""
    groups = defaultdict(list)
    for code, name in enumerate(names):
        groups[name.casefold()].append(code)
    apart, together = list[str](), list[str]()
    for codes in (codes for codes in groups.values() if len(codes) > 1):
        share_a_step = (placement.has_row[:, codes].sum(1) > 1).any()
        (together if share_a_step else apart).append(" and ".join(names[code] for code in codes))
    if together:
        facts.assume(f"names that differ only in their case are different series: {listed(together)}")
    if apart:
        facts.assume(
            f"names that differ only in their case are different series, although they never share a timestamp:"
            f" {listed(apart)}. If they are one, spell them alike"
        )
