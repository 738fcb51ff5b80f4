from pathlib import Path

import pytest

from tests.grids.support import scores
from tests.support import QUICK

pytestmark = pytest.mark.usefixtures("no_charts")


def test_nothing_is_ever_overwritten(mvf):
    mvf("train", *QUICK, "model=timegrad", "emission.levels=5", "run_dir=run")
    before = Path("run/metrics.json").read_bytes()
    assert "never overwritten" in mvf("train", *QUICK, "run_dir=run").err
    assert mvf("evaluate", "run=run").status == 0
    assert mvf("evaluate", "run=run", "eval.num_samples=20", "emission.sampler=dpm2").status == 0
    same, other = sorted(Path("run/evaluations").iterdir())
    assert scores(same) == scores("run") != scores(other)
    assert Path("run/metrics.json").read_bytes() == before
    Path("mine").mkdir()
    Path("mine/notes.txt").touch()
    assert "has other files" in mvf("train", *QUICK, "run_dir=mine").err


def test_a_damaged_or_newer_run_is_refused_clearly(mvf):
    mvf("train", *QUICK, "model=var", "run_dir=run")
    assert "cannot be set here" in mvf("evaluate", "run=run", "data.horizon=3").err
    Path("run/checkpoint.pt").write_bytes(b"nonsense")
    assert "is damaged" in mvf("evaluate", "run=run").err
    Path("run/run.json").write_text('{"format": 99}')
    assert "Upgrade mvforecast" in mvf("evaluate", "run=run").err
