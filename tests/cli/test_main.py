import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import ROOT


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("trian", "Did you mean 'train'?"),
        ("train model=timegard", "Did you mean 'timegrad'?"),
        ("train modle=timegrad", "Did you mean 'model'?"),
        ("train trainer.max_step=5", "Did you mean 'trainer.max_steps'?"),
        ("train max_steps=5", "Did you mean 'trainer.max_steps'?"),
        ("train +eval.samples=5", "Did you mean 'eval."),
        ("train trainer.max_steps=-1", "trainer.max_steps=-1 is not valid"),
        ("train emission.width=wide", "emission.width=wide is not valid"),
        ("train data=sales.csv", "data=file data.path=sales.csv"),
        ("train data.path=sales.csv", "Add data=file"),
        ("train data=file data.path=sale.csv data.horizon=2", "sales.csv'?"),
        ("train data=file data.path=sales.csv", "data.horizon needs a value"),
        ("train model=var encoder=gru", "model=var has no encoder"),
        ("train emission=negative_binomial", "needs counts"),
        ("train seed=1,2", "-m"),
        ("train timegrad", "key=value"),
        ("train resume=nowhere", "does not exist"),
        ("evaluate", "add run="),
        ("evaluate run=.", "not a run folder"),
    ],
)
def test_a_mistake_ends_with_status_2_and_one_message(mvf, arguments, message):
    Path("sales.csv").write_text("day,sales\n2024-01-01,1\n2024-01-02,2\n")
    outcome = mvf(*arguments.split())
    assert (outcome.status, outcome.out, len(outcome.err.splitlines())) == (2, "", 1)
    assert message in outcome.err
    assert not Path("outputs").exists()


def test_help_and_list_import_nothing_heavy():
    code = "from mvforecast.cli.main import main; import sys; main(['--help']); main(['list']); print(*sys.modules)"
    output = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True, check=True).stdout
    assert all(name in output for name in ("evaluate", "timegrad", "transformer", "diffusion", "wikipedia"))
    assert not {"torch", "pandas", "numpy", "hydra"} & set(output.splitlines()[-1].split())


@pytest.mark.parametrize("preset, expected", [({}, "4"), ({"OPENBLAS_THREAD_TIMEOUT": "20"}, "20")])
def test_idle_blas_threads_are_told_to_sleep_before_numpy_loads_unless_the_user_has_chosen(preset, expected):
    code = (
        "import os, sys; from mvforecast.cli.main import main; main();"
        "print('numpy' in sys.modules, os.environ['OPENBLAS_THREAD_TIMEOUT'])"
    )
    environment = {name: value for name, value in os.environ.items() if name != "OPENBLAS_THREAD_TIMEOUT"} | preset
    done = subprocess.run([sys.executable, "-c", code], cwd=ROOT, env=environment, capture_output=True, text=True)
    assert done.stdout.splitlines()[-1] == f"False {expected}"
