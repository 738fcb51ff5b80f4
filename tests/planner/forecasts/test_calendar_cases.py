"""Invented files whose calendar, events, growth or groups must be understood. `cases/truth` has the answers."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mvforecast
from mvforecast.planner.files import ReadOptions, read
from mvforecast.planner.models.drivers.calendar import days_in_steps, significant_days

CASES = Path(__file__).parent / "cases"


@pytest.fixture(autouse=True)
def no_backtest(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    for module in ("fitting", "sequence"):
        monkeypatch.setattr(f"mvforecast.planner.forecasts.{module}.has_backtest", lambda *_: False)


def truth(case):
    return pd.read_csv(CASES / "truth" / f"{case}.csv", index_col=0).pivot(columns="series", values="expected")


def forecast(data, horizon, **keys):
    options = {key.replace("_", ".", 1): value for key, value in keys.items()} | {"model.fine_tune": False}
    return mvforecast.forecast(data, horizon=horizon, model="pretrained", options=options)


@pytest.mark.parametrize(
    ("case", "horizon", "holidays", "tolerance"),
    [
        ("ramadan_daily", 56, "ID", 0.15),
        ("lunar_daily", 59, "CN", 0.15),
        ("lunar_monthly", 6, "CN", 0.12),
        ("trading_days", 12, "DE", 0.02),
        ("fixed_date", 28, None, 0.15),
        ("week_53", 13, None, 0.15),
        ("week_53", 13, "DE", 0.2),
        ("closed_holidays", 21, "DE", 0.1),
    ],
)
def test_every_step_follows_the_calendar(case, horizon, holidays, tolerance):
    ahead = forecast(CASES / f"{case}.csv", horizon, data_holidays=holidays)
    np.testing.assert_allclose(np.median(ahead.samples, 0), truth(case)[list(ahead.series)], rtol=tolerance)


def test_a_price_without_rows_on_holidays_does_not_fall_to_zero_and_counts_are_named(caplog):
    table = pd.read_csv(CASES / "closed_holidays.csv", index_col=0).assign(birch=lambda rows: rows["birch"] + 0.25)
    ahead = forecast(table, 21, data_holidays="DE")
    on_christmas = ahead.samples[:, ahead.timestamps.get_loc("2024-12-25")]
    assert not on_christmas[:, 0].any() and np.median(on_christmas[:, 1]) > 40
    assert any("holiday" in text and text.endswith("alder, cedar.") for text in caplog.messages)


def test_kinds_of_day_are_counted_as_a_calendar_has_them():
    months = pd.date_range("2024-01-01", periods=5, freq="MS")
    counts = days_in_steps(months, "MS", ["working days (DE)", "Lunar New Year (CN), days -14 to -1", "Fridays"])
    assert (counts - counts.iloc[0]).T.round().to_numpy().tolist() == [
        [0, -1, -2, -1, -2],
        [0, 4, -5, -5, -5],
        [0, 0, 1, 0, 1],
    ]


@pytest.mark.parametrize(("freq", "rows"), [("D", 1500), ("W-MON", 300), ("MS", 120)])
def test_noise_seldom_shows_a_kind_of_day(freq, rows):
    index, rng = pd.date_range("2014-01-06", periods=rows, freq=freq), np.random.default_rng(0)
    assert sum(bool(significant_days(rng.normal(size=(rows, 3)), index, freq, "ID")) for _ in range(8)) <= 1


@pytest.mark.parametrize(
    ("case", "horizon", "first"), [("panic_weekly", 26, "2020-03-09"), ("lockdown_year", 12, "2020-03-01")]
)
def test_an_event_that_happened_once_does_not_return_and_is_named(case, horizon, first, caplog):
    ahead = forecast(CASES / f"{case}.csv", horizon)
    low, median, high = np.quantile(ahead.samples, [0.05, 0.5, 0.95], axis=0)
    np.testing.assert_allclose(median, truth(case)[list(ahead.series)], rtol=0.1)
    assert (high - low < 0.4 * median).all()
    assert any(first in text for text in caplog.messages)


@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
def test_a_storm_in_hourly_rows_is_named_with_its_hours_also_after_the_clocks_change(zone, caplog):
    index = pd.date_range("2024-03-09", periods=700, freq="h", name="time", tz=zone)
    trips = pd.Series(100 * index.hour.isin(range(8, 20)), index) * np.random.default_rng(0).normal(1, 0.04, 700)
    trips["2024-04-03 09:00":"2024-04-03 16:00"] *= 0.4
    forecast(trips.rename("trips").reset_index(), 24)
    assert any("2024-04-03 09:00" in text and "2024-04-03 16:00" in text for text in caplog.messages)


def test_one_huge_order_in_the_last_row_is_named_and_hardly_moves_the_mean(caplog):
    paths = forecast(CASES / "last_spike.csv", 6).samples[..., 0]
    assert 95 < paths.mean() < 120
    assert 700 < paths.max() < 1200
    assert any("2024-06-01" in text and "alder" in text for text in caplog.messages)


def test_a_young_item_has_its_siblings_december():
    ahead = forecast(CASES / "young_item.csv", 6)
    np.testing.assert_allclose(np.median(ahead.samples, 0), truth("young_item")[list(ahead.series)], rtol=0.15)


def test_steady_growth_carries_on_for_a_year():
    sums = forecast(CASES / "year_ahead.csv", 365).samples.sum(1)
    np.testing.assert_allclose(np.median(sums, 0), truth("year_ahead").sum(), rtol=0.06)


def test_a_cycle_of_111_hours_is_followed():
    expected = pd.read_csv(CASES / "truth" / "sawtooth_111h.csv")["expected"]
    assert np.abs(np.median(forecast(CASES / "sawtooth_111h.csv", 168).samples[..., 0], 0) - expected).mean() < 1


@pytest.mark.parametrize("layout", ["wide", "long"])
def test_the_rows_of_a_flagged_event_are_in_no_season(layout):
    table = pd.read_csv(CASES / "lockdown_flag.csv")
    if layout == "long":
        table = table.melt(["date", "lockdown"], var_name="item")
        table.loc[table["item"] == "cedar", "lockdown"] *= table["date"].str[5:7] != "07"
    ahead = forecast(table, 12, data_covariates="lockdown")
    low, may, high = np.quantile(ahead.samples[:, 4, 0], [0.05, 0.5, 0.95])
    assert may == pytest.approx(1063, rel=0.04) and high - low < 0.25 * may


def test_one_return_leaves_a_promotion_a_factor():
    medians = np.median(forecast(CASES / "one_return.csv", 13, data_covariates="promo").samples[..., 0], 0)
    assert medians[2] / medians[1] == pytest.approx(2.5, rel=0.1)


@pytest.mark.parametrize("ids", [[], ["region", "shop"]])
@pytest.mark.parametrize("shard_series", [1, 5000])
def test_a_shop_that_changed_its_region_counts_once_in_its_latest(ids, shard_series, monkeypatch):
    monkeypatch.setattr("mvforecast.planner.forecasts.shards.settings.ROWS_FOR_A_SERIES", 100)
    pd.read_csv(CASES / "moved_shop.csv").to_parquet("shops.parquet", row_group_size=50)
    ahead = forecast("shops.parquet", 8, data_id=ids, totals_by="region", engine_shard_series=shard_series)
    means = ahead.total(by="region").groupby("region")["mean"].mean()
    assert means.to_dict() == pytest.approx({"north": 60, "south": 250}, rel=0.05)


def test_a_sheet_for_each_year_is_one_table_in_either_direction():
    across = read(CASES / "sheet_per_year.xlsx", ReadOptions()).panel
    assert across.values.shape == (60, 3) and across.values[[0, -1], 0].tolist() == [689, 806]
    table = pd.DataFrame(across.values, across.index.rename("month"), across.names)
    with pd.ExcelWriter("down.xlsx") as book:
        for year, rows in reversed(list(table.groupby(table.index.year))):
            rows.to_excel(book, sheet_name=f"Sales {year}")
    np.testing.assert_array_equal(read(Path("down.xlsx"), ReadOptions()).panel.values, across.values)
