"""Totals of longer periods before the finer rows."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

SWITCH = pd.Timestamp("2024-01-01")


def history(fine, coarse, periods=12, merge="sum", seed=0):
    """Return a table that starts with coarse rows, and its fine rows alone."""
    rng, start = np.random.default_rng(seed), pd.date_range(end=SWITCH, periods=periods + 1, freq=coarse)[0]
    index = pd.date_range(start, SWITCH, freq=fine).union(pd.date_range(SWITCH, periods=60, freq=fine))
    table = pd.DataFrame(rng.normal(1, 0.1, (len(index), 2)) * [100, 7], index.rename("time"), ["a", "b"])
    later = table[table.index >= SWITCH]
    return pd.concat([table[table.index < SWITCH].resample(coarse).agg(merge), later]), later


@pytest.mark.parametrize(
    ("fine", "coarse", "periods"),
    [
        ("D", "MS", 30),
        ("D", "ME", 5),
        ("B", "MS", 12),
        ("D", "W", 20),
        ("W-MON", "MS", 24),
        ("MS", "QS", 8),
        ("MS", "YS", 3),
        ("QS", "YS", 6),
        ("D", "YS", 8),
        ("h", "D", 40),
        ("15min", "h", 48),
        ("30min", "h", 48),
    ],
)
def test_the_table_reads_as_its_fine_rows_alone(usual, fine, coarse, periods):
    table, later = history(fine, coarse, periods, seed=periods)
    for shaped in (table, table.reset_index().melt("time").sample(frac=1, random_state=0)):
        reading = usual(shaped)
        assert list(reading.panel.index) == list(later.index)
        assert_array_equal(reading.panel.values, later)
        assert "data.coarse=keep" in reading.facts["skipped"]


def test_years_then_months_then_days_with_a_month_missing(usual):
    table, later = history("D", "MS", 48)
    table = pd.concat([table[:"2022"].resample("YS").sum(), table["2023":].drop(pd.Timestamp("2023-05-01"))])
    assert_array_equal(usual(table).panel.values, later)


def test_each_series_may_turn_daily_at_its_own_time(usual):
    table, later = history("D", "MS")
    daily = pd.Series(50.0, pd.date_range("2023-03-01", later.index[-1]))
    wide = pd.concat([table, daily.rename("c")], axis=1, sort=True).rename_axis("time")
    for shaped in (wide, wide.reset_index().melt("time").dropna()):
        panel = usual(shaped).panel
        assert panel.observed.sum(0).tolist() == [60, 60, len(daily)] and np.nanmax(panel.values) < 150


def test_totals_stay_if_the_rows_are_summed_to_their_periods_and_go_if_to_shorter_ones(usual):
    table, later = history("D", "MS")
    assert len(usual(table, freq="MS", duplicates="sum").panel) == 14
    weekly = {"freq": "W", "duplicates": "sum"}
    assert_array_equal(usual(table, **weekly).panel.values, usual(later, **weekly).panel.values)


@pytest.mark.parametrize(("fine", "coarse"), [("D", "MS"), ("MS", "QS"), ("30min", "h")])
def test_coarser_readings_of_a_level_stay(usual, fine, coarse):
    table, _ = history(fine, coarse, merge="mean")
    assert usual(table).panel.observed.sum() == table.size


def test_large_scattered_rows_at_the_start_stay(usual):
    days = SWITCH + pd.to_timedelta([0, 3, 20, 26, 50, 53, *range(70, 130)], unit="D")
    table = pd.DataFrame({"a": [900.0] * 6 + [100.0] * 60}, days)
    assert usual(table, absent="missing").panel.observed.sum() == 66
