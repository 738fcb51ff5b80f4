"""CSV, TSV and other delimited text."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.csv

from mvforecast.errors import InputError
from mvforecast.planner.files import limits
from mvforecast.planner.files.formats.header import HEAD_ROWS, find_header, has_dates
from mvforecast.planner.files.numbers import is_number
from mvforecast.planner.files.options import ReadOptions
from mvforecast.planner.files.table import CellTable, NoRowsError
from mvforecast.sources.reading import Facts

# In order of precedence: commas and spaces also occur inside cells.
_DELIMITERS = {"\t": "tab", ";": "semicolon", "|": "pipe", ",": "comma", " ": "space"}
_HEAD_BYTES = 2**22


def read_delimited(text: bytes, options: ReadOptions, facts: Facts) -> CellTable:
    declared = re.match(rb'"?sep=([ -~\t])"?\n', text)
    delimiter = options.delimiter or (declared[1].decode() if declared else _find_delimiter(text))
    if declared:
        text = text[declared.end() - 1 :]
    if delimiter == " ":
        text = b"\n".join(b" ".join(line.split(None, limits.COLUMNS)) for line in text.removeprefix(b"# ").split(b"\n"))
    facts["format"] = f"text, {_DELIMITERS.get(delimiter, repr(delimiter))}-separated"

    head = _head(text, delimiter, options.header or 0)
    header = find_header([row for row, _ in head], options.header, facts)
    width = max(len(header.names), _usual_width([row for row, _ in head[header.body :]]))
    names = list(header.names)
    if names and len(names) < width:
        # R quotes its header and has no cell above its row names. Spaces split dates from times.
        quoted = text.startswith(b'"', head[header.body - 2][1] if header.body > 1 else 0)
        if len(names) == width - 1 and (quoted or delimiter == " ") and head[header.body][0][-1:] != [""]:
            names.insert(0, "")
        width = len(names)
    start = head[header.body - 1][1] if header.body else 0
    if not re.compile(rb"\S").search(text, start):
        raise NoRowsError("The table has no rows of data.")
    if not names and len({len(row) for row, _ in head[header.body :] if any(map(is_number, row))}) > 1:
        raise InputError(
            "The rows differ in length and there is no header. For one column with decimal commas, "
            "set data.delimiter=semicolon; otherwise mark each missing value with NA."
        )
    lines = text.count(b"\n", start)
    limits.check_table(lines, width)
    # A cell that is stated takes at least the byte of its delimiter.
    limits.check_filled(lines, width, len(text) - start - lines, "The table", "Remove the empty lines and short rows.")

    cells, rows = _body(text, start, header.body + 1, width, delimiter, facts)
    return CellTable.of(names + [""] * (width - len(names)), cells.columns, rows, delimiter)


def _records(text: bytes, start: int, delimiter: str) -> Iterator[tuple[list[str], int]]:
    """Yield each row from byte `start` on, and the byte at which it ends."""
    stream = io.BytesIO(text)
    stream.seek(start)
    began = start

    def lines() -> Iterator[str]:
        with stream:
            for line in stream:
                if len(line) >= limits.COLUMNS:
                    limits.check_columns(len(line.split(delimiter.encode().strip(b" ") or None, limits.COLUMNS)))
                yield line.decode()

    try:
        for row in csv.reader(lines(), delimiter=delimiter, skipinitialspace=True):
            # Only an open quote makes the reader look beyond the last line.
            if stream.closed:
                raise csv.Error("a quote is never closed")
            yield row, (began := stream.tell())
    except csv.Error as error:
        line = text.count(b"\n", 0, began) + 1
        raise InputError(f"Line {line} cannot be split into cells: {error}. Check data.delimiter.") from None


def _head(text: bytes, delimiter: str, skipped: int = 0) -> list[tuple[list[str], int]]:
    head = []
    for row, end in islice(_records(text, 0, delimiter), HEAD_ROWS + skipped):
        head.append((row, end))
        if end > _HEAD_BYTES and len(head) > 10 + skipped:
            break
    return head


def _usual_width(rows: list[list[str]]) -> int:
    widths = Counter(len(row) for row in rows if any(row))
    return max(widths, key=lambda width: (widths[width] * min(width, 2), width), default=1)


def _find_delimiter(text: bytes) -> str:
    """Return the delimiter that splits most rows, and among several the one that leaves dates whole."""
    splitting: list[str] = []
    too_wide = None
    for delimiter in _DELIMITERS:
        if delimiter.encode() not in text[:_HEAD_BYTES] or (delimiter == " " and splitting):
            continue
        try:
            rows = [row for row, _ in _head(text, delimiter)]
        except limits.TooWideError:
            too_wide = too_wide or delimiter
            continue
        except InputError:
            continue
        if _usual_width(rows) > 1:
            if has_dates(rows):
                return delimiter
            splitting.append(delimiter)
    return splitting[0] if splitting else too_wide or ","


def _body(
    text: bytes, start: int, first_row: int, width: int, delimiter: str, facts: Facts
) -> tuple[pa.Table, range | np.ndarray]:
    """Return the cells as text, and the number of each row. An irregular body is mended first."""
    end = len(text)
    while text[end - 1] in b"\n":
        end -= 1
    padded_quote = f'{delimiter} "'.encode()
    if text.count(b'"', start) % 2 == 0 and all(text.find(odd, start, end) < 0 for odd in (b"\n\n", padded_quote)):
        try:
            cells = _split(pa.py_buffer(text)[start : end + 1], width, delimiter)
        except pa.ArrowInvalid:
            pass
        else:
            if text[start] not in b"\n":
                return cells, range(first_row, first_row + len(cells))
    mended, rows = _mended(text, start, first_row, width, delimiter, facts)
    return _split(pa.py_buffer(mended), width, ","), rows


def _split(body: pa.Buffer, width: int, delimiter: str) -> pa.Table:
    names = [str(column) for column in range(width)]
    # Every block costs something for each column, so a wide table needs large blocks.
    block_size = min(max(2**24, 4096 * width), 2**30)
    return pyarrow.csv.read_csv(
        body,
        pyarrow.csv.ReadOptions(column_names=names, block_size=block_size, use_threads=False),
        pyarrow.csv.ParseOptions(delimiter=delimiter, newlines_in_values=True, ignore_empty_lines=False),
        pyarrow.csv.ConvertOptions(
            column_types=dict.fromkeys(names, pa.string()), null_values=[""], strings_can_be_null=True
        ),
    )


def _mended(
    text: bytes, start: int, first_row: int, width: int, delimiter: str, facts: Facts
) -> tuple[bytes, np.ndarray]:
    """Return the body as CSV with `width` cells in every row, and without its empty lines and comments."""
    mended = io.StringIO()
    writer = csv.writer(mended)
    kept = bytearray()
    short = None
    for number, (row, _) in enumerate(_records(text, start, delimiter), start=first_row):
        # In a single column, an empty line is an empty cell.
        blank = width > 1 and len(row) < 2 and not "".join(row).strip()
        kept.append(not blank and not (len(row) != width and row and row[0].startswith("#")))
        if not kept[-1]:
            continue
        if any(cell.strip() for cell in row[width:]):
            raise InputError(
                f"Row {number} has {len(row)} cells where the table has {width} columns. "
                f"Put quotes around cells that contain {delimiter!r}, or set data.delimiter or data.header."
            )
        if len(row) < width and short is None:
            short = number
        writer.writerow(row[:width] + [""] * (width - len(row)))
    if short is not None:
        facts.assume(f"short rows, such as row {short}, lack their last cells")
    if not any(kept):
        raise NoRowsError("The table has no rows of data.")
    return mended.getvalue().encode(), np.flatnonzero(kept) + first_row
