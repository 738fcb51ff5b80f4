"""Runs that earlier releases stored must still open, and forecast as they did. Never regenerate these folders.

The runs under `pinned/` keep their seeded sample paths, which every later release must draw again.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from mvforecast.models.autoregressive.parts import EMISSIONS, ENCODERS
from mvforecast.models.registry import _KINDS
from mvforecast.runs.folder import RunFolder

HERE = Path(__file__).parent
RUNS = sorted(path.parent for path in HERE.glob("format*/*/run.json"))
PINNED = sorted(path.parent for path in HERE.glob("format*/pinned/*/run.json"))


def label(run):
    return "-".join(run.relative_to(HERE).parts)


def evaluated(stored, mvf):
    """The folder that `mvf evaluate` writes for a copy of the run."""
    shutil.copytree(stored, stored.name)
    shutil.copy(stored.parent / "data.csv", ".")
    assert mvf("evaluate", f"run={stored.name}").status == 0
    return next(Path(stored.name).glob("evaluations/*"))


def test_every_kind_of_model_encoder_and_emission_has_a_pinned_run():
    configs = [RunFolder(run).config() for run in PINNED]
    assert {config["model"]["kind"] for config in configs} == set(_KINDS)
    assert {config["encoder"]["name"] for config in configs if "encoder" in config} == set(ENCODERS)
    assert {config["emission"]["name"] for config in configs if "emission" in config} == set(EMISSIONS)


@pytest.mark.parametrize("stored", PINNED, ids=label)
def test_a_pinned_run_draws_the_same_samples(stored, mvf, no_charts):
    if stored.name in ("chronos", "best"):
        pytest.importorskip("chronos", reason="the extra mvforecast[chronos] is not installed")
    if stored.name.startswith("neuralforecast"):
        pytest.importorskip("neuralforecast", reason="the extra mvforecast[neuralforecast] is not installed")
    with np.load(stored / "samples.npz") as then, np.load(evaluated(stored, mvf) / "samples.npz") as now:
        assert set(now) == set(then)
        for name in set(then) & {"samples", "quantiles", "point"}:
            # Another processor rounds float32 differently; the values are of the order of 10 to 100.
            np.testing.assert_allclose(now[name], then[name].reshape(now[name].shape), rtol=2e-4, atol=2e-3)


@pytest.mark.parametrize("stored", RUNS, ids=label)
def test_a_stored_run_scores_as_it_did_and_forecasts(stored, mvf, request):
    # One run of each output is drawn: paths, quantiles and points.
    if stored.name not in ("timegrad", "mqcnn", "trmf"):
        request.getfixturevalue("no_charts")
    then = json.loads((stored / "metrics.json").read_text())
    now = json.loads((evaluated(stored, mvf) / "metrics.json").read_text())
    score = "crps" if "crps" in then else "nd"
    assert now[score] == pytest.approx(then[score], rel=0.06)
    assert mvf("forecast", f"run={stored.name}", "out=next.csv").status == 0
    assert len(pd.read_csv("next.csv")) == 3 * 4


def test_a_refit_backtests_todays_model_and_not_the_stored_one(mvf, no_charts):
    shutil.copytree(HERE / "format2" / "pinned" / "auto_after_storm", "old")
    assert mvf("forecast", "run=old", "refit=true", "run_dir=new", "out=next.csv").status == 0
    assert Path("new/checkpoint.pt").read_bytes() != Path("old/checkpoint.pt").read_bytes()


def test_a_run_of_mvf_forecast_keeps_its_model_of_all_the_rows_and_its_errors_by_series(mvf):
    outcome = mvf("forecast", f"run={HERE / 'format1' / 'one_command'}", "out=next.csv")
    assert (outcome.status, outcome.err) == (0, "")
    assert "Furthest off" in Path("next_report.html").read_text(encoding="utf-8")
    assert len(pd.read_csv("next_over_time.csv")) == 3


@pytest.mark.parametrize("stored", sorted(path.parent for path in HERE.glob("*/unfinished/*/run.json")), ids=label)
def test_an_unfinished_run_resumes_to_the_scores_of_an_undisturbed_one(stored, mvf, no_charts, monkeypatch):
    # The undisturbed run's paths were cut at zero plainly.
    monkeypatch.setattr("mvforecast.models.guarded.cut_keeping_means", lambda paths, *_: paths)
    shutil.copytree(stored, stored.name)
    shutil.copy(stored.parent / "data.csv", ".")
    assert "Resuming from step 4" in mvf("train", f"resume={stored.name}").err
    now, then = (json.loads(Path(stored.name, name).read_text()) for name in ("metrics.json", "undisturbed.json"))
    assert now["crps"] == pytest.approx(then["crps"], rel=0.01)
