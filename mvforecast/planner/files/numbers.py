"""Numbers as people write them: decimal commas, thousands separators, currency signs, gaps."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mvforecast.errors import InputError
from mvforecast.planner.files.options import ReadOptions
from mvforecast.planner.files.table import CellTable, Column, is_text, sample, value_type
from mvforecast.sources.reading import Facts

MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "nan", "-nan", "nat", "<na>", "null", "(null)", "none", "nil", "missing", "\\n"}
    | {"-", "--", "---", "–", "—", "?", ".", "..", "...", "…", ":"}
    | {"#n/a", "#na", "#nv", "#value!", "#div/0!", "#num!", "#ref!", "#null!"}
)
# These mean a missing value among numbers, and could be names in a column of their own.
_NO_DATA = frozenset(
    {"nd", "n.d.", "n/d", "n/e", "n.v.", "k.a.", "x", "*", "**", "***", "****"}
    | {"not available", "not applicable", "no data", "no data reported", "suppressed", "withheld"}
)
_BATCH_CELLS = 2**20
_SPACES = " \u00a0\u202f\u2009"
# What statistics offices write after a value, such as `e` for an estimate, and in place of one.
_FLAG = r"(?: +[bcdefnprsuz]{1,3}| +[a-z]{0,3}@[a-z]|[epr]| ?\([a-z]{1,2}\)| ?\[[a-z]{1,3}\]| ?[*†‡]{1,3})$"
_FLAGGED, _FLAGGED_GAP = rf"(\d){_FLAG}", r"^(: *[a-z@]{1,4}|\[[a-z]{1,3}\])$"
_BELOW = r"^< ?([\d.,])"
# Applied in order, these leave a sign, digits, separators and an exponent.
_REWRITES = (
    ("^'", ""),
    (_BELOW, r"\1"),
    (f"[{_SPACES}]*[$€£¥₹][{_SPACES}]*", ""),
    ("^[−–]", "-"),
    (r"^\((.+)\)$", r"-\1"),
    (r"^(.*\d)-$", r"-\1"),
    (f"[{_SPACES}]*%$", "e-2"),
)
_ANY_NUMBER = re.compile(rf"['(+\-−–$€£¥₹\s]*[.,]?\d([\d.,'’{_SPACES}]*)(e[+-]?\d+)?[)\-%$€£¥₹\s]*", re.I)


def _pattern(decimal: str) -> str:
    group = f"[{',' if decimal == '.' else '.'}'’{_SPACES}]"
    whole = rf"(\d+|[1-9]\d{{0,2}}({group}\d{{3}})+|[1-9]\d?(,\d\d)+,\d{{3}})"
    return rf"^[+-]?({whole}([{decimal}]\d*)?|[{decimal}]\d+)(e[+-]?\d+)?$"


def is_number(text: str) -> bool:
    """Return whether the text may be a number, under either decimal mark."""
    return _ANY_NUMBER.fullmatch(text) is not None


def is_missing(text: str) -> bool:
    text = text.strip().lower()
    return text in MISSING or re.match(_FLAGGED_GAP, text) is not None


def _is_marked_number(text: str) -> bool:
    return is_number(re.sub(_BELOW, r"\1", re.sub(_FLAGGED, r"\1", text.strip().lower())))


def is_label(text: str) -> bool:
    """Return whether the text is a word, such as `Transform:`, where a mistyped date or number would have digits."""
    return any(map(str.isalpha, text)) and not any(map(str.isdigit, text)) and not is_missing(text)


def holds_numbers(column: Column, na_values: Sequence[str] = (), is_a_step: bool = False) -> bool:
    """Return whether a column is meant to hold numbers, even if it has some stray text or nothing at all.

    Without any plain number, cells such as `12 b` may be codes, unless the column `is_a_step` in time.
    """
    if not is_text(column):
        kind = value_type(column)
        types = pa.types
        return types.is_integer(kind) or types.is_floating(kind) or types.is_decimal(kind) or kind == pa.null()
    if all(cell is not None and is_number(cell) for cell in column[:8].to_pylist()):
        return True
    cells = [text for text in map(str, sample(column)) if not is_missing(text) and text not in na_values]
    has_plain = is_a_step or any(map(is_number, cells))
    numbers = [text for text in cells if (has_plain or "<" in text) and _is_marked_number(text)]
    return 2 * len(numbers) >= len(cells) or 2 * len(set(numbers)) >= len(set(cells))


def whole_numbers(column: Column) -> list[str]:
    """Return a sample of the column's cells if all of them are whole numbers."""
    cells = [str(cell).strip().removesuffix(".0") for cell in sample(column)]
    return cells if all(cell.isascii() and cell.isdigit() for cell in cells) else []


def read_numbers(table: CellTable, names: Sequence[str], options: ReadOptions, facts: Facts) -> np.ndarray:
    """Return the named columns as [row, column] floats, NaN where a cell is missing."""
    texts = [name for name in names if is_text(table.columns[name])]
    decimal = options.decimal or _decimal_mark(table, texts, facts)
    if decimal == "," and texts:
        facts["decimal mark"] = "comma"
    values = np.empty((len(table), len(names)))
    if len(texts) < len(names):
        _copy_typed_columns(table, names, set(texts), values)
    position = {name: column for column, name in enumerate(names)}
    for batch, start, cells in _batches(table, texts):
        parsed = _parse(cells, decimal, options.na_values, facts).reshape(len(batch), -1).T
        values[start : start + len(parsed), [position[name] for name in batch]] = parsed
    for spelling in options.na_values:
        with suppress(ValueError):
            values[values == float(spelling)] = np.nan
    if (stray := np.isinf(values)).any():
        row, column = divmod(int(stray.argmax()), len(names))
        raise InputError(
            f"{table.cell(names[column], row)} is not a finite number (the decimal mark is "
            f"'{decimal}'). Correct it, list it in data.na_values to read it as missing, set data.decimal "
            "to point or comma, or leave the column out with data.ignore."
        )
    return values


def _copy_typed_columns(table: CellTable, names: Sequence[str], texts: set[str], values: np.ndarray) -> None:
    """Writing one column of a wide array touches all of its memory, so columns go in blocks."""
    width = max(_BATCH_CELLS // len(table), 1)
    for first in range(0, len(names), width):
        target = values[:, first : first + width].T
        block = target if width == 1 else np.empty(target.shape)
        for name, row in zip(names[first : first + width], block, strict=True):
            if name not in texts:
                _copy_typed(table, name, row)
        if block is not target:
            target[:] = block


def _copy_typed(table: CellTable, name: str, out: np.ndarray) -> None:
    column = table.columns[name]
    if not holds_numbers(column) and column.type != pa.bool_():
        raise InputError(f"Column '{name}' holds {column.type}, not numbers. Leave it out with data.ignore.")
    start, is_plain = 0, pa.types.is_integer(column.type) or column.type in (pa.float64(), pa.float32())
    for chunk in column.chunks:
        plain = chunk if is_plain else chunk.cast(pa.float64(), safe=False)
        out[start : start + len(chunk)] = plain.to_numpy(zero_copy_only=False)
        start += len(chunk)


def _batches(table: CellTable, names: Sequence[str]) -> Iterator[tuple[Sequence[str], int, pa.Array]]:
    """Yield blocks of about a million cells: their columns, their first row, and the cells column by column."""
    width = max(_BATCH_CELLS // len(table), 1)
    for first in range(0, len(names), width):
        batch = names[first : first + width]
        for start in range(0, len(table), _BATCH_CELLS):
            parts = [table.columns[name].slice(start, _BATCH_CELLS).cast(pa.string()) for name in batch]
            yield batch, start, pa.concat_arrays([chunk for part in parts for chunk in part.chunks])


def _parse(cells: pa.Array, decimal: str, na_values: Sequence[str], facts: Facts) -> np.ndarray:
    """Return the numbers, with NaN for a missing cell and infinity for one that is no number."""
    if decimal == ".":
        with suppress(pa.ArrowInvalid):
            # A cast is slow to fail, so the first cells try it alone.
            cells[:256].cast(pa.float64())
            return cells.cast(pa.float64()).to_numpy(zero_copy_only=False)
    encoded = pc.dictionary_encode(cells.fill_null(""))
    texts = pc.utf8_lower(pc.utf8_trim_whitespace(encoded.dictionary))
    missing = pc.is_in(texts, pa.array(MISSING | _NO_DATA | {spelling.strip().lower() for spelling in na_values}))
    missing = pc.or_(missing, pc.match_substring_regex(texts, _FLAGGED_GAP))
    is_below = _note_marks(pc.if_else(missing, "", texts), facts)
    texts = _plain(texts)
    digits = pc.if_else(pc.match_substring_regex(texts, _pattern(decimal)), texts, "inf")
    digits = pc.replace_substring_regex(digits, f"[^0-9einf+{decimal}\\-]", "")
    digits = pc.if_else(missing, "nan", pc.replace_substring(digits, ",", "."))
    return (digits.cast(pa.float64()).to_numpy() / (1 + is_below))[encoded.indices.to_numpy()]


def _note_marks(texts: pa.Array, facts: Facts) -> np.ndarray:
    """Return which cells give only an upper limit."""
    is_below = pc.starts_with(texts, "<").to_numpy(zero_copy_only=False)
    if is_below.any():
        facts.assume("a value such as <1 is half of its limit (data.na_values reads it as missing)")
    if pc.any(pc.match_substring_regex(texts, _FLAGGED)).as_py():
        facts.assume("letters and stars after a number are flags, such as e for an estimate, and no units")
    return is_below


def _plain(texts: pa.Array) -> pa.Array:
    if pc.any(pc.match_substring_regex(texts, r"[^0-9.,e+\-]|[-e]$")).as_py():
        # Billions, credits and debits would pass for two flags.
        texts = pc.replace_substring_regex(texts, " (bn|cr|dr|db)$", " unit")
        texts = pc.replace_substring_regex(texts, _FLAGGED, r"\1")
        for pattern, replacement in _REWRITES:
            texts = pc.replace_substring_regex(texts, pattern, replacement)
    return texts


def _decimal_mark(table: CellTable, names: Sequence[str], facts: Facts) -> str:
    """Return the mark that the first telling cells use. `1,234` and `1.234` fit either, so they tell nothing."""
    unclear: dict[str, str] = {}
    for batch, start, cells in _batches(table, names):
        marked = pc.unique(cells.filter(pc.match_substring_regex(cells, "[.,]")))
        texts = _plain(pc.utf8_lower(pc.utf8_trim_whitespace(marked)))
        point, comma = (np.asarray(pc.match_substring_regex(texts, _pattern(mark))) for mark in ".,")
        if (point != comma).any():
            facts.decisions.decimal_marks.add(mark := "." if point.sum() >= comma.sum() else ",")
            return mark
        if point.any():
            example = marked[int(point.argmax())]
            column, row = divmod(pc.index(cells, example).as_py(), len(cells) // len(batch))
            mark = "," if "," in example.as_py() else "."
            unclear.setdefault(mark, table.cell(batch[column], start + row))
    for mark, cell in unclear.items():
        if table.delimiter == ";" or (mark == "," and table.delimiter != ","):
            raise InputError(
                f"{cell} may have a decimal mark or a thousands separator, and no other cell tells which. "
                "Set data.decimal=point or data.decimal=comma."
            )
        if mark == ",":
            facts.assume("commas inside numbers separate thousands (data.decimal)")
    return "."
