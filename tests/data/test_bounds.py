import numpy as np
import pandas as pd
import pytest

import mvforecast
from mvforecast.data.bounds import Bounds

pytestmark = pytest.mark.usefixtures("no_charts")


def test_a_pile_is_a_ceiling_or_a_floor_and_small_counts_have_none():
    rng = np.random.default_rng(0)
    noisy = rng.normal(90, 8, 300).round(1)
    rare, flags = rng.poisson(0.05, 300), rng.random(300) < 0.7
    bounds = Bounds.shown_by(np.column_stack([noisy.clip(max=100), noisy.clip(min=80), noisy, rare, flags]))
    assert bounds.upper.tolist() == [100, *[np.inf] * 4]
    assert bounds.lower.tolist() == [-np.inf, 80, *[-np.inf] * 3]


def test_no_ordinary_series_shows_a_bound():
    rng = np.random.default_rng(0)
    counts, walks = rng.poisson(rng.gamma(0.5, 4, 2000), (200, 2000)), rng.normal(size=(200, 2000)).cumsum(0).round()
    assert Bounds.shown_by(np.hstack([counts, walks])).limited.mean() < 0.002


def test_a_direction_needs_a_long_history_without_one_turn_also_across_a_gap():
    rising = np.arange(60.0) // 2
    turned, gapped, young = rising.copy(), rising.copy(), rising.copy()
    turned[:5], turned[5], gapped[30:40], young[:45] = 10, np.nan, np.nan, np.nan
    found = Bounds.shown_by(np.column_stack([rising, -rising, gapped, turned, young, rising * 0]))
    assert found.direction.tolist() == [1, -1, 1, 0, 0, 0]


def test_paths_keep_limits_that_float32_cannot_hold_and_counts_stay_whole():
    paths = np.random.default_rng(0).normal(0, 9, (50, 4, 2)).round().astype(np.float32)
    Bounds.stated("ab", {"a": -0.1, "b": 1.5}, {"a": 0.1, "b": 4.5}).keep(
        paths, np.zeros((1, 2)), np.array([False, True])
    )
    assert np.abs(paths[..., 0].astype(float)).max() <= 0.1
    assert set(paths[..., 1].ravel()) == {2, 3, 4}


@pytest.fixture
def table():
    values = np.random.default_rng(0).normal(50, 10, (60, 2))
    frame = pd.DataFrame(values, pd.date_range("2024-01-01", periods=60, name="day"), ["Åland: 1", "b"])
    return frame.assign(Total=values.sum(1))


@pytest.mark.parametrize("model", ["random_walk", "var", "mqcnn", "trmf"])
def test_every_kind_of_output_keeps_the_limits_and_a_sum_is_its_members(table, model, tmp_path):
    options = {"data.lower": 49, "data.upper": {"Åland: 1": 51}, "trainer.max_steps": 2}
    forecast = mvforecast.forecast(table, horizon=3, model=model, run_dir=tmp_path, options=options)
    figures = forecast.quantiles().set_index("series").drop(columns="timestamp")
    assert figures.min(axis=None) >= 49 and figures.loc["Åland: 1"].max(axis=None) <= 51
    assert figures.loc["Total"].max(axis=None) > 90


def test_limits_on_the_command_line_also_for_a_stored_run(mvf, table):
    table.to_csv("data.csv")
    first = mvf("forecast", "data.csv", "data.horizon=3", "model=random_walk", "data.upper={b:45}", "run_dir=run")
    assert "the history has values beyond it in b" in first.err
    assert pd.read_csv("run/forecast.csv").groupby("series")["q0.95"].max()["b"] == 45
    assert mvf("forecast", "run=run", "data.upper=30", "out=next.csv").status == 0
    assert pd.read_csv("next.csv").groupby("series")["q0.95"].max().tolist() == [60, 30, 30]
    for keys, words in [
        ("data.lower=5 data.upper=4", "above its data.upper"),
        ("data.upper={c:4}", "no series 'c'"),
        ("data.upper={Total:4}", "no limit of its own"),
        ("data.upper=high", "should be a number"),
    ]:
        outcome = mvf("inspect", "data.csv", *keys.split())
        assert outcome.status == 2 and words in outcome.err


def test_few_panels_of_plain_counts_show_any_bound():
    generators = map(np.random.default_rng, range(100))
    panels = (rng.poisson(rng.uniform(10, 50, 48), (320, 48)).astype(float) for rng in generators)
    assert sum(Bounds.shown_by(values).limited.any() for values in panels) <= 2
