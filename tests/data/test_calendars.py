import pandas as pd
import pytest
from pandas.tseries import offsets

from mvforecast import InputError
from mvforecast.data.frequency import following, normalize, season_places, seasons, time_range


@pytest.mark.parametrize(
    ("freq", "theirs", "periods"),
    [
        ("D open Mon-Sat", offsets.CustomBusinessDay(weekmask="1111110"), (6,)),
        ("D open Mon-Thu Sun", offsets.CustomBusinessDay(weekmask="1111001"), (5,)),
        (
            "h open Mon-Fri 09:00-12:00 13:00-17:00",
            offsets.BusinessHour(start=["09:00", "13:00"], end=["12:00", "17:00"]),
            (7, 35),
        ),
    ],
)
@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
def test_open_steps_are_those_of_pandas_business_offsets(freq, theirs, periods, zone):
    start = pd.Timestamp("2024-03-04 09:00" if "h" in freq.split() else "2024-03-04")
    expected = pd.date_range(start, periods=300, freq=theirs).tz_localize(zone)
    assert (normalize(freq), seasons(freq)) == (freq, periods)
    assert list(time_range(expected[0], freq, periods=300)) == list(expected)
    assert list(time_range(None, freq, end=expected[-1], periods=300)) == list(expected)
    assert list(following(expected[:7], freq, 293)) == list(expected[7:])


@pytest.mark.parametrize(("rule", "variation"), [("Jan-29", "nearest"), ("Jan-26", "last")])
def test_fiscal_years_end_where_pandas_years_of_52_and_53_weeks_do(rule, variation):
    ends = pd.date_range("2000-06-01", periods=30, freq=offsets.FY5253(weekday=5, startingMonth=1, variation=variation))
    index = time_range(ends[0], f"4-5-4 from Sun {rule} ends", end=ends[-1])
    assert list(index[::12]) == list(ends)
    weeks = (index[1:] - index[:-1]).days.to_numpy().reshape(-1, 12) // 7
    assert (weeks[:, :11] == [4, 5, 4, 4, 5, 4, 4, 5, 4, 4, 5]).all() and set(weeks[:, 11]) == {4, 5}
    assert season_places(index[1:], f"4-5-4 from Sun {rule} ends")[0].ravel().tolist() == list(range(12)) * 29


@pytest.mark.parametrize(
    "freq", ["h open 09:00-17:00", "W open Mon", "D open Mo", "4-4-4 from Sun Jan-29", "4-4-5 from Sun Feb-30"]
)
def test_a_mistyped_calendar_is_refused(freq):
    with pytest.raises(InputError, match="is not a frequency"):
        normalize(freq)
