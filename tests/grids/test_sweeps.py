import os
from concurrent.futures import BrokenExecutor

import pandas as pd
import pytest

from mvforecast.grids.launch import Launcher
from tests.grids.support import FLOW, SMALL, WALK, finished, read, scores, stamps
from tests.support import ROOT

pytestmark = pytest.mark.usefixtures("no_charts")

SEARCH = ("hydra/sweeper=optuna", "hydra.sweeper.sampler.seed=0")


@pytest.fixture
def sweep(mvf, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    return lambda *arguments: mvf("train", "-m", *SMALL, "run_dir=sweep", *arguments)


def test_a_failed_job_leaves_the_others_alone(sweep, tmp_path, undisturbed):
    outcome = sweep("trainer.learning_rate=1e30,0.01")

    assert outcome.status == 1
    assert finished(tmp_path / "sweep") == {"trainer.learning_rate=0.01": undisturbed[FLOW]}
    table = pd.read_csv(tmp_path / "sweep" / "sweep.csv")
    assert table["status"].tolist() == ["failed", "finished"]
    assert "not finite" in table["cause"][0]
    assert table["crps"][1] == pytest.approx(undisturbed[FLOW]["crps"])


def test_repeating_a_sweep_does_only_what_is_new(sweep, tmp_path):
    assert sweep("model=glob(random*)", "seed=0,0").status == 0
    before = stamps(tmp_path)
    assert "1 finished, 1 reused" in sweep("model=glob(random*)", "seed=range(2)").err
    assert before.items() < stamps(tmp_path).items()


def test_each_sweep_has_a_fresh_folder_by_default(mvf, tmp_path):
    for _ in range(2):
        assert mvf("train", "-m", *SMALL, "model=random_walk").status == 0
    assert len(list(tmp_path.glob("outputs/*/run/metrics.json"))) == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["model=random_walk,timegrd"], "Did you mean 'timegrad'"),
        (["trainer.batch_size=4,0"], "not valid"),
        (["model.context=soon", "seed=0,1"], "model.context"),
        (["seed=range(0)"], "no values"),
        (["trainer.learning_rate=interval(0.1,1)"], "hydra/sweeper=optuna"),
        (["score=crps"], "hydra/sweeper=optuna"),
        (["resume=run"], "same run_dir"),
        (["trainer=ddp", "trainer.num_nodes=2"], "started by srun"),
        (["hydra/launcher=joblib", "hydra.launcher.n_jobs=0"], "would run nothing"),
        (["hydra/launcher=submitit_local", "hydra.launcher.tasks_per_node=2"], "one task"),
        ([*SEARCH, "seed=0,1"], "data.split=validation"),
        ([*SEARCH, "data.split=validation,test"], "data.split=validation"),
        ([*SEARCH, "seed=0,1", "score=coverage_90"], "not a score to minimize"),
        ([*SEARCH, "seed=0,1", "hydra.sweeper.direction=maximize"], "Lower scores"),
        ([*SEARCH, "data.split=validation"], "values to search"),
        ([*SEARCH, "data.split=validation", "trainer.batch_size=interval(2.0,8.0)"], "integer"),
    ],
)
def test_mistakes_are_refused_before_any_job_starts(sweep, tmp_path, arguments, message):
    outcome = sweep(*arguments)
    assert (outcome.status, outcome.err.count("\n")) == (2, 1)
    assert message in outcome.err
    assert not list(tmp_path.iterdir())


def test_a_launcher_needs_a_sweep_and_its_plugin(mvf, sweep, monkeypatch):
    assert "Add -m" in mvf("train", "hydra/launcher=joblib").err
    monkeypatch.setattr("mvforecast.config.launchers.find_spec", lambda name: None)
    assert "mvforecast[joblib]" in sweep("hydra/launcher=joblib").err


def test_slurm_needs_sbatch_and_as_many_tasks_as_ranks(sweep, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert "not on the PATH" in sweep("hydra/launcher=submitit_slurm").err
    (tmp_path / "sbatch").touch(0o755)
    outcome = sweep("hydra/launcher=submitit_slurm", "trainer=ddp", "trainer.num_nodes=3")
    assert outcome.status == 2
    assert "hydra.launcher.nodes=3 hydra.launcher.tasks_per_node=2" in outcome.err


def test_joblib_divides_the_threads_and_gives_the_same_scores(sweep, tmp_path, undisturbed, monkeypatch):
    monkeypatch.setattr("mvforecast.grids.launch.thread_share", lambda processes: 2 // processes)
    outcome = sweep("model=gru_realnvp,random_walk", "hydra/launcher=joblib", "hydra.launcher.n_jobs=2")

    assert outcome.status == 0
    assert "Writing to" not in outcome.err
    expected = {"model=gru_realnvp": undisturbed[FLOW], "model=random_walk": undisturbed[WALK]}
    assert finished(tmp_path / "sweep") == expected
    assert read(tmp_path / "sweep/model=random_walk/config.yaml")["trainer"]["threads"] == 1


def test_a_job_that_breaks_the_pool_fails_alone(sweep, tmp_path, monkeypatch):
    through_plugin = Launcher._through_plugin

    def fragile(self, jobs, wait):
        if any(job.config.seed == 1 for job in jobs):
            raise BrokenExecutor("A worker was killed.")
        return through_plugin(self, jobs, wait)

    monkeypatch.setattr(Launcher, "_through_plugin", fragile)
    outcome = sweep("model=random_walk", "seed=0,1,2", "hydra/launcher=joblib", "hydra.launcher.n_jobs=1")

    assert outcome.status == 1
    assert finished(tmp_path / "sweep").keys() == {"seed=0", "seed=2"}
    assert "killed" in read(tmp_path / "sweep/seed=1/failure.json")["cause"]


@pytest.mark.skipif(os.name != "posix", reason="submitit needs POSIX signals")
def test_submitit_runs_a_grid_and_outlasts_a_killed_job(reproduce, runs, tmp_path, undisturbed, monkeypatch):
    # Python imports this as it starts. It kills whichever of submitit's workers comes first.
    (tmp_path / "sitecustomize.py").write_text(
        "import os, sys\n"
        "if 'submitit.core._submit' in sys.orig_argv:\n"
        "    try:\n"
        "        os.mkdir('killed')\n"
        "        os.kill(os.getpid(), 9)\n"
        "    except FileExistsError:\n"
        "        pass\n"
    )
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join([str(ROOT), str(tmp_path)]))
    monkeypatch.setattr("submitit.Job._results_timeout_s", 0)
    table = {"rows": ["random_walk"], "seeds": [0, 1]}

    outcome = reproduce("hydra/launcher=submitit_local", **table)

    assert outcome.status == 1
    assert "1 finished, 0 reused, 1 failed" in outcome.err
    [failure] = runs.rglob("failure.json")
    assert "ended without a result" in read(failure)["cause"]
    assert "1 finished, 1 reused" in reproduce(**table).err
    assert scores(runs / WALK) == undisturbed[WALK]


def test_optuna_minimizes_a_validation_score_past_failed_trials(sweep, tmp_path):
    outcome = sweep(
        "hydra/sweeper=optuna", "hydra/sweeper/sampler=grid", "score=mse", "data.split=validation",
        "model=seasonal_ensemble", "model.seasons=2", "model.period=5,24,9999",
    )  # fmt: skip

    assert outcome.status == 1
    errors = {name.partition("=")[2]: own["mse"] for name, own in finished(tmp_path / "sweep").items()}
    assert errors.keys() == {"5", "24"}
    best = read(tmp_path / "sweep" / "optimization_results.yaml")
    assert best["best_value"] == errors["24"] < errors["5"]
    assert str(best["best_params"]["model.period"]) == "24"
    assert outcome.out.rstrip().endswith("model.period=24")
