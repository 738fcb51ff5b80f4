"""Unfinished periods, closures, fiscal calendars and the habits of statistics offices, with the keys' usual values."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from mvforecast import InputError
from mvforecast.data.frequency import following, time_range
from mvforecast.data.levels import groups_of

CASES = Path(__file__).parent / "cases"


@pytest.fixture
def read(usual):
    return usual


def at(index, value=1.0):
    return pd.DataFrame({"a": value}, pd.DatetimeIndex(index, name="time"))


@pytest.mark.parametrize(
    ("case", "shape", "freq", "words"),
    [
        ("opening_hours.csv", (320, 3), "h open Mon-Fri 09:00-17:00", "no steps"),
        ("no_sunday_rows.csv", (348, 3), "D open Mon-Sat", "no steps"),
        ("fiscal_445.csv", (54, 3), "4-4-5 from 2020-02-02", "every year has 52 weeks"),
        ("flagged_values.tsv", (60, 3), "MS", "flags"),
        ("month_13.csv", (60, 3), "MS", "quarters in rows 14, 27"),
        ("below_one.csv", (60, 2), "W-SUN", "half of its limit"),
        ("decimal_year.csv", (96, 1), "MS", "decimal date"),
        ("repeated_block.csv", (60, 2), "D", "10 rows that only repeat"),
    ],
)
def test_a_kind_of_real_file(read, case, shape, freq, words):
    reading = read(CASES / case)
    assert (reading.panel.values.shape, reading.panel.freq) == (shape, freq)
    assert words in reading.facts.get("assumed", "") + reading.facts.get("skipped", "")
    assert reading.panel.observed.all() or case == "flagged_values.tsv"


@pytest.mark.parametrize(
    ("case", "keys", "first", "step", "least", "most"),
    [
        ("partial_month", ("data.freq=MS", "data.duplicates=sum"), "2025-03-01", 1, 4200, 4700),
        ("partial_week", ("data.freq=W", "data.duplicates=sum"), "2025-03-09", 0, 655, 745),
        ("opening_hours", ("data.holidays=DE",), "2025-03-03 09:00", 3, 85, 135),
        ("no_sunday_rows", ("totals.over=W",), "2025-02-10", 5, 650, 780),
        ("fiscal_445", ("data.holidays=US",), "2024-07-28", 2, 470, 530),
    ],
)
def test_its_forecast_falls_on_the_right_steps(mvf, no_charts, case, keys, first, step, least, most):
    command = ("forecast", CASES / f"{case}.csv", "data.horizon=6", "data.windows=1", "model.fine_tune=false")
    outcome = mvf(*command, "model.try_analog=false", *keys, "out=next.csv")
    assert outcome.status == 0 and ("unfinished period" in outcome.err) == case.startswith("partial")
    alder = pd.read_csv("next.csv", parse_dates=["timestamp"]).query("series == 'alder'")
    assert alder["timestamp"].iloc[0] == pd.Timestamp(first)
    assert least < alder["q0.5"].iloc[step] < most and alder["q0.05"].iloc[step] > 0.7 * least


@pytest.mark.parametrize(
    ("own", "start", "end", "freq", "kept"),
    [
        ("D", "2024-01-01", "2024-06-30", "MS", ("2024-01-01", "2024-06-01")),
        ("D", "2024-01-02", "2024-06-29", "ME", ("2024-02-29", "2024-05-31")),
        ("B", "2024-06-03", "2024-11-29", "MS", ("2024-06-01", "2024-11-01")),
        ("B", "2024-06-03", "2024-10-30", "MS", ("2024-06-01", "2024-09-01")),
        ("D open Mon-Sat", "2024-01-03", "2024-03-02", "W", ("2024-01-14", "2024-03-03")),
        ("h", "2024-01-01", "2024-01-09 22:00", "D", ("2024-01-01", "2024-01-08")),
        ("h open Mon-Fri 09:00-17:00", "2024-01-01 09:00", "2024-02-02 16:00", "D", ("2024-01-01", "2024-02-02")),
        ("MS", "2020-02-01", "2024-11-01", "QS", ("2020-04-01", "2024-07-01")),
        ("D", "2023-01-29", "2023-12-20", "4-5-4 from Sun Jan-29", ("2023-01-29", "2023-10-29")),
    ],
)
def test_a_sum_keeps_only_whole_periods(read, own, start, end, freq, kept):
    frame = at(time_range(pd.Timestamp(start), own, end=pd.Timestamp(end)))
    assert list(read(frame, freq=freq, duplicates="sum").panel.index[[0, -1]]) == list(map(pd.Timestamp, kept))
    assert np.nansum(read(frame, freq=freq, duplicates="sum", partial="keep").panel.values) == len(frame)


def test_a_till_log_is_judged_by_how_its_other_days_end_and_keeps_its_future_rows(read):
    rng, days = np.random.default_rng(0), pd.date_range("2024-01-01", periods=30)
    times = days.repeat(60) + pd.to_timedelta(rng.uniform(9, 18, 1800), unit="h").round("s")
    assert len(read(at(times), freq="D", duplicates="count").panel) == 30
    assert len(read(at(times[times < "2024-01-30 14:00"]), freq="D", duplicates="count").panel) == 29
    priced = at(pd.date_range("2024-01-01", "2024-06-30")).assign(price=2.0)
    priced.loc["2024-05-10":, "a"] = np.nan
    reading = read(priced, freq="MS", duplicates="sum", covariates="price")
    assert (len(reading.panel), reading.future.covariates[0].values.tolist()) == (4, [[2], [2]])


@pytest.mark.parametrize("saturday_ends", [18, 13])
def test_a_till_log_with_a_closed_day_and_a_short_one_is_judged_by_its_weekday(read, saturday_ends):
    rng, days = np.random.default_rng(0), time_range(pd.Timestamp("2024-01-01"), "D open Mon-Sat", periods=60)
    hours = rng.uniform(9, np.where(days.day_of_week == 5, saturday_ends, 18).repeat(60))
    times = days.repeat(60) + pd.to_timedelta(hours, unit="h").round("s")
    for cut, last in (("03-10", "03-09"), ("03-09", "03-08"), ("03-08 14:00", "03-07"), ("03-09 11:00", "03-08")):
        panel = read(at(times[times < f"2024-{cut}"]), freq="D", duplicates="sum").panel
        assert panel.index[-1] == pd.Timestamp(f"2024-{last}")


def test_a_last_day_that_may_be_a_holiday_leaves_its_quarter_whole(read):
    days = pd.bdate_range("2022-01-03", "2024-03-28").drop(pd.to_datetime(["2022-04-15", "2023-04-07"]))
    assert len(read(at(days), freq="QS", duplicates="sum").panel) == 9
    assert len(read(at(days[:-3]), freq="QS", duplicates="sum").panel) == 8


def test_one_series_that_reports_late_loses_its_last_sum(read):
    frame = at(pd.date_range("2024-01-01", "2024-06-30")).assign(late=2.0)
    frame.loc["2024-06-09":, "late"] = np.nan
    for table in (frame, frame.reset_index().melt("time").dropna()):
        reading = read(table, freq="MS", duplicates="sum")
        np.testing.assert_array_equal(reading.panel.values[-2:], [[31, 62], [30, np.nan]])
        assert "2024-06-01 of late" in reading.facts["skipped"]


def test_opening_hours_with_changing_offsets_follow_the_local_clock(read):
    freq = "h open Mon-Fri 09:30-16:30"
    index = time_range(pd.Timestamp("2024-02-01", tz="America/New_York"), freq, periods=300)
    panel = read(at(index).to_csv()).panel
    assert panel.freq == freq and list(panel.index) == list(index.tz_localize(None))


def test_fiscal_years_with_numbered_periods_are_counted_from_the_start(read):
    steps = [(year, week) for year in (2022, 2023, 2024) for week in range(1, 53 + (year == 2023))]
    weeks = pd.DataFrame(steps, columns=["fiscal_year", "fiscal_week"]).assign(a=np.arange(157.0)).drop([51, 60])
    panel = read(weeks[::-1].to_csv(index=False), start="2022-01-30", freq="W").panel
    assert panel.values[panel.index.get_loc("2024-02-04"), 0] == 105 and np.isnan(panel.values[51, 0])
    periods = "Year,Period,a\n" + "".join(f"FY{21 + at // 13},P{1 + at % 13:02},{at}\n" for at in range(30))
    with pytest.raises(InputError, match="number fiscal periods"):
        read(periods)
    assert read(periods, start="2021-01-03", freq="13x4 from Sun Dec-29").panel.index[26] == pd.Timestamp("2023-01-01")
    months = "fiscal_year,fiscal_month,a\n" + "".join(f"{2021 + at // 12},{1 + at % 12},{at}\n" for at in range(30))
    assert "begin in January" in read(months).facts["assumed"]
    assert read(months, start="2020-07-01", freq="MS").panel.index[-1] == pd.Timestamp("2022-12-01")


def test_a_row_for_each_year_may_begin_in_april(read):
    text = "Year,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec,Jan,Feb,Mar\n"
    text += "".join(f"{2021 + at}/{22 + at},{','.join(str(12 * at + each) for each in range(12))}\n" for at in range(3))
    panel = read(text).panel
    assert panel.index[0] == pd.Timestamp("2021-04-01") and panel.values.ravel().tolist() == list(range(36))


def test_a_run_reads_a_short_export_of_its_till_as_it_read_the_long_one(mvf, no_charts):
    days = time_range(pd.Timestamp("2024-01-01"), "D open Mon-Sat", periods=40)
    times = days.repeat(9) + pd.to_timedelta(np.tile([9, 9, *range(11, 18)], 40), unit="h")
    log = pd.DataFrame({"time": times, "shop": "A", "amount": np.arange(360) % 7 + 0.5})
    log.to_csv("long.csv", index=False)
    log[-72:].drop_duplicates("time").to_csv("short.csv", index=False)
    keys = ("data.horizon=2", "model=random_walk", "data.freq=D", "data.duplicates=sum")
    mvf("forecast", "long.csv", *keys, "run_dir=run")
    assert mvf("forecast", "run=run", "data.path=short.csv", "out=next.csv").status == 0
    assert pd.read_csv("next.csv")["series"].tolist() == ["amount"] * 2


def test_an_end_leaves_out_later_values_and_a_date_stands_for_its_whole_day(read):
    assert len(read(at(pd.date_range("2024-01-01", periods=72, freq="h")), end="2024-01-02").panel) == 48


@pytest.mark.parametrize(
    "freq",
    [
        "D open Tue-Sat",
        "D open Mon Wed Fri",
        "30min open Mon-Fri 08:30-12:00 14:00-18:00 Sat 08:30-13:00",
        "h open Mon-Sun 06:00-22:00",
        "h open Mon-Fri 00:00-24:00",
        "4-5-4 from Sun Jan-29",
        "4-4-5 from Mon Dec-29",
        "5-4-4 from Sun Sep-25 long 3 ends",
        "13x4 from Sun Dec-29 ends",
        "4x13 from Sun Jun-25 ends",
    ],
)
@pytest.mark.parametrize("zone", [None, "America/New_York"])
def test_a_calendar_is_found_in_spite_of_gaps_and_goes_on_as_it_should(read, freq, zone):
    rows = 500 if "open" in freq else 110
    index = time_range(pd.Timestamp("2012-02-01", tz=zone), freq, periods=rows + 60)
    panel = read(at(index[:rows].delete([20, 57]))).panel
    assert list(panel.index.append(following(panel.index, panel.freq, 60))) == list(index)


def test_steps_that_are_missing_by_chance_or_were_asked_for_stay_steps(read):
    for seed, (freq, rows) in enumerate([("h", 200), ("h", 900), ("D", 30), ("15min", 500)] * 5):
        index = pd.date_range("2024-01-01", periods=rows, freq=freq)
        assert read(at(index[np.random.default_rng(seed).random(rows) > 0.3], 20.5)).panel.freq == freq
    six_days = CASES / "no_sunday_rows.csv"
    for keys in ({"freq": "D"}, {"calendar": "regular"}, {"absent": "zero"}):
        assert read(six_days, **keys).panel.freq == "D"
    with pytest.raises(InputError, match="2024-01-06 00:00:00 is outside the steps"):
        read(six_days, freq="D open Mon-Fri")


def test_a_run_keeps_its_steps_for_a_short_file_and_one_without_the_keys_reads_as_it_did(mvf, no_charts):
    hours, keys = pd.read_csv(CASES / "opening_hours.csv"), ("data.horizon=8", "model=random_walk")
    hours.to_csv("hours.csv", index=False)
    hours[-16:].to_csv("short.csv", index=False)
    mvf("forecast", "hours.csv", *keys, "run_dir=new")
    assert mvf("forecast", "run=new", "data.path=short.csv", "out=next.csv").status == 0
    assert pd.read_csv("next.csv")["timestamp"][0] == "2025-03-03 09:00:00"

    mvf("forecast", "hours.csv", *keys, "data.calendar=regular", "run_dir=old")
    config = Path("old/config.yaml")
    config.write_text(config.read_text().replace("  calendar: regular\n", ""))
    assert mvf("evaluate", "run=old").status == 0 and mvf("forecast", "run=old", "out=next.csv").status == 0
    assert pd.read_csv("next.csv")["timestamp"][0] == "2025-02-28 17:00:00"


def test_flags_limits_and_packed_ids(read, refusal):
    cells = ["12.5 p", "13 be", "14E", "15 (r)", "16*", "<0.5", ": c", "[x]", "1,700 [p]", "18", "19 @C"]
    frame = at(pd.date_range("2024-01-01", periods=11), cells)
    np.testing.assert_array_equal(
        read(frame, decimal=".").panel.values[:, 0], [12.5, 13, 14, 15, 16, 0.25, np.nan, np.nan, 1700, 18, 19]
    )
    for unit in ("1.2 bn", "3 kg", "4 M", "5.50 cr"):
        assert "not a finite number" in refusal(frame.assign(a=[*map(str, range(10)), unit]))
    panel = read(CASES / "flagged_values.tsv").panel
    assert panel.values[20, 0] == 959 and groups_of(panel, ["geo"]).labels["geo"].tolist() == ["AA", "BB", "CC"]


@pytest.mark.parametrize(
    "text",
    [
        "period,a\n2017,9\n2018,9\n2019-01,1\n2019-02,2\n2019-03,3\n",
        "CDID,a\nRelease date,17-07-2024\n2018,9\n2019,9\n2019 Q1,6\n2019 JAN,1\n2019 FEB,2\n2019 MAR,3\n",
        "YYYYMM,a\n201713,9\n201813,9\n201901,1\n201902,2\n201903,3\n",
        "year,period,a\n2018,M13,9\n2019,M01,1\n2019,M02,2\n2019,M03,3\n",
        "year,month,a\n2018,,9\n2019,1,1\n2019,2,2\n2019,3,3\n2019,Annual,6\n",
        "name,2018,2019-01,2019-02,2019-03,2019\na,9,1,2,3,6\n",
        "date,a\n2019.042,1\n2019.125,2\n2019.208,3\n",
        "time,a\n2019,1\n2019.083,2\n2019.167,3\n",
        "Date,a\n2019.01,1\n2019.02,2\n2019.03,3\n",
    ],
)
def test_months_among_whole_years_or_as_decimals(read, text):
    panel = read(text).panel
    assert list(panel.index) == list(pd.date_range("2019-01-01", periods=3, freq="MS"))
    assert panel.values.ravel().tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("case", "pattern", "written"),
    [
        ("month_13.csv", "Value\n", "Value\n,-,-\n"),
        ("month_13.csv", r",(\d{6}),", r",\1.0,"),
        ("decimal_year.csv", "2015.125", ""),
    ],
)
def test_a_row_of_units_a_float_or_a_gap_does_not_hide_a_numeric_time(read, case, pattern, written):
    plain, changed = read(CASES / case).panel, read(re.sub(pattern, written, (CASES / case).read_text())).panel
    assert changed.index.equals(plain.index)
    np.testing.assert_array_equal(changed.values, plain.values)


def test_copies_are_one_row_unless_they_are_summed_and_other_repeats_are_refused(read):
    text = "day,a\n2024-01-01,5\n2024-01-01,5\n2024-01-02,1\n"
    assert [read(text, duplicates=rule).panel.values[0, 0] for rule in ("error", "sum", "count")] == [5, 10, 2]
    assert read(text + "2024-01-01,8\n", duplicates="mean").panel.values[0, 0] == 6.5
    with pytest.raises(InputError, match="Rows 2 and 5 are duplicates"):
        read(text + "2024-01-01,8\n")


def test_ids_that_differ_in_case_and_never_meet_are_pointed_out(read):
    days = pd.date_range("2024-01-01", periods=20)
    frame = pd.DataFrame({"day": [*days, *days], "shop": ["Oslo"] * 12 + ["OSLO"] * 8 + ["Rome"] * 20, "sold": 1.5})
    reading = read(frame)
    assert len(reading.panel.names) == 3 and "never share a timestamp: OSLO and Oslo" in reading.facts["assumed"]
