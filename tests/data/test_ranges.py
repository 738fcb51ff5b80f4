"""Strides and stated ranges, for any source."""

import numpy as np
import pandas as pd
import pytest

from mvforecast.errors import InputError
from mvforecast.models.training_rows import window_origins
from mvforecast.runs.experiment import prepare, schema_of
from mvforecast.runs.fitting import job_for
from mvforecast.runs.scoring.backtest import backtest
from tests.grids.support import read
from tests.support import QUICK, configured, panel_of

COUNTING = panel_of(np.arange(100.0)[:, None])


def loaded(*keys):
    config = configured("data.horizon=5", "data.windows=null", *keys)
    return config, config.data.load(0, panel=COUNTING)


@pytest.mark.parametrize(
    ("keys", "origins"),
    [
        (["data.stride=2", "data.windows=3"], [91, 93, 95]),
        (["data.stride=10", "data.windows=2"], [85, 95]),
        (["data.stride=1"], range(75, 96)),
        (["data.ranges=[50,20,20]"], [70, 75, 80, 85]),
        (["data.ranges=[50,20,20]", "data.stride=1"], range(70, 86)),
        (["data.ranges=[50,20,20]", "data.windows=2"], [70, 75]),
        (["data.ranges=[0.7,0.1,0.2]"], [80, 85, 90, 95]),
        (["data.ranges=[0.8,0,0.2]"], [80, 85, 90, 95]),
        (["data.ranges=[50,20,20]", "data.split=validation", "data.stride=4"], [50, 54, 58, 62]),
        (["data.stride=1", "data.split=validation"], range(60, 71)),
    ],
)
def test_windows_start_where_they_should_and_training_ends_before_them(keys, origins):
    _, split = loaded(*keys)
    assert split.origins == tuple(origins) and len(split.train) == origins[0]
    np.testing.assert_array_equal(split.targets[..., 0], np.array(origins)[:, None] + np.arange(5))
    assert [len(query.history) for query in split.queries()] == list(origins)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (["data.ranges=[50,20,40]"], "110 rows"),
        (["data.ranges=[0.5,0.2,0.2]"], "0.9"),
        (["data.ranges=[50,20,4]"], "test range"),
        (["data.ranges=[50,3,20]"], "validation range"),
        (["data.ranges=[50,20,20]", "data.windows=5"], "4 windows"),
        (["data.ranges=[50,0,20]", "data.split=validation"], "validation range"),
        (["data.ranges=[50,20]"], "three"),
        (["data.ranges=[50,0.2,20]"], "three"),
        (["data.stride=0"], "data.stride"),
    ],
)
def test_ranges_that_cannot_be_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        loaded(*keys)


def test_a_network_learns_from_the_training_range_and_validates_on_the_next():
    config, split = loaded("data.ranges=[50,23,20]", "model=tsflow", "model.normalizer=standard")
    assert window_origins(split.train, schema_of(config, split), 10, config.trainer) == (range(10, 46), range(50, 69))
    model = prepare(config, split)
    model.objective(split.train, config.trainer)
    scaler = model.network.normalizer
    assert (scaler.mean.item(), scaler.deviation.item()) == pytest.approx((24.5, np.arange(50).std()))


def test_errors_are_standardized_by_the_training_range():
    config, split = loaded("data.ranges=[50,20,20]", "data.stride=1", "model=last_value")
    model = prepare(config, split)
    model.fit(split.train, job_for(config, model))
    scores, deviation = backtest(model, split, 1, 0).scores, np.arange(50).std()
    assert (scores["mae"], scores["mae_standardized"]) == pytest.approx((3, 3 / deviation))
    assert scores["mse_standardized"] == pytest.approx(11 / deviation**2)


def test_overlapping_windows_share_their_memory():
    _, split = loaded("data.stride=1")
    assert np.shares_memory(split.targets[0], split.targets[1])
    np.testing.assert_array_equal(split.disjoint_targets.ravel(), np.arange(75, 100))


@pytest.mark.usefixtures("no_charts")
def test_a_context_hides_the_earlier_history_from_a_backtest(mvf, tmp_path):
    def scores(name, *keys):
        assert mvf("train", *QUICK, "model=random_walk", f"run_dir={name}", *keys).status == 0
        return read(tmp_path / name / "metrics.json")["crps"]

    assert scores("cut", "eval.context=11") == scores("few", "model.changes=10") != scores("all")


def test_percentages_are_not_taken_for_rows():
    with pytest.raises(InputError, match="percentages"):
        configured("data.ranges=[70,10,20]").data.load(0)


@pytest.mark.usefixtures("no_charts")
def test_a_table_of_overlapping_forecasts_is_placed_by_its_cut_offs(mvf, tmp_path):
    data = ("data=demo", "data.steps=100", "data.series=1", "data.horizon=4", "data.stride=1", "logger=none")
    assert mvf("train", *data, "model=last_value", "eval.save_samples=true", "run_dir=run").status == 0
    with np.load("run/samples.npz") as saved:
        assert saved["point"].shape == saved["target"].shape
        times, values = saved["timestamps"], saved["point"].ravel()
    cut_offs = np.repeat(times[:, 0] - np.timedelta64(1, "h"), 4)
    table = pd.DataFrame({"timestamp": times.ravel(), "cutoff": cut_offs, "value": values}).sample(
        frac=1, random_state=0
    )
    table.to_csv("with.csv", index=False)
    table.drop(columns="cutoff").to_csv("without.csv", index=False)
    assert mvf("score", "forecasts=with.csv", *data[:-1], "run_dir=given").status == 0
    own, given = (read(tmp_path / name / "metrics.json")["mse"] for name in ("run", "given"))
    assert given == pytest.approx(own)
    assert "cutoff" in mvf("score", "forecasts=without.csv", *data[:-1]).err
