"""Where the names are and where the data starts, in rows of text that may open with a title."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

from mvforecast.errors import InputError
from mvforecast.planner.files.numbers import is_label, is_missing, is_number
from mvforecast.planner.files.time.timestamp_text import count_dates, is_date, is_time_of_day
from mvforecast.sources.reading import Facts

Row = Sequence[str]

HEAD_ROWS = 200
# The layout of a very wide table shows in this many columns at either end.
_EDGE = 32
_UNIT = re.compile(r"units?:?|\[.*\]|\(.*\)", re.I)
# What central banks and loggers write in the column of dates, beside a row that describes the other columns.
_PROPERTY = re.compile(
    r"(units?|einheit|dimension|decimals|dezimalstellen|source|quelle|comment|kommentar|bemerkung|category|kategorie|"
    r"frequency|multiplier|currency|collection|transform|factors|last update|stand vom|publication|time format|"
    r"(next )?release|preunit|format der|period\\unit|yyyy|dd[./-]mm|mm/dd)\b.*",
    re.I,
)
_TIME_WORD = re.compile("dat[eu]|time|zeit|period|month|day|start|fecha", re.I)
_MEASURE = re.compile(
    r"%|°[CF]?|[Dd]eg ?[CF]?|[kMGT]Wh|[kMG]W|h?Pa|mbar|[mck]m|kg|pp[mb]|[^/]{1,4}/(s|h|d|[mM]\^?[23²³]|[kM]Wh|[lL])"
)


@dataclass(frozen=True)
class Header:
    """`names` is empty if the table has none. `body` is the position of the first row of data."""

    names: Row
    body: int


def find_header(head: Sequence[Row], number: int | None, facts: Facts) -> Header:
    """`number` is the header's row, counted from 1, or 0 for no header, if the user gave it."""
    if number is not None:
        if number > len(head):
            raise InputError(f"data.header={number} is past the end of the table.")
        return Header(head[number - 1] if number else (), number)
    rows = {position: _edges(row) for position, row in enumerate(head) if _filled(row)}
    if not rows:
        raise InputError("The table is empty.")
    first, dated = _first_dated(rows) or (_first_undated(rows), None)
    if first is None:
        top = max(rows, key=lambda position: _filled(rows[position]))
        return Header(head[top], top + 1)
    above = {position: row for position, row in rows.items() if position < first}
    naming = {at: row for at, row in above.items() if dated is None or not _describes_columns(row, dated)}
    width = _filled(rows[first])
    fullest = max(map(_filled, above.values()), default=0)
    chosen = _most_like_names(naming, width, fullest)
    if chosen is None:
        chosen = _most_like_names(above, width, fullest)
    if chosen is None:
        names, used = list[str](), list[int]()
    else:
        # A row of numbers under the header is data, whatever else is wrong with it, unless it has a label.
        first = next((at for at in above if at > chosen and _may_be_data(above[at], dated)), first)
        names, used = _joined_names({at: head[at] for at in above if at < first}, chosen, head[first], dated)
    if skipped := [str(at + 1) for at in above if at < first and at not in used]:
        facts.skip(f"titles, codes or units in row{'s' * (len(skipped) > 1)} {', '.join(skipped)}")
    return Header(names, first)


def _may_be_data(row: Row, dated: int | None) -> bool:
    labelled = dated is not None and dated < len(row) and is_label(row[dated])
    return any(map(is_number, row)) and not labelled


def _describes_columns(row: Row, dated: int) -> bool:
    """Return whether a row has units, sources or the like. `dated` is the column that has dates further down."""
    label = row[dated] if dated < len(row) else ""
    cells = [cell for column, cell in enumerate(row) if cell and column != dated]
    if _PROPERTY.fullmatch(label) or is_time_of_day(label):
        return True
    if _TIME_WORD.search(label):
        return False  # `Date,kWh` is a header.
    return 2 * sum(bool(_MEASURE.fullmatch(cell)) or is_date(cell) for cell in cells) > len(cells)


def _joined_names(rows: dict[int, Row], chosen: int, data: Row, dated: int | None) -> tuple[list[str], list[int]]:
    """Return the names, and the rows that they are from.

    Other rows join in if `chosen` does not tell the columns apart.
    """
    alone = list(rows[chosen])
    if len(rows) == 1:
        return alone, [chosen]
    corner = dated if dated is not None and len(data) <= 2 * _EDGE else 0
    # The first column may number the rows, and needs no name.
    filled = {column for column, cell in enumerate(data) if column not in (0, corner) and is_number(cell.strip())}

    def tell_apart(names: Row) -> bool:
        given = {column: name.strip() for column, name in enumerate(names) if column != corner and name.strip()}
        return given.keys() >= filled and len(set(given.values())) == len(given)

    if tell_apart(alone):
        return alone, [chosen]
    # A title over the table fills one cell, where groups fill several.
    others = sorted((at for at in rows if at != chosen and _filled(rows[at]) > 1), key=lambda at: abs(at - chosen))
    for count in (1, 2):
        for added in combinations(others[:6], count):
            used = sorted([chosen, *added])
            levels = [rows[at] for at in used]
            names = _stacked_names(levels, len(data))
            if tell_apart(names):
                below = [row for at, row in rows.items() if at == used[-1] + 1 and _filled(row) == 1]
                # pandas names the levels in the first column, and the index in a row of its own.
                corners = [cell for row in (*levels, *below) for cell in row[corner : corner + 1]]
                names[corner] = next((cell for cell in reversed(corners) if cell.strip()), "")
                return names, used + [used[-1] + 1] * len(below)
    return alone, [chosen]


def _stacked_names(rows: Sequence[Row], width: int) -> list[str]:
    """Return names such as `Close/ALD`. In all but the last row, a merged cell stands for the empty ones after it."""
    width = max(width, *map(len, rows))
    levels = [[cell.strip() for cell in row] + [""] * (width - len(row)) for row in rows]
    for level in levels[:-1]:
        for column in range(2, width):
            if not level[column] and levels[-1][column] and levels[-1][column - 1]:
                level[column] = level[column - 1]
    return ["/".join(filter(None, cells)) for cells in zip(*levels, strict=True)]


def has_dates(head: Sequence[Row]) -> bool:
    """Return whether dates run down a column or along a row."""
    rows = {position: _edges(row) for position, row in enumerate(head) if _filled(row)}
    return _first_dated(rows) is not None or any(map(is_row_of_dates, rows.values()))


def is_row_of_dates(row: Row) -> bool:
    cells = _edges(row)
    return count_dates(cells) >= max(3, _filled(cells) / 2)


def is_row_of_years(row: Row) -> bool:
    """Return whether the row has a label or two, and then one year after another."""
    years = [int(cell) for cell in row if re.fullmatch(r"(19|20)\d\d", cell)]
    return 3 <= len(years) < len(row) < 2 * len(years) and years == list(range(years[0], years[-1] + 1))


def _is_row_of_steps(row: Row) -> bool:
    """Return whether the row has a label or two, and then 1, 2, 3 and so on."""
    numbers = [cell for cell in row if cell and not is_label(cell)]
    return len(numbers) > 3 and is_label(row[0]) and numbers == [str(step + 1) for step in range(len(numbers))]


def _edges(row: Row) -> list[str]:
    cells = row if len(row) <= 2 * _EDGE else [*row[:_EDGE], *row[-_EDGE:]]
    return [cell.strip() for cell in cells]


def _filled(row: Row) -> int:
    return sum(1 for cell in row if cell.strip())


def _first_dated(rows: dict[int, list[str]]) -> tuple[int, int] | None:
    """Return the row at which a column of dates begins, and that column. A date in a title has no other below it."""
    dated = {at: {column for column, cell in enumerate(row) if is_date(cell)} for at, row in rows.items()}
    counts = Counter(column for columns in dated.values() for column in columns)
    if not counts or (max(counts.values()) < 2 and (len(rows) > 2 or len(counts) > 2)):
        return None
    column = counts.most_common(1)[0][0]
    positions = [at for at in rows if column in dated[at]]
    following = dict(zip(rows, list(rows)[1:], strict=False))
    for at in positions:
        if any(map(is_number, rows[at])) or following.get(at, at) in positions:
            return _first_alike(rows, at, column), column
    return None


def _first_alike(rows: dict[int, list[str]], first: int, column: int) -> int:
    """The week 2024-52 is no date, and still belongs to the data that goes on with 2025-01."""
    shape = re.sub(r"\d", "0", rows[first][column])
    for at in sorted((at for at in rows if at < first), reverse=True):
        cells = rows[at]
        if column >= len(cells) or re.sub(r"\d", "0", cells[column]) != shape or is_date(cells[column]):
            break
        first = at
    return first


def _first_undated(rows: dict[int, list[str]]) -> int | None:
    """Return the first row that has numbers wherever most rows do, unless it merely counts the columns."""
    counts = Counter(column for row in rows.values() for column, cell in enumerate(row) if is_number(cell))
    numeric = [column for column, count in counts.items() if 2 * count >= max(counts.values())]
    for at, row in rows.items():
        cells = [row[column] for column in numeric if column < len(row)]
        if (at == min(rows) and _counts_columns(row, at)) or is_row_of_years(row[:_EDGE]) or is_row_of_dates(row):
            continue
        if at == min(rows) and _is_row_of_steps(row[:_EDGE]):
            continue
        numbers = list(filter(is_number, cells))
        words = [cell for cell in cells if not is_number(cell) and not is_missing(cell)]
        # Names may be whole numbers. A row with fractions is data, even if it has stray text.
        if numbers and (not words or (len(words) <= len(numbers) and not all(map(str.isdigit, numbers)))):
            return _first_after_names(rows, at, numeric)
    return None


def _first_after_names(rows: dict[int, list[str]], first: int, numeric: Sequence[int]) -> int:
    """Rows between the names and the first number are data too, if they only lack their values."""
    start = first
    for at in sorted((at for at in rows if at < first), reverse=True):
        cells = [rows[at][column] for column in numeric if column < len(rows[at])]
        if not all(map(is_missing, cells)):
            return start
        if len(rows[at]) != len(rows[first]) or _filled(rows[at]) < _filled(rows[first]) - len(numeric):
            break
        start = at
    return first


def _counts_columns(row: Row, position: int) -> bool:
    """pandas heads unnamed columns 0, 1, 2 and so on. Only an empty corner cell proves that it did."""
    cells = [cell for cell in row[:_EDGE] if cell]
    if len(cells) < 2 or cells != [str(number) for number in range(len(cells))]:
        return False
    if row[0] and len(cells) > 2:
        raise InputError(
            f"Row {position + 1} counts 0, 1, 2 and may be names or values. "
            f"Set data.header={position + 1} for names or data.header=0 for values."
        )
    return not row[0]


def _most_like_names(rows: dict[int, list[str]], width: int, fullest: int) -> int | None:
    """Return the last row with the most distinct words, among those that are about as full as the data."""
    needed = max(min(fullest, width) - 1, width / 2)
    candidates = [at for at, row in rows.items() if _filled(row) >= needed]

    def words(at: int) -> tuple[int, int]:
        distinct = {cell for cell in rows[at] if cell and not is_number(cell) and not _UNIT.fullmatch(cell)}
        return min(len(distinct), width), at

    return max(candidates, key=words, default=None)
