"""The one command, refitting, and the sums and quantiles that a forecast is asked for."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mvforecast
from mvforecast.evaluation.quantiles import LEVELS
from tests.planner.forecasts.sales import NAMES, sales, wide
from tests.support import ROOT

pytestmark = pytest.mark.usefixtures("no_charts")


def shifted(days=120, last=20):
    """Noise around 10 that leaps to 50 for the last rows. `var` goes back to the mean that it was trained on."""
    values = np.random.default_rng(0).normal(10, 1, (days, 2)) + 40 * (np.arange(days) >= days - last)[:, None]
    return pd.DataFrame(values, pd.date_range("2024-01-01", periods=days), ["a", "b"])


def shops():
    return sales()[["shop", "day", "sold", "region"]]


def test_the_one_command_backtests_and_then_learns_from_all_the_rows(mvf):
    shifted().to_csv("a=b.csv")
    outcome = mvf("forecast", "a=b.csv", "data.horizon=5", "model=var")
    (run,) = Path("outputs").iterdir()
    assert "In a backtest, var made 5 forecasts of 5 steps" in outcome.out and "have not seen" not in outcome.err
    assert {"metrics.json", "forecast.csv", "forecast_total.csv", "forecast_report.html"} <= {
        path.name for path in run.iterdir()
    }
    table = pd.read_csv(run / "forecast.csv")
    assert table["mean"].min() > 35
    assert "have not seen" not in mvf("forecast", run, "out=again.csv").err
    pd.testing.assert_frame_equal(pd.read_csv("again.csv"), table)
    # The backtest stays that of a model which has not seen its windows.
    assert mvforecast.load(run).evaluate()["crps"] == mvforecast.load(run).scores["crps"] > 0.3


def test_refit_trains_a_new_run_on_the_rows_that_the_weights_had_not_seen(mvf):
    shifted().to_csv("old.csv")
    mvf("train", "data=file", "data.path=old.csv", "data.horizon=5", "model=var", "logger=none", "run_dir=run")
    assert "not seen the last 25 rows of 120" in mvf("forecast", "run=run", "out=stale.csv").err
    shifted(127).iloc[30:].to_csv("new.csv")
    assert "not seen the last 32 rows of 97" in mvf("forecast", "run=run", "data.path=new.csv", "out=x.csv").err
    before = sorted(Path("run").iterdir())
    assert "have not seen" not in mvf("forecast", "run=run", "refit=true", "run_dir=again", "out=next.csv").err
    assert pd.read_csv("stale.csv")["mean"].iloc[-1] < 25 < 35 < pd.read_csv("next.csv")["mean"].min()
    assert sorted(Path("run").iterdir()) == before
    assert mvforecast.load("again").scores["crps"] == mvforecast.load("run").scores["crps"]
    mvf("forecast", "run=run", "data.path=new.csv", "refit=true", "run_dir=newer", "out=next.csv")
    assert mvforecast.load("newer").scores["crps"] != mvforecast.load("run").scores["crps"]


def test_a_refit_of_a_run_from_a_table_keeps_its_own_copy(tmp_path):
    run = mvforecast.fit(shifted(), horizon=5, model="var", run_dir=tmp_path / "run")
    forecasts = [
        run.forecast(data, refit=True, options={"run_dir": tmp_path / name})
        for name, data in (("same", None), ("longer", shifted(130)))
    ]
    shutil.rmtree(run.path)
    for forecast in forecasts:
        np.testing.assert_array_equal(mvforecast.load(forecast.run_dir).forecast().samples, forecast.samples)


def test_a_backtest_refits_on_the_rows_before_a_window_and_no_others(tmp_path):
    def errors(name, frame, every):
        options = {"eval.refit_every": every}
        run = mvforecast.fit(frame, horizon=5, model="var", run_dir=tmp_path / name, options=options)
        return [tally["crps"][0] for tally in json.loads((run.path / "windows.json").read_text())]

    once, refitted = errors("once", shifted(), None), errors("twice", shifted(), 3)
    assert refitted[:3] == once[:3] and sum(refitted[3:]) < sum(once[3:]) / 2
    altered = shifted()
    altered.iloc[-5:] *= -9
    assert errors("altered", altered, 3)[:4] == refitted[:4]


def test_a_large_panel_catches_up_instead_of_starting_again(tmp_path, monkeypatch):
    monkeypatch.setattr("mvforecast.planner.forecasts.fitting.FEWEST_CELLS", 100)
    frame = shifted(200, last=0)
    # Only the rows that the backtest holds back show what a promotion does.
    frame["promotion"] = 0.0
    frame.iloc[[175, 180, 184, 190, 193, 197], 2] = 1
    frame[["a", "b"]] = frame[["a", "b"]].mul(1 + frame["promotion"], axis=0)
    frame.iloc[197:, :2] = np.nan
    options = {"data.covariates": "promotion", "trainer.max_steps": 2}
    forecast = mvforecast.forecast(frame, horizon=3, windows=8, run_dir=tmp_path / "run", options=options)
    assert json.loads((forecast.run_dir / "run.json").read_text())["all_rows"]["caught_up"]
    assert np.median(forecast.samples[..., 0], 0) == pytest.approx([20, 10, 10], rel=0.2)


def test_data_too_short_for_a_backtest_is_still_forecast(mvf):
    shifted(6, last=0).to_csv("short.csv")
    outcome = mvf("forecast", "short.csv", "data.horizon=8", "out=next.csv")
    assert "Too few rows (6) for a backtest" in outcome.err and "no backtest" in Path("next_report.html").read_text()
    assert pd.read_csv("next.csv")["q0.5"].between(5, 15).all()


def test_sums_are_those_of_the_joint_paths_and_the_backtest_scores_each(mvf):
    shops().to_csv("shops.csv", index=False)
    keys = ("totals.by=[region]", "totals.over=W", "eval.save_samples=true", "samples_out=paths.parquet")
    outcome = mvf("forecast", "shops.csv", "data.horizon=10", "model=var", "run_dir=run", "out=n.parquet", *keys)
    assert outcome.status == 0, outcome.err
    paths = pd.read_parquet("paths.parquet")
    paths["region"] = paths["series"].map(dict(zip(NAMES, ["north", "south", "north"], strict=True)))
    paths["week"] = paths["timestamp"].dt.to_period("W")
    for name, by in (
        ("groups", ["region", "timestamp"]),
        ("over_time", ["series", "week"]),
        ("total_over_time", ["week"]),
        ("groups_over_time", ["region", "week"]),
    ):
        table = pd.read_parquet(f"n_{name}.parquet")
        table = table.sort_values([column.replace("week", "timestamp") for column in by])
        sums = paths.groupby(by).sum(numeric_only=True)
        np.testing.assert_allclose(table["mean"], sums.mean(axis=1))
        np.testing.assert_allclose(table["q0.9"], np.quantile(sums, 0.9, axis=1, method="nearest"))
    assert table[["steps", "until"]].astype(str).to_numpy().tolist()[:2] == [["7", "2024-05-26"], ["3", "2024-05-29"]]
    means = pd.read_parquet("n_groups.parquet").groupby("timestamp")["mean"].sum()
    np.testing.assert_allclose(means, pd.read_parquet("n_total.parquet")["mean"])

    with np.load("run/samples.npz") as stored:
        in_north = np.isin(stored["series"], [NAMES[0], NAMES[2]])
        members = np.stack([in_north, ~in_north], 1)
        samples, target = stored["samples"] @ members, stored["target"] @ members
    error = target - np.quantile(samples, LEVELS, axis=1, method="nearest")
    pinball = 2 * np.maximum(error.T * LEVELS, error.T * (LEVELS - 1)).mean(-1)
    scores = mvforecast.load("run").scores
    assert scores["crps_groups"] == pytest.approx(pinball.sum() / target.sum())
    assert {"crps_over_time", "coverage_total_over_time_90", "nd_groups_over_time"} <= scores.keys()


def test_a_forecast_sums_by_a_part_of_the_id_and_over_the_horizon(tmp_path):
    options = {"data.id": ["region", "shop"]}
    forecast = mvforecast.forecast(shops(), horizon=4, model="var", run_dir=tmp_path, options=options)
    in_north = [name.startswith("north/") for name in forecast.series]
    table = forecast.total(by="region", over="horizon").set_index("region")
    assert table.loc["north", "mean"] == pytest.approx(forecast.samples[..., in_north].sum((1, 2)).mean())
    np.testing.assert_allclose(forecast.quantiles(over="horizon")["mean"], forecast.samples.sum(1).mean(0))
    assert forecast.total(over=3)["steps"].tolist() == [3, 1]
    with pytest.raises(mvforecast.InputError, match="Did you mean 'region'"):
        forecast.total(by="regions")


def test_a_forecast_sums_by_a_column_that_had_no_role_when_it_was_made(tmp_path):
    by_name = shops().pivot(index=["shop", "region"], columns="day", values="sold").rename(columns=str).reset_index()
    for name, table in (("long", shops()), ("transposed", by_name)):
        fresh = mvforecast.forecast(table, horizon=2, model="random_walk", run_dir=tmp_path / name)
        for forecast in (fresh, mvforecast.load(fresh.run_dir).forecast()):
            south = forecast.total(by="region").query("region == 'south'")
            np.testing.assert_allclose(south["mean"], forecast.samples[..., forecast.series.index(NAMES[1])].mean(0))


def test_extreme_quantiles_get_enough_paths_even_from_a_run_that_predates_the_key(mvf):
    stored = ROOT / "tests" / "stored" / "format1" / "var"
    keys = ("eval.quantiles=[0.99,0.5,0.004]", "totals.over=horizon", "samples_out=paths.parquet")
    assert mvf("forecast", f"run={stored}", "out=next.csv", *keys).status == 0
    table, paths = pd.read_csv("next.csv"), pd.read_parquet("paths.parquet").filter(like="sample_")
    assert (list(table.columns[2:]), paths.shape[1]) == (["mean", "q0.004", "q0.5", "q0.99"], 2500)
    np.testing.assert_allclose(table["q0.99"], np.quantile(paths, 0.99, axis=1, method="nearest"), rtol=1e-6)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("", "data.horizon needs a value"),
        ("data.horizon=7 other.csv", "Give one data.path"),
        ("data.horizon=7 refit=please", "true or false"),
        ("data.horizon=7 totals.by=town", "no column 'town'"),
        ("data.horizon=7 totals.levels=[[region],[town]]", "totals.levels: there is no column 'town'"),
        ("data.horizon=7 totals.levels=[[region],[]]", "totals.levels=[] is not valid"),
        ("data.horizon=7 totals.by=promotion", "one category for each series"),
        ("data.horizon=7 totals.over=fortnight", "it should be horizon, a number"),
        ("data.horizon=7 totals.over=h", "shorter than the data's steps"),
        ("data.horizon=7 totals.over=W model=mqcnn", "do not add up"),
        ("data.horizon=7 eval.quantiles=[0.5,99]", "eval.quantiles=99 is not valid"),
        ("data.horizon=7 eval.quantiles=[0.01] model=mqcnn", "only the quantiles"),
        ("data.horizon=7 data.covariates=promotion", "data.past_covariates"),
        ("data.horizon=7 data.holidays=Atlantis", "no calendar 'Atlantis'"),
        ("data.horizon=7 data.holidays=DE-XX", "It has BB, BE"),
        ("data.horizon=7 out=sales.csv", "would destroy it"),
    ],
)
def test_a_mistake_is_named_before_any_training(mvf, keys, message):
    sales().to_csv("sales.csv", index=False)
    outcome = mvf("forecast", "sales.csv", *keys.split())
    assert (outcome.status, Path("outputs").exists()) == (2, False)
    assert message in outcome.err


def test_holidays_are_known_ahead_without_future_rows_and_follow_easter(tmp_path):
    days = pd.date_range("2021-01-01", "2024-03-24")
    good_fridays = pd.to_datetime(["2021-04-02", "2022-04-15", "2023-04-07"])
    values = np.random.default_rng(0).normal(100, 3, (len(days), 2))
    values[days.isin(good_fridays)] = 5
    values[days.isin(good_fridays - pd.Timedelta(days=1))] *= 1.6
    options = {"data.holidays": "DE-BY", "model.fine_tune": False}
    forecast = mvforecast.forecast(
        pd.DataFrame(values, days, ["a", "b"]), horizon=7, model="pretrained", run_dir=tmp_path, options=options
    )
    median = forecast.quantiles().query("series == 'a'").set_index("timestamp")["q0.5"]
    assert median["2024-03-28"] > 135 and median["2024-03-29"] < 30 and 90 < median["2024-03-25"] < 110


def test_a_run_outlives_a_change_to_its_calendar(tmp_path, monkeypatch):
    options = {"data.holidays": "DE", "model.fine_tune": False}
    run = mvforecast.fit(wide(), horizon=7, model="pretrained", run_dir=tmp_path, options=options)
    monkeypatch.setattr("mvforecast.data.holidays._plain_name", lambda names: names[0].replace("New Year", "Zero"))
    assert run.evaluate()["crps"] == pytest.approx(run.scores["crps"], rel=0.1)
