"""`mvf score`: given a run's own samples in any form, it must find that run's scores."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from mvforecast.cli.main import main
from mvforecast.evaluation.quantiles import LEVELS, quantiles
from tests.grids.support import read, scores

DATA = ("data=demo", "data.steps=300", "data.series=3", "data.horizon=4", "data.windows=3")


def of_samples(run):
    return {name: score for name, score in scores(run).items() if name != "nll"}


@pytest.fixture(scope="module")
def ours(tmp_path_factory):
    run = tmp_path_factory.mktemp("ours") / "run"
    keys = ("model=var", "eval.num_samples=5", "eval.save_samples=true", "logger=none", f"run_dir={run}")
    assert main(["train", *DATA, *keys]) == 0
    return run


@pytest.fixture
def arrays(ours):
    with np.load(ours / "samples.npz") as saved:
        return dict(saved)


@pytest.fixture
def table(arrays):
    """A row for each series, time and sample, shuffled."""
    window, sample, step, series = np.indices(arrays["samples"].shape).reshape(4, -1)
    times = arrays["timestamps"]
    columns = {
        "series": arrays["series"][series],
        "timestamp": times[window, step],
        "cutoff": times[window, 0] - np.timedelta64(1, "h"),
        "sample": sample,
        "value": arrays["samples"].ravel(),
    }
    return pd.DataFrame(columns).sample(frac=1, random_state=0)


@pytest.fixture
def score(mvf):
    return lambda file, *keys: mvf("score", f"forecasts={file}", *DATA, "eval.baseline=false", "run_dir=given", *keys)


def test_samples_score_as_the_run_did_and_are_reported_beside_it(mvf, ours, arrays, monkeypatch):
    np.savez("same.npz", **arrays | {name: arrays[name][..., ::-1] for name in ("samples", "series", "target")})
    np.savez("worse.npz", samples=arrays["samples"] * 1.5)
    assert mvf("score", "forecasts=same.npz", *DATA, "run_dir=runs/same").status == 0
    assert "has no series or timestamps" in mvf("score", "forecasts=worse.npz", *DATA, "run_dir=runs/worse").err
    assert scores("runs/same") == pytest.approx(of_samples(ours))
    assert read(Path("runs/same/baseline.json")) == read(ours / "baseline.json")

    Path("runs/ours").symlink_to(ours)
    monkeypatch.setattr("mvforecast.reports.report.draw_pictures", lambda *_: [])
    assert mvf("report", "runs=runs", "out=report").status == 0
    lines = pd.read_csv("report/report.csv").query("score == 'crps'").set_index("row")
    assert (set(lines.index), lines["column"].nunique()) == ({"var", "same", "worse"}, 1)
    assert 0 < lines["difference_low"]["worse"] < lines["difference"]["worse"] < lines["difference_high"]["worse"]
    assert "no model" in mvf("evaluate", "run=runs/same").err
    assert "never overwritten" in mvf("score", "forecasts=same.npz", *DATA, "run_dir=runs/same").err


@pytest.mark.parametrize("form", ["rows", "columns", "european", "other names"])
def test_a_long_table_of_samples(score, ours, table, form):
    if form == "columns":
        table = table.pivot(index=["series", "timestamp"], columns="sample", values="value").add_prefix("sample_")
        table.reset_index().to_parquet("table")
    elif form == "european":
        table.to_csv("table", sep=";", decimal=",", date_format="%d.%m.%Y %H:%M", index=False, encoding="utf-16")
    else:
        names = {"series": "Unique ID", "timestamp": "ds", "value": "MyNet"} if form == "other names" else {}
        table.rename(columns=names).to_csv("table")
    assert score("table", *(["forecasts.value=MyNet"] if form == "other names" else [])).status == 0
    assert scores("given") == pytest.approx(of_samples(ours), rel=1e-5)


@pytest.mark.parametrize("form", ["npz", "columns", "rows"])
def test_quantiles_get_only_the_scores_that_they_define(score, ours, arrays, table, form):
    if form == "npz":
        values = np.stack([np.moveaxis(quantiles(window), -1, 0) for window in arrays["samples"]])
        np.savez("q.npz", quantiles=values[:, ::-1], levels=LEVELS[::-1].astype(np.float32))
    else:
        samples = table.pivot(index=["series", "timestamp"], columns="sample", values="value")
        frame = pd.DataFrame(quantiles(samples.to_numpy().T), samples.index, pd.Index(LEVELS, name="quantile"))
        frame[0.99] = 1e9
        (frame.add_prefix("q") if form == "columns" else frame.stack().rename("value")).to_csv("q.csv")
    assert score("q.npz" if form == "npz" else "q.csv").status == 0
    shared = ("crps", "nd", "mae", "mae_standardized", "coverage_50", "coverage_90")
    assert scores("given") == pytest.approx({name: scores(ours)[name] for name in shared}, rel=1e-5)


def test_a_forecast_may_be_missing_where_the_target_is_and_zones_are_converted(mvf):
    times = pd.date_range("2024-03-01", periods=60, freq="h", tz="Europe/Berlin", name="timestamp")
    data = pd.DataFrame({"a": 10.0, "b": 20.0}, times)
    data.iloc[-2, 0] = np.nan
    data.to_parquet("data.parquet")
    rows = data[-4:].tz_convert("UTC").rename_axis(columns="series").stack().dropna()
    (rows + 3).rename("value").to_csv("point.csv")
    keys = ("data=file", "data.path=data.parquet", "data.horizon=2", "data.windows=2")
    assert mvf("score", "forecasts=point.csv", *keys, "run_dir=given").status == 0
    assert scores("given")["mse"] == pytest.approx(9)


HOUR = np.timedelta64(1, "h")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda a: {"timestamps": a["timestamps"] + HOUR}, "step 1 of window 1 is at"),
        (lambda a: {"series": np.array(["site_1", "site_9", "site_3"])}, "no series 'site_9'"),
        (lambda a: {"series": a["series"].astype(object)}, "never loaded"),
        (lambda a: {"samples": a["samples"][:2]}, "here (3, any, 4, 3)"),
        (lambda a: {"samples": a["samples"][0]}, "[window, sample or level, step, series]"),
        (lambda a: {"samples": a["samples"] * [1, np.nan, 1]}, "'site_2' at"),
        (lambda a: {"target": a["target"] + 1}, "for other data"),
    ],
)
def test_wrong_arrays_are_refused_with_the_first_mismatch(score, arrays, change, message):
    np.savez("wrong.npz", **arrays | change(arrays))
    outcome = score("wrong.npz")
    assert (outcome.status, Path("given").exists()) == (2, False)
    assert message in outcome.err


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t.assign(timestamp=t["timestamp"] - HOUR), "is not a time in the test windows"),
        (lambda t: t.assign(cutoff=t["timestamp"] - HOUR), "is not the cut-off"),
        (lambda t: t.replace("site_2", "Site 2"), "no series 'Site 2'. Did you mean 'site_2'"),
        (lambda t: t[t["series"] != "site_3"], "no forecast for the series 'site_3'"),
        (lambda t: t[1:], "is missing"),
        (lambda t: t.assign(value="soon"), "or set forecasts.decimal."),
        (lambda t: pd.concat([t, t[:1]]), "repeats the forecast in row 2"),
        (lambda t: t.drop(columns="sample"), "column named sample"),
        (lambda t: t.assign(quantile=(t["sample"] + 1) / 10).drop(columns="sample"), "level 0.05"),
        (lambda t: t.rename(columns={"value": "y"}), "forecasts.value="),
    ],
)
def test_a_wrong_table_is_refused_with_the_first_mismatch(score, table, change, message):
    change(table).to_csv("wrong.csv", index=False)
    outcome = score("wrong.csv")
    assert (outcome.status, Path("given").exists()) == (2, False)
    assert message in outcome.err
