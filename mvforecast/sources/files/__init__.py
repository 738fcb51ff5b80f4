"""Users' files, read into a `Panel`, and tables written back for them.

    file -> formats -> CellTable -> time -> Clock -> layout -> Panel

`reading` runs the steps. `formats` turns bytes into a table of cells, and the rest never learns which format that
was. `time` finds the columns that hold the time and puts the rows on a regular grid. `layout` finds the ids and the
values, and places them, and `sums` marks the totals among them. `folders` makes one table of many files.
Imports go one way: reading, sums, layout, folders, formats, time, then the modules that all of them share
(`table`, `numbers`, `names`, `options`, `facts` and `limits`).
"""

from mvforecast.sources.files.formats.objects import table_or_path
from mvforecast.sources.files.options import ReadOptions
from mvforecast.sources.files.reading import Reading, declared_horizon, read, read_panel
from mvforecast.sources.files.summary import describe
from mvforecast.sources.files.writing import check_writable, wide_frame, write_table

__all__ = [
    "ReadOptions",
    "Reading",
    "check_writable",
    "declared_horizon",
    "describe",
    "read",
    "read_panel",
    "table_or_path",
    "wide_frame",
    "write_table",
]
