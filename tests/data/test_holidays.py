import numpy as np
import pandas as pd
import pytest

from mvforecast.data.holidays import MOST_OCCASIONS, days_that_it_lacks, with_holidays
from mvforecast.data.panel import Panel


def calendar(code, start, end, freq, zone=None):
    index = pd.date_range(start, end, freq=freq, tz=zone)
    *counts, occasion = with_holidays(Panel(np.zeros((len(index), 1)), index, ("a",), freq), code).covariates
    table = pd.DataFrame(np.hstack([each.values for each in counts]), index, ["on", "before", "after"])
    return table.assign(occasion=np.array(occasion.categories)[occasion.values[:, 0].astype(int)])


@pytest.mark.parametrize(
    ("code", "freq", "time", "expected"),
    [
        ("DE", "D", "2024-03-29", [1, 0, 0, "Good Friday"]),
        ("DE", "D", "2023-04-06", [0, 1, 0, "Good Friday -1"]),
        ("DE", "D", "2024-05-30", [0, 0, 0, "none"]),
        ("de-by", "D", "2024-05-30", [1, 0, 0, "Corpus Christi"]),
        ("US", "D", "2024-03-31", [0, 0, 0, "Easter Sunday"]),
        ("US", "D", "2023-01-02", [1, 0, 1, "day in lieu"]),
        ("US", "B", "2024-05-24", [0, 1, 0, "Memorial Day -1"]),
        ("US", "W-FRI", "2023-11-24", [1, 0, 1, "Thanksgiving Day"]),
        ("US", "W-MON", "2023-11-20", [1, 0, 0, "Thanksgiving Day"]),
        ("DE", "MS", "2024-03-01", [1, 1, 0, "Good Friday"]),
        ("DE", "ME", "2023-12-31", [2, 1, 0, "none"]),
    ],
)
def test_a_step_has_its_holidays(code, freq, time, expected, monkeypatch):
    monkeypatch.setenv("LANGUAGE", "de")
    assert calendar(code, "2022-01-01", "2024-12-31", freq).loc[time].tolist() == expected


def test_hours_go_by_their_local_day_and_the_last_row_knows_of_tomorrow():
    table = calendar("DE", "2023-10-02", "2023-12-24 23:00", "h", "Europe/Berlin")
    assert table.loc["2023-10-03", "on"].sum() == table["on"].sum() == 24
    assert table["occasion"].iloc[-1] == "Christmas Day -1"


@pytest.mark.parametrize("freq", ["15min", "bh", "3D", "2W-WED", "SMS-15", "BME", "QS-JAN", "YE-DEC"])
def test_any_frequency_has_a_calendar(freq):
    table = calendar("IN", "2021-01-01", "2023-12-31", freq)
    assert table["on"].sum() > 0 and table["occasion"].nunique() <= MOST_OCCASIONS


@pytest.mark.parametrize("code", ["US", "DE", "CA"])
def test_easter_is_an_occasion_in_months_even_while_it_has_only_fallen_in_april(code):
    short, long = (calendar(code, "2017-01-01", end, "MS")["occasion"] for end in ("2022-12-01", "2024-12-01"))
    assert short["2019-04-01"] != "none"
    assert short.equals(long[: len(short)])


def test_easter_sunday_is_an_occasion_in_a_year_before_a_calendar_took_up_good_friday():
    short, long = (calendar("RW", "2004-01-01", end, "D")["occasion"] for end in ("2004-12-31", "2020-12-31"))
    assert short["2004-04-11"] == long["2004-04-11"] == "Easter Sunday"


def test_a_country_says_what_most_of_its_subdivisions_take_off():
    assert "Easter Monday" in days_that_it_lacks("GB", 2024) and "GB-ENG, GB-NIR" in days_that_it_lacks("GB", 2024)
    assert "Thanksgiving" in days_that_it_lacks("CA", 2024) and "CA-ON" in days_that_it_lacks("CA", 2024)
    assert [days_that_it_lacks(code, 2024) for code in ("GB-ENG", "US", "DE", "EC")] == [None] * 4
