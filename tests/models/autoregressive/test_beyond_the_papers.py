"""The keys of `timegrad_plus`, against simulators whose answer is known."""

import numpy as np
import pandas as pd
import pytest
import torch

import mvforecast
from mvforecast.data.split import Query, split_end
from mvforecast.errors import InputError
from mvforecast.evaluation.scores import Scorer, combine
from mvforecast.models.autoregressive.emissions.base import Shape
from mvforecast.models.autoregressive.emissions.diffusion import Diffusion, DiffusionSettings
from mvforecast.runs.experiment import prepare
from tests.nn.support import shaken
from tests.support import configured, fitted, forecasts, panel_of

BRIEF = ("trainer.max_steps=3", "trainer.batch_size=4")
FEW_STEPS = ("emission.sampler=sde2", "emission.blocks=2")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("emission", [FEW_STEPS, ("emission=realnvp", "emission.width=16")], ids=["diffusion", "flow"])
def test_a_shock_that_all_series_share_reaches_their_total(rng, emission):
    """Independent errors would give the total of 60 series a deviation of 9, and the shock makes it 31."""
    values = 20 + 0.5 * rng.normal(size=(3000, 1)) + rng.normal(size=(3000, 60))
    keys = ("model.shared_error=true", "model.pooled_inputs=true", "model.lags=[1]", "model.context=40")
    training = ("trainer.max_steps=150", "trainer.learning_rate=0.01", "trainer.patience=null", "encoder.width=8")
    model, split = fitted(panel_of(values), "model=timegrad", *emission, *keys, *training, horizon=1, windows=4)
    paths = forecasts(model, split, 300)
    assert paths.sum(-1).std(1).mean() == pytest.approx(np.hypot(0.5 * 60, 60**0.5), rel=0.15)
    assert paths.std(1).mean() == pytest.approx(np.hypot(0.5, 1), rel=0.2)


def test_each_series_follows_its_own_season_with_its_own_noise(rng):
    pattern, noise = rng.normal(50, 10, (7, 30)), np.geomspace(0.5, 4, 30)
    panel = panel_of(np.tile(pattern, (60, 1)) + noise * rng.normal(size=(420, 30)), "D")
    training = ("trainer.max_steps=150", "trainer.patience=null")
    model, split = fitted(panel, "model=timegrad_plus", *FEW_STEPS, *training, horizon=14, windows=1)
    paths = forecasts(model, split, 200)[0]
    assert np.abs((paths.mean(0) - np.tile(pattern, (2, 1))) / noise).mean() < 0.4
    assert np.abs(np.log(paths.std(0).mean(0) / noise)).mean() < 0.25


def test_inflation_widens_the_total_of_a_stored_run(rng, mvf, no_charts):
    index = pd.date_range("2024-01-01", periods=80)
    pd.DataFrame(rng.normal(size=(80, 4)), index, list("abcd")).to_csv("a.csv", index_label="day")
    keys = ("model=timegrad_plus", "emission=gaussian", "model.location_scale=0", "model.normalizer=none")
    data = ("data=file", "data.path=a.csv", "data.horizon=1", "data.windows=1", "trainer.max_steps=1")
    assert mvf("train", *keys, *data, "run_dir=run").status == 0
    run = mvforecast.load("run")
    plain, wide = (run.forecast(options={"model.inflation": factor}).samples[:, 0] for factor in (1, 3))
    assert wide.sum(1).std() == pytest.approx(3 * plain.sum(1).std(), rel=1e-3)


def test_sampling_sees_the_locations_and_scales_of_the_training_pass(rng, monkeypatch):
    """Handed the residuals that the loss saw, the sampler must draw the true values."""
    values = rng.gamma(5, size=(120, 3))
    values[30:33, 1] = values[38:40, 2] = np.nan
    split = split_end(panel_of(values, "D"), 10, 1)
    config = configured("model=timegrad_plus", "model.lags=[3,7]")
    objective = prepare(config, split).objective(split.train, config.trainer)
    network = shaken(objective.network).eval()
    window = objective.windows(torch.tensor([40, 55]))
    residuals = []

    def keep_residuals(state, target, *_):
        residuals.extend(target.view(2, 10, 3).unbind(1))
        return target.sum()

    monkeypatch.setattr("mvforecast.models.autoregressive.residual_network.RESIDUAL_LIMIT", np.inf)
    monkeypatch.setattr(network.emission, "validation_loss", keep_residuals)
    monkeypatch.setattr(network.emission, "sampler", lambda: lambda *_: residuals.pop(0).repeat_interleave(2, 0))
    with torch.no_grad():
        network.loss(window)
        paths = network.sample(window, 2)
    torch.testing.assert_close(paths, network.span(window.values, 0, 10)[:, None].expand_as(paths), atol=0.02, rtol=0)


def test_the_forecast_that_stopping_watches_is_scored_as_the_backtest_would(rng, monkeypatch):
    values = np.where(rng.random((60, 4)) < 0.2, np.nan, rng.gamma(5, size=(60, 4)))
    split = split_end(panel_of(values, "D"), 3, 2)
    config = configured("model=gru_maf", "model.stop_on=forecast")
    objective = prepare(config, split).objective(split.train, config.trainer)
    origins = objective.origins.validation
    paths = rng.gamma(5, size=(len(origins), 8, 3, 4))
    monkeypatch.setattr(objective.network, "sample", lambda *_, quickly: torch.tensor(paths).float())

    scorer = Scorer(np.stack([values[origin : origin + 3] for origin in origins]))
    scores = combine(scorer.tally(window, forecast) for window, forecast in enumerate(paths))
    expected = (scores["crps_unbiased"] * scores["crps_sum_unbiased"]) ** 0.5
    assert objective.validation_loss().item() == pytest.approx(expected, rel=1e-4)


def test_a_pooled_encoder_cannot_tell_which_series_an_input_came_from(rng):
    values = rng.normal(size=(200, 5))
    keys = ("model=gru_maf", "model.normalizer=none", "model.pooled_inputs=true")
    model, _ = fitted(panel_of(values), *keys, *BRIEF)
    windows = [model.window(Query.at(panel_of(each), 190, 6)) for each in (values, values[:, ::-1], values + 1)]
    original, reordered, shifted = (model.network.states(window, window.values) for window in windows)
    torch.testing.assert_close(original, reordered)
    assert not torch.allclose(original, shifted)


def test_a_gaussian_start_samples_standard_normal_values_before_any_training():
    settings = DiffusionSettings.parse(configured("model=timegrad_plus").model["emission"])
    with torch.no_grad():
        draws = Diffusion(Shape(4, 10, False), settings).sampler()(torch.randn(500, 4), torch.ones(500, 10))
    assert (draws.mean().item(), draws.std().item()) == pytest.approx((0, 1), abs=0.06)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        (("model=gp_copula", "model.shared_error=true"), "needs all series at once"),
        (("model=timegrad_plus", "emission=negative_binomial"), "models raw counts"),
        (("model=timegrad_plus", "model.normalizer=copula"), "needs model.normalizer=mean"),
    ],
)
def test_a_key_that_does_not_apply_is_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        prepare(configured(*keys), split_end(panel_of(np.ones((300, 2))), 6, 2))
