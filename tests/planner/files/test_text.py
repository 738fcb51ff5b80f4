"""Delimited text as people save it."""

import bz2
import gzip
import lzma

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

CLEAN = "date,Zürich,b\n2024-01-13,1234.5,1\n2024-01-14,,2\n2024-01-15,-0.25,3\n"
HEADER, *ROWS = CLEAN.splitlines(keepends=True)
GERMAN = "Datum;Zürich;b\n13.01.2024;1.234,5;1\n14.01.2024;;2\n15.01.2024;-0,25;3\n"

SAME = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "code page": CLEAN.encode("cp1252"),
    "carriage returns": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "decimal commas": GERMAN,
    "declared delimiter": "sep=;\n" + GERMAN,
    "thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "swiss thousands": CLEAN.replace("1234.5", "1'234.5"),
    "accounting": CLEAN.replace("1234.5", '"$1,234.50"').replace("-0.25", "($0.25)"),
    "percent": CLEAN.replace("-0.25", "-25%"),
    "padding": CLEAN.replace(",", " , "),
    "spaces": CLEAN.replace(",,", ",NA,").replace(",", "   "),
    "titles": "Sales, by town\nExported,2024-02-01\n\n" + CLEAN,
    "padded title": "Sales,,\n,,\n" + CLEAN,
    "units": HEADER + ",MW,MW\n" + "".join(ROWS),
    "comments": "# made by a logger, v2\n" + CLEAN + "# end\n",
    "blank rows": HEADER + "\n" + ROWS[0] + ",,\n\n" + ROWS[1] + ROWS[2] + "\n\n",
    "totals and notes": CLEAN + "Total,1234.25,6\n\nSource: the till\n",
    "repeated header": HEADER + ROWS[0] + HEADER + ROWS[1] + ROWS[2],
    "trailing delimiters": HEADER + "".join(ROWS).replace("\n", ",\n"),
    "unnamed time": CLEAN.removeprefix("date"),
    "r row names": '"Zürich","b"\n' + "".join(ROWS),
    "row numbers": "," + HEADER + "".join(f"{n},{row}" for n, row in enumerate(ROWS)),
    "unsorted": HEADER + ROWS[2] + ROWS[0] + ROWS[1],
    "time last": "Zürich,b,x\n1234.5,1,2024-01-13\n,2,2024-01-14\n-0.25,3,2024-01-15\n",
    "transposed": "town,2024-01-13,2024-01-14,2024-01-15\nZürich,1234.5,,-0.25\nb,1,2,3\n",
    **{f"missing {gap}": CLEAN.replace(",,", f",{gap},") for gap in ("NA", "n/a", "NULL", "-", "#N/A", "?")},
}


@pytest.mark.parametrize("form", SAME)
def test_saved_forms_give_the_clean_panel(load, form):
    panel = load(SAME[form]).panel
    assert panel.names == ("Zürich", "b")
    assert list(panel.index) == list(pd.date_range("2024-01-13", periods=3))
    assert_array_equal(panel.values, [[1234.5, 1], [np.nan, 2], [-0.25, 3]])


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32"])
@pytest.mark.parametrize("name", ["São Paulo", "Besançon", "µg/m³", "£", "Zü7"])
def test_western_names_are_read_and_a_guess_is_reported(load, name, encoding):
    reading = load(CLEAN.replace("Zürich", name).encode(encoding))
    assert reading.panel.names == (name, "b")
    assert ("data.encoding" in reading.facts.get("assumed", "")) == (encoding == "cp1252")


@pytest.mark.parametrize(("name", "encoding"), [("Новосибирск", "cp1251"), ("東京、さっぽろ", "cp932")])
def test_another_code_page_has_to_be_named(load, refusal, name, encoding):
    text = CLEAN.replace("Zürich", name)
    assert "data.encoding" in refusal(text.encode(encoding))
    assert load(text.encode(encoding), encoding=encoding).panel.names[0] == name
    assert load(text.encode("utf-8-sig"), encoding=encoding).panel.names[0] == name


def test_a_stray_byte_is_named_by_its_line(refusal):
    assert "Line 5" in refusal(CLEAN.encode() + b"\xff", encoding="utf-8")


def test_an_unclear_decimal_mark_is_asked_for(load, refusal):
    text = "t;a\n2024-01-01;1.234\n2024-01-02;2.500\n"
    assert "Row 2, column 'a': '1.234'" in refusal(text)
    assert "data.decimal" in refusal(text)
    assert_array_equal(load(text, decimal="comma").panel.values, [[1234], [2500]])
    assert_array_equal(load(text, decimal="point").panel.values, [[1.234], [2.5]])
    assert_array_equal(load(text.replace(";", ",")).panel.values, [[1.234], [2.5]])


@pytest.mark.parametrize("stray", ["offline", "inf", "12 kg", "1.2.3", '"1,5"', "0x10"])
def test_stray_text_is_named_by_its_row_in_the_file(load, refusal, stray):
    text = f"Title\n\ndate,a\n2024-01-01,1.5\n\n2024-01-02,{stray}\n2024-01-03,3.5\n"
    assert refusal(text).startswith(f"Row 6, column 'a': '{stray.strip(chr(34))}'")
    assert_array_equal(load(text, na_values=stray.strip('"')).panel.values, [[1.5], [np.nan], [3.5]])


def test_a_number_can_stand_for_missing(load):
    assert_array_equal(load(CLEAN.replace(",2\n", ",-999.0\n"), na_values=-999).panel.values[:, 1], [1, np.nan, 3])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("", "is empty"),
        (HEADER, "no rows"),
        ("t,a\n2024-01-01,1,5\n2024-01-02,2,5\n", "Row 2 has 3 cells"),
        ("1,5\n2,5\n3\n", "data.delimiter=semicolon"),
        ("t,a\n24-01-13,1\n24-01-14,2\n24-01-15,3\n", "may begin or end with the year"),
        ("t,éééé\n2024-01-01,1\n".encode() + b"\xff", "data.encoding"),
        (CLEAN + "2024-01-16,1,234.5,4\n", "Row 5 has 4 cells"),
        (CLEAN.replace("2024-01-13", "2024-13-45"), "Row 2, column 'date': '2024-13-45' is not a timestamp"),
        (CLEAN.replace("2024-01-14", ""), "Row 3, column 'date': an empty cell is not a timestamp"),
        (CLEAN.replace("Zürich", "b"), "2 columns are named 'b'"),
        ('t,a,note\n2024-01-01,1,"open\n2024-01-02,2,x\n2024-01-03,2,x\n', "Line 2 cannot be split"),
        ('t,a,note\n2024-01-01,1,"open\n2024-01-02,2,x\n2024-01-03,2,x', "Line 2 cannot be split"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "damaged"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not text"),
    ],
)
def test_broken_files_are_explained(refusal, text, expected):
    assert expected in refusal(text)


def test_the_header_row_can_be_given(load):
    text = "date,a,b\nunit,MW,kW\n2024-01-01,1,2\n2024-01-02,3,4\n"
    assert load(text, header=1).panel.names == ("a", "b")
    assert load(text, header=2).panel.names == ("MW", "kW")
    assert load(text).panel.names == ("a", "b")


def test_series_may_be_named_by_numbers(load):
    assert load("Meters\n,007,12\n2024-01-01,1,2\n2024-01-02,3,4\n").panel.names == ("007", "12")


@pytest.mark.parametrize(
    "text", ["1.5,2\n3,4\n", "1.5 2\n3 4", "1,5;2\n3;4\n", "a,b\n1.5,2\n3,4\n", ",a,b\n0,1.5,2\n1,3,4\n"]
)
def test_a_bare_matrix_needs_a_start_and_a_frequency(load, refusal, text):
    assert "data.start" in refusal(text)
    panel = load(text, start="2024-01-01", freq="M").panel
    assert_array_equal(panel.values, [[1.5, 2], [3, 4]])
    assert list(panel.index) == list(pd.to_datetime(["2024-01-01", "2024-02-01"]))


def test_a_matrix_keeps_its_missing_steps_and_its_first_row(load, refusal):
    keys = {"start": "2024-01-01", "freq": "D"}
    assert_array_equal(load("1\n\n3\n", **keys).panel.values, [[1], [np.nan], [3]])
    assert_array_equal(load("1,2\n,\n\n3,4\n", **keys).panel.values, [[1, 2], [np.nan, np.nan], [3, 4]])
    assert "data.header=0" in refusal("0,1,2\n5,6,7\n", **keys)
    assert_array_equal(load("0,1,2\n5,6,7\n", header=0, **keys).panel.values[0], [0, 1, 2])
    assert refusal("oops,2.5\n3,4\n5,6\n", **keys).startswith("Row 1, column 'column_1'")
