"""DataFrames as other code leaves them, and runs that have lost a file."""

import datetime
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest

import mvforecast
from mvforecast.data.frequency import zone_named
from tests.planner.forecasts.sales import sales, wide
from tests.support import QUICK

pytestmark = pytest.mark.usefixtures("no_charts")


def fit(data):
    return mvforecast.fit(data, horizon=3, model="random_walk")


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("as_an_earlier_release_stored_it", [False, True])
def test_a_pivoted_frame_is_matched_with_its_own_run(as_an_earlier_release_stored_it):
    frame = sales().pivot(index="day", columns=["region", "shop"], values="sold")
    frame[:-3].to_parquet("data.parquet")
    run = fit("data.parquet" if as_an_earlier_release_stored_it else frame[:-3])
    forecast = run.forecast(frame[:-3])
    assert (
        forecast.series == run.forecast().series
        and forecast.series[0].startswith("(") == as_an_earlier_release_stored_it
    )
    np.testing.assert_array_equal(forecast.samples, run.forecast().samples)
    assert 0 < run.forecast().score(frame)["nd"] < 0.5


def test_sparse_columns_attrs_and_long_integers_are_only_other_forms_of_a_table():
    frame = wide()
    with_attrs = frame.copy()
    with_attrs.attrs["exported"] = datetime.date(2024, 6, 1)
    long_integers = pl.from_pandas(frame.astype(int).reset_index()).with_columns(pl.exclude("day").cast(pl.Int128))
    expected = fit(frame).scores["crps"]
    for form in (frame.astype(pd.SparseDtype(float, 0)), with_attrs, long_integers):
        assert fit(form).scores["crps"] == expected


def test_windows_may_be_given_among_the_options():
    run = mvforecast.fit(wide(), horizon=3, model="random_walk", options={"data.windows": 2})
    assert "windows: 2" in (run.path / "config.yaml").read_text()


def test_a_fixed_offset_from_utc_is_kept():
    zone = datetime.timezone(datetime.timedelta(hours=5, minutes=30))
    frame = pd.DataFrame({"a": np.arange(60.0) % 7}, pd.date_range("2024-01-01", periods=60, freq="h", tz=zone))
    frame.to_parquet("hours.parquet")
    for data in (frame, "hours.parquet"):
        assert fit(data).forecast(data).timestamps[0].isoformat() == "2024-01-03T12:00:00+05:30"
    assert zone_named("pytz.FixedOffset(330)") == zone


@pytest.mark.parametrize(
    "damage", [lambda data: data[:100], lambda data: b"", lambda data: data[:900] + bytes(99) + data[999:]]
)
def test_a_stage_whose_progress_is_damaged_starts_again(mvf, monkeypatch, damage):
    with monkeypatch.context() as patch:
        patch.setattr("shutil.rmtree", lambda *_, **__: None)
        mvf("train", *QUICK, "run_dir=run")
    expected = mvforecast.load("run").scores["crps"]
    for name in ("metrics.json", "checkpoint.pt"):
        Path("run", name).unlink()
    progress = Path("run/progress/model.ckpt")
    progress.write_bytes(damage(progress.read_bytes()))
    assert "starts again" in mvf("train", "resume=run").err
    assert mvforecast.load("run").scores["crps"] == expected


def test_a_run_without_its_checkpoint_says_so_and_can_be_refitted():
    run = fit(wide())
    (run.path / "checkpoint.pt").unlink()
    with pytest.raises(mvforecast.InputError, match=r"is missing.*refit=true"):
        run.forecast()
    assert mvforecast.load(run.forecast(refit=True).run_dir).scores["crps"] == run.scores["crps"]
