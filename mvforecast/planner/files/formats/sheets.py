"""Reading a workbook's sheet, once its size has been checked in its XML.

Calamine loads the full rectangle around a sheet's cells, and copies a shared string into every cell that uses it.
It aborts the process when that does not fit. The extent that a sheet declares need not be true.
"""

import html
import io
import re
import zipfile
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from datetime import datetime, timedelta
from functools import cache, cached_property, partial
from itertools import zip_longest
from pathlib import Path
from string import ascii_uppercase, digits
from typing import cast
from xml.etree import ElementTree
from xml.etree.ElementTree import ParseError
from xml.parsers import expat
from xml.parsers.expat import ExpatError

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum
from xlsxwriter.utility import xl_cell_to_rowcol, xl_rowcol_to_cell

from mvforecast.errors import InputError, listed, nearest
from mvforecast.planner.files import limits
from mvforecast.planner.files.formats.content import DAMAGE
from mvforecast.planner.files.formats.header import HEAD_ROWS, find_header, has_dates, is_row_of_dates
from mvforecast.planner.files.options import ReadOptions
from mvforecast.planner.files.table import FILE_SHIFT, CellTable, stacked
from mvforecast.sources.reading import Facts

# A rectangle is worth a closer look if it has so many cells, and ten for each one that is filled.
_LARGE = 200_000
# These match cells with content as spreadsheets write them. Any other spelling gets the closer look.
_POSITION = re.compile(rb'<c r="([A-Z]{1,3}+\d{1,9}+)"[^<>]*+(?<!/)>')
_SHARED = re.compile(rb't="s"><v>(\d+)</v>')


class Sheets:
    """The sheets in the bytes of an xlsx workbook."""

    def __init__(self, data: bytes) -> None:
        self.data, self.archive = data, zipfile.ZipFile(io.BytesIO(data))
        self.parts = {name.replace("\\", "/").lower(): name for name in self.archive.namelist()}

    def loadable(self, name: str) -> bytes:
        """Return the workbook without any far, blank cells of this sheet, or refuse the sheet as too large."""
        part = self._part_of(name)
        xml = self.archive.read(part)
        self._check_text(xml, name)
        if _is_compact(xml):
            return self.data
        cells = _Cells(xml, self._strings)
        what = f"The sheet '{name}', which reaches cell {xl_rowcol_to_cell(cells.rows - 1, cells.columns - 1)},"
        fix = "Clear the cells that lie far from the table, or set data.sheet."
        limits.check_filled(cells.rows, cells.columns, cells.filled, what, fix)
        limits.check_cells(cells.rows, cells.columns, limits.SHEET_CELLS, what)
        if not cells.blanks:
            return self.data
        with zipfile.ZipFile(trimmed := io.BytesIO(), "w") as copy:
            for each in self.parts.values():
                copy.writestr(each, cells.without_blanks() if each == part else self.archive.read(each))
        return trimmed.getvalue()

    def _read(self, part: str) -> bytes:
        return self.archive.read(self.parts[part])

    def _part_of(self, name: str) -> str:
        sheets = ElementTree.fromstring(self._read("xl/workbook.xml")).findall(".//{*}sheet")
        links = ElementTree.fromstring(self._read("xl/_rels/workbook.xml.rels"))
        targets = {link.get("Id"): link.get("Target", "") for link in links}
        ids = {sheet.get("name"): id_ for sheet in sheets for key, id_ in sheet.items() if key.endswith("}id")}
        return self.parts["xl/" + targets[ids[name]].lower().lstrip("/").removeprefix("xl/")]

    @cached_property
    def _strings(self) -> list[bytes]:
        """The markup of each shared string."""
        part = next((part for part in self.parts if part.endswith("/sharedstrings.xml")), None)
        return re.split(rb"<(?:\w+:)?si\b[^<>]*>", self._read(part))[1:] if part else []

    def _check_text(self, xml: bytes, name: str) -> None:
        sizes = list(map(len, self._strings))
        longest, uses = max(sizes, default=0), xml.count(b'"s"') + xml.count(b"'s'")
        size = longest * uses
        if size > min(limits.EXPANSIONS.values()):
            # A use in an unusual spelling counts as one of the longest string.
            known = Counter(map(int, _SHARED.findall(xml)))
            size -= sum((longest - sizes[index]) * count for index, count in known.items() if index < len(sizes))
        what = f"With the text that the cells of '{name}' share, the workbook"
        limits.Expansion(what, "Remove the columns of long text.").add(size, len(self.data))


def _is_compact(xml: bytes) -> bool:
    """Tell quickly whether the sheet's rectangle is certain to be small or well filled, and within the limit."""
    positions = pa.array(_POSITION.findall(xml), pa.large_string())
    filled = len(positions)
    if filled != xml.count(b"</c>") or re.search(rb":c[\s>]", xml) or re.search(rb"</c\s", xml):
        return False
    letters = pc.unique(pc.ascii_rtrim(positions, digits)).to_pylist()
    columns = 1 + max((xl_cell_to_rowcol(f"{each}1")[1] for each in letters), default=0)
    rows = pc.max(pc.ascii_ltrim(positions, ascii_uppercase).cast(pa.int64())).as_py() or 0
    return rows * columns <= min(max(_LARGE, 10 * filled), limits.SHEET_CELLS)


class _Cells:
    """The extent of a sheet's filled cells, and where in its XML the content of the blank ones is."""

    def __init__(self, xml: bytes, strings: list[bytes]) -> None:
        self.xml, self.strings = xml, strings
        self.rows = self.columns = 1
        self.filled = 0
        self.blanks: list[tuple[int, int]] = []
        # A row or a cell without a position follows the one before it.
        self._row = self._column = -1
        self._is_shared, self._content_start = False, 0
        self._text: list[str] = []
        self._parser = expat.ParserCreate()
        self._parser.StartElementHandler, self._parser.EndElementHandler = self._start, self._end
        self._parser.CharacterDataHandler = self._text.append
        self._parser.Parse(xml, True)

    def without_blanks(self) -> bytes:
        bounds = [0, *(bound for span in self.blanks for bound in span), len(self.xml)]
        return b"".join(self.xml[start:end] for start, end in zip(bounds[::2], bounds[1::2], strict=True))

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        tag, position = tag.rpartition(":")[2], attributes.get("r")
        if tag == "row":
            self._row, self._column = int(position) - 1 if position else self._row + 1, -1
        elif tag == "c":
            self._row, self._column = _place(position) if position else (self._row, self._column + 1)
            self._is_shared, self._content_start = attributes.get("t") == "s", 0
        elif tag in ("v", "is"):
            self._content_start = self._content_start or self._parser.CurrentByteIndex
        if tag in ("c", "v", "is"):
            self._text.clear()

    def _end(self, tag: str) -> None:
        if tag.rpartition(":")[2] != "c" or not self._content_start:
            return
        text = "".join(self._text).strip()
        if self._is_shared and text.isdecimal() and int(text) < len(self.strings):
            text = html.unescape(re.sub(r"<[^<>]*>", "", self.strings[int(text)].decode())).strip()
        if text:
            self.filled += 1
            self.rows, self.columns = max(self.rows, self._row + 1), max(self.columns, self._column + 1)
        else:
            self.blanks.append((self._content_start, self._parser.CurrentByteIndex))


def _place(cell: str) -> tuple[int, int]:
    if not re.fullmatch(r"[A-Za-z]{1,3}\d+", cell):
        raise InputError(f"The workbook is damaged: {cell[:20]!r} is not the position of a cell.")
    return xl_cell_to_rowcol(cell.upper())


def read_workbook(data: bytes, options: ReadOptions, facts: Facts) -> CellTable:
    facts["format"] = "workbook"
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        rows_of = partial(_rows, _opener(book, data), options)
        names = _choose_sheets(book, rows_of, options)
        facts["sheet"], sheets = ", ".join(names), list(map(rows_of, names))
    except InputError:
        raise
    except (CalamineError, ExpatError, ParseError, KeyError, *DAMAGE) as error:
        raise InputError(f"Cannot open the workbook, which may be damaged or protected: {error}") from None
    if len(names) == 1:
        return _table_of(sheets[0], options, facts)
    facts.assume(f"the sheets {listed(names)} are the years of one table (data.sheet reads only one)")
    return _joined_years(names, [_table_of(rows, options, facts) for rows in sheets], facts)


def _joined_years(names: list[str], tables: list[CellTable], facts: Facts) -> CellTable:
    """Return sheets with the same columns one below the other, and those with a column for each step side by side."""
    shared = [name for name in tables[0].columns if all(name in table.columns for table in tables)]
    if not shared or not all(is_row_of_dates(list(table.columns)) for table in tables):
        rows = (np.asarray(table.rows) + (number << FILE_SHIFT) for number, table in enumerate(tables))
        return stacked(
            [replace(table, rows=own, files=tuple(names)) for table, own in zip(tables, rows, strict=True)], facts
        )
    frames = [pa.table(table.columns).to_pandas().dropna(how="all").set_index(shared) for table in tables]
    if repeating := [name for name, frame in zip(names, frames, strict=True) if frame.index.has_duplicates]:
        raise InputError(f"Rows of the sheet '{repeating[0]}' have the same {listed(shared)}. Merge or rename them.")
    whole = pd.concat(frames, axis=1).reset_index()
    columns = [pa.chunked_array([pa.array(cells, pa.string(), from_pandas=True)]) for _, cells in whole.items()]
    return CellTable.of(list(whole), columns, range(tables[0].rows[0], tables[0].rows[0] + len(whole)))


def _table_of(rows: list[list[str]], options: ReadOptions, facts: Facts) -> CellTable:
    header = find_header(rows[: HEAD_ROWS + (options.header or 0)], options.header, facts)
    columns = [
        pa.chunked_array([column if all(column) else [cell or None for cell in column]], pa.string())
        for column in zip_longest(*rows[header.body :])
    ]
    return CellTable.of(header.names or [""] * len(columns), columns, range(header.body + 1, len(rows) + 1))


def sheet_names(path: Path) -> list[str]:
    """Return the names of the sheets, or none for a file that is no workbook."""
    try:
        with path.open("rb") as file:
            return CalamineWorkbook.from_filelike(file).sheet_names
    except (CalamineError, OSError, *DAMAGE):
        return []


def _opener(book: CalamineWorkbook, data: bytes) -> Callable[[str], CalamineWorkbook]:
    """Return what gives the workbook from which a sheet may be loaded. Only xlsx is measured beforehand."""
    sheets = Sheets(data) if data.startswith(b"PK") else None

    @cache
    def opened(name: str) -> CalamineWorkbook:
        loadable = sheets.loadable(name) if sheets and "xl/workbook.xml" in sheets.parts else data
        return book if loadable is data else CalamineWorkbook.from_filelike(io.BytesIO(loadable))

    return opened


def _choose_sheets(book: CalamineWorkbook, rows_of: Callable[..., list[list[str]]], options: ReadOptions) -> list[str]:
    """Return one sheet, or several whose names differ only by a year, from the earliest on."""
    if options.sheet is not None:
        if options.sheet not in book.sheet_names:
            hint = nearest(options.sheet, book.sheet_names)
            raise InputError(f"data.sheet: there is no sheet '{options.sheet}'. {hint}")
        return [options.sheet]
    names = [
        sheet.name
        for sheet in book.sheets_metadata
        if sheet.typ == SheetTypeEnum.WorkSheet and sheet.visible == SheetVisibleEnum.Visible
    ]
    if len(names) > 1:
        heads = {name: rows_of(name, HEAD_ROWS) for name in names}
        names = [name for name in names if has_dates(heads[name])] or [name for name in names if heads[name]]
    if not names:
        raise InputError("The workbook is empty.")
    if len({re.sub(r"(19|20|FY ?)\d\d", "", name, count=1).strip() for name in names}) > 1:
        raise InputError(f"The sheets {listed(names)} all hold tables. Set data.sheet to one of them.")
    return sorted(names, key=str.strip)


def _rows(
    opened: Callable[[str], CalamineWorkbook], options: ReadOptions, name: str, count: int | None = None
) -> list[list[str]]:
    cells = opened(name).get_sheet_by_name(name).to_python(skip_empty_area=False, nrows=count)
    decimal = options.decimal or "."
    for row in cells:
        if row.count("") < len(row):
            row[:] = [cell if type(cell) is str else _text(cell, decimal) for cell in row]
    return cast(list[list[str]], cells)


def _text(cell: object, decimal: str) -> str:
    """Return a cell as text that reads back exactly: a sheet may mix typed cells and text in any column."""
    if isinstance(cell, float):
        text = repr(cell).removesuffix(".0")
        # Exactly three decimals would look like a group of thousands.
        return (f"{text}0" if text[-4:-3] == "." else text).replace(".", decimal)
    if isinstance(cell, datetime):
        # Times are stored as fractions of a day, and drift when a formula adds them up.
        rounded = (cell + timedelta(milliseconds=500)).replace(microsecond=0)
        return str(rounded if abs(rounded - cell) < timedelta(milliseconds=10) else cell)
    return str(cell)
