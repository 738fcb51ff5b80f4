import socket
from functools import partial

import pytest
import torch

from mvforecast.data.split import split_end
from mvforecast.runs import experiment, fitting
from mvforecast.training.ddp.local_ranks import helped
from tests.grids.support import SMALL, WALK, read, scores
from tests.support import configured, start_mvf
from tests.training.ddp.probe import fit_probe

pytestmark = pytest.mark.usefixtures("no_charts")

DDP = ("trainer=ddp", "trainer.accelerator=cpu")


def torchrun_environment(rank, processes=2, port=1):
    """What torchrun sets when each process is on a node of its own."""
    values = {"RANK": rank, "WORLD_SIZE": processes, "LOCAL_WORLD_SIZE": 1, "MASTER_PORT": port}
    return {name: str(value) for name, value in values.items()} | {"MASTER_ADDR": "127.0.0.1"}


def test_ranks_draw_apart_average_their_gradients_and_keep_their_data(tmp_path):
    plain = ("trainer.schedule=constant", "trainer.weight_decay=0", "trainer.averaging=0")
    settings = configured(*DDP, *plain, "trainer.max_steps=5").trainer
    order = partial(fit_probe, settings, tmp_path)
    with helped(settings, order):
        order()

    first, second = read(tmp_path / "rank0.json"), read(tmp_path / "rank1.json")
    assert len({*first["draws"], *second["draws"]}) == 10
    weight = torch.zeros((), requires_grad=True)
    adam = torch.optim.Adam([weight], settings.learning_rate)
    for draws in zip(first["draws"], second["draws"], strict=True):
        weight.grad = torch.tensor(draws).mean()
        adam.step()
    assert first["weight"] == second["weight"] == pytest.approx(weight.item(), rel=1e-5)
    assert (first["data"], second["data"]) == (0, 1)
    assert first["statistic"] == second["statistic"] == pytest.approx(first["draws"][-1])


def test_two_stages_resume_across_nodes_to_the_scores_of_one_node(mvf, tmp_path, monkeypatch, interrupt):
    two_stages = (*SMALL, *DDP, "model=deepglo", "trainer.max_steps=8", "logger=csv")
    config = configured(*two_stages, "run_dir=whole")
    whole = experiment.train(config, split_end(config.data.panel(), 6, 2))
    assert read(whole.path / "run.json")["curves"].keys() == {"factors", "local"}
    assert len((whole.path / "curve.csv").read_text().splitlines()) == 1 + 4

    with interrupt("local"):
        assert mvf("train", *two_stages, "run_dir=parts").status == 1
    stored = tmp_path / "parts" / "config.yaml"
    stored.write_text(stored.read_text().replace("devices: 2", "devices: 1").replace("num_nodes: 1", "num_nodes: 2"))

    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    with start_mvf("train", "resume=parts", cwd=tmp_path, **torchrun_environment(1, port=port)) as helper:
        for name, value in torchrun_environment(0, port=port).items():
            monkeypatch.setenv(name, value)
        resumed = mvf("train", "resume=parts")
        assert (helper.communicate()[0], helper.returncode) == ("", 0)

    assert "Resuming from step 2" in resumed.err
    assert scores(tmp_path / "parts") == scores(whole.path)


def test_ranks_refit_together_with_their_batches_in_parts(mvf, tmp_path):
    tight = ("model=gp_copula", "trainer.batch_size=16", "trainer.memory_gb=0.002")
    outcome = mvf("train", *SMALL, *DDP, *tight, "trainer.refit=true", "run_dir=run")
    assert (outcome.status, outcome.err.count("parts, to fit in memory")) == (0, 2)
    curves = read(tmp_path / "run" / "run.json")["curves"]
    assert curves["refit"][-1]["step"] == min(curves["model"], key=lambda point: point["validation_loss"])["step"]


def test_a_closed_form_model_starts_no_helpers(mvf, tmp_path, undisturbed, monkeypatch):
    monkeypatch.delattr(fitting, "helped")
    assert mvf("train", *SMALL, *DDP, "model=random_walk", "run_dir=run").status == 0
    assert scores(tmp_path / "run") == undisturbed[WALK]


def test_only_several_processes_are_distributed():
    assert configured(*DDP).trainer.distributed
    assert not configured(*DDP, "trainer.devices=1").trainer.distributed
    assert not configured().trainer.distributed


@pytest.mark.parametrize(
    ("arguments", "environment", "message"),
    [
        (["trainer.devices=2"], {}, "Add trainer=ddp"),
        ([*DDP, "model=auto"], {}, "in one process"),
        (["-m", *DDP, "model=auto", "seed=0,1"], {}, "in one process"),
        ([*DDP, "trainer.devices=0"], {}, "not valid"),
        ([*DDP, "trainer.num_nodes=2"], {}, "started by srun"),
        (DDP, torchrun_environment(0, processes=3), "Set trainer.devices=1 trainer.num_nodes=3"),
        (DDP, {"SLURM_PROCID": "1", "SLURM_STEP_NUM_TASKS": "8", "SLURM_STEP_NUM_NODES": "2"}, "devices=4"),
        (["-m", *DDP, "seed=0,1"], torchrun_environment(0), "hydra/launcher=submitit_slurm"),
    ],
)
def test_what_cannot_work_is_refused_up_front(mvf, tmp_path, monkeypatch, arguments, environment, message):
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    outcome = mvf("train", *SMALL, *arguments)
    assert outcome.status == 2
    assert message in outcome.err
    assert not list(tmp_path.iterdir())


def test_more_ranks_than_gpus_are_refused(mvf, monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    outcome = mvf("train", "trainer=ddp")
    assert outcome.status == 2
    assert "torch finds 1 here" in outcome.err


def test_a_run_cannot_resume_with_another_number_of_ranks(mvf, tmp_path):
    mvf("train", *SMALL, "model=random_walk", "run_dir=run")
    (tmp_path / "run" / "metrics.json").unlink()
    outcome = mvf("train", "resume=run", "trainer=ddp")
    assert outcome.status == 2
    assert "Leave out trainer=ddp" in outcome.err
