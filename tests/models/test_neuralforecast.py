"""The adapter for neuralforecast's networks."""

import numpy as np
import pandas as pd
import pytest
import torch

from mvforecast.errors import InputError
from mvforecast.extend import check_contract
from mvforecast.runs.checkpoint import load_model, save_model
from tests.support import QUICK, configured, fitted, forecasts, needs_neuralforecast, panel_of

BRIEF = ("trainer.max_steps=2", "trainer.batch_size=2")


def waves(rows=200):
    rng = np.random.default_rng(0)
    return panel_of(np.sin(np.arange(rows)[:, None] / 2 + np.arange(3)) + 0.1 * rng.normal(size=(rows, 3)))


def test_without_the_extra_it_says_how_to_install_it(monkeypatch):
    monkeypatch.setattr("mvforecast.models.adapters.neuralforecast.find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"mvforecast\[neuralforecast\]"):
        fitted(waves(), "model=dlinear")


@needs_neuralforecast
@pytest.mark.parametrize("preset", ["nhits", "itransformer"])
def test_a_forecast_is_the_librarys_own_from_the_same_weights(preset):
    from neuralforecast import NeuralForecast

    keys = (f"model={preset}", "model.normalizer=none", "model.arguments.scaler_type=robust", "model.context=12")
    model, split = fitted(waves(), *keys, *BRIEF)
    module, history = model.network.network.module, split.queries()[0].history
    table = pd.DataFrame(history.values, history.index).melt(ignore_index=False, var_name="unique_id", value_name="y")
    table = table.rename_axis("ds").reset_index()
    module.trainer_kwargs |= {"max_steps": 0, "logger": False, "enable_progress_bar": False}
    module.max_steps, module.val_check_steps = 0, 1
    theirs = NeuralForecast([module], history.freq)
    theirs.fit(table)
    expected = theirs.predict().iloc[:, -1].to_numpy().reshape(3, 6).T
    np.testing.assert_allclose(forecasts(model, split)[0, 0], expected, rtol=1e-4, atol=1e-4)


@needs_neuralforecast
@pytest.mark.parametrize("architecture", ["DLinear", "TSMixer"])
def test_a_network_of_quantiles_gets_joint_paths(architecture):
    rng = np.random.default_rng(0)
    panel = panel_of((10 + rng.normal(size=(500, 1)) + 0.3 * rng.normal(size=(500, 2))) * [1, 100], "D")
    keys = ("model=neuralforecast", f"model.architecture={architecture}", "model.loss=quantiles", "model.context=30")
    model, split = fitted(panel, *keys, "trainer.max_steps=100", "trainer.learning_rate=0.03", horizon=3)
    paths = forecasts(model, split, 300).reshape(-1, 2) / [1, 100]
    assert paths.mean(0) == pytest.approx([10, 10], abs=0.5) and paths.std(0) == pytest.approx([1, 1], abs=0.4)
    assert np.corrcoef(paths.T)[0, 1] > 0.6


@needs_neuralforecast
def test_joint_paths_keep_the_contract():
    assert check_contract("model=dlinear", options={"model.loss": "quantiles"}, checks=["awkward_series"]) == []


@needs_neuralforecast
def test_a_network_that_draws_its_own_structure_loads_as_it_was_and_leaves_numpy_alone(tmp_path):
    sizes = ("model.arguments.modes=2", "model.arguments.hidden_size=8", "model.context=24")
    keys = ("model=neuralforecast", "model.architecture=FEDformer", *sizes, *BRIEF)
    model, split = fitted(waves(), *keys)
    save_model(tmp_path / "model.pt", model, configured(*keys).model)
    assert not torch.serialization.get_unsafe_globals_in_checkpoint(tmp_path / "model.pt")
    np.random.seed(5)
    np.testing.assert_array_equal(forecasts(load_model(tmp_path / "model.pt"), split), forecasts(model, split))
    assert np.random.random() == np.random.RandomState(5).random()


@needs_neuralforecast
@pytest.mark.parametrize(
    ("key", "message"),
    [
        ("model.architecture=Dlinear", "DLinear"),
        ("model.architecture=TimeLLM", "downloads"),
        ("model.arguments.moving_avg_windo=5", "moving_avg_window"),
        ("model.arguments.learning_rate=0.1", "trainer.*"),
        ("model.arguments.moving_avg_window=4", "uneven"),
    ],
)
def test_a_mistake_is_named_before_a_folder_is_made(key, message, mvf, tmp_path):
    outcome = mvf("train", "model=dlinear", *QUICK, key)
    assert outcome.status == 2 and message in outcome.err and not (tmp_path / "outputs").exists()
