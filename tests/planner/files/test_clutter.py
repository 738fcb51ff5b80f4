"""Rows that are not data, columns that are not series, values that are not values, and names."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from mvforecast.planner.files import ReadOptions, read

ROWS = "2024-01-13,1.5,7\n2024-01-14,2.5,4\n2024-01-15,3.5,9\n"
DAYS = pd.date_range("2024-01-01", periods=60)
NOISE = np.random.default_rng(0).integers(20, 60, (60, 2))

HEADS = {
    "codes": "date,a,b\nfactors,0,1\nTransform:,5,2\n",
    "units": "date,a,b\n,°C,m/s\n",
    "a logger's units": "TOA5,site\nTIMESTAMP,a,b\nTS,Deg C,m/s\n,Avg,Max\n",
    "a live quote": ",a,b\n14:05,52.5,3\n",
    "properties after the names": '"",a,b\nDecimals,4,2\nSource (in english),ECB,BIS\nunit,USD,JPY\n'
    "last update,2024-02-01 16:00:00,2024-02-02 16:00:00\n",
    "properties before the names": "F1 RATES\nTitle,Cash,Bills\nUnits,Per cent,Per cent\n\nMultiplier:,1,1\n"
    "Publication date,01-Feb-2024,01-Feb-2024\nSeries ID,a,b\n",
    "one ticker": "Price,a,b\nTicker,ALD,ALD\nDate,,\n",
}


@pytest.mark.parametrize("head", HEADS)
def test_rows_about_the_columns_are_skipped(load, head):
    reading = load(HEADS[head] + ROWS)
    assert (reading.panel.names, reading.panel.values.tolist()) == (("a", "b"), [[1.5, 7], [2.5, 4], [3.5, 9]])
    assert "row" in reading.facts["skipped"]


def test_codes_and_quotes_are_skipped_under_a_given_header_too(load):
    reading = load("date,a,b\nTransform:,5,2\n" + ROWS + "14:05,4,4\n", header=1)
    assert reading.panel.values.shape == (3, 2)
    assert reading.facts["skipped"] == "codes or units in row 2; a time without a date in row 6"


@pytest.mark.parametrize("stray", ["Transform:", "14:05"])
def test_a_label_or_a_bare_time_among_the_data_is_refused(refusal, stray):
    assert refusal("date,a,b\n" + ROWS + f"{stray},1,1\n2024-01-16,1,1\n").startswith("Row 5")


@pytest.mark.parametrize(
    "head",
    [
        "Price,N,N,S,S\nTicker,a,b,a,b\nDate,,,,\n",
        ",N,,S,\nDate,a,b,a,b\n",
        "Sales\nDate,N,,S,\n,a,b,a,b\n",
        ",N,N,S,S\nDate,a,b,a,b\n,MW,MW,MW,MW\n",
    ],
)
def test_two_header_rows(load, head):
    reading = load(head + "2024-01-01,1,2,3,4\n2024-01-02,5,6,7,8\n")
    assert (reading.panel.names, reading.facts["time column"]) == (("N/a", "N/b", "S/a", "S/b"), "Date")
    assert reading.panel.values[1].tolist() == [5, 6, 7, 8]


def test_columns_with_one_name(load):
    assert load("t,a,flag,b,flag,a\n2024-01-01,1,ok,2,bad,1\n2024-01-02,5,ok,3,ok,5\n").panel.names == ("a", "b")


def test_a_sensor_export(load):
    hours = pd.date_range("2004-03-12 18:00", periods=60, freq="h")
    rows = [
        f"{at:%d/%m/%Y;%H.%M.%S};{a},5;{-200 if a < 24 else b};;\n" for at, (a, b) in zip(hours, NOISE, strict=True)
    ]
    reading = load("Date;Time;CO(GT);NOx(GT);;\n" + "".join(rows) + ";;;;;\n" * 9, codes="auto")
    assert (reading.panel.names, list(reading.panel.index)) == (("CO(GT)", "NOx(GT)"), list(hours))
    assert_array_equal(np.isnan(reading.panel.values[:, 1]), NOISE[:, 0] < 24)


@pytest.mark.parametrize(
    "columns",
    [
        {"instant": np.arange(60) + 1},
        {"Lfd. Nr.": np.arange(60, 0, -1)},
        {"Invoice No": np.arange(60) * 7919 % 1009},
        {"year": DAYS.year, "mnth": DAYS.month, "day": DAYS.day, "weekday": (DAYS.day_of_week + 1) % 7},
        {"Week Number": DAYS.isocalendar().week.to_numpy(), "Quarter": DAYS.quarter},
    ],
)
@pytest.mark.parametrize("form", [pd.DataFrame, lambda frame: frame.to_csv(index=False)])
def test_bookkeeping_columns_are_no_series(load, columns, form):
    reading = load(form(pd.DataFrame({"date": DAYS, **columns, "a": NOISE[:, 0]})))
    assert reading.panel.names == ("a",)
    assert all(name in reading.facts["skipped"] for name in columns)


def test_series_that_are_named_like_bookkeeping_stay(load):
    names = {"NO": NOISE[:, 0].cumsum(), "day": NOISE[:, 0] // 2, "min": NOISE[:, 1], "order": NOISE[:, 1]}
    assert load(pd.DataFrame({"date": DAYS, **names})).panel.names == tuple(names)
    reading = load(pd.DataFrame({"date": DAYS, "a": NOISE[:, 0], "ramp": np.arange(60)}))
    assert reading.panel.names == ("a", "ramp")
    assert "ramp, going up by one" in reading.facts["assumed"]


def test_events_are_counted_and_a_step_without_one_is_zero(load):
    log = "when,Transaction,item\n2024-01-01 09:00,1,bun\n2024-01-01 09:00,1,bun\n2024-01-03 10:30,2,tea\n"
    keys = {"freq": "D", "duplicates": "count"}
    assert load(log, id="item", **keys).panel.values.T.tolist() == [[2, 0, 0], [0, 0, 1]]
    total = load(log, **keys).panel
    assert (total.names, total.values[:, 0].tolist()) == (("count",), [2, 0, 1])


@pytest.mark.parametrize(
    "odd", ["Café\u00a0Nord", "Cafe\u0301 Nord", "Café  Nord", "Ｃafé Nord", "Ca\u00adfé\u202fNord"]
)
def test_spellings_of_a_name_are_one_series(load, odd):
    panel = load(f"t,shop,y\n2024-01-01,{odd},1\n2024-01-02,Café Nord,2\n2024-01-01,z,3\n2024-01-02,z,4\n").panel
    assert (panel.names, panel.values.tolist()) == (("Café Nord", "z"), [[1, 3], [2, 4]])


def test_a_name_keeps_its_one_spelling_and_is_found_by_any(load):
    text = "t,a\u00a0b,c\n2024-01-01,1,2\n2024-01-02,3,4\n"
    assert load(text, value="a b").panel.names == load(text, select="a b").panel.names == ("a\u00a0b",)


def test_empty_parts_of_an_id_stay_only_to_keep_series_apart(load):
    text = "x,z,2024-01-01,2024-01-02,2024-01-03\n,a,1,2,3\na,,4,5,6\n,b,7,8,9\n"
    assert load(text).panel.names == ("/a", "b", "a/")
    assert load(text, select="/b").panel.values[:, 0].tolist() == [7, 8, 9]


def test_a_run_gets_the_series_that_it_was_trained_on():
    frame = pd.DataFrame({"No": np.arange(60), "date": DAYS, "a b": NOISE[:, 0], "c": NOISE[:, 1]})
    trained = ("No", "a\u00a0b", "/c")
    panel = read(frame, ReadOptions().for_series(trained)).panel
    assert panel.names == trained
    assert_array_equal(panel.values[:, 1:], NOISE)
    split = ("a b", "a\u00a0b")
    frame = pd.DataFrame({"date": DAYS[:4], "id": split * 2, "y": 1})
    assert read(frame, ReadOptions(id="id").for_series(split)).panel.names == split


def test_names_that_differ_in_case_stay_apart_with_a_warning(load):
    reading = load("t,id,y\n2024-01-01,Ab,1\n2024-01-01,AB,2\n2024-01-02,Ab,3\n2024-01-02,AB,4\n")
    assert reading.panel.names == ("AB", "Ab")
    assert "only in their case" in reading.facts["assumed"]


def test_weeks_before_the_first_that_looks_like_a_month_are_data(load):
    weeks = ["2023-50", "2023-51", "2023-52", "2024-01", "2024-02"]
    assert len(load("id,week,units\n" + "".join(f"a,{week},NA\nb,{week},7\n" for week in weeks)).panel) == 5


def test_blank_rows_in_a_transposed_table(load):
    text = "x,z,d_1,d_2,d_3\na,p,1,2,3\n,,,,\na,q,4,5,6\n,,,,\n"
    assert load(text, start="2024-01-01", freq="D").panel.names == ("a/p", "a/q")


def test_damage_that_is_found_late_is_still_a_message(refusal):
    assert "mistyped year" in refusal("t,a\n0024-01-15,1\n2024-01-16,2\n", timezone="Europe/Berlin")
    table = pd.DataFrame({"t": DAYS[:2], "id": "Zürich", "y": [1, 2]}).to_parquet(compression=None)
    assert "damaged" in refusal(table.replace("ü".encode(), b"\xc3("))


def test_first_rows_without_values_keep_their_steps(load):
    panel = load("a,b\nNA,NA\nNA,n/a\n1,2\n3,4\n", start="2024-01-01", freq="D").panel
    assert (panel.names, panel.index[0]) == (("a", "b"), DAYS[2])


def test_a_title_of_two_cells_is_no_part_of_the_names(load):
    assert load("Meter,Main Street\nDate,kWh\n2024-01-01,1\n2024-01-02,5\n").panel.names == ("kWh",)
    assert load("Sales,by town\n,date,a\n0,2024-01-01,7\n1,2024-01-02,5\n").panel.names == ("a",)
