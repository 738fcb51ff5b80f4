"""Timestamps, frequencies and zones."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal


def table(stamps, name="when"):
    return f"{name}\ta\n" + "".join(f"{stamp}\t{row}.5\n" for row, stamp in enumerate(stamps))


@pytest.mark.parametrize(
    ("freq", "spelling"),
    [
        *(("D", day) for day in ("%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%Y/%m/%d", "%Y%m%d", "%d-%b-%y")),
        *(("D", day) for day in ("%A, %B %d, %Y", "%d %b %Y", "%Y年%m月%d日")),
        *(("h", hour) for hour in ("%m/%d/%Y %I:%M:%S %p", "%Y-%m-%dT%H:%M:%S.000", "%Y%m%d%H", "%Y-%m-%d %H")),
        *(("MS", month) for month in ("%Y-%m", "%b-%y", "%B %Y", "%Y%m", "%m/%Y", "%d/%m/%Y", "%m/%d/%Y")),
        ("W-MON", "%G-W%V"),
        ("YS-JAN", "%Y"),
    ],
)
def test_spellings_of_time(load, freq, spelling):
    index = pd.date_range("1999-12-30", periods=40, freq=freq)
    panel = load(table(index.strftime(spelling))).panel
    assert (panel.freq, list(panel.index)) == (freq, list(index))


@pytest.mark.parametrize(
    "freq",
    ["250ms", "s", "15min", "h", "6h", "D", "2D", "B", "W-THU", "2W-SUN", "4W-MON", "SMS-15", "MS", "ME",
     "BME", "QS-JAN", "QS-FEB", "QE-DEC", "YS-JUL", "YE-DEC"],
)  # fmt: skip
def test_the_frequency_is_found_despite_skipped_rows(load, freq):
    index = pd.date_range("2020-01-01", periods=30, freq=freq)
    panel = load(table(index.delete([1, 7, 8]))).panel
    assert (panel.freq, list(panel.index)) == (freq, list(index))
    assert np.flatnonzero(np.isnan(panel.values)).tolist() == [1, 7, 8]


def test_quarters_and_mid_month_dates_become_period_starts(load):
    assert list(load(table(["2023Q4", "2024-Q1", "Q2 2024"])).panel.index.month) == [10, 1, 4]
    panel = load(table(["2024-01-15", "2024-02-15", "2024-03-15"])).panel
    assert (panel.freq, panel.index[0]) == ("MS", pd.Timestamp("2024-01-01"))


def test_times_kept_as_numbers(load):
    assert load(table([1704067200, 1704070800, 1704074400])).panel.index[1] == pd.Timestamp("2024-01-01 01:00Z")
    assert load(table([45292, 45293, 45294], "date")).panel.index[0] == pd.Timestamp("2024-01-01")
    steps = load(table([1, 2, 4], "step"), start="2024-01-01", freq="D").panel
    assert_array_equal(steps.values[:, 0], [0.5, 1.5, np.nan, 2.5])


@pytest.mark.parametrize(
    "text",
    [
        "date,time,a\n2024-01-01,23:00,1\n2024-01-01,24:00,2\n2024-01-02,01:00,3\n",
        "hour,date,a\n23,2024-01-01,1\n0,2024-01-02,2\n1,2024-01-02,3\n",
        "Year,Month,Day,Hour,a\n2024,Jan,1,23,1\n2024,Jan,2,0,2\n2024,Jan,2,1,3\n",
    ],
)
def test_time_in_several_columns(load, text):
    panel = load(text).panel
    assert panel.names == ("a",)
    assert list(panel.index) == list(pd.date_range("2024-01-01 23:00", periods=3, freq="h"))


def test_day_or_month_first_is_asked_for(load, refusal):
    text = table(["01/01/2024", "01/02/2024", "01/03/2024"])
    assert refusal(text).startswith("Row 3, column 'when': '01/02/2024'")
    assert "data.dayfirst" in refusal(text)
    assert load(text, dayfirst=True).panel.freq == "MS"
    assert load(text, dayfirst=False).panel.freq == "D"


@pytest.mark.parametrize("day", ["2024-03-30", "2024-10-26"])
@pytest.mark.parametrize("order", [1, -1])
def test_clock_changes(load, day, order):
    index = pd.date_range(day, periods=60, freq="h", tz="Europe/Berlin")
    for stamps in (index, index.tz_localize(None)):
        panel = load(table(stamps[::order]), timezone="Europe/Berlin").panel
        assert (str(panel.index.tz), list(panel.index)) == ("Europe/Berlin", list(index))
        assert_array_equal(panel.values[::order, 0], np.arange(60) + 0.5)
    assert list(load(table(index)).panel.index) == list(index)


def test_a_repeated_hour_points_to_the_zone(refusal):
    local = pd.date_range("2024-10-27", periods=6, freq="h", tz="Europe/Berlin").tz_localize(None)
    assert "Rows 4 and 5" in refusal(table(local))
    assert "data.timezone" in refusal(table(local))
    assert "skipped" in refusal(table(["2024-03-31 01:00", "2024-03-31 02:00"]), timezone="Europe/Berlin")


def test_local_days_stay_days_across_a_clock_change(load):
    index = pd.date_range("2024-03-28", periods=6, tz="Europe/Berlin")
    assert load(table(index)).panel.freq == "D"
    assert list(load(pd.DataFrame({"a": 1.0}, index)).panel.index) == list(index)


@pytest.mark.parametrize(("rule", "merged"), [("first", 1.5), ("last", 2.5), ("mean", 2), ("sum", 4)])
def test_duplicates(load, refusal, rule, merged):
    text = table(["2024-01-01", "2024-01-02", "2024-01-02", "2024-01-03"])
    assert "Rows 3 and 4" in refusal(text)
    assert_array_equal(load(text, duplicates=rule).panel.values[:, 0], [0.5, merged, 3.5])


def test_a_row_out_of_step_is_named_and_a_frequency_settles_it(load, refusal):
    stamps = list(pd.date_range("2024-01-01", periods=9, freq="h"))
    stamps[4] += pd.Timedelta("7min")
    assert refusal(table(stamps)).startswith("Row 6: 2024-01-01 04:07:00 is out of step")
    assert_array_equal(load(table(stamps), freq="h").panel.values[:, 0], np.arange(9) + 0.5)


@pytest.mark.parametrize(
    ("freq", "sums"), [("W", [7] * 5), ("W-MON", [1, 7, 7, 7, 7, 6]), ("MS", [31, 4]), ("ME", [31, 4])]
)
def test_a_coarser_frequency_adds_rows_up(load, freq, sums):
    frame = pd.DataFrame({"a": 1.0}, pd.date_range("2024-01-01", periods=35))
    assert load(frame, freq=freq, duplicates="sum").panel.values[:, 0].tolist() == sums


@pytest.mark.parametrize("freq", [None, "min"])
@pytest.mark.parametrize("year", ["2042", "1024", "9024"])
def test_a_mistyped_year_is_refused(refusal, freq, year):
    stamps = list(pd.date_range("2024-01-01", periods=50, freq="min").astype(str))
    stamps[20] = stamps[20].replace("2024", year)
    assert refusal(table(stamps), freq=freq).startswith(f"Row 22: {year}-01-01 00:20:00 is far")
