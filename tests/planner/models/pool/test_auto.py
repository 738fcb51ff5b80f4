"""`auto`, on panels whose structure is known."""

import time

import numpy as np
import pytest

from mvforecast.data.split import split_end
from mvforecast.planner.models.pool.members import TUNING, USUAL_STEPS
from mvforecast.runs.experiment import prepare
from mvforecast.runs.scoring.backtest import backtest
from tests.support import configured, fitted, forecasts, panel_of

BRIEF = ("model=auto", "trainer.max_steps=2")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_a_short_history_is_left_to_pretrained(rng):
    model, _ = fitted(panel_of(rng.normal(size=(30, 2)), "D"), *BRIEF, windows=1)
    assert model.shares == {"pretrained": 1}
    assert "too short" in model.summary()["why"]


def test_it_validates_on_the_history_it_has_whatever_the_test_windows(rng):
    model, _ = fitted(panel_of(rng.normal(size=(400, 2)), "D"), *BRIEF, windows=1)
    assert "on 16 validation windows" in model.summary()["why"]
    assert model.shares["pretrained"] > 0.7


def test_a_member_that_is_exact_gets_its_share():
    values = np.tile([[1.0, 9], [4, 6], [2, 8], [7, 3], [5, 5], [3, 7], [6, 4]], (40, 1)) * 1.1
    model, split = fitted(panel_of(values, "D"), *BRIEF)
    assert model.shares["seasonal_ensemble"] > 0.5
    assert backtest(model, split, 50, 0).scores["crps"] < 0.005


def test_a_naive_member_does_not_replay_a_lockdown(rng):
    values = (100 + 30 * np.sin(np.arange(84) * np.pi / 6))[:, None] + rng.normal(size=(84, 3))
    values[64:67] *= 0.3
    model, split = fitted(panel_of(values, "MS"), *BRIEF, horizon=12, windows=1)
    model.shares = {"seasonal_ensemble": 1.0}
    assert model.members["seasonal_ensemble"].model.period == 12
    assert forecasts(model, split).min() > 60


@pytest.mark.parametrize(
    ("freq", "asked", "tried"), [("h", "auto", True), ("D", "auto", False), ("D", "true", True), ("h", "false", False)]
)
def test_analog_is_tried_where_it_may_pay_or_is_asked_for(freq, asked, tried, rng):
    panel = panel_of(rng.normal(size=(120, 2)), freq)
    model, _ = fitted(panel, *BRIEF, "model.fine_tune=false", f"model.try_analog={asked}")
    assert ("analog" in model.summary()["why"]) == tried


@pytest.mark.parametrize(("days", "steps", "tried"), [(300, 200, True), (400, 400, False)])
def test_over_a_year_of_fine_rows_is_tuned_for_longer_in_place_of_analog(days, steps, tried, rng):
    config = configured("model=auto")
    model = prepare(config, split_end(panel_of(rng.normal(size=(24 * days, 2))), 24, 2))
    assert model.first.work(config.trainer).steps == steps
    assert (model.members["analog"].work(config.trainer) is not None) == tried


def test_the_budget_is_kept_without_a_look_at_the_clock(rng, monkeypatch):
    panel = panel_of(rng.normal(size=(120, 2)))
    hurried, _ = fitted(panel, "model=auto", "model.budget_seconds=1e-6")
    assert "analog" not in hurried.shares
    assert "budget_seconds" in hurried.summary()["note"]
    assert hurried.reduced_steps == 0

    model, split = fitted(panel, *BRIEF)
    assert model.reduced_steps is None
    clock = time.perf_counter
    monkeypatch.setattr(time, "perf_counter", lambda: 1e5 * clock())
    np.testing.assert_array_equal(forecasts(*fitted(panel, *BRIEF)), forecasts(model, split))


def test_a_period_of_ones_own_reaches_pretrained(rng):
    values = np.tile(rng.uniform(5, 15, (45, 2)), (6, 1)) + rng.normal(0, 0.1, (270, 2))
    model, split = fitted(panel_of(values, "YS"), *BRIEF, "model.analog.period=45", "model.caution=100")
    assert model.shares["pretrained"] > 0.9
    assert backtest(model, split, 50, 0).scores["crps"] < 0.02


def test_it_fine_tunes_as_the_pretrained_preset_does():
    preset = configured("model=pretrained").trainer
    assert {key: getattr(preset, key) for key in TUNING} == TUNING
    assert preset.max_steps == USUAL_STEPS
