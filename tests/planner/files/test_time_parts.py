"""Time in parts or spans, and in other languages."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from mvforecast.planner.files.time.timestamp_text import LANGUAGES, month_number


def table(index, **spellings):
    """A column for each spelling, which is a format or the cells, and the series `a`."""
    cells = {name: index.strftime(how) if isinstance(how, str) else list(how) for name, how in spellings.items()}
    return pd.DataFrame(cells | {"a": np.arange(len(index)) + 0.5}).to_csv(index=False)


def assert_reads(reading, index):
    assert (reading.panel.names, list(reading.panel.index)) == (("a",), list(index))
    assert_array_equal(reading.panel.values[:, 0], np.arange(len(index)) + 0.5)


def us_weeks(sundays):
    """A week belongs to the year of its Wednesday."""
    wednesdays = sundays + pd.Timedelta(days=3)
    return wednesdays.year, (wednesdays.day_of_year - 1) // 7 + 1


@pytest.mark.parametrize(
    ("freq", "columns"),
    [
        ("W-MON", {"YEAR": "%G", "WEEK": "%V"}),
        ("W-MON", {"Meldewoche": "%V", "Meldejahr": "%G"}),
        ("W-MON", {"ISO_YEAR": "%G", "ISO_WEEK": "W%V"}),
        ("W-MON", {"Año": "%G", "Semana": "%V"}),
        ("W-MON", {"year_week": "%G-%V"}),
        ("W-MON", {"week": "%G%V"}),
        ("W-MON", {"Kalenderwoche": "KW %V/%G"}),
        ("D", {"Year": "%Y", "Month": "%b", "Date": "%d"}),
        ("MS", {"Jahr": "%Y", "Monat": "%B"}),
        ("MS", {"year": "%Y", "period": "M%m"}),
        ("MS", {"sale_year": "%Y", "sale_month": "%m"}),
        ("MS", {"yyyy": "%Y", "mm": "%m"}),
        ("D", {"YEAR": "%Y", "MO": "%m", "DY": "%d"}),
        ("D", {"YEAR": "%Y", "DOY": "%j"}),
        ("D", {"year": "%Y", "day": "%j"}),
        ("D", {"when": "%d.%m.%Y - %d.%m.%Y"}),
        ("h", {"DayOfMonth": "%d", "Year": "%Y", "Month": "%m", "Hr": "%H"}),
        ("h", {"date": "%Y%m%d", "hour": "%H"}),
        ("h", {"Date": "%d/%m/%Y", "Time": "%H.%M.%S"}),
        ("h", {"Datum": "%d.%m.%Y", "Uhrzeit": "%H.%M"}),
        ("h", {"Datum": "%d.%m.%Y", "Zeit": "%H:%M Uhr"}),
        ("10min", {"Date": "%d/%m/%Y", "x": "%H.%M.%S"}),
        ("30min", {"date": "%F", "time": "%H%M"}),
        ("15min", {"YY": "%Y", "MM": "%m", "DD": "%d", "hh": "%H", "mn": "%M"}),
    ],
)
def test_parts_are_found_unaided(load, freq, columns):
    index = pd.date_range("2020-12-14", periods=160, freq=freq)
    assert_reads(load(table(index, **columns)), index)


def test_the_date_of_the_report_is_not_the_time(load):
    index = pd.date_range("2020-12-14", periods=9, freq="W-MON")
    assert list(load(table(index, as_of="2021-06-01", year="%G", week="%V")).panel.index) == list(index)


def test_quarters_and_split_years(load):
    index = pd.date_range("2020-01-01", periods=9, freq="QS")
    for quarters in (index.quarter, [f"Q{quarter}" for quarter in index.quarter]):
        assert_reads(load(table(index, Year="%Y", Qtr=quarters)), index)
        assert_reads(load(table(index, x="%Y", z=quarters), time=["x", "z"]), index)
    assert_reads(load(table(index, t=[f"{at.quarter}. Quartal {at.year}" for at in index])), index)
    years = pd.date_range("2001", periods=9, freq="YS")
    assert_reads(load(table(years, year=[f"{year}-{year - 1999:02}" for year in years.year])), years)


@pytest.mark.parametrize("start", ["2014-10-05", "2015-10-04", "2025-10-05"])
def test_week_53_or_its_absence_tells_us_weeks_from_iso_weeks(load, start):
    sundays = pd.date_range(start, periods=30, freq="W-SUN")
    years, weeks = us_weeks(sundays)
    assert_reads(load(table(sundays, YEAR=years, WEEK=weeks)), sundays)
    mondays = sundays + pd.Timedelta(days=1)
    assert_reads(load(table(mondays, YEAR="%G", WEEK="%V")), mondays)


def test_weeks_that_fit_both_calendars_are_iso_unless_told(load):
    sundays = pd.date_range("2023-01-01", periods=70, freq="W-SUN")
    years, weeks = us_weeks(sundays)
    assert "ISO weeks" in load(table(sundays, year=years, week=weeks)).facts["assumed"]
    assert_reads(load(table(sundays, year=years, week=weeks), freq="W-SUN"), sundays)
    assert_reads(load(table(sundays, **{"MMWR Year": years, "MMWR Week": weeks})), sundays)


def test_parts_that_make_no_date_are_refused(refusal):
    assert "Row 3: 2023 has no week 53" in refusal("year,week,a\n2023,52,1\n2023,53,2\n2024,1,3\n")
    assert "has no week 0" in refusal("year,week,a\n2023,0,1\n2023,1,2\n2023,2,3\n")
    assert "Row 3, column 'year': '2023' with month '2' with day '29'" in refusal(
        "year,month,day,a\n2023,2,28,1\n2023,2,29,2\n2023,3,1,3\n"
    )
    assert "starts a new year" in refusal("week,a\n51,1\n52,5\n1,2\n2,7\n", start="2024-01-01", freq="W")
    assert "do not make a time" in refusal("month,day,a\n1,1,5\n1,2,6\n", time=["month", "day"])


@pytest.mark.parametrize(
    "spelling",
    [
        "{0:%d.%m.%Y %H:%M} - {1:%d.%m.%Y %H:%M}",
        "{0:%d/%m/%Y %H:%M:%S} - {1:%d/%m/%Y %H:%M:%S} (CET/CEST)",
        "{0:%FT%H:%M}/{1:%FT%H:%M}",
        "{0:%F %H:%M} – {1:%H:%M}",
        "{0:%F %H:%M}-{1:%H:%M}",
        "{0:%F},{0:%H}\u00a0-\u00a0{1:%H}",
        "{0:%F},{0:%H}-{1:%H}",
        "{0:%F},{0:%H:%M}-{1:%H:%M}",
        "{0:%F},{0:%H:%M} - {1:%H:%M}",
        "{0:%F %H:%M},{1:%F %H:%M}",
    ],
)
@pytest.mark.parametrize("day", ["2024-03-30", "2024-10-26"])
def test_an_interval_is_at_its_start_across_clock_changes(load, spelling, day):
    index = pd.date_range(day, periods=70, freq="h", tz="Europe/Berlin")
    rows = [spelling.format(at, at + pd.Timedelta("1h")) for at in index.tz_localize(None)]
    text = ("from,to,a\n" if "," in spelling else "MTU,a\n") + "".join(f"{row},{n}.5\n" for n, row in enumerate(rows))
    assert_reads(load(text, timezone="Europe/Berlin"), index)


def test_an_empty_row_for_the_skipped_hour_is_left_out(load, refusal):
    text = "t,a\n2024-03-31 01:00,0.5\n2024-03-31 02:00,n/e\n2024-03-31 03:00,1.5\n"
    index = pd.date_range("2024-03-31 01:00", periods=2, freq="h", tz="Europe/Berlin")
    assert_reads(load(text, timezone="Europe/Berlin"), index)
    assert "skipped" in refusal(text.replace("n/e", "7"), timezone="Europe/Berlin")


@pytest.mark.parametrize(("name", "freq"), [("Hour Ending", "h"), ("HE", "h"), ("SettlementPeriod", "30min")])
def test_steps_numbered_from_one_are_at_their_ends_and_in_their_own_day(load, name, freq):
    step = pd.Timedelta(1, "h") if freq == "h" else pd.Timedelta(freq)
    starts = pd.date_range("2024-01-01", "2024-01-03", freq=freq, inclusive="left")
    text = table(starts, date="%F", **{name: (starts - starts.normalize()) // step + 1})
    assert_reads(load(text), starts + step)
    assert load(text, freq="D", duplicates="count").panel.values[:, 0].tolist() == [len(starts) / 2] * 2


@pytest.mark.parametrize("day", ["2024-03-09", "2024-11-02"])
@pytest.mark.parametrize("numbering", ["straight through", "from the start", "off the clock"])
def test_hours_1_to_24_across_clock_changes(load, day, numbering):
    starts = pd.date_range(day, periods=70, freq="h", tz="America/Chicago")
    ends = starts + pd.Timedelta("1h")
    hours = {
        "straight through": (ends - starts.normalize()) // pd.Timedelta("1h"),
        "from the start": starts.hour + 1,
        "off the clock": np.where(ends.hour == 0, 24, ends.hour),
    }
    assert_reads(load(table(starts, date="%F", hour=hours[numbering]), timezone="America/Chicago"), ends)


@pytest.mark.parametrize(
    "spelled",
    [
        "13. März 2023", "Montag, 13. Mrz 2023", "13 mars 2023", "lun. 13 mars 2023", "13 de marzo de 2023",
        "13-mar-23", "segunda-feira, 13 de março de 2023", "13 mrt. 2023", "13 marca 2023 r.", "2023. március 13.",
        "13 марта 2023 г.", "13 Μαρτίου 2023",
    ],
)  # fmt: skip
def test_month_names_in_european_languages(load, spelled):
    index = pd.date_range("2023-03-13", periods=3, freq="W-MON")
    assert_reads(load(table(index, t=[spelled.replace("13", str(day)) for day in index.day])), index)


def test_no_word_is_two_months():
    from babel.dates import get_month_names

    for language in LANGUAGES:
        for width in ("wide", "abbreviated"):
            for context in ("format", "stand-alone"):
                names = get_month_names(width, context, language)
                assert {number: month_number(name) for number, name in names.items()} == {n: n for n in range(1, 13)}


def test_codes_that_begin_like_a_month_are_no_dates(load):
    assert load("t,PRO-10,PRO-11,PRO-12\n2024-01-01,1,5,3\n2024-01-02,4,2,6\n").panel.values.shape == (2, 3)


def test_a_row_for_each_year_and_a_column_for_each_month(load):
    months = pd.date_range("2020", periods=24, freq="MS")
    rows = [f"{2020 + year}," + ",".join(str(12 * year + month) for month in range(12)) + ",99\n" for year in (0, 1)]
    text = f"Year,{','.join(months[:12].strftime('%b'))},Annual\n" + "".join(rows)
    panel = load(text).panel
    assert (list(panel.index), panel.values[:, 0].tolist()) == (list(months), list(range(24)))
    assert load(text, layout="wide").panel.values.shape == (2, 13)


@pytest.mark.parametrize("word", ["d_", "day_", "Week "])
def test_numbered_steps_in_the_header_or_in_a_column(load, refusal, word):
    keys = {"start": "2024-01-01", "freq": "D"}
    across = f"id,store,{word}7,{word}8,{word}10\ncup,N,1,2,3\njug,N,4,5,6\n"
    down = f"id,d,sold\ncup,{word}7,1\ncup,{word}8,2\ncup,{word}10,3\njug,{word}10,6\njug,{word}7,4\njug,{word}8,5\n"
    for text in (across, down):
        assert "data.start and data.freq" in refusal(text)
        panel = load(text, **keys).panel
        assert panel.names == ("cup", "jug")
        assert_array_equal(panel.values.T, [[1, 2, np.nan, 3], [4, 5, np.nan, 6]])


def test_bare_numbers_and_lettered_years_in_the_header(load):
    assert load("id,1,2,3,4\na,5,2,8,1\nb,4,4,0,2\n", start="2024-01-01", freq="D").panel.names == ("a", "b")
    assert list(load("area,Y2001,Y2002,Y2003\na,5,2,8\nb,4,4,0\n").panel.index.year) == [2001, 2002, 2003]


def test_numbered_series_are_not_taken_for_steps(load):
    reading = load("time,t1,t2,t3\ndawn,5,2,8\nnoon,4,4,0\n", start="2024-01-01", freq="6h")
    assert reading.panel.names == ("t1", "t2", "t3")
    assert "whatever time says" in reading.facts["assumed"]


def test_a_start_does_not_turn_dates_into_steps(load):
    index = pd.date_range("2024-01-30", periods=4)
    assert_reads(load(table(index, date="%Y%m%d"), start="2024-01-30", freq="D"), index)
