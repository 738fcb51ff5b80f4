"""From a user's file to a forecast, by the commands and by the Python API."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mvforecast
from tests.planner.forecasts.sales import NAMES, sales, wide

BRIEF = ("data=file", "data.horizon=7", "data.windows=2", "trainer.max_steps=3", "logger=none", "run_dir=run")


def test_a_forecast_follows_the_data_and_keeps_counts_whole(mvf):
    name = "my sales (v2), ${x}=é.csv"
    wide().to_csv(name)
    assert mvf("train", *BRIEF, "model=gp_copula", f"data.path={name}").status == 0
    assert mvf("forecast", "run=run", "out=next.csv", "samples_out=paths.parquet", "eval.num_samples=21").status == 0
    table, total, paths = pd.read_csv("next.csv"), pd.read_csv("next_total.csv"), pd.read_parquet("paths.parquet")
    assert [*table.columns[:4], table.columns[-1], len(table)] == ["series", "timestamp", "mean", "q0.05", "q0.95", 21]
    assert set(table["series"]) == {"'=1+1", "$x^$", "../a"}
    assert (table["timestamp"].min(), table["timestamp"].max()) == ("2024-05-20", "2024-05-26")
    levels = table.filter(regex="^q").to_numpy()
    assert (levels >= 0).all() and (levels % 1 == 0).all() and (np.diff(levels) >= 0).all()
    sums = paths.drop(columns="series").groupby("timestamp").sum()
    np.testing.assert_allclose(total["q0.5"], sums.median(axis=1))
    assert Path("next_fan_chart.png").stat().st_size > 1000
    assert "would destroy it" in mvf("forecast", "run=run", f"out={name}").err


def test_a_newer_file_is_matched_by_name(mvf):
    wide().to_csv("old.csv")
    mvf("train", *BRIEF, "model=seasonal_ensemble", "data.path=old.csv")
    newer = wide(150).iloc[:, ::-1]
    newer.assign(other=1).to_csv("new.csv")
    assert "for the first time: other" in mvf("forecast", "run=run", "data.path=new.csv", "out=next.parquet").err
    table = pd.read_parquet("next.parquet")
    assert table["timestamp"].min() == newer.index[-1] + pd.Timedelta(days=1)
    assert table.groupby("series")["mean"].mean()[NAMES].tolist() == pytest.approx([2, 20, 200], rel=0.5)
    newer.drop(columns="../a").to_csv("new.csv")
    assert "trained on: ../a" in mvf("forecast", "run=run", "data.path=new.csv", "out=x.csv").err
    newer.resample("W").sum().to_csv("new.csv")
    assert "steps of D" in mvf("forecast", "run=run", "data.path=new.csv", "out=x.csv").err
    newer.to_csv("old.csv")
    assert "The data has changed" in mvf("evaluate", "run=run").err


def test_newer_data_may_run_longer_in_another_zone_and_outside_the_domain(tmp_path):
    index = pd.date_range("2024-01-01", periods=120, freq="h", tz="Asia/Tokyo")
    frame = pd.DataFrame({"a": np.arange(120) % 24}, index)
    run = mvforecast.fit(frame[:96], horizon=6, model="seasonal_ensemble", run_dir=tmp_path / "run")
    newer = (frame - 100.5).tz_convert("UTC")
    newer.iloc[-24:, 0] = np.nan
    forecast = run.forecast(newer)
    assert (forecast.timestamps[0], forecast.timestamps[0].hour) == (index[96], 0)
    np.testing.assert_array_equal(forecast.samples[0, :, 0], np.arange(6) - 100.5)


def test_future_covariates_are_required_by_name_unless_the_model_ignores_them(mvf):
    sales(ahead=3).to_csv("sales.csv", index=False)
    roles = ("data.path=sales.csv", "data.covariates=[promotion]", "data.static=[region]")
    mvf("train", *BRIEF, *roles, "model=deepar")
    outcome = mvf("forecast", "run=run", "out=next.csv")
    assert (outcome.status, "promotion at 2024-05-23" in outcome.err) == (2, True)
    sales(ahead=7).replace("none", "app").to_csv("later.csv", index=False)
    outcome = mvf("forecast", "run=run", "data.path=later.csv", "out=next.csv")
    assert (outcome.status, "never met, and they have no effect: app" in outcome.err) == (0, True)
    assert (
        "cannot use covariates, and ignores promotion, region"
        in mvf("train", *BRIEF, *roles, "model=var", "run_dir=var").err
    )
    assert mvf("forecast", "run=var", "out=next.csv").status == 0


@pytest.mark.parametrize(("model", "columns", "total"), [("mqcnn", 22, False), ("trmf", 3, True)])
def test_nothing_joint_is_invented_for_quantile_and_point_models(mvf, model, columns, total):
    wide().to_csv("sales.csv")
    assert "crps_sum" not in mvf("train", *BRIEF, "data.path=sales.csv", f"model={model}").out
    mvf("forecast", "run=run", "out=next.csv")
    assert (pd.read_csv("next.csv").shape[1], Path("next_total.csv").exists()) == (columns, total)
    assert "no sample paths" in mvf("forecast", "run=run", "out=next.csv", "samples_out=paths.csv").err


def test_impute_fills_the_gaps_and_leaves_the_rest_exactly(mvf):
    table = wide() * np.pi
    table.iloc[50:53], table.iloc[70, 1] = np.nan, np.nan
    table.to_csv("gaps.csv")
    mvf("train", *BRIEF, "data.path=gaps.csv", "model=nkf")
    assert "Filled 10 of 420 cells" in mvf("impute", "run=run", "out=filled.parquet").err
    filled = pd.read_parquet("filled.parquet")
    for column in ("mean", "q0.05", "q0.95"):
        again = filled.pivot(index="timestamp", columns="series", values=column)[table.columns]
        assert again.notna().all().all()
        np.testing.assert_array_equal(again.to_numpy()[table.notna()], table.to_numpy()[table.notna()])
    assert ((filled["q0.95"] > filled["q0.05"]) == ~filled["observed"]).all()
    mvf("train", *BRIEF, "data.path=gaps.csv", "model=var", "run_dir=var")
    assert "cannot impute" in mvf("impute", "run=var", "out=x.csv").err
