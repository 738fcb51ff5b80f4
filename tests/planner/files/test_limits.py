"""Small files that would take much memory are refused or read cheaply, and ordinary ones still pass."""

import bz2
import gzip
import io
import json
import lzma
import re
import tarfile
import tracemalloc
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import xlsxwriter

from mvforecast.errors import InputError
from mvforecast.planner.files import ReadOptions, limits, write_table
from mvforecast.planner.files import writing as workbooks
from mvforecast.planner.files.formats.content import unpacked
from mvforecast.planner.files.formats.opening import table_of_file
from mvforecast.sources.reading import Facts

DAYS = [str(day.date()) for day in pd.date_range("2024-01-01", periods=300)]
NOISE = np.random.default_rng(0).bytes(2**17)


def zipped(content):
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", content)
    return stream.getvalue()


def tarred(content):
    member = tarfile.TarInfo("a.csv")
    member.size = len(content)
    with tarfile.open(fileobj=(stream := io.BytesIO()), mode="w:gz") as archive:
        archive.addfile(member, io.BytesIO(content))
    return stream.getvalue()


PACKERS = {
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lambda content: lzma.compress(content, preset=0),
    "zstd": lambda content: pa.compress(content, "zstd", asbytes=True),
    "zip": zipped,
    "tar": tarred,
    "zip in gzip": lambda content: gzip.compress(zipped(content)),
}


def workbook(cells=(), edit=bytes):
    """Return a workbook with 30 rows of data and the further `cells`, whose XML has gone through `edit`."""
    with xlsxwriter.Workbook(written := io.BytesIO(), {"in_memory": True}) as book:
        sheet = book.add_worksheet("Sales")
        sheet.write_column("A1", ["day", *DAYS[:30]])
        sheet.write_column("B1", ["units", *range(30)])
        for place, content in dict(cells).items():
            sheet.write(place, content)
    with zipfile.ZipFile(written) as parts, zipfile.ZipFile(edited := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as copy:
        for name in parts.namelist():
            copy.writestr(name, edit(parts.read(name)) if name.endswith("sheet1.xml") else parts.read(name))
    return edited.getvalue()


SPELLINGS = {
    "usual": bytes,
    "no extent": lambda xml: re.sub(rb"<dimension[^>]*>", b"", xml),
    "apostrophes": lambda xml: xml.replace(b'"', b"'"),
    "prefixes": lambda xml: re.sub(rb"<(/?)(?=\w)", rb"<\1x:", xml).replace(b"xmlns=", b"xmlns:x="),
}


def json_lines(further):
    return "\n".join(json.dumps({"day": day, "units": at % 7} | further(at)) for at, day in enumerate(DAYS))


@pytest.mark.parametrize("kind", PACKERS)
def test_a_file_may_be_large_but_not_grow_without_bound(tmp_path, monkeypatch, kind):
    monkeypatch.setattr(limits, "EXPANSIONS", {100: 20_000})
    assert unpacked(tmp_path, Facts(), PACKERS[kind](NOISE)) == NOISE
    with pytest.raises(InputError, match="100 times"):
        unpacked(tmp_path, Facts(), PACKERS[kind](bytes(2**20)))
    monkeypatch.setattr(limits, "BYTES", len(NOISE))
    with pytest.raises(InputError, match="GiB"):
        unpacked(tmp_path, Facts(), PACKERS[kind](NOISE[:64] * 2 + NOISE))


def test_unpacking_stops_early_even_after_an_ordinary_start(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "EXPANSIONS", {100: 2**20})
    packed = gzip.compress(NOISE) * 16 + gzip.compress(bytes(2**20)) * 100
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="100 times"):
            unpacked(tmp_path, Facts(), packed)
        assert tracemalloc.get_traced_memory()[1] < 50 * 2**20
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("place", ["Z1048576", "XFD1048576"])
def test_a_far_cell_is_passed_over_if_blank_and_otherwise_named(load, refusal, place, spelling):
    def moved(xml):
        return SPELLINGS[spelling](xml.replace(b"Z40", place.encode()).replace(b'r="40"', b'r="1048576"'))

    assert load(workbook({"Z40": " "}, moved)).panel.values[:, 0].tolist() == list(range(30))
    assert place in refusal(workbook({"Z40": "x"}, moved))


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_shared_text_counts_for_each_cell(load, refusal, monkeypatch, spelling):
    monkeypatch.setattr(limits, "EXPANSIONS", {100: 500_000})
    assert load(workbook({"C2": "x" * 30_000})).panel.names == ("units",)
    cells = {f"{column}{row}": "x" * 30_000 for column in "CDE" for row in range(2, 32)}
    assert "share" in refusal(workbook(cells, SPELLINGS[spelling]))


def test_a_sheet_with_broken_markup_is_explained(refusal):
    assert "damaged" in refusal(workbook({"XFD40": " "}, lambda xml: xml[:-40]))


WRITERS = {
    "commas": lambda frame: frame.to_csv(index=False),
    "semicolons": lambda frame: frame.to_csv(index=False, sep=";"),
    "spaces": lambda frame: frame.to_string(index=False, col_space=20),
    "parquet": lambda frame: frame.to_parquet(index=False),
    "json": lambda frame: frame.to_json(orient="records", lines=True),
    "frame": lambda frame: frame,
}


@pytest.mark.parametrize("kind", WRITERS)
def test_columns_are_limited(load, refusal, monkeypatch, kind):
    frame = pd.DataFrame({"day": DAYS[:3]} | {f"s{at}": [at, 2**at, 1] for at in range(9)})
    monkeypatch.setattr(limits, "COLUMNS", 10)
    assert len(load(WRITERS[kind](frame)).panel.names) == 9
    assert "10 columns" in refusal(WRITERS[kind](frame.assign(more=5)))


@pytest.mark.parametrize("before", ["", "day,units\n" + "2024-01-01,1\n" * 300], ids=["first", "late"])
def test_one_line_of_commas_is_refused(refusal, before):
    assert f"{limits.COLUMNS:,} columns" in refusal(gzip.compress((before + "," * 10**6).encode()))


SPARSE = {
    "keys": json_lines(lambda at: {f"k{at}": 1, f"l{at}": 1}),
    "features": json_lines(lambda at: {"start": DAYS[0], "freq": "D", "target": [1], f"feat_static_{at}": [1]}),
    "short rows": "day," + ",".join(f"s{at}" for at in range(2000)) + "".join(f"\n{day},1" for day in DAYS),
    "empty lines": "day,units\n2024-01-01,1" + "\n" * 10_000 + "2024-01-02,1",
}


@pytest.mark.parametrize("kind", SPARSE)
def test_a_large_table_of_gaps_is_refused(load, refusal, monkeypatch, kind):
    monkeypatch.setattr(limits, "SPARSE_CELLS", 500)
    assert "filled" in refusal(SPARSE[kind])
    assert len(load(json_lines(lambda at: {})).panel) == len(DAYS)


def test_keys_inside_an_object_take_no_memory(tmp_path):
    text = json_lines(lambda at: {"more": {f"k{at}": 1}}).encode()
    table, _ = table_of_file(tmp_path, ReadOptions(), Facts(), text)
    assert table.columns["more"].nbytes < len(text)


@pytest.mark.parametrize("depth", [limits.NESTING, 900, 20_000])
@pytest.mark.parametrize(("opening", "closing"), [('{"a":', "}"), ("[", "]")])
def test_nesting_is_limited(load, refusal, opening, closing, depth):
    def nested(levels):
        return json_lines(lambda at: {} if at else {"more": "X"}).replace(
            '"X"', opening * levels + "1" + closing * levels
        )

    assert load(nested(limits.NESTING - 1)).panel.names == ("units",)
    assert "nested" in refusal(nested(depth))


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        ([1, -np.inf], "infinity"),
        (["x" * 40_000], "letters"),
        (["é" * 30_000] * 35_000, "GB"),
        (np.zeros(40_001), "cells"),
    ],
    ids=["infinity", "long text", "much text", "many cells"],
)
def test_a_table_that_no_sheet_holds_is_refused(tmp_path, monkeypatch, cells, cause):
    monkeypatch.setattr(workbooks, "MOST_CELLS", 40_000)
    with pytest.raises(InputError, match=cause):
        write_table(pd.DataFrame({"a": pd.Series(cells, dtype=object if cause == "GB" else None)}), tmp_path / "t.xlsx")
    assert not list(tmp_path.iterdir())
