"""Users' files, read into a `Panel`, and tables written back for them.

    file -> formats -> CellTable -> time -> Clock -> layout -> Panel

`reading` runs the steps. `formats` turns bytes into a table of cells, and `folders` makes one table of many files.
`time` finds the columns that hold the time and puts the rows on a regular grid. `layout` finds the ids and the values
and places them, and `sums` marks the totals among them.
"""

from mvforecast.planner.files.formats.typed import table_or_path
from mvforecast.planner.files.options import ReadOptions
from mvforecast.planner.files.reading import declared_horizon, read, read_panel
from mvforecast.planner.files.summary import describe
from mvforecast.planner.files.writing import check_writable, wide_frame, write_table

__all__ = [
    "ReadOptions",
    "check_writable",
    "declared_horizon",
    "describe",
    "read",
    "read_panel",
    "table_or_path",
    "wide_frame",
    "write_table",
]
