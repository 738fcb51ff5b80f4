"""Random panels, written in a random mix of layouts, spellings and clutter, and random damage to files."""

import csv
import gzip
import io
import json
import random
import unicodedata
from dataclasses import dataclass

import numpy as np
import openpyxl
import pandas as pd
from babel.dates import format_date

NAMES = ["alder", "Björk", "Café Nord", "s2", "s10", "NA", "x-ray", "North, upper", "São Tomé", "load (MW)", "A 1"]
ZONE = "Europe/Berlin"
# As the commands have them.
USUAL_KEYS = dict.fromkeys(("calendar", "partial", "absent", "codes", "coarse"), "auto") | {"copies": "one"}


@dataclass
class Sample:
    """`answers` has the keys that the file may fairly be asked for, in sets that an error offers together."""

    content: bytes
    expected: pd.DataFrame
    answers: list[dict]
    recipe: list[str]

    @property
    def given(self):
        """No file shows its zone."""
        return USUAL_KEYS | ({"timezone": ZONE} if self.expected.index.tz else {})


def random_file(seed):
    rng = random.Random(seed)
    freq = rng.choice(["15min", "h", "h", "D", "D", "B", "W-MON", "W-SUN", "MS", "QS", "YS", "six days", "fiscal"])
    expected = _random_panel(rng, freq)
    answers, recipe = [], [freq]
    time, expected.index = _time_columns(rng, expected.index, freq, answers, recipe)
    decimal = rng.choice("..,")
    layout = rng.choice(["wide", "wide", "long", "long", "transposed" if len(time) == 1 else "wide"])
    if layout == "transposed" and (expected.index.tz or recipe[-1] in ("week number", "compact", "decimal year")):
        layout = "long"
    if expected.shape[1] == 1 and expected.index.tz:
        layout = "wide"  # Beside a repeated hour, a lone series is named after its value column.
    container = rng.choices(["text", "workbook", "parquet", "json"], [20, 1, 1, 1])[0]
    if container != "text":
        decimal = "."
    recipe += [layout, container]
    cells = _number_cells(rng, expected, decimal)
    answers.append({"decimal": "comma" if decimal == "," else "point"})
    header, rows = LAYOUTS[layout](rng, time, cells, expected, recipe)
    if container == "parquet":
        return Sample(pd.DataFrame(rows, columns=header).to_parquet(), expected, answers, recipe)
    if container == "json":
        lines = [json.dumps(dict(zip(header, row, strict=True))) for row in rows]
        return Sample("\n".join(lines).encode(), expected, answers, recipe)
    lines = _cluttered(rng, header, rows, layout, len(time), recipe)
    content = _workbook(lines) if container == "workbook" else _text(rng, lines, decimal, recipe)
    return Sample(content, expected, answers, recipe)


def _random_panel(rng, freq):
    steps = rng.randint(30, 110) if freq in ("15min", "h") else rng.randint(8, 24 if freq == "YS" else 70)
    start = pd.Timestamp("1995-01-01") + pd.Timedelta(days=rng.randrange(11_000))
    if freq in ("15min", "h") and rng.random() < 0.3:
        start = pd.Timestamp(rng.choice(["2023-03-25", "2023-10-28", "2021-10-31", "2021-03-28"]))
    index = _random_index(rng, start, steps, freq)
    steps = len(index)
    numbers = np.random.default_rng(rng.getrandbits(32))
    names = rng.sample(NAMES, rng.randint(1, 4))
    if names == ["NA"]:
        names = ["alder"]  # Alone in its column, it is a missing value.
    values = numbers.normal(rng.choice([0, 3]), 1, (steps, len(names))) * rng.choice([3, 40, 5000])
    values = values.round(rng.choice([0, 1, 2, 3]))
    gaps = numbers.random(values.shape) < rng.choice([0, 0, 0.1])
    gaps[[0, -1]] = False
    return pd.DataFrame(np.where(gaps, np.nan, values), index, names)


def _random_index(rng, start, steps, freq):
    if freq == "six days":
        days = pd.date_range(start, periods=steps + 35, unit="us")
        return days[days.day_of_week != rng.randrange(7)]
    if freq == "fiscal":
        year = pd.offsets.FY5253(weekday=5, startingMonth=rng.randint(1, 12), variation=rng.choice(["nearest", "last"]))
        weeks = np.cumsum([0, *rng.choice([[4, 4, 5], [4, 5, 4], [5, 4, 4]]) * 4])[:12]
        ends = pd.date_range(start, periods=6, freq=year, unit="us")
        return (ends.repeat(12) + pd.to_timedelta(np.tile(7 * weeks + 1, 6), unit="D"))[:steps]
    return pd.date_range(start, periods=steps, freq=freq, unit="us")


def _time_columns(rng, index, freq, answers, recipe):
    """The cells of each column of time, and the timestamps that they stand for."""
    if freq in ("15min", "h"):
        return _times_of_day(rng, index, pd.Timedelta(index.freq), answers, recipe)
    year = rng.choice(["year", "YEAR", "Jahr", "Année"])
    ways = {"date": lambda: {rng.choice(["date", "Datum", "when"]): _dates(rng, index, answers, recipe)}}
    if freq in ("D", "B"):
        ways["parts"] = lambda: {year: index.year, "month": index.month, "day": index.day}
        ways["day of year"] = lambda: {year: index.year, "DOY": index.day_of_year}
        ways["compact"] = lambda: {"date": index.strftime("%Y%m%d")}
        ways["steps"] = lambda: {"d": [f"d_{step + 1}" for step in range(len(index))]}
        answers.append({"start": str(index[0].date()), "freq": freq})
    elif freq == "W-MON":
        ways["parts"] = lambda: {year: index.strftime("%G"), rng.choice(["week", "KW"]): index.isocalendar().week}
        ways["iso week"] = lambda: {"week": index.strftime("%G-W%V")}
        ways["week number"] = lambda: {"year_week": index.strftime(rng.choice(["%G-%V", "%G%V"]))}
    elif freq == "W-SUN":
        middle = index + pd.Timedelta(days=3)
        ways["parts"] = lambda: {"MMWR Year": middle.year, "MMWR Week": (middle.day_of_year + 6) // 7}
    elif freq == "MS":
        language = rng.choice(["en", "de", "fr", "es", "it", "pt", "nl", "pl", "sv"])
        word = rng.choice(["LLL", "LLLL"])
        ways["parts"] = lambda: {year: index.year, "Month": index.month}
        ways["named parts"] = lambda: {year: index.year, "Monat": [format_date(at, word, language) for at in index]}
        ways["named"] = lambda: {"month": [format_date(at, f"{word} y", language) for at in index]}
        ways["month"] = lambda: {"period": index.strftime(rng.choice(["%Y-%m", "%YM%m", "%m/%Y", "%b-%y"]))}
        ways["decimal year"] = lambda: {"decimal date": (index.year + (index.month - 0.5) / 12).round(4)}
    elif freq == "QS":
        ways["parts"] = lambda: {year: index.year, "quarter": index.quarter}
        ways["quarter"] = lambda: {"period": [f"{at.year}-Q{at.quarter}" for at in index]}
    elif freq == "YS":
        ways["year"] = lambda: {year: index.year}
    way = rng.choice(list(ways))
    columns = ways[way]()
    recipe.append(way)
    return {name: list(map(str, cells)) for name, cells in columns.items()}, index


def _dates(rng, index, answers, recipe):
    spelling = rng.choice(["%F", "%F", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%b-%Y", "%Y/%m/%d", "words"])
    answers.append({"dayfirst": spelling.startswith("%d")})
    if spelling == "words":
        spelling = rng.choice(["en", "de", "fr", "es", "it", "pt", "nl", "da", "cs"])
        length = rng.choice(["long", "full"])
        recipe.append(f"{spelling} {length}")
        return [format_date(at, length, spelling) for at in index]
    recipe.append(spelling)
    return list(index.strftime(spelling))


def _times_of_day(rng, index, step, answers, recipe):
    way = rng.choice(["one", "offsets", "two", "dotted", "interval", "span", "parts", "numbered"])
    if way == "numbered" and len(index) * step < pd.Timedelta(days=1):
        way = "two"
    if way == "offsets" or rng.random() < 0.4:
        index = pd.date_range(index[0], periods=len(index), freq=step, tz=ZONE, unit="us")
    wall = index.tz_localize(None)
    days = pd.Index(_dates(rng, wall, answers, recipe))
    ends = wall + step
    columns = {
        "one": lambda: {"time": days + wall.strftime(" %H:%M")},
        "offsets": lambda: {"timestamp": [at.isoformat() for at in index]},
        "two": lambda: {"Date": days, "Time": wall.strftime(rng.choice(["%H:%M", "%H:%M:%S", "%I:%M %p"]))},
        "dotted": lambda: {"Date": days, "Time": wall.strftime(rng.choice(["%H.%M.%S", "%H.%M"]))},
        "interval": lambda: {"MTU": wall.strftime("%d.%m.%Y %H:%M - ") + ends.strftime("%d.%m.%Y %H:%M")},
        "span": lambda: {"Date": days, "Hours": wall.strftime("%H:%M - ") + ends.strftime("%H:%M")},
        "parts": lambda: {part: getattr(wall, part) for part in ("year", "month", "day", "hour", "minute")},
        "numbered": lambda: {"Date": days, "Period": (index - index.normalize()) // step + 1},
    }[way]()
    if way == "interval":
        answers[-1] = {"dayfirst": True}
    recipe.append(way)
    return {name: list(map(str, cells)) for name, cells in columns.items()}, index + step * int(way == "numbered")


def _number_cells(rng, expected, decimal):
    missing = rng.choice(["", "", "NA", "n/a", "-", "#N/A", "ND", ":", ": c"])
    spelling = rng.choice(["{:.10g}", "{:.10g}", "{:.4f}", "{:,.4f}"])
    marks = str.maketrans(",.", ".,") if decimal == "," else {}
    cells = [
        [missing if np.isnan(value) else spelling.format(value).translate(marks) for value in row]
        for row in expected.to_numpy()
    ]
    if rng.random() < 0.15:
        cells[-1] = [cell + rng.choice([" p", " e", " (r)", "*"]) for cell in cells[-1]]
    return cells


def _wide(rng, time, cells, expected, recipe):
    rows = [[*when, *row] for when, row in zip(zip(*time.values(), strict=True), cells, strict=True)]
    header = [*time, *expected.columns]
    if rng.random() < 0.2:
        rows.reverse()
    if rng.random() < 0.15 and "month" not in time and "Month" not in time and recipe[-3] == "date":
        recipe.append("month column")
        months = expected.index.month[:: 1 if rows[0][len(time) :] == cells[0] else -1]
        header, rows = [*header, "month"], [[*row, str(month)] for row, month in zip(rows, months, strict=True)]
    return header, rows


def _long(rng, time, cells, expected, recipe):
    odd = rng.random() < 0.3

    def spelled(name, step):
        return unicodedata.normalize("NFD", name).replace(" ", "\u00a0") if odd and step % 3 == 1 else name

    rows = [
        [spelled(name, step), *when, cells[step][column]]
        for step, when in enumerate(zip(*time.values(), strict=True))
        for column, name in enumerate(expected.columns)
    ]
    if expected.index.tz is None and rng.random() < 0.3:
        recipe.append("shuffled")
        rng.shuffle(rows)
    elif rng.random() < 0.5:
        rows = [row for column in range(expected.shape[1]) for row in rows[column :: expected.shape[1]]]
    return [rng.choice(["series", "shop", "Region"]), *time, rng.choice(["value", "units"])], rows


def _transposed(rng, time, cells, expected, recipe):
    rows = [[name, *row] for name, row in zip(expected.columns, zip(*cells, strict=True), strict=True)]
    return ["name", *next(iter(time.values()))], rows


LAYOUTS = {"wide": _wide, "long": _long, "transposed": _transposed}


def _cluttered(rng, header, rows, layout, time_width, recipe):
    def chance(name, probability=0.12):
        if chosen := rng.random() < probability:
            recipe.append(name)
        return chosen

    above, under, below = [], [], []
    values = len(header) - time_width
    if layout != "transposed" and recipe[0] not in ("15min", "h") and chance("copied rows"):
        rows = [*rows, *rows[: len(rows) // 12]]
    elif layout == "wide" and header[0] == "period" and recipe[0] == "MS" and chance("whole years", 0.4):
        rows = [*rows, ["1980", *rows[0][1:]], ["1981", *rows[0][1:]]]
    elif layout != "transposed" and chance("counter"):
        header, rows = [*header, "No"], [[*row, str(number)] for number, row in enumerate(rows, start=101)]
    elif layout != "transposed" and chance("repeated column"):
        header, rows = [*header, header[0]], [[*row, row[0]] for row in rows]
    elif layout == "wide":
        padding = [""] * (time_width - 1)
        if chance("codes"):
            under.append(["Transform:", *padding, *["5"] * values])
        elif chance("units"):
            under.append(["", *padding, *["MW"] * values])
        elif time_width == 1 and chance("live"):
            under.append(["14:05", *rows[0][1:]])
        if chance("total"):
            below.append(["Total", *padding, *["123"] * values])
    if chance("title"):
        above += [["Monthly report"], []]
    if chance("note"):
        below += [[], ["Source: the office"]]
    if chance("blank rows"):
        below += [[""] * len(header)] * 3
    lines = [*above, header, *under, *rows, *below]
    return [[*line, "", ""] for line in lines] if chance("blank columns") else lines


def _text(rng, lines, decimal, recipe):
    delimiter = rng.choice(";;\t," if decimal == "," else ",,,;\t|")
    stream = io.StringIO()
    quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    csv.writer(stream, delimiter=delimiter, quoting=quoting, lineterminator=rng.choice(["\n", "\r\n"])).writerows(lines)
    encoding = rng.choice(["utf-8", "utf-8", "utf-8", "utf-8-sig", "utf-16", "cp1252"])
    try:
        content = stream.getvalue().encode(encoding)
    except UnicodeEncodeError:
        content = stream.getvalue().encode()
    recipe += [repr(delimiter), decimal, encoding]
    return gzip.compress(content, mtime=0) if rng.random() < 0.05 else content


def _workbook(lines):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for line in lines:
        book.active.append([cell or None for cell in line])
    book.save(stream)
    return stream.getvalue()


def damaged(content, seed):
    """A few bytes changed, added, dropped or copied, or the end cut off."""
    rng, data = random.Random(seed), bytearray(content)
    tokens = [*(bytes([byte]) for byte in b'\0\n\r",;.-/: 09\xff'), b"99999999999", b"1e999", "²٣".encode(), b"[]"]
    for _ in range(rng.choice([1, 1, 2, 5])):
        at = rng.randrange(min(len(data), rng.choice([60, 300, len(data)])) + 1)
        length = rng.choice([1, 1, 4, 40])
        change = rng.randrange(9)
        if change < 2:
            data[at : at + 1] = rng.randbytes(1)
        elif change < 5:
            data[at : at + rng.randrange(2)] = rng.choice(tokens)
        elif change < 7:
            del data[at : at + length]
        elif change == 7:
            data[at:at] = data[at : at + length] * rng.choice([1, 50])
        else:
            del data[at + 1 :]
    return bytes(data)
