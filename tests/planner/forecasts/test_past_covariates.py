"""A past covariate is read up to a forecast's origin and never beyond it, in training as in a backtest."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch

import mvforecast
from mvforecast.data.panel import Covariate
from mvforecast.planner.models.pretrained.fine_tuning import FineTuning
from mvforecast.planner.models.pretrained.network import RECENT_ROWS
from tests.support import fitted, forecasts, panel_of


def with_past(panel, values):
    return replace(panel, past_covariates=(Covariate("weather", "series", values),))


@pytest.fixture(scope="module")
def trained():
    """Each value is the weather of the row before, which is noise, so only the covariate can forecast it."""
    weather = np.random.default_rng(0).normal(size=(401, 8))
    panel = with_past(panel_of(50 + 5 * weather[:-1], "D"), weather[1:])
    return fitted(panel, "model=pretrained", "trainer.max_steps=60", "trainer.batch_size=64", horizon=2, windows=10)


def test_it_is_of_use_as_far_as_it_is_known_and_no_further(trained):
    model, split = trained
    first, second = np.abs(np.median(forecasts(model, split, 50), 1) - split.targets).mean((0, 2))
    # Without the covariate, the mean absolute error is 5 √(2/π) = 4.
    assert first < 2.5 and second > 3.2


def test_a_forecast_does_not_change_with_the_covariate_from_its_origin_on(trained):
    model, split = trained
    weather = split.panel.past_covariates[0].values.copy()
    weather[split.origins[4] :] += 3
    honest, altered = forecasts(model, split), forecasts(model, replace(split, panel=with_past(split.panel, weather)))
    np.testing.assert_array_equal(altered[:5], honest[:5])
    assert not np.allclose(altered[5], honest[5])
    assert np.isnan(split.queries()[0].future.past_covariates[0].values).all()


def test_a_training_window_does_not_either(trained):
    model, split = trained
    origin = 200

    def loss(altered_from):
        weather = split.train.past_covariates[0].values.copy()
        weather[altered_from:] += 3
        objective = FineTuning(model.predictor, None, with_past(split.train, weather), 8).eval()
        objective.origin_weights.copy_(torch.arange(len(weather)) >= origin)
        with torch.random.fork_rng():
            torch.manual_seed(0)
            return objective().item()

    assert loss(len(split.train)) == loss(origin) != loss(origin + RECENT_ROWS[-1])


def test_it_needs_no_future_rows_and_a_model_that_cannot_use_it_says_so(mvf, no_charts):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"sold": rng.poisson(9, 90), "sky": rng.choice(["sun", "rain"], 90), "warmth": rng.random(90)})
    frame.set_index(pd.date_range("2024-01-01", periods=90)).to_csv("sales.csv")
    keys = ("forecast", "sales.csv", "data.horizon=3", "data.past_covariates=[sky,warmth]", "trainer.max_steps=2")
    outcome = mvf(*keys, "run_dir=run")
    assert (outcome.status, "cannot use" in outcome.err) == (0, False)
    assert mvforecast.load("run").forecast().series == ("sold",)
    assert "model=deepar cannot use past covariates, and ignores sky, warmth" in mvf(*keys, "model=deepar").err
