"""Spreadsheet workbooks."""

import io
import re
import zipfile
from datetime import datetime, timedelta
from itertools import zip_longest
from pathlib import Path

import pyarrow as pa
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from mvforecast.errors import InputError, listed, nearest
from mvforecast.sources.files import limits
from mvforecast.sources.files.facts import Facts
from mvforecast.sources.files.formats.content import DAMAGE
from mvforecast.sources.files.formats.header import HEAD_ROWS, find_header, has_dates
from mvforecast.sources.files.options import ReadOptions
from mvforecast.sources.files.table import CellTable


def read_workbook(data: bytes, options: ReadOptions, facts: Facts) -> CellTable:
    facts["format"] = "workbook"
    try:
        _check_extent(data)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        facts["sheet"] = name = _choose_sheet(book, options)
        rows = _rows(book, name, options)
    except InputError:
        raise
    except (CalamineError, *DAMAGE) as error:
        raise InputError(f"Cannot open the workbook, which may be damaged or protected: {error}") from None
    header = find_header(rows[: HEAD_ROWS + (options.header or 0)], options.header, facts)
    columns = [
        pa.chunked_array([[cell or None for cell in column]], pa.string())
        for column in zip_longest(*rows[header.body :])
    ]
    return CellTable.of(header.names or [""] * len(columns), columns, range(header.body + 1, len(rows) + 1))


def sheet_names(path: Path) -> list[str]:
    """None of a file that is no workbook."""
    try:
        with path.open("rb") as file:
            return CalamineWorkbook.from_filelike(file).sheet_names
    except (CalamineError, OSError, *DAMAGE):
        return []


def _check_extent(data: bytes) -> None:
    """A sheet is loaded as a full rectangle, so one cell in a far corner would fill the memory."""
    if not data.startswith(b"PK"):
        return
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        limits.check_bytes(sum(entry.file_size for entry in archive.infolist()), len(data))
        for part in filter(re.compile(r"xl/worksheets/[^/]+\.xml").fullmatch, archive.namelist()):
            with archive.open(part) as sheet:
                corner = re.search(rb'dimension ref="\w+:([A-Z]+)(\d+)"', sheet.read(4096))
            if corner:
                columns = sum((letter - 64) * 26**place for place, letter in enumerate(corner[1][::-1]))
                what = f"The sheet that reaches cell {corner[1].decode()}{int(corner[2])}"
                limits.check_cells(int(corner[2]), columns, limits.SHEET_CELLS, what)


def _choose_sheet(book: CalamineWorkbook, options: ReadOptions) -> str:
    if options.sheet is not None:
        if options.sheet not in book.sheet_names:
            hint = nearest(options.sheet, book.sheet_names)
            raise InputError(f"data.sheet: there is no sheet '{options.sheet}'. {hint}")
        return options.sheet
    names = [
        sheet.name
        for sheet in book.sheets_metadata
        if sheet.typ == SheetTypeEnum.WorkSheet and sheet.visible == SheetVisibleEnum.Visible
    ]
    if len(names) > 1:
        heads = {name: _rows(book, name, options, HEAD_ROWS) for name in names}
        names = [name for name in names if has_dates(heads[name])] or [name for name in names if heads[name]]
    if not names:
        raise InputError("The workbook is empty.")
    if len(names) > 1:
        raise InputError(f"The sheets {listed(names)} all hold tables. Set data.sheet to one of them.")
    return names[0]


def _rows(book: CalamineWorkbook, name: str, options: ReadOptions, count: int | None = None) -> list[list[str]]:
    cells = book.get_sheet_by_name(name).to_python(skip_empty_area=False, nrows=count)
    return [[_text(cell, options.decimal or ".") for cell in row] for row in cells]


def _text(cell: object, decimal: str) -> str:
    """A cell as text that reads back exactly: a sheet may mix typed cells and text in any column."""
    if isinstance(cell, float):
        text = repr(cell).removesuffix(".0")
        # Exactly three decimals would look like a group of thousands.
        return (f"{text}0" if text[-4:-3] == "." else text).replace(".", decimal)
    if isinstance(cell, datetime):
        # Times are stored as fractions of a day, and drift when a formula adds them up.
        rounded = (cell + timedelta(milliseconds=500)).replace(microsecond=0)
        return str(rounded if abs(rounded - cell) < timedelta(milliseconds=10) else cell)
    return str(cell)
