"""The library's real code, on a tiny random Chronos-3 and on the real weights of the smallest Chronos-Bolt."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch

from mvforecast.data.panel import Covariate
from mvforecast.errors import InputError
from mvforecast.planner.models.chronos import find_checkpoint
from tests.planner.models.chronos.support import save_tiny_chronos
from tests.support import QUICK, fitted, forecasts, panel_of

pytestmark = pytest.mark.usefixtures("no_charts")
BOLT = "amazon/chronos-bolt-tiny"


@pytest.fixture
def asked_of_the_hub(monkeypatch, tiny_chronos):
    """A hub with the tiny model under any name. Gives the `local_files_only` of each request."""
    asked = []

    def snapshot_download(name, local_files_only, **_):
        asked.append(local_files_only)
        if local_files_only and name != "some/model":
            raise FileNotFoundError(name)
        return tiny_chronos

    monkeypatch.setattr("huggingface_hub.snapshot_download", snapshot_download)
    return asked


def test_real_weights_keep_their_quantiles_and_get_the_dependence_of_the_data():
    pytest.importorskip("chronos", reason="the extra mvforecast[chronos] is not installed")
    try:
        find_checkpoint(BOLT, None, download=True)
    except InputError:
        pytest.skip(f"{BOLT} cannot be downloaded here")
    rng = np.random.default_rng(0)
    season = 50 + 10 * np.sin(np.arange(400) * 2 * np.pi / 7)[:, None]
    values = season + 2 * rng.normal(size=(400, 1)) + 2 * rng.normal(size=(400, 6))
    values[100:110, 0] = np.nan
    model, split = fitted(panel_of(values, "D"), "model=chronos", f"model.checkpoint={BOLT}", horizon=7, windows=1)
    paths = forecasts(model, split, 1000)[0]

    own = model.pipeline.predict(torch.tensor(values[:-7].T), 7).permute(1, 2, 0).numpy()
    assert np.abs(np.quantile(paths, model.levels, axis=0) - own).mean() < 0.7
    assert np.abs(np.median(paths, 0) - season[-7:]).mean() < 1.5
    assert np.corrcoef(paths[:, 3].T)[np.triu_indices(6, 1)].mean() == pytest.approx(0.55, abs=0.15)


def test_known_covariates_are_read_ahead_and_past_ones_only_as_far_as_the_history(tiny_chronos):
    rng = np.random.default_rng(0)
    price = Covariate("price", "series", rng.random((60, 2)))
    weather = Covariate("weather", "global", rng.integers(3, size=(60, 1)) * 1.0, ("rain", "snow", "sun"))
    visits = Covariate("visits", "series", rng.random((60, 2)))
    panel = replace(panel_of(rng.random((60, 2)), "D", (price, weather)), past_covariates=(visits,))
    model, split = fitted(panel, "model=chronos", f"model.checkpoint={tiny_chronos}", windows=1)

    def matters(covariate, rows):
        before, kept = model.quantiles(split.queries()[0]), covariate.values.copy()
        covariate.values[rows] = (covariate.values[rows] + 1) % 3
        after = model.quantiles(split.queries()[0])
        covariate.values[:] = kept
        return not np.array_equal(before, after)

    ahead, recent = slice(-6, None), slice(-12, -6)
    assert matters(price, ahead) and matters(weather, ahead) and matters(visits, recent)
    assert not matters(visits, ahead)


def test_series_with_the_same_covariates_are_one_item_for_the_library(tiny_chronos):
    rng = np.random.default_rng(0)
    values, heat = rng.random((60, 3)) * [1, 10, 100], rng.random(60)
    panel = panel_of(values, "D", (Covariate("heat", "global", heat[:, None]),))
    model, split = fitted(panel, "model=chronos", f"model.checkpoint={tiny_chronos}", windows=1)
    item = {"target": values[:-6].T, "past_covariates": {"heat": heat[:-6]}, "future_covariates": {"heat": heat[-6:]}}
    own = model.pipeline.predict([item], 6)[0].permute(1, 2, 0)
    np.testing.assert_allclose(model.quantiles(split.queries()[0]), own, rtol=1e-4)


def test_bfloat16_moves_the_quantiles_only_slightly(tiny_chronos):
    panel = panel_of(1000 + np.random.default_rng(0).normal(size=(60, 2)).cumsum(0), "D")

    def quantiles(bfloat16):
        model, split = fitted(panel, "model=chronos", f"model.checkpoint={tiny_chronos}", f"model.bfloat16={bfloat16}")
        return model.quantiles(split.queries()[0])

    exact = quantiles(False)
    assert 0 < np.abs(quantiles(True) - exact).mean() < 0.02 * exact.std(0).mean()


def test_a_huge_level_and_a_gap_beyond_the_context_leave_the_size_and_the_spread(tiny_chronos):
    noise = np.random.default_rng(0).normal(size=100)
    values = np.column_stack([noise + 50, noise + 1e9, np.where(np.arange(100) < 60, noise + 50, np.nan)])
    keys = "model=chronos", f"model.checkpoint={tiny_chronos}", "model.context=16", "model.cross_learning=false"
    model, split = fitted(panel_of(values, "D"), *keys, windows=1)
    quantiles = model.quantiles(split.queries()[0])
    assert np.median(quantiles, (0, 1)) == pytest.approx([50, 1e9, 50], abs=3, rel=0)
    assert quantiles.std((0, 1)) == pytest.approx(quantiles[..., 0].std(), rel=0.6)


def test_a_run_records_the_revision_and_refuses_other_weights(mvf, tiny_chronos):
    shutil.copytree(tiny_chronos, "weights")
    assert mvf("train", *QUICK, "model=chronos", "model.checkpoint=weights", "run_dir=run").status == 0
    revision = json.loads(Path("run/run.json").read_text())["chosen"]["revision"]
    save_tiny_chronos("weights", seed=1)
    outcome = mvf("evaluate", "run=run")
    assert outcome.status == 2 and f"does not hold revision {revision}" in outcome.err
    assert mvf("evaluate", "run=run", f"model.checkpoint={tiny_chronos}").status == 0


def test_a_stored_run_downloads_nothing(mvf, asked_of_the_hub):
    assert mvf("train", *QUICK, "model=chronos", "model.checkpoint=some/model", "run_dir=run").status == 0
    assert not asked_of_the_hub[0]
    asked_of_the_hub.clear()
    config = Path("run/config.yaml")
    config.write_text(config.read_text().replace("some/model", "another/model"))
    for command in ("evaluate run=run", "train repeat=run", "forecast run=run refit=true out=a.csv"):
        outcome = mvf(*command.split())
        assert outcome.status == 2 and "hf download another/model" in outcome.err
    assert all(asked_of_the_hub)


@pytest.mark.parametrize(
    ("checkpoint", "message"), [("s3://bucket/model", "neither a folder nor a name"), (".", "must hold a config.json")]
)
def test_a_wrong_checkpoint_is_named_before_a_folder_is_made(mvf, tiny_chronos, checkpoint, message):
    outcome = mvf("train", *QUICK, "model=chronos", f"model.checkpoint='{checkpoint}'", "run_dir=run")
    assert outcome.status == 2 and message in outcome.err and not Path("run").exists()


def test_without_a_network_or_the_extra_the_message_says_what_to_do(mvf, tiny_chronos, monkeypatch):
    def unreachable(*_, **__):
        raise ConnectionError("No route.")

    monkeypatch.setattr("huggingface_hub.snapshot_download", unreachable)
    assert "hf download amazon/chronos-2 --local-dir FOLDER" in mvf("train", *QUICK, "model=chronos").err
    monkeypatch.setattr("mvforecast.planner.models.chronos.find_spec", lambda _: None)
    assert "pip install 'mvforecast[chronos]'" in mvf("train", *QUICK, "model=chronos").err
