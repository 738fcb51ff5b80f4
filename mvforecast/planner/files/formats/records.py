"""Formats with one series to a line: Monash `.tsf` and GluonTS JSON Lines. Both become a long table."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from mvforecast.data.names import one_spelling, tidy
from mvforecast.disk import read_json
from mvforecast.errors import InputError
from mvforecast.planner.files import limits
from mvforecast.planner.files.formats.typed import read_frame
from mvforecast.planner.files.numbers import is_missing
from mvforecast.planner.files.options import ReadOptions
from mvforecast.planner.files.table import CellTable
from mvforecast.planner.files.time.regular_steps import steps_from
from mvforecast.planner.files.time.timestamp_column import parse_stamps
from mvforecast.sources.reading import Facts

_TSF_FREQUENCIES = {
    "minutely": "min", "half_hourly": "30min", "hourly": "h", "daily": "D", "weekly": "W", "monthly": "MS",
    "quarterly": "QS", "yearly": "YS",
}  # fmt: skip
_SAME_KEYS = "Give every line the same keys."


@dataclass(frozen=True)
class Record:
    """One series. `dynamic` covariates begin at `start` too, and may run on past the values."""

    line: int
    name: str
    start: str | None
    values: np.ndarray
    static: dict[str, str] = field(default_factory=dict)
    dynamic: dict[str, np.ndarray] = field(default_factory=dict)


def is_tsf(text: bytes) -> bool:
    return re.search(rb"(?im)^\s?@attribute\s+\S+\s+(string|date|numeric)\s*$", text[: 2**16]) is not None


def tsf_horizon(text: bytes) -> int | None:
    declared = re.search(rb"(?im)^\s?@horizon\s+([1-9][0-9]{0,8})\s*$", text[: 2**16])
    return int(declared[1]) if declared and is_tsf(text) else None


def read_tsf(text: bytes, options: ReadOptions, facts: Facts) -> tuple[CellTable, ReadOptions]:
    facts["format"] = "Monash .tsf"
    attributes: dict[str, str] = {}
    freq, records = None, list[Record]()
    for number, raw in enumerate(text.split(b"\n"), start=1):
        line = raw.decode().strip()
        if line.startswith("@") and not records and ":" not in line:
            key, *words = line.split()
            if key.lower() == "@attribute" and len(words) == 2:
                attributes[words[0]] = words[1].lower()
            elif key.lower() == "@frequency" and words:
                freq = _tsf_frequency(words[0].lower())
            elif key.lower() == "@horizon" and words:
                facts["horizon in the file"] = words[0]
        elif line and not line.startswith(("#", "@relation")):
            records.append(_tsf_record(line, number, attributes, str(len(records)), options))
    return _as_long_table(records, options.freq or freq, options, facts)


def _tsf_frequency(word: str) -> str | None:
    if counted := re.fullmatch(r"(\d+)_(second|minute|hour)s?", word):
        return counted[1] + {"second": "s", "minute": "min", "hour": "h"}[counted[2]]
    return _TSF_FREQUENCIES.get(word)


def _tsf_record(line: str, number: int, attributes: dict[str, str], name: str, options: ReadOptions) -> Record:
    *cells, values = re.sub(r"( \d\d):(\d\d):(\d\d:)", r"\1-\2-\3", line, count=1).split(":")
    if len(cells) != len(attributes):
        raise InputError(f"Line {number} has {len(cells)} attributes; the header declares {len(attributes)}.")
    fields = dict(zip(attributes, map(str.strip, cells), strict=True))
    dates = [key for key, kind in attributes.items() if kind == "date"]
    start = fields.pop(dates[0]) if dates else None
    if fields:
        name = fields.pop("series_name" if "series_name" in fields else next(iter(fields)))
    return Record(number, name, start, _floats(values.split(","), number, options), fields)


def read_json_lines(text: bytes, path: Path, options: ReadOptions, facts: Facts) -> tuple[CellTable, ReadOptions]:
    """Return GluonTS series, or else one object for each row of a table."""
    records: list[Record] = []
    rows = []
    freq = options.freq
    for line, entry in _objects(text.decode()):
        if "target" in entry and (isinstance(entry["target"], list) or records):
            records += _gluonts_records(entry, line, str(len(records)), options)
            freq = freq or entry.get("freq")
        elif records or ("start" in entry and len(entry) == 1):
            raise InputError(f"Line {line} has no 'target'.")
        else:
            rows.append(entry)
    if not records:
        facts["format"] = "JSON rows"
        return read_frame(_frame_of(rows)), options
    if rows:
        raise InputError(f"The lines before line {records[0].line} have no 'target' list.")
    facts["format"] = "GluonTS JSON Lines"
    return _as_long_table(records, freq or _frequency_nearby(path, facts), options, facts)


def _objects(text: str) -> Iterator[tuple[int, dict[str, Any]]]:
    """Yield each object and its line, whether they come one to a line, indented, or inside a list."""
    decoder, between = json.JSONDecoder(), re.compile(r"[\s,\[\]\ufeff]*")
    line, seen, end = 1, 0, 0
    while (gap := between.match(text, end)) and (start := gap.end()) < len(text):
        line, seen = line + text.count("\n", seen, start), start
        try:
            entry, end = decoder.raw_decode(text, start)
        except ValueError as error:
            raise InputError(f"Line {line} is not valid JSON: {error}.") from None
        except RecursionError:
            raise _too_deep(line) from None
        if text.count("{", start, end) + text.count("[", start, end) > limits.NESTING and _is_too_deep(entry):
            raise _too_deep(line)
        if not isinstance(entry, dict):
            raise InputError(f"Line {line} is not a JSON object with 'start' and 'target'.")
        yield line, entry


def _too_deep(line: int) -> InputError:
    return InputError(f"Line {line} is nested deeper than the limit of {limits.NESTING} levels. Flatten its objects.")


def _is_too_deep(entry: Any) -> bool:
    level = [entry]
    for _ in range(limits.NESTING):
        contents = (each.values() if type(each) is dict else each for each in level)
        level = [item for items in contents for item in items if type(item) in (dict, list)]
    return bool(level)


def _frame_of(rows: list[dict[str, Any]]) -> pd.DataFrame:
    keys = set().union(*rows)
    limits.check_table(len(rows), len(keys))
    limits.check_filled(len(rows), len(keys), sum(map(len, rows)), "With a column for each key, the table", _SAME_KEYS)
    frame = pd.DataFrame(rows)
    # Nothing is read from inside an object or a list, but Arrow would make a full column of each key in there.
    for key, cells in frame.loc[:, frame.dtypes.eq(np.dtype(object))].items():
        kinds = set(map(type, cells.dropna()))
        if kinds & {dict, list}:
            frame[key] = cells.map((lambda _: []) if kinds <= {dict, list} else str, na_action="ignore")
    return frame


def _gluonts_records(entry: dict[str, Any], line: int, position: str, options: ReadOptions) -> list[Record]:
    static: dict[str, str] = {}
    dynamic: dict[str, np.ndarray] = {}
    for key, value in entry.items():
        if key.startswith("feat_static") and isinstance(value, list):
            static |= {f"{key}_{number}": str(cell) for number, cell in enumerate(value)}
        elif key.startswith("feat_dynamic") and isinstance(value, list):
            rows = enumerate(_rows_of(value))
            dynamic |= {f"{key}_{number}": _floats(row, line, options) for number, row in rows}
    name = str(position if entry.get("item_id") is None else entry["item_id"])
    start = None if entry.get("start") is None else str(entry["start"])
    targets = _rows_of(entry["target"])
    names = [name] if len(targets) == 1 else [f"{name}/{number}" for number in range(len(targets))]
    return [
        Record(line, name, start, _floats(target, line, options), static, dynamic)
        for name, target in zip(names, targets, strict=True)
    ]


def _rows_of(value: Any) -> list[Any]:
    return value if isinstance(value, list) and value and isinstance(value[0], list) else [value]


def _frequency_nearby(path: Path, facts: Facts) -> str | None:
    """GluonTS keeps the frequency in a `metadata.json` beside the data or beside its folder."""
    folder = path.absolute().parent
    places = [folder]
    if folder.name in ("train", "test"):
        places += [folder.parent, folder.parent / "metadata"]
    for place in places:
        file = place / "metadata.json"
        metadata = read_json(file) if file.is_file() else None
        if isinstance(metadata, dict) and (freq := metadata.get("freq") or metadata.get("time_granularity")):
            facts["frequency from"] = str(file)
            return str(freq)
    return None


def _floats(cells: Any, line: int, options: ReadOptions) -> np.ndarray:
    if not isinstance(cells, list):
        raise InputError(f"Line {line}: {str(cells)[:60]!r} is not a list of numbers.")
    try:
        return np.array(cells, np.float64).reshape(len(cells))
    except (ValueError, TypeError, OverflowError):
        values = np.full(len(cells), np.nan)
    for position, cell in enumerate(map(str, cells)):
        if not is_missing(cell) and cell.strip() not in options.na_values:
            try:
                values[position] = float(cell)
            except ValueError:
                raise InputError(
                    f"Line {line}, value {position + 1}: {cell[:60]!r} is not a number. "
                    "Correct it, or list it in data.na_values to read it as missing."
                ) from None
    return values


def _as_long_table(
    records: list[Record], freq: str | None, options: ReadOptions, facts: Facts
) -> tuple[CellTable, ReadOptions]:
    """Return the table, and options that say which of its columns is which."""
    if not records:
        raise InputError("The file holds no series.")
    if freq is None:
        raise InputError("The file does not say how far apart its values are. Set data.freq, such as h or D.")
    lengths = np.array([max(map(len, (record.values, *record.dynamic.values()))) for record in records])
    limits.check_cells(int(lengths.sum()), 1, limits.PANEL_CELLS, "The file")
    keys = {key for record in records for key in (*record.static, *record.dynamic)}
    limits.check_table(int(lengths.sum()), 1 + len(keys))
    stated = lengths @ [1 + len(record.static) + len(record.dynamic) for record in records]
    limits.check_filled(int(lengths.sum()), 1 + len(keys), stated, "With its features, the table", _SAME_KEYS)
    owner = np.repeat(np.arange(len(records), dtype=np.int32), lengths)

    def repeated(cells: list[str]) -> pa.Array:
        encoded = pa.array(cells, pa.string()).dictionary_encode()
        return pa.DictionaryArray.from_arrays(encoded.indices.to_numpy()[owner], encoded.dictionary)

    def joined(parts: list[np.ndarray]) -> np.ndarray:
        cells = np.full(len(owner), np.nan)
        for part, start in zip(parts, lengths.cumsum() - lengths, strict=True):
            cells[start : start + len(part)] = part
        return cells

    names = [record.name for record in records]
    columns = {
        "series": repeated(names),
        "timestamp": _timestamps(records, lengths, str(freq), options, facts),
        "value": joined([record.values for record in records]),
    }
    for key in dict.fromkeys(key for record in records for key in record.static):
        columns.setdefault(key, repeated([record.static.get(key, "") for record in records]))
    for key in dict.fromkeys(key for record in records for key in record.dynamic):
        columns[key] = joined([record.dynamic.get(key, np.empty(0)) for record in records])
    lines = np.array([record.line for record in records], np.int32)[owner]
    table = CellTable.of(list(columns), [pa.chunked_array([cells]) for cells in columns.values()], lines)
    roles = {
        "layout": "long",
        "time": ("timestamp",),
        "id": ("series",),
        "value": ("value",),
        "freq": str(freq),
    }
    filled = [tidy(name) for name, length in zip(names, lengths, strict=True) if length]
    spelling = one_spelling(filled)
    in_order = tuple(dict.fromkeys(spelling[name] for name in filled))
    categorical = tuple(key for key in options.covariates if key.startswith("feat_dynamic_cat"))
    settled = {"select": options.select or in_order, "categorical": options.categorical + categorical}
    return table, options.model_copy(update=roles | settled)


def _timestamps(records: list[Record], lengths: np.ndarray, freq: str, options: ReadOptions, facts: Facts) -> pa.Array:
    texts = [record.start or options.start or "" for record in records]
    codes, distinct = pd.factorize(np.array(texts, object))

    def place(code: int) -> str:
        return f"Line {records[int((codes == code).argmax())].line}: the start '{distinct[code]}'"

    starts = parse_stamps(list(distinct), options, facts, place)
    if starts.hasnans:
        raise InputError(
            f"{place(int(starts.isna().argmax()))} is not a timestamp. If the file has none, set data.start."
        )
    longest = pd.Series(lengths).groupby(codes).max()
    ranges = [steps_from(start, longest[code], freq, options.timezone) for code, start in enumerate(starts)]
    positions = np.cumsum([0, *map(len, ranges)], dtype=np.int32)
    steps = np.arange(lengths.max(), dtype=np.int32)
    rows = np.concatenate([positions[code] + steps[:length] for code, length in zip(codes, lengths, strict=True)])
    return pa.DictionaryArray.from_arrays(rows, pa.array(ranges[0].append(ranges[1:])))
