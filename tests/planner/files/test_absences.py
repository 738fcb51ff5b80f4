import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from mvforecast import InputError
from mvforecast.planner.files import ReadOptions, read

NAN = np.nan
DAYS = pd.date_range("2024-01-01", periods=60)


def log(*rows):
    return pd.DataFrame([(DAYS[day], *rest) for day, *rest in rows], columns=["day", "item", "units"])


def test_zeros_go_from_a_series_first_row_to_the_last_value_and_not_into_empty_cells():
    rows = log((0, "a", 1), (1, "a", NAN), (4, "a", 2), (2, "b", 3), (6, "a", NAN))
    reading = read(rows, ReadOptions(absent="zero", id="item", freq="D"))
    assert_array_equal(reading.panel.values.T, [[1, NAN, 0, 0, 2], [NAN, NAN, 3, 0, 0]])
    assert np.isnan(reading.future.values).all()


def test_a_wide_table_and_counted_events_follow_the_same_rule():
    table = pd.DataFrame({"a": [1, NAN, 2], "b": [NAN, 5, 6]}, DAYS[[0, 2, 4]])
    values = read(table, ReadOptions(absent="zero", freq="D")).panel.values
    assert_array_equal(values.T, [[1, 0, NAN, 0, 2], [NAN, NAN, 5, 0, 6]])
    events = log((0, "a", 1), (0, "a", 1), (1, "b", 1), (2, "a", 1)).drop(columns="units")
    values = read(events, ReadOptions(absent="zero", id="item", freq="D", duplicates="count")).panel.values
    assert_array_equal(values.T, [[2, 0, 1], [NAN, 1, 0]])


SUMMED = {"freq": "D", "duplicates": "sum"}
YEAR = pd.date_range("2024-01-01", periods=300)


def events(rng, rates, timed=True):
    """Each item's orders come at its own rate for a day."""
    days, items = np.nonzero(counts := rng.poisson(rates, (len(YEAR), len(rates))))
    days, items = (each.repeat(counts[counts > 0]) for each in (days, items))
    times = YEAR[days] + pd.to_timedelta(timed * rng.integers(0, 86400, len(days)), unit="s")
    return pd.DataFrame({"day": times, "item": [f"i{item}" for item in items], "units": rng.integers(1, 4, len(days))})


def meters(rng, own_step, lost=0.0, jitter=0):
    """Three meters, of which the first is out from the 100th day to the 130th."""
    times = pd.date_range(YEAR[0], YEAR[-1] + pd.Timedelta(hours=23), freq=own_step)
    table = pd.MultiIndex.from_product([times, list("abc")], names=["day", "item"]).to_frame(index=False)
    table["day"] += pd.to_timedelta(rng.integers(0, jitter + 1, len(table)), unit="s")
    is_out = (table["item"] == "a") & table["day"].between(YEAR[100], YEAR[130], inclusive="left")
    return table.assign(units=rng.gamma(4, 5, len(table)))[~is_out & (rng.random(len(table)) >= lost)]


@pytest.mark.parametrize("seed", range(12))
def test_the_sums_of_any_log_are_zero_where_nothing_happened(usual, seed):
    rng = np.random.default_rng(seed)
    freq = ("D", "W", "D")[seed % 3]
    rates = rng.lognormal(rng.uniform(-2, 0.5), 1, rng.integers(1, 12)) / (7 if freq == "W" else 1)
    table = events(rng, np.r_[0.1, rates], timed=seed % 2)
    if seed % 4 == 0:
        table = table.groupby(["day", "item"], as_index=False).sum()
    keys = {"id": "item", "freq": freq, "duplicates": "sum", "partial": "keep"}
    reading = usual(table, **keys)
    assert_array_equal(reading.panel.values, usual(table, absent="zero", **keys).panel.values)
    assert "data.absent=missing" in reading.facts["assumed"]
    assert not (usual(table, absent="missing", **keys).panel.values == 0).any()


def test_a_busy_till_without_ids_is_zero_on_the_day_that_it_was_closed(usual):
    table = events(np.random.default_rng(0), [80]).drop(columns="item")
    panel = usual(table[table["day"].dt.normalize() != YEAR[50]], **SUMMED).panel
    assert panel.values[panel.index.get_loc(YEAR[50]), 0] == 0


@pytest.mark.parametrize(
    ("own_step", "freq", "lost", "jitter"),
    [("h", "D", 0, 0), ("h", "D", 0.15, 0), ("2h", "D", 0.02, 900), ("D", "W", 0.03, 0), ("D", "D", 0.03, 0)],
)
def test_an_outage_in_summed_readings_is_a_gap(usual, own_step, freq, lost, jitter):
    table = meters(np.random.default_rng(0), own_step, lost, jitter)
    for shaped in (table, table[table["item"] == "a"].drop(columns="item")):
        panel = usual(shaped, freq=freq, duplicates="sum", id=["item"] * ("item" in shaped)).panel
        assert np.isnan(panel.values[(panel.index > YEAR[108]) & (panel.index < YEAR[128]), 0]).all()
        assert not (panel.values == 0).any()


@pytest.mark.parametrize("price", [1, 19.99])
def test_a_log_that_is_not_summed_is_refused_with_a_key_for_each_reading(usual, price):
    table = events(np.random.default_rng(0), [0.2, 0.3, 5], timed=False).groupby(["day", "item"], as_index=False).sum()
    table["units"] *= price
    with pytest.raises(InputError, match=r"data\.absent=zero.*data\.absent=missing"):
        usual(table)
    assert [(usual(table, absent=key).panel.values == 0).any() for key in ("zero", "missing")] == [True, False]


@pytest.mark.parametrize(
    ("days", "units"),
    [
        pytest.param(np.r_[:50, 90:130, 170:200, 260:300], [1, 2, 5], id="outages"),
        pytest.param(np.arange(0, 300, 7), [1, 2, 5], id="weekly among daily"),
        pytest.param(np.arange(300) ** 2 % 299, [0, 1, 2], id="zeros are written"),
        pytest.param(np.arange(300) ** 2 % 299, [80.1, 79.5, 81], id="a level"),
        pytest.param(np.flatnonzero(np.arange(300) % 23), [1, 2, 5], id="a few gaps"),
    ],
)
def test_ordinary_gaps_pass(usual, days, units):
    days = np.unique(days)
    rare = pd.DataFrame({"day": YEAR[days], "item": "rare", "units": np.resize(units, len(days))})
    common = pd.DataFrame({"day": YEAR, "item": "common", "units": 50 + np.arange(300) % 3})
    assert usual(pd.concat([common, rare])).panel.observed.sum() == 300 + len(days)


@pytest.mark.parametrize("keys", [{}, {"duplicates": "count", "freq": "h"}])
def test_a_table_with_an_id_and_a_time_for_each_row_is_refused_before_its_panel_is_made(usual, keys):
    times = pd.date_range("2020-01-01", periods=20_000, freq="h")
    table = pd.DataFrame({"time": times, "id": [f"order {row}" for row in range(len(times))], "y": 1.5})
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=r"data\.id"):
            usual(table, id="id", **keys)
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()
