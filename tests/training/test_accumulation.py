"""A step whose batch is taken in parts."""

import pytest
import torch

from mvforecast.nn.objective import Objective
from mvforecast.training.job import TrainingJob
from tests.grids.support import SMALL, read, scores
from tests.support import configured

pytestmark = pytest.mark.usefixtures("no_charts")


class Regression(Objective):
    """Goes through 12 fixed rows in `parts` batches, and notes a random number at each."""

    def __init__(self, parts):
        super().__init__()
        self.accumulated_batches, self.draws = parts, []
        self.weight = torch.nn.Parameter(torch.zeros(3))
        self.rows = torch.randn(12, 4, generator=torch.Generator().manual_seed(0)).chunk(parts)

    def forward(self):
        rows = self.rows[len(self.draws) % len(self.rows)]
        self.draws.append(torch.rand(()).item())
        return (rows[:, 1:] @ self.weight - rows[:, 0]).square().mean()


def test_parts_give_the_steps_and_the_curve_of_the_whole_batch():
    # Adam ignores the size of a gradient, but not its size beside the decay and the clipping.
    limits = ("trainer.weight_decay=0.5", "trainer.clip_gradient=0.3", "trainer.learning_rate=0.1")
    settings = configured("trainer.max_steps=10", "trainer.check_every=4", *limits).trainer
    whole, split = Regression(1), Regression(3)
    jobs = TrainingJob(settings, 0), TrainingJob(settings, 0)
    jobs[0].train(whole)
    jobs[1].train(split)
    torch.testing.assert_close(split.weight, whole.weight)
    assert jobs[1].curves["model"] == [pytest.approx(point) for point in jobs[0].curves["model"]]
    assert len(set(split.draws)) == 30


@pytest.mark.parametrize("model", ["gp_copula", "nkf"])
def test_a_run_in_parts_resumes_exactly(mvf, tmp_path, interrupt, model):
    tight = (*SMALL, f"model={model}", "trainer.batch_size=16", "trainer.memory_gb=0.002")
    assert "parts, to fit in memory" in mvf("train", *tight, "run_dir=whole").err
    with interrupt("model"):
        assert mvf("train", *tight, "run_dir=parts").status == 1
    assert "Resuming from step 2" in mvf("train", "resume=parts").err
    assert scores("parts") == scores("whole")
    assert [point["step"] for point in read(tmp_path / "parts/run.json")["curves"]["model"]] == [2, 4, 6]
