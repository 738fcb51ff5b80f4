"""The shipped weights, and what fitting adds to them, on panels whose structure is known."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from scipy.signal import lfilter

from mvforecast.data.panel import Covariate, Panel
from mvforecast.data.split import split_end
from mvforecast.planner.models.joint.calibration import TOTAL_PRIOR
from mvforecast.planner.models.pretrained import network as weights
from mvforecast.planner.models.pretrained.fine_tuning import best_blend, origin_weights
from mvforecast.planner.models.pretrained.network import Sizes
from mvforecast.runs.checkpoint import load_model, save_model
from mvforecast.runs.scoring.backtest import backtest
from mvforecast.training.progress import Progress
from pretraining.rebuild import Recipe, pretrain
from tests.support import configured, fitted, forecasts, panel_of

AS_SHIPPED = ("model=pretrained", "model.fine_tune=false")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def deviation(samples):
    """That of a Gaussian with the same 80% interval."""
    return np.diff(np.quantile(samples, [0.1, 0.9], axis=0), axis=0)[0] / 2.563


def test_the_weights_fit_in_five_megabytes():
    assert weights.SHIPPED.stat().st_size < 5e6


@pytest.mark.parametrize("kind", ["noise", "walk"])
def test_the_spread_is_that_of_the_true_process(kind, rng):
    shocks = rng.normal(size=(400, 60))
    values = 1000 + (shocks if kind == "noise" else shocks.cumsum(0))
    model, split = fitted(panel_of(values, "D"), *AS_SHIPPED, horizon=16, windows=1)
    paths = forecasts(model, split, 200)[0].astype(np.float64)
    truth = np.ones(16) if kind == "noise" else np.sqrt(np.arange(1, 17))
    np.testing.assert_allclose(deviation(paths).mean(1), truth, rtol=0.25)
    over_the_horizon = 4 if kind == "noise" else np.sqrt((np.arange(1, 17) ** 2).sum())
    assert 0.8 < deviation(paths.sum(1)).mean() / over_the_horizon < 1.6


@pytest.mark.parametrize("shared", [0.0, 0.6])
def test_totals_are_as_wide_as_the_series_dependence_makes_them(shared, rng):
    values = 50 + np.sqrt(shared) * rng.normal(size=(900, 1)) + np.sqrt(1 - shared) * rng.normal(size=(900, 40))
    # A window's spread follows the total's latest errors, and so is a fifth off by chance.
    model, split = fitted(panel_of(values, "D"), *AS_SHIPPED, horizon=10, windows=8)
    spread = forecasts(model, split, 100).sum(-1, dtype=np.float64).std(1).mean()
    # Sixteen validation windows take back only part of the usual stretch, which real panels need and these do not.
    assert 0.85 < spread / np.sqrt(40 + 40 * 39 * shared) < TOTAL_PRIOR.factor


def test_a_season_too_faint_for_one_series_is_read_from_the_panel(rng):
    season = np.tile(rng.normal(size=12), 4)[:, None]
    values = 100 + season + rng.normal(0, 2, (48, 40))

    def error(columns):
        paths = forecasts(*fitted(panel_of(values[:, columns], "MS"), *AS_SHIPPED, horizon=12, windows=1), 50)[0]
        return np.abs(np.median(paths, 0) - 100 - season[:12])

    alone = np.mean([error([column]) for column in range(8)])
    assert error(list(range(40)))[:, :8].mean() < 0.8 * alone


@pytest.mark.parametrize("rate", [0.05, 0.5, 4])
def test_counts_are_whole_and_keep_their_mean(rate, rng):
    paths = forecasts(*fitted(panel_of(rng.poisson(rate, (300, 50)), "D"), *AS_SHIPPED), 200)
    assert (paths == paths.round()).all()
    assert paths.mean() == pytest.approx(rate, rel=0.1, abs=0.025)


@pytest.mark.parametrize("freq", ["s", "min", "7h", "bh", "B", "2W", "SME", "QE", "5YS"])
@pytest.mark.parametrize("rows", [2, 40])
def test_any_frequency_and_two_rows_are_enough(freq, rows, rng):
    values = rng.normal(100, 1, (rows + 5, 2))
    paths = forecasts(*fitted(panel_of(values, freq), *AS_SHIPPED, horizon=5, windows=1), 40)
    assert np.abs(np.median(paths, 1) - 100).max() < 10
    assert paths.std(1).min() > 0.1


def test_a_series_of_one_value_borrows_its_siblings_spread(rng):
    values = rng.normal(100, 10, (60, 4)) * [1, 1, 1, 0.5]
    values[:54, 3] = np.nan
    paths = forecasts(*fitted(panel_of(values, "D"), *AS_SHIPPED, horizon=5, windows=1), 200)[0]
    assert deviation(paths[..., 3]).mean() == pytest.approx(5 * 2**0.5, rel=0.4)


def test_a_change_of_units_changes_nothing(rng):
    values = rng.gamma(5, size=(50, 4)) * (1 + np.arange(50)[:, None] % 7)

    def quantiles(unit):
        model, split = fitted(panel_of(values * unit, "D"), "model=pretrained", "trainer.max_steps=2", windows=1)
        return np.sort(forecasts(model, split, 20) / unit, 1)

    np.testing.assert_allclose(quantiles(1e-12), quantiles(1e9), rtol=5e-3, atol=5e-3)


def test_a_series_that_turns_negative_after_training_is_not_cut_at_zero(rng):
    values = np.linspace(30, -15, 200)[:, None] + rng.normal(0, 0.5, (200, 2))
    for model in (AS_SHIPPED, ("model=random_walk",)):
        last = forecasts(*fitted(panel_of(values, "D"), *model, horizon=10, windows=9))[-1]
        assert last.mean() == pytest.approx(values[-10:].mean(), abs=3)
    declared = fitted(panel_of(values, "D"), *AS_SHIPPED, "data.domain=nonnegative", horizon=10, windows=9)
    assert forecasts(*declared).min() == 0


@pytest.mark.parametrize("offset", [0, -25])
def test_each_series_own_response_to_promotions_is_found_without_fine_tuning(offset, rng):
    promoted = (rng.random((500, 4)) < 0.2) * 1.0
    expected = 20 * (1 + promoted * [0.3, 0.6, 1.0, 2.0]) + offset
    panel = panel_of(
        expected + rng.normal(size=(500, 4)), "D", (Covariate("offer", "series", promoted, ("no", "yes")),)
    )
    model, split = fitted(panel, *AS_SHIPPED, horizon=14, windows=2)
    medians = np.median(forecasts(model, split, 50), 1).reshape(-1, 4)
    assert np.abs(medians - expected[-28:]).max() < 2


def test_a_day_of_closure_is_forecast_and_spoils_no_other(rng):
    shut = (np.arange(600)[:, None] % 97 == 10) * 1.0
    values = rng.normal(100, 4, (600, 3)) * (1 - shut)
    panel = panel_of(values, "D", (Covariate("holiday", "global", shut, ("no", "yes")),))
    paths = forecasts(*fitted(panel, *AS_SHIPPED, horizon=14, windows=1), 50)[0]
    np.testing.assert_allclose(np.median(paths, 0), np.tile(100 * (1 - shut[-14:]), 3), atol=5)


@pytest.mark.parametrize("seed", [1, 2])
def test_heating_is_kept_though_validation_fell_in_summer(seed):
    rng, days = np.random.default_rng(seed), pd.date_range(end="2024-09-12", periods=300)
    weather = lfilter([2.0], [1, -0.75], rng.normal(size=300))
    heat = (10 - 10 * np.cos(2 * np.pi * (days.day_of_year.to_numpy() - 20) / 365) + weather)[:, None]
    heat[-5:] = 2
    values = (2 + 10 * np.maximum(10 - heat, 0)) * rng.lognormal(0, 0.05, (300, 2))
    panel = Panel(values, days, ("a", "b"), "D", (Covariate("heat", "global", heat, None),))
    assert np.median(forecasts(*fitted(panel, *AS_SHIPPED, horizon=5, windows=1))) > 5 * np.median(values[-60:-5])


def test_a_drifting_covariate_does_not_keep_a_promotion_that_has_stopped_working(rng):
    promoted = (rng.random((500, 1)) < 0.2) * 1.0
    values = rng.normal(100, 2, (500, 2)) * (1 + promoted * (np.arange(500) < 390)[:, None])
    drift = np.linspace(100, 120, 500)[:, None]
    covariates = Covariate("offer", "global", promoted, None), Covariate("index", "global", drift, None)
    paths = forecasts(*fitted(panel_of(values, "D", covariates), *AS_SHIPPED, horizon=14, windows=1))[0]
    np.testing.assert_allclose(np.median(paths, 0), 100, rtol=0.1)


def test_fine_tuning_learns_a_calendar_that_the_simulator_lacks(rng, monkeypatch):
    monkeypatch.setattr("mvforecast.planner.models.drivers.fitting.has_days", lambda _: False)
    panel = panel_of(rng.normal(20, 1, (500, 36)), "D")
    # The untuned network finds most of this too, as a cycle of 30 or 31 days.
    panel = replace(panel, values=panel.values + 4 * (panel.index.day.to_numpy()[:, None] <= 8))
    shape = {"horizon": 14, "windows": 4}
    tuned, split = fitted(panel, "model=pretrained", "trainer.max_steps=100", "trainer.batch_size=48", **shape)
    untuned, _ = fitted(panel, *AS_SHIPPED, **shape)
    assert tuned.kept > 0.5
    assert backtest(tuned, split, 50, 0).scores["crps"] < 0.94 * backtest(untuned, split, 50, 0).scores["crps"]


def test_fine_tuning_is_kept_as_far_as_it_helps():
    assert best_blend([1, 1.01, 1.05], evidence=1) == 0
    assert best_blend([1, 0.9, 0.8], evidence=10) == 1
    assert best_blend([1, 0.95, 1], evidence=10) == 0.5
    assert best_blend([1, 0.995, 0.99], evidence=1) < best_blend([1, 0.995, 0.99], evidence=20)


def test_fine_tuning_that_does_harm_is_not_kept(rng):
    panel = panel_of(rng.normal(20, 1, (100, 5)), "D")
    model, split = fitted(panel, "model=pretrained", "trainer.max_steps=6", "trainer.learning_rate=0.02")
    assert "none kept" in model.summary()["fine-tuning"]
    np.testing.assert_array_equal(forecasts(model, split), forecasts(*fitted(panel, *AS_SHIPPED)))


def direct_total(model, split):
    query = split.queries()[0]
    return model._base_forecasts(query, model._predict(None, query)).aggregates.median


def test_the_shipped_network_forecasts_the_aggregates_and_is_stored_for_that(rng, tmp_path, monkeypatch):
    monkeypatch.setattr("mvforecast.planner.models.pretrained.forecaster.best_blend", lambda *_: 1.0)
    panel = panel_of(rng.normal(20, 1, (100, 5)), "D")
    model, split = fitted(panel, "model=pretrained", "trainer.max_steps=6")
    untuned = direct_total(*fitted(panel, *AS_SHIPPED))
    save_model(tmp_path / "model.pt", model, configured("model=pretrained").model)
    monkeypatch.setattr(weights, "SHIPPED", tmp_path / "gone.pt")
    np.testing.assert_array_equal(direct_total(load_model(tmp_path / "model.pt"), split), untuned)


def test_a_total_follows_a_leading_indicator_that_only_fine_tuning_has_learned(rng):
    indicator = rng.normal(size=(601, 1))
    panel = panel_of(50 + 5 * indicator[:-1] + rng.normal(size=(600, 6)), "D")
    panel = replace(panel, past_covariates=(Covariate("orders", "global", indicator[1:], None),))
    keys = "model=pretrained", "trainer.max_steps=80", "trainer.batch_size=48"
    model, split = fitted(panel, *keys, horizon=1, windows=20)
    totals = np.median(forecasts(model, split, 50).sum(-1), 1)[:, 0]
    # Reconciled with a total that is blind to the indicator, it could have no more than half of the effect.
    assert np.polyfit(indicator[-21:-1, 0], totals, 1)[0] > 0.52 * 6 * 5


@pytest.mark.parametrize(("days", "horizon", "share"), [(100, 24, 0.5), (900, 48, 0.9), (900, 5, 1 / 24)])
def test_fine_tuning_prefers_the_forecasts_hour_where_there_are_days_enough(days, horizon, share):
    chances = origin_weights(panel_of(np.ones((24 * days + 7, 1))), 24, horizon)
    assert chances.sum() == pytest.approx(1)
    assert chances[7::24].sum() == pytest.approx(share, rel=0.06)


def test_an_outage_that_is_over_does_not_widen_the_next_days_band(rng):
    values = (60 + 25 * np.sin(np.arange(700) * np.pi / 12))[:, None] * rng.lognormal(0, 0.04, (700, 3))
    model, split = fitted(panel_of(values.copy()), *AS_SHIPPED, horizon=24, windows=1)
    values[-90:-50] *= 0.2
    calm, after = (forecasts(model, each, 100)[0] for each in (split, split_end(panel_of(values), 24, 1)))
    assert 0.7 < deviation(after).mean() / deviation(calm).mean() < 1.15


def test_a_stored_model_never_reads_the_shipped_weights(rng, tmp_path, monkeypatch):
    model, split = fitted(panel_of(rng.normal(size=(60, 2))), *AS_SHIPPED)
    save_model(tmp_path / "model.pt", model, configured(*AS_SHIPPED).model)
    monkeypatch.setattr(weights, "SHIPPED", tmp_path / "gone.pt")
    np.testing.assert_array_equal(forecasts(load_model(tmp_path / "model.pt"), split), forecasts(model, split))


@pytest.mark.skipif(not hasattr(torch.optim, "Muon"), reason="pretraining needs a newer torch")
def test_pretraining_carries_on_after_an_interruption_to_the_same_weights(rng, tmp_path, monkeypatch):
    recipe = Recipe(Sizes(16, 8, 2), panels=8, steps=6, batch_series=32)
    pretrain(recipe, tmp_path / "whole", tmp_path / "whole.pt")
    save = Progress.save

    def save_and_stop(progress, path):
        save(progress, path)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Progress, "save", save_and_stop)
        with pytest.raises(KeyboardInterrupt):
            pretrain(recipe, tmp_path / "parts", tmp_path / "parts.pt")
    assert Progress.load(tmp_path / "parts" / f"{recipe.label}.ckpt").curve[-1]["step"] == 3
    pretrain(recipe, tmp_path / "parts", tmp_path / "parts.pt")
    whole, parts = (torch.load(tmp_path / name)["weights"] for name in ("whole.pt", "parts.pt"))
    torch.testing.assert_close(parts, whole, rtol=0, atol=0)

    monkeypatch.setattr(weights, "SHIPPED", tmp_path / "parts.pt")
    assert fitted(panel_of(rng.normal(size=(60, 2))), *AS_SHIPPED)[0].parameter_count() < 20_000
