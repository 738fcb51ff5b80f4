"""How a long table is read, decided once so that all its shards read it alike."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mvforecast.planner.files.options import ReadOptions
from mvforecast.planner.files.table import CellTable, Column, empty_column, joined_columns
from mvforecast.planner.files.time.regular_steps import Grid, Place, find_grid
from mvforecast.planner.files.time.row_times import Clock, read_clock
from mvforecast.planner.files.time.time_columns import TimeColumns
from mvforecast.sources.reading import Facts


@dataclass(frozen=True, eq=False)
class ReadingPlan:
    """What the options cannot state. The `time_cells` and their `stamps` are from all over the whole table.

    A shard reads its own times together with those, and so finds the whole table's date format and first step.
    """

    time: TimeColumns
    time_cells: dict[str, Column]
    stamps: pd.DatetimeIndex
    freq: str
    # The steps to leave out. It is None until a sample of the series has been read.
    unfinished: tuple[pd.Timestamp, ...] | None = None

    def clock_of(self, table: CellTable, options: ReadOptions, facts: Facts) -> tuple[CellTable, Clock]:
        """Return the rows that are observations, and their times."""
        count = len(next(iter(self.time_cells.values())))
        columns = {
            name: joined_columns([self.time_cells.get(name, empty_column(count)), column])
            for name, column in table.columns.items()
        }
        both = replace(table, columns=columns, rows=np.r_[np.zeros(count, int), table.rows])
        both, clock = read_clock(both, self.time, options, facts)
        own = {name: column[count:] for name, column in both.columns.items()}
        return replace(both, columns=own, rows=both.rows[count:]), Clock.of(
            clock.codes[count:], clock.stamps, clock.lead
        )

    def grid_of(self, stamps: pd.DatetimeIndex, series: int, place: Place) -> Grid:
        """Return the whole table's grid, with the positions of these stamps."""
        every = stamps.union(self.stamps)
        grid = find_grid(every, self.freq, series, Facts(), lambda at: place(int(stamps.searchsorted(every[at]))))
        return replace(grid, positions=grid.positions[every.get_indexer(stamps)])
