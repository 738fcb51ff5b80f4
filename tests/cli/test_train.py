import json
from pathlib import Path

import numpy as np
import pytest
import torch

from mvforecast.evaluation.scores import Scorer, combine
from tests.grids.support import scores
from tests.support import QUICK


def test_a_run_leaves_its_folder_and_prints_its_scores_beside_the_baseline(mvf):
    outcome = mvf("train", *QUICK, "eval.save_samples=true", "logger=csv")
    (run,) = Path("outputs").iterdir()
    assert outcome.status == 0
    assert all(text in outcome.out for text in ("crps_sum", "naive (", str(run / "fan_chart.png")))
    assert list(json.loads((run / "metrics.json").read_text()))[:6] == [
        "crps",
        "crps_sum",
        "crps_sum_n",
        "mse",
        "mse_sum",
        "nd",
    ]
    record = json.loads((run / "run.json").read_text())
    assert (record["format"], record["device"], record["versions"]["torch"][:2]) == (3, "cpu", "2.")
    assert torch.load(run / "checkpoint.pt", weights_only=True)["schema"]["horizon"] == 6
    assert (run / "curve.csv").read_text().splitlines()[1].startswith("model,4,")
    assert all((run / name).read_bytes().startswith(b"\x89PNG") for name in ("fan_chart.png", "training_curve.png"))
    with np.load(run / "samples.npz") as saved:
        assert (saved["samples"].shape, saved["timestamps"].shape, saved["series"][0]) == (
            (2, 8, 6, 3),
            (2, 6),
            "site_1",
        )
        scorer = Scorer(saved["target"])
        of_samples = combine(scorer.tally(*window) for window in enumerate(saved["samples"]))
    assert len(of_samples) > 10 and of_samples == pytest.approx(
        {name: scores(run)[name] for name in of_samples if name in scores(run)}
    )


def test_the_seed_alone_decides_the_numbers(mvf):
    mvf("train", *QUICK, "run_dir=a")
    mvf("train", "repeat=a", "run_dir=b")
    mvf("train", "repeat=a", "run_dir=c", "seed=1")
    assert scores("a") == scores("b") != scores("c")


@pytest.mark.skipif(torch.cuda.is_available(), reason="there is a GPU")
def test_asking_for_a_gpu_that_is_not_there(mvf):
    assert "trainer=gpu needs CUDA" in mvf("train", "trainer=gpu").err
