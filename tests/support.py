"""What the tests share."""

import os
import subprocess
import sys
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

from mvforecast.config.compose import compose, preset_keys
from mvforecast.config.presets import preset_files
from mvforecast.contract.panels import panel_of as panel_of
from mvforecast.data.split import split_end
from mvforecast.runs.config import RunConfig
from mvforecast.runs.experiment import prepare
from mvforecast.runs.fitting import job_for

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared" / "data"
# A config folder such as a user would have, with a class of each kind.
OWN_FOLDER = ROOT / "tests" / "own_folder"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the real panels in ../shared/data are not here")
needs_neuralforecast = pytest.mark.skipif(
    not find_spec("neuralforecast"), reason="the extra mvforecast[neuralforecast] is not installed"
)


@cache
def marks_for(preset):
    """The marks that skip a model's preset where its extra is not installed."""
    needs_the_extra = (
        preset in preset_files("model") and preset_keys({"model": preset})["model.kind"] == "neuralforecast"
    )
    return [needs_neuralforecast] if needs_the_extra else []


# A run of a second or so.
QUICK = (
    "data.steps=300", "data.series=3", "data.horizon=6", "data.windows=2", "trainer.max_steps=4",
    "trainer.batch_size=4", "trainer.progress=false", "eval.num_samples=8", "logger=none",
)  # fmt: skip


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


def start_mvf(*arguments, cwd, **environment):
    """`mvf` from this checkout, as a process of its own."""
    command = [sys.executable, "-m", "mvforecast", *map(str, arguments)]
    env = os.environ | {"PYTHONPATH": str(ROOT)} | environment
    return subprocess.Popen(command, cwd=cwd, env=env, text=True, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)


def configured(*overrides):
    return RunConfig.parse(compose(["trainer.progress=false", *overrides]))


def fitted(panel, *overrides, horizon=6, windows=2):
    """A model trained on all but the last windows of `panel`, and that split."""
    config = configured(*overrides)
    split = split_end(panel, horizon, windows)
    model = prepare(config, split)
    model.fit(split.train, job_for(config, model))
    return model, split


def forecasts(model, split, samples=8, seed=0):
    return np.stack(list(model.forecast(split.queries(), samples, seed)))
