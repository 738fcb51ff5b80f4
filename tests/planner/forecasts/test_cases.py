"""Each file in `cases` is invented, and imitates a kind of real file whose forecast could not be used."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mvforecast

# `mvf` also moves to an empty folder, which takes the runs that Python's forecasts write.
pytestmark = pytest.mark.usefixtures("no_charts", "mvf")

CASES = Path(__file__).parent / "cases"


@pytest.fixture
def forecast(mvf, monkeypatch):
    """The table that the one command writes for a case, by series, and its warnings.

    The backtest has a model of its own and would double the time, so it is left out unless a `run_dir` is named.
    """
    monkeypatch.setattr(
        "mvforecast.planner.forecasts.fitting.has_backtest", lambda config, _: config.run_dir is not None
    )

    def forecast(case, horizon, *keys):
        outcome = mvf("forecast", CASES / f"{case}.csv", f"data.horizon={horizon}", "out=next.parquet", *keys)
        assert outcome.status == 0, outcome.err
        return pd.read_parquet("next.parquet").set_index(["series", "timestamp"]), outcome.err

    return forecast


def medians_of(table):
    return table["q0.5"].unstack("series")


def truth_of(case):
    return pd.read_csv(CASES / "truth" / f"{case}.csv", index_col=0, parse_dates=True)


def test_a_price_above_all_earlier_ones_keeps_its_elasticity_in_a_wider_band_with_a_warning(forecast):
    table, warnings = forecast("price_rise", 6, "data.covariates=price")
    np.testing.assert_allclose(medians_of(table), truth_of("price_rise"), rtol=0.05)
    widths = ((table["q0.95"] - table["q0.05"]) / table["q0.5"])["alder"].to_numpy()
    assert (np.diff(widths) > 0).all() and widths[-1] > 4 * widths[0]
    assert "'price' reaches 6" in warnings and "(2.8 to 4)" in warnings


def test_items_at_their_own_prices_share_an_effect_in_any_order():
    long, truth = pd.read_csv(CASES / "own_prices.csv"), truth_of("own_prices")
    for order in (list(truth), list(truth)[::-1]):
        options = {"data.covariates": "price", "data.select": order}
        paths = mvforecast.forecast(long, horizon=14, windows=1, options=options).samples
        assert np.abs(np.median(paths, 0) / truth[order] - 1).to_numpy().mean() < 0.03


def test_demand_rises_with_heat_and_with_cold(forecast):
    median = medians_of(forecast("u_shape", 7, "data.covariates=temp")[0])
    # What followed has noise of up to 5% around this curve, from which the file was drawn.
    temperatures = pd.read_csv(CASES / "u_shape.csv")["temp"].to_numpy()[-7:, None]
    np.testing.assert_allclose(median, [1000, 400, 150] * (1 + 0.04 * np.abs(temperatures - 17)), rtol=0.04)
    assert np.abs(median.to_numpy() / truth_of("u_shape").to_numpy() - 1).mean() < 0.03


def test_closed_days_are_zero_in_every_path(forecast):
    table, _ = forecast("closed_flag", 14, "data.covariates=open")
    is_open = pd.read_csv(CASES / "closed_flag.csv")["open"].to_numpy()[-14:] == 1
    assert ((table["mean"].unstack("series").to_numpy() > 0) == is_open[:, None]).all()


@pytest.mark.parametrize(
    ("case", "horizon", "days", "height"),
    [
        ("payday", 28, ["2025-06-01", "2025-06-15"], 300),
        ("month_end", 28, ["2025-05-31"], 400),
        ("last_business_day", 20, ["2025-05-30"], 400),
    ],
)
def test_a_day_of_the_month_is_found_without_being_asked_for(forecast, case, horizon, days, height):
    alder = medians_of(forecast(case, horizon, "model.fine_tune=false")[0])["alder"]
    np.testing.assert_allclose(alder, np.where(alder.index.isin(pd.to_datetime(days)), height, 100), rtol=0.05)


def test_deep_holidays_are_counted_once(forecast):
    alder = forecast("holiday_depth", 49, "data.holidays=US")[0].loc["alder"]
    for day, expected in (("2019-11-28", 300), ("2019-12-25", 220)):
        assert alder.loc[day, "q0.5"] == pytest.approx(expected, rel=0.1)


def test_misses_on_holidays_suggest_their_calendar(forecast):
    warnings = forecast("holiday_depth", 7, "model.fine_tune=false")[1]
    assert "Try data.holidays=US" in warnings


@pytest.mark.parametrize(
    "keys", [["model.fine_tune=false"], ["model=random_walk", "data.domain=real", "data.upper=100"]]
)
def test_no_percentage_passes_its_ceiling(forecast, keys):
    _, warnings = forecast("percent_ceiling", 28, "samples_out=paths.parquet", *keys)
    assert pd.read_parquet("paths.parquet").filter(like="sample").to_numpy().max() == 100
    assert ("100 for alder" in warnings) == (len(keys) == 1)


@pytest.mark.parametrize("model", ["auto", "random_walk"])
def test_a_running_total_never_falls(model, caplog):
    paths = mvforecast.forecast(CASES / "running_total.csv", horizon=28, model=model).samples
    last = pd.read_csv(CASES / "running_total.csv", index_col=0).to_numpy()[-1]
    assert (np.diff(paths, axis=1) >= 0).all() and (paths[:, 0] >= last).all()
    assert "cannot fall: alder, birch, cedar" in caplog.text


def test_a_jump_of_a_week_ago_stays(forecast):
    alder = forecast("level_shift", 14)[0].loc["alder"]
    assert alder["q0.5"].between(103, 109).all()
    assert alder["q0.05"].iloc[-1] < 90


def test_steady_growth_goes_on_in_a_narrow_band(forecast):
    alder = forecast("steady_growth", 10)[0].loc["alder"]
    assert alder["q0.5"].iloc[0] == pytest.approx(13_250, rel=0.01)
    assert 12_900 < alder["q0.05"].iloc[0] < alder["q0.95"].iloc[0] < 13_600
    assert (np.diff(alder["q0.5"]) > 0).all()


def test_a_long_horizon_keeps_the_level_and_the_week(forecast):
    median = forecast("long_horizon", 90)[0].loc["alder", "q0.5"]
    weekdays = median.index.day_of_week < 5
    assert median[weekdays].between(95, 105).all()
    assert (median[~weekdays] > 120).all()


@pytest.mark.parametrize(
    ("case", "horizon", "peak", "height"),
    [("december_peak", 12, "2023-12-01", 160), ("weekly_christmas", 8, "2023-12-22", 170)],
)
def test_a_yearly_peak_that_was_there_twice_comes_again(forecast, case, horizon, peak, height):
    median = forecast(case, horizon)[0].loc["alder", "q0.5"]
    assert (median.idxmax(), median.max()) == (pd.Timestamp(peak), pytest.approx(height, rel=0.1))


@pytest.mark.parametrize("model", ["auto", "seasonal_ensemble"])
def test_the_peak_stays_at_eight_after_the_clocks_change(forecast, model):
    table, _ = forecast("clock_change", 24, "data.timezone=Europe/Berlin", f"model={model}", "trainer.max_steps=4")
    assert table.loc["alder", "q0.5"].idxmax() == pd.Timestamp("2023-10-30 08:00", tz="Europe/Berlin")


def test_days_without_an_order_are_zeros_if_the_user_says_so_and_is_asked_otherwise(forecast, mvf):
    table, warnings = forecast("sparse_orders", 14, "data.absent=zero")
    assert table.loc["urn", "mean"].mean() == pytest.approx(0.5, abs=0.25)
    assert "data.absent" not in warnings
    refused = mvf("inspect", CASES / "sparse_orders.csv")
    assert refused.status == 2 and "data.absent=zero" in refused.err


def test_days_without_an_order_are_zeros_in_a_summed_log(forecast):
    table, warnings = forecast("order_log", 4, "data.freq=D", "data.duplicates=sum", "model.fine_tune=false")
    assert table["mean"].sum() / 4 == pytest.approx(5.1, rel=0.2)
    assert "data.absent=missing" in warnings


def test_a_last_week_that_was_cut_short_is_forecast_and_not_read(forecast):
    table, warnings = forecast("cut_week", 4, "model.fine_tune=false")
    assert medians_of(table).index[0] == pd.Timestamp("2025-04-14")
    np.testing.assert_allclose(medians_of(table).sum(axis=1), 400, rtol=0.015)
    assert table["q0.05"].min() > 92 and table["q0.95"].max() < 108
    assert "data.partial=keep" in warnings


def test_a_sensors_code_is_not_forecast(forecast):
    table, warnings = forecast("sensor_codes", 7, "model.fine_tune=false")
    np.testing.assert_allclose(medians_of(table)["alder"], 9, atol=2)
    assert "data.codes=keep" in warnings


def test_monthly_totals_before_daily_rows_are_not_read_as_days(forecast):
    table, warnings = forecast("monthly_then_daily", 92, "model.fine_tune=false")
    assert table["mean"].sum() == pytest.approx(9190, rel=0.03)
    assert "data.coarse=keep" in warnings and "data.absent" not in warnings


def test_a_series_that_ended_is_named_and_is_not_in_the_total(forecast):
    table, warnings = forecast("discontinued", 14, "trainer.max_steps=4")
    assert pd.read_parquet("next_total.parquet")["q0.5"].between(90, 110).all()
    assert "ended long ago" in warnings and "birch (last value 2023-03-02)" in warnings
    assert "birch" not in table.index


@pytest.mark.parametrize(
    ("model", "takes_new"),
    [
        *((name, True) for name in ("auto", "analog", "deepar", "gp_copula", "deepstate", "ves", "mqcnn")),
        *((name, False) for name in ("var", "gru_realnvp", "nkf")),
    ],
)
def test_series_come_and_go(mvf, model, takes_new):
    def medians(case):
        outcome = mvf("forecast", "run=run", CASES / f"{case}.csv", "out=next.csv")
        assert outcome.status == 0, outcome.err
        return pd.read_csv("next.csv").groupby("series")["q0.5"].mean().to_dict(), outcome.err

    data = ("data=file", f"data.path={CASES / 'plain.csv'}", "data.horizon=7")
    assert mvf("train", *data, f"model={model}", "trainer.max_steps=3", "logger=none", "run_dir=run").status == 0
    found, warnings = medians("plain_new_series")
    expected = {"alder": 100, "birch": 100} | ({"cedar": 50} if takes_new else {})
    assert (found, "cedar" in warnings) == (pytest.approx(expected, rel=0.25), True)
    found, warnings = medians("plain_lost_series")
    assert (found, "birch" in warnings) == (pytest.approx({"alder": 100}, rel=0.25), True)


def test_analog_in_the_pool_stops_neither_a_new_series_nor_the_rest_of_a_lost_one(tmp_path, monkeypatch):
    monkeypatch.setattr(
        "mvforecast.planner.models.pool.forecaster.Pool._weigh", lambda *_: {"pretrained": 0.5, "analog": 0.5}
    )
    options = {"model.try_analog": True, "trainer.max_steps": 2}
    run = mvforecast.fit(CASES / "plain.csv", horizon=3, windows=1, run_dir=tmp_path, options=options)
    assert "analog 50%" in (tmp_path / "run.json").read_text()
    forecast = run.forecast(pd.read_csv(CASES / "plain_new_series.csv").drop(columns="birch"))
    assert forecast.series == ("alder", "cedar")
    assert np.median(forecast.samples, (0, 1)) == pytest.approx([100, 50], rel=0.2)


def test_daily_sums_where_the_clocks_change_at_midnight(forecast):
    forecast("midnight_change", 48, "data.timezone=America/Santiago", "totals.over=D", "model=seasonal_ensemble")
    days = pd.read_parquet("next_total_over_time.parquet")
    assert days.loc[days["timestamp"].dt.day == 8, "steps"].tolist() == [23]


def test_one_giant_leaves_the_dependence_of_the_others_alone():
    options = {"eval.num_samples": 2000, "model.fine_tune": False}
    paths = mvforecast.forecast(CASES / "one_giant.csv", horizon=7, windows=1, options=options).samples
    others = np.delete(paths[:, 0], paths.mean((0, 1)).argmax(), 1)
    assert np.corrcoef(others.T)[np.triu_indices(20, 1)].mean() == pytest.approx(0.31, abs=0.1)
    assert np.ptp(np.quantile(others.sum(1), [0.05, 0.95])) == pytest.approx(139, rel=0.2)


@pytest.mark.parametrize("model", ["auto", "random_walk"])
def test_a_total_column_is_forecast_as_the_total_and_counted_once(forecast, model):
    table, warnings = forecast("total_column", 7, f"model={model}", "run_dir=run", "eval.save_samples=true")
    total = pd.read_parquet("next_total.parquet").set_index("timestamp")
    assert "Total is the sum of other series" in warnings
    assert total["mean"].mean() == pytest.approx(350, rel=0.05)
    assert table.loc["Total"].to_numpy() == pytest.approx(total.to_numpy(), rel=1e-5)
    backtest, scores = np.load("run/samples.npz"), mvforecast.load("run").scores
    errors = backtest["samples"][..., 3].mean(1, dtype=float) - backtest["target"][..., 3]
    assert scores["mse_sum"] == pytest.approx(np.square(errors).mean(), rel=1e-3)


def test_rows_of_subtotals_are_in_no_group():
    wide = pd.read_csv(CASES / "total_column.csv").rename(columns={"Total": "all"})
    north = wide.melt("date", var_name="tree").assign(region="north")
    south = north.assign(region="south", value=north["value"].to_numpy().reshape(4, -1)[:, ::-1].ravel())
    options = {"data.id": ["region", "tree"], "totals.by": "region"}
    forecast = mvforecast.forecast(pd.concat([north, south]), horizon=3, model="random_walk", options=options)
    assert forecast.total(by="region")["mean"].to_numpy() == pytest.approx(350, rel=0.15)
    assert set(forecast.total(by="tree")["tree"]) == {"alder", "birch", "cedar"}


def test_sums_of_any_name_can_be_given_on_the_command_line_and_in_python(mvf):
    table = pd.read_csv(CASES / "total_column.csv").rename(columns={"Total": "Grand Total, 007", "alder": "Åland"})
    table.to_csv("trees.csv", index=False)
    outcome = mvf("inspect", "trees.csv", 'data.sums={"Grand Total, 007":[Åland,birch]}')
    assert "Grand Total, 007 of Åland, birch" in " ".join(outcome.out.split())
    options = {"data.sums": {"Grand Total, 007": ["Åland", "birch"]}}
    paths = mvforecast.forecast(table, horizon=2, model="random_walk", options=options).samples
    assert (paths[..., 3] == paths[..., :2].sum(-1)).all()


@pytest.mark.parametrize("shard_series", [5, 5000])
def test_a_small_series_beside_one_of_1e15_keeps_its_own_forecast(forecast, shard_series):
    keys = ("data.id=item", "data.value=sales", "data.covariates=price", "totals.by=region", "model.fine_tune=false")
    table, _ = forecast("extreme", 7, *keys, f"engine.shard_series={shard_series}")
    assert table.notna().all(axis=None) and table.loc["i0006", "q0.5"].between(40, 110).all()


def test_a_meter_rises_alike_at_any_level(mvf):
    readings = np.random.default_rng(0).poisson(3, (200, 1)).cumsum(0) + np.array([10**3, 10**8, 10**9, 10**12])
    meters = pd.DataFrame(readings, pd.date_range("2023-01-02", periods=200), list("abcd"))
    ahead = mvforecast.forecast(meters, horizon=7, windows=1, options={"model.fine_tune": False})
    rises = ahead.samples[:, -1].mean(0) - readings[-1]
    np.testing.assert_allclose(rises, 21, atol=7)
    assert np.ptp(rises) < 4


def test_values_past_the_limit_are_refused_and_one_row_is_carried_on(mvf):
    with pytest.raises(mvforecast.InputError, match="Values of a are over the limit"):
        mvforecast.forecast(pd.DataFrame({"a": 1e300, "b": 1.0}, pd.date_range("2024", periods=60)), horizon=7)
    one = pd.DataFrame({"a": [5.0]}, pd.date_range("2024", periods=1))
    assert mvforecast.forecast(one, horizon=7, options={"data.freq": "D"}).samples.mean() == pytest.approx(5, abs=1)
