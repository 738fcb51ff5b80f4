"""Series that fixed scaling gets wrong, unless they are treated apart."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from mvforecast.config.overrides import as_overrides
from mvforecast.data.panel import Covariate, Panel
from mvforecast.data.split import Query
from mvforecast.models.awkward import Awkward
from mvforecast.models.seasonal import certain_zeros
from mvforecast.reports.tables import load_table
from tests.support import ROOT, fitted, forecasts, panel_of

BRIEF = ("trainer.max_steps=3", "trainer.batch_size=4")


def case(name):
    return panel_of(pd.read_csv(ROOT / "tests/planner/forecasts/cases" / name, index_col=0).to_numpy(), "D")


@pytest.mark.parametrize("model", ["nkf", "gru_maf", "gp_copula", "var", "mqcnn", "trmf"])
def test_a_series_that_was_flat_moves_and_leaves_the_others_as_they_were(model):
    panel = case("constant_then_moves.csv")
    forecaster, split = fitted(panel, f"model={model}", *BRIEF, horizon=7, windows=7)
    paths = forecasts(forecaster, split, 50)
    assert np.abs(np.median(paths, 1) - split.targets)[..., 3].mean() < 0.6 * np.abs(split.targets[..., 3] - 200).mean()
    still = replace(split, panel=replace(panel, values=np.where([0, 0, 0, 1], 200, panel.values)))
    np.testing.assert_array_equal(paths[..., :3], forecasts(forecaster, still, 50)[..., :3])


def test_a_level_that_dwarfs_the_variation_gets_bands_of_the_variations_size():
    training = ("trainer.max_steps=100", "trainer.batch_size=8")
    paths = forecasts(*fitted(case("offset_coordinates.csv"), "model=nkf", *training, horizon=7, windows=7), 200)
    assert np.diff(np.quantile(paths, [0.05, 0.95], axis=1), axis=0).mean() == pytest.approx(6.6e-5, rel=0.3)


@pytest.mark.parametrize("model", ["deepar", "deepstate"])
@pytest.mark.parametrize("level", [-1e9, 1e12])
def test_the_forecast_of_a_series_far_from_zero_or_across_it_moves_with_its_level(model, level):
    noise = np.random.default_rng(0).normal(size=(200, 2))
    signed, lofty = (forecasts(*fitted(panel_of(noise + each), f"model={model}", *BRIEF)) for each in (0, level))
    np.testing.assert_allclose(lofty - level, signed, atol=0.01)


@pytest.mark.parametrize("seed", range(5))
def test_ordinary_series_are_left_alone(seed):
    rng = np.random.default_rng(seed)
    walk, sparse, solar = 50 * np.exp(rng.normal(0, 0.002, 400).cumsum()), rng.poisson(0.05, 400), rng.normal(size=400)
    with_a_return = np.where(np.arange(400) == 300, -1, rng.poisson(20, 400))
    values = np.column_stack([walk, sparse, solar.clip(min=0), with_a_return])
    assert Awkward.of(values, 350, divides_by_mean=True) == Awkward(keeps_means=True, has_zeros=True)


def test_a_lag_beyond_the_history_reads_the_same_hour_of_a_usual_day():
    day = 10 + np.arange(24.0)
    panel = panel_of(np.tile(day, 40)[:, None] + np.random.default_rng(0).normal(0, 1e-3, (960, 1)))
    model, _ = fitted(panel, "model=vec_lstm_ind", *BRIEF)
    window = model.window(Query.at(panel.rows(5), 60, 6))
    np.testing.assert_allclose(window.values[0, :-6, 0], day[(65 + model.network.rows[:-6]) % 24], atol=0.01)
    assert not window.observed[0, model.network.rows < -60].any()

    weekly, _ = fitted(panel, "model=seasonal_ensemble", "model.period=168")
    paths = next(weekly.forecast([Query.at(panel, 60, 6)], 4, 0))
    np.testing.assert_allclose(paths[..., 0], np.tile(day[12:18], (4, 1)), atol=0.01)


def test_chronos_codes_categories_by_their_effect_and_not_by_their_order(tiny_chronos):
    rng = np.random.default_rng(0)
    levels, values = rng.integers(3, size=(60, 1)), rng.normal(size=(60, 2))

    def quantiles(order):
        event = Covariate("event", "global", np.array(order, float)[levels], ("a", "b", "c"))
        panel = panel_of(values + 5 * levels, "D", (event,))
        model, split = fitted(panel, "model=chronos", f"model.checkpoint={tiny_chronos}")
        return model.quantiles(split.queries()[0])

    np.testing.assert_allclose(quantiles([2, 0, 1]), quantiles([0, 1, 2]), atol=1e-4)


def solar(days=40):
    rng, sun = np.random.default_rng(0), np.sin(np.arange(24 * days) * np.pi / 12).clip(min=0).round(6)
    return panel_of(sun[:, None] * rng.uniform(5, 15, (24 * days, 3)))


@pytest.mark.parametrize("model", ["deepstate", "gru_realnvp", "var"])
def test_zeros_that_are_certain_are_zero_unless_samples_are_scored_raw(model):
    forecaster, split = fitted(solar(), f"model={model}", *BRIEF, horizon=30)
    kept = forecasts(forecaster, split, 30)
    np.testing.assert_array_equal(kept.max((1, 3)) == 0, split.targets.max(-1) == 0)
    forecaster.constrains = False
    raw, is_day = forecasts(forecaster, split, 30), split.targets[:, None] > 0
    assert raw.min() < 0 < raw.max(where=~is_day, initial=0)
    is_clear = (raw.min(1, keepdims=True) >= 0) & is_day
    np.testing.assert_array_equal(kept * is_clear, raw * is_clear)


@pytest.mark.parametrize("counts", [False, True])
def test_cutting_at_zero_leaves_the_total_unbiased(counts):
    values = np.random.default_rng(0).gamma(0.3, 10, (600, 30))
    model, split = fitted(panel_of(values.round() if counts else values, "D"), "model=var_lasso", horizon=2)
    kept = forecasts(model, split, 200)
    model.constrains = False
    raw = forecasts(model, split, 200)
    assert kept.min() == 0 and raw.clip(min=0).mean() > 1.2 * raw.mean()
    assert kept.mean() == pytest.approx(raw.mean(), rel=0.02)


def test_zeros_that_come_by_chance_are_not_certain():
    panel = panel_of(np.random.default_rng(0).poisson(0.1, (1000, 50)))
    assert certain_zeros(Query.at(panel, 976, 24)).mean() < 0.002


def test_the_papers_tables_score_raw_samples(mvf, no_charts):
    panel = solar(20)
    pd.DataFrame(panel.values, panel.index, list("abc")).to_csv("s.csv")
    keys = {key: value for key, value in load_table("nkf").settings("VAR", "Solar").items() if key != "data"}
    data = ("data=file", "data.path=s.csv", "data.horizon=24", "eval.save_samples=true", "logger=none")
    assert mvf("train", *as_overrides(keys), *data, "run_dir=run").status == 0
    assert np.load("run/samples.npz")["samples"].min() < 0
    assert mvf("evaluate", "run=run", "eval.constrain=true").status == 0
    assert np.load(next(Path("run").glob("evaluations/*/samples.npz")))["samples"].min() == 0


def test_a_change_of_the_clocks_makes_no_open_hour_a_certain_zero():
    index = pd.date_range("2024-02-20", "2024-04-04", freq="h", tz="Europe/Berlin")
    is_open = np.column_stack([(hours >= 8) & (hours < 20) for hours in (index.hour, index.tz_convert("UTC").hour)])
    panel = Panel(50.0 * is_open, index, ("shop", "sun"), "h")
    for origin in range(len(panel) - 120, len(panel) - 24, 24):
        zeros = certain_zeros(Query.at(panel, origin, 24))
        assert not (zeros & is_open[origin : origin + 24]).any() and zeros.sum() >= 20


def test_a_move_begins_after_the_exceptions_that_a_flat_series_always_had():
    values = np.full((500, 1), 7.0)
    values[50::100], values[460:] = 9, 20
    [(_, query)] = Awkward.of(values, 400, False).since_moving(Query.at(panel_of(values), 490, 10), [0])
    assert 30 <= len(query.history) <= 40


@pytest.mark.parametrize("rows_since", [1, 2, 5, 12])
def test_the_jump_of_a_series_that_was_flat_is_no_trend(rows_since):
    values = np.random.default_rng(0).normal(20, 0.5, (300, 3))
    values[: -7 - rows_since, 0], values[:-27, 1] = 7.5, -3
    paths = forecasts(*fitted(panel_of(values, "D"), "model=var", "data.domain=real", horizon=7, windows=5), 400)
    last = paths[-1, :, -1, :2]
    np.testing.assert_allclose(last.mean(0), 20, atol=2.5)
    assert last[:, 0].std() > 0.2 and last[:, 1].std() < 4


def test_a_history_that_was_made_longer_is_no_evidence_of_zeros():
    panel = panel_of(np.random.default_rng(0).poisson(1.2, (500, 4)))
    model, _ = fitted(panel, "model=timegrad_plus", "emission=gaussian", *BRIEF, horizon=24)
    assert (next(model.forecast([Query.at(panel, 24, 24)], 50, 0)).max(0) > 0).all()


def test_tsflow_takes_no_zeros_for_the_rows_that_a_short_history_lacks():
    panel = panel_of(100 + np.random.default_rng(0).normal(size=(800, 2)))
    model, _ = fitted(panel, "model=tsflow", "model.channels=8", "model.sampler_steps=2", *BRIEF, horizon=24)
    assert next(model.forecast([Query.at(panel, 125, 24)], 20, 0)).mean() == pytest.approx(100, abs=1)
