"""An unfinished last period in a file that arrives summed, and falls that are real."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from mvforecast import InputError
from mvforecast.data.frequency import seasons


def sales(freq="W-MON", rows=120, series=4, seed=0, end="2025-04-14"):
    rng, index = np.random.default_rng(seed), pd.date_range(end=end, periods=rows, freq=freq, name="time")
    season = 1 + 0.15 * np.sin(2 * np.pi * np.arange(rows) / seasons(freq)[0])
    values = np.outer(season * np.linspace(1, 1.3, rows), rng.uniform(50, 5000, series))
    return pd.DataFrame(values * rng.normal(1, 0.04, values.shape), index).add_prefix("s")


def cut(table, share):
    return table.mul(np.r_[np.ones(len(table) - 1), share], axis=0)


@pytest.mark.parametrize("seed", range(10))
def test_a_cut_period_is_left_out_and_a_whole_one_is_kept(usual, seed):
    rng = np.random.default_rng(seed)
    table = sales(("W-MON", "MS", "D", "QS", "h")[seed % 5], rng.integers(20, 150), rng.integers(2, 30), seed)
    assert_array_equal(usual(table).panel.values, table)
    unfinished = cut(table, rng.uniform(0, 0.55) * (seed > 0))
    for shaped in (unfinished, unfinished.reset_index().melt("time")):
        reading = usual(shaped)
        assert_array_equal(reading.panel.values, table[:-1])
        assert "data.partial=keep" in reading.facts["skipped"]
    assert [len(usual(unfinished, partial=key).panel) for key in ("keep", "dates")] == [len(table)] * 2


def test_the_cut_period_keeps_its_covariates_for_the_forecast(usual):
    reading = usual(cut(sales(), 0.7).assign(price=np.linspace(2, 3, 120)), covariates="price")
    assert reading.future.covariates[0].values.tolist() == [[3]]


@pytest.mark.parametrize(("freq", "rows", "back"), [("MS", 40, 12), ("D", 500, 365), ("W-MON", 120, 53)])
def test_a_fall_that_came_a_year_ago_too_is_real(usual, freq, rows, back):
    table = cut(sales(freq, rows), 0.3)
    table.iloc[-1 - back] *= 0.3
    assert len(usual(table).panel) == rows


def test_a_fall_that_a_flag_a_holiday_or_finer_timestamps_account_for_is_real(usual):
    flagged = cut(sales("D"), 0.2).assign(closed=np.arange(120) == 119)
    assert len(usual(flagged, covariates="closed").panel) == 120
    assert len(usual(cut(sales("D", end="2024-12-25"), 0.2), holidays="DE").panel) == 120
    hours = sales("h", 24 * 40, end="2025-04-14 23:00")
    hours.iloc[-24:] *= 0.3
    assert len(usual(hours, freq="D", duplicates="sum").panel) == 40


def test_a_fall_of_one_series_among_others_is_real(usual):
    table = sales()
    table.iloc[-1, 0] *= 0.2
    assert_array_equal(usual(table).panel.values, table)


def test_a_single_series_or_prices_that_fall_are_refused_with_a_key_for_each_reading(usual):
    prices = sales() * 0 + np.exp(np.random.default_rng(0).normal(0, 0.01, (120, 4)).cumsum(0))
    for table in (cut(sales(series=1), 0.3), cut(prices, 0.75)):
        with pytest.raises(InputError, match=r"data\.end=2025-04-07.*data\.partial=keep"):
            usual(table)
        assert (len(usual(table, end="2025-04-07").panel), len(usual(table, partial="keep").panel)) == (119, 120)


def test_a_return_from_a_promotion_and_a_second_closed_easter_stay(usual):
    promoted, closed = sales(), sales("D", 500, end="2025-04-21")
    promoted.iloc[-4:-1] *= 2
    closed.loc[["2024-04-01", "2025-04-21"]] = 0
    for table in (promoted, closed):
        assert_array_equal(usual(table).panel.values, table)


def test_a_low_count_by_chance_is_not_doubted(usual):
    counts = np.random.default_rng(0).poisson(9, 90)
    counts[-1] = 1
    assert len(usual(pd.DataFrame({"sold": counts}, pd.date_range("2024-01-01", periods=90))).panel) == 90
