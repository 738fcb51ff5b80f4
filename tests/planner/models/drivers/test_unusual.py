"""Finding unusual stretches and wild last rows."""

import numpy as np
import pandas as pd
import pytest

from mvforecast.planner.models.drivers.unusual import has_wild_last_row, unusual_stretches

YEARS = {"D": 364, "W": 52, "MS": 12}


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def seasonal(freq, rng):
    time = np.arange(5 * YEARS[freq] + 3)[:, None] / YEARS[freq]
    return 100 * (1 + (time % 1 > 0.8)) * 1.05**time * rng.lognormal(0, 0.04, (len(time), 3))


@pytest.mark.parametrize("freq", YEARS)
@pytest.mark.parametrize("factor", [0.3, 2.2])
def test_a_stretch_that_came_once_is_found_with_its_rows_and_size(freq, factor, rng):
    values, year = seasonal(freq, rng), YEARS[freq]
    first, stop = 3 * year + year // 6, 3 * year + year // 2
    values[first:stop, 1] *= factor
    ((column, rows, found),) = unusual_stretches(values, freq)
    assert column == 1 and first - 1 <= rows.start <= first and stop <= rows.stop <= stop + 1
    assert found == pytest.approx(factor, rel=0.1)


@pytest.mark.parametrize("freq", YEARS)
def test_a_yearly_peak_a_new_level_gaps_and_slow_sellers_are_not_unusual(freq, rng):
    values = seasonal(freq, rng)
    values[len(values) // 2 + 2 :, 0] *= 3
    values[: len(values) // 3, 1] = np.nan
    values[:, 2] = rng.poisson(0.3, len(values))
    assert unusual_stretches(values, freq) == unusual_stretches(-values, freq) == []


def test_a_peak_of_the_last_two_years_a_long_slump_and_a_young_series_have_no_stretch(rng):
    values = seasonal("W", rng)
    for year in (3, 4):
        values[52 * year + 10 : 52 * year + 16, 0] *= 2
    values[160:222, 1] *= 0.4
    values[:150, 2] = np.nan
    values[230:236, 2] *= 0.3
    assert all(
        column == 1 and 159 <= rows.start < rows.stop <= 223 for column, rows, _ in unusual_stretches(values, "W")
    )


def test_closed_sundays_and_gaps_do_not_break_a_stretch(rng):
    values = seasonal("D", rng)[:, :2]
    values[1200:1228] *= 0.4
    values[::7, 0], values[::5, 1] = 0, np.nan
    spans = [(rows.start, rows.stop) for _, rows, _ in unusual_stretches(values, "D")]
    np.testing.assert_allclose(spans, [(1200, 1228)] * 2, atol=1)


def weeks_of(freq, weeks, rng):
    """Return a shop that is shut at night and quiet at the weekend, and a meter that is neither."""
    index = pd.date_range("2024-01-01 05:00", pd.Timestamp("2024-01-03") + pd.Timedelta(weeks=weeks), freq=freq)
    shop = index.hour.isin(range(8, 20)) * np.where(index.day_of_week > 4, 0.3, 1)
    meter = 2 + np.sin(index.hour * np.pi / 12)
    return index, 100 * np.column_stack([shop, meter]) * rng.lognormal(0, 0.05, (len(index), 2))


@pytest.mark.parametrize(("freq", "weeks"), [("h", 4), ("h", 30), ("15min", 3), ("5min", 3), ("3h", 8)])
@pytest.mark.parametrize("factor", [0, 0.3, 2.5])
def test_an_outage_or_a_rush_of_some_hours_is_found_against_other_weeks(freq, weeks, factor, rng):
    index, values = weeks_of(freq, weeks, rng)
    assert unusual_stretches(values, freq) == []
    (struck,) = np.nonzero((index.date == (index[-1] - pd.Timedelta(days=6)).date()) & index.hour.isin(range(9, 18)))
    values[struck] *= factor
    stretches = unusual_stretches(values, freq)
    assert [(column, rows.start, rows.stop) for column, rows, _ in stretches] == [
        (column, struck[0], struck[-1] + 1) for column in (0, 1)
    ]
    assert [each.factor for each in stretches] == pytest.approx([factor] * 2, rel=0.15, abs=0.02)


def test_a_strike_of_three_days_is_one_stretch_though_the_nights_are_shut(rng):
    index, values = weeks_of("h", 6, rng)
    struck = (index >= "2024-02-06") & (index < "2024-02-09")
    values[struck] *= 0.1
    rows = unusual_stretches(values[:, :1], "h")[0].rows
    assert index[rows][[0, -1]].tolist() == [pd.Timestamp("2024-02-06 08:00"), pd.Timestamp("2024-02-08 19:00")]


@pytest.mark.parametrize("days", [1, 2])
def test_quiet_mornings_that_may_go_on_are_left_alone(days, rng):
    index, values = weeks_of("h", 6, rng)
    values[(index > index[-1] - pd.Timedelta(days=days)) & index.hour.isin(range(8, 13))] *= 0.3
    assert unusual_stretches(values, "h") == []


def test_neither_side_of_a_fortnightly_pattern_is_unusual(rng):
    for factor in np.linspace(2, 3.5, 16):
        index, values = weeks_of("h", 4, rng)
        values[(index.day_of_year % 14 == 4) & index.hour.isin(range(8, 18))] *= factor
        assert unusual_stretches(values, "h") == []


def test_small_counts_have_no_stretches_by_chance(rng):
    _, values = weeks_of("h", 8, rng)
    assert len(unusual_stretches(rng.poisson(np.tile(values, 100) / 90).astype(float), "h")) <= 1


def test_a_warm_day_and_an_outage_that_is_not_over_are_left_alone(rng):
    _, values = weeks_of("h", 6, rng)
    values[-200:-176] *= 1.3
    values[-12:] *= 0.2
    assert unusual_stretches(values, "h") == []


def test_a_last_row_is_wild_only_far_outside_a_long_enough_history(rng):
    values = rng.normal(100, 5, (40, 6))
    values[:30, 4], values[:, 5] = np.nan, rng.poisson(0.2, 40)
    values[-1] = 900, 1, 0, 120, 900, 30
    assert has_wild_last_row(values).tolist() == [True, True, False, False, False, False]
    assert not has_wild_last_row(np.r_[1:40, 900.0][:, None]).any()
