import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch

from mvforecast.nn.objective import Objective
from mvforecast.training.job import TrainingJob
from mvforecast.training.progress import Progress
from tests.grids.support import scores
from tests.support import QUICK, configured

pytestmark = pytest.mark.usefixtures("no_charts")


def test_early_stopping_keeps_the_best_check(mvf):
    stopping = (
        "trainer.check_every=2",
        "trainer.patience=2",
        "trainer.learning_rate=0.05",
        "trainer.schedule=constant",
    )
    outcome = mvf("train", *QUICK, *stopping, "trainer.max_steps=400", "run_dir=long")
    curve = json.loads(Path("long/run.json").read_text())["curves"]["model"]
    best = min(curve, key=lambda point: point["validation_loss"])["step"]
    assert curve[-1]["step"] == best + 4
    assert f"keeping step {best}" in outcome.err
    mvf("train", *QUICK, *stopping, f"trainer.max_steps={best}", "run_dir=short")
    assert scores("short") == scores("long")


def test_schedules_follow_the_budget():
    cycle = configured("trainer.max_steps=50", "trainer.learning_rate=1e-3").trainer
    rates = [Progress(step).learning_rate(cycle) for step in range(50)]
    assert (np.argmax(rates), max(rates), rates[-1]) == (5, pytest.approx(1e-3, rel=0.01), pytest.approx(0, abs=1e-6))
    flat = [{"step": step, "train_loss": 1.0} for step in range(100, 1200, 100)]
    assert Progress(1100, curve=flat).learning_rate(configured("model=gp").trainer) == 1e-3 / 4


@pytest.mark.skipif(not shutil.which("c++"), reason="torch.compile needs a C++ compiler")
def test_compiling_changes_the_loss_only_by_rounding(mvf):
    small = (*QUICK, "model=vec_lstm_ind", "encoder.dropout=0", "trainer.max_steps=2")
    with torch._inductor.config.patch(fallback_random=True):
        torch._dynamo.utils.counters.clear()
        mvf("train", *small, "trainer.compile=true", "run_dir=compiled")
    mvf("train", *small, "run_dir=plain")
    assert torch._dynamo.utils.counters["stats"]["unique_graphs"] > 0
    assert scores("compiled") == pytest.approx(scores("plain"), rel=1e-3)


def test_a_brief_stage_takes_lightnings_steps_and_either_resumes_the_other(tmp_path):
    class Line(Objective):
        def __init__(self):
            super().__init__()
            self.slope, self.level = torch.nn.Parameter(torch.ones(3)), torch.nn.Parameter(torch.zeros(1))
            self.paces = {"level": 5.0}

        def forward(self):
            return (torch.randn(8, 3) @ self.slope + self.level - 4).square().mean()

    def interrupt(*_):
        raise KeyboardInterrupt

    settings = configured("trainer.max_steps=6", "trainer.check_every=3", "trainer.weight_decay=0.1").trainer

    def trained(is_brief, folder=None, on_point=None):
        objective = Line()
        objective._is_brief = is_brief
        TrainingJob(settings, 0, folder, on_point).train(objective)
        return torch.cat(list(objective.parameters())).tolist()

    expected = trained(False)
    assert trained(True) == expected != [1, 1, 1, 0]
    for is_brief in (True, False):
        with pytest.raises(KeyboardInterrupt):
            trained(is_brief, tmp_path / str(is_brief), interrupt)
        assert trained(not is_brief, tmp_path / str(is_brief)) == expected
