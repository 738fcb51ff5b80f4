"""Users' own classes work wherever built-in ones do, and a run folder cannot bring code in."""

import shutil
import sys
from pathlib import Path

import pandas as pd
import pytest
import torch
import yaml

import mvforecast
from tests.grids.support import finished, read, scores
from tests.planner.forecasts.sales import wide
from tests.support import OWN_FOLDER, QUICK, ROOT

pytestmark = pytest.mark.usefixtures("no_charts")

OWN = ("--config-dir", OWN_FOLDER)
BRIEF = ("trainer.max_steps=4", "trainer.progress=false", "eval.num_samples=8", "eval.baseline=false", "logger=none")
PARTS = ("data=own_waves", "encoder=own_memoryless", "emission=own_laplace")


@pytest.fixture(autouse=True)
def import_path(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    monkeypatch.setattr("mvforecast.reports.report.draw_pictures", lambda *_: [])


def write(path, text):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(text)


@pytest.mark.parametrize("choices", [("+experiment=own_parts",), ("data=own_waves", "model=own_level")])
def test_a_run_of_own_classes_is_used_like_any_other_once_their_folder_is_given(mvf, choices):
    assert mvf("train", *OWN, *choices, *BRIEF, "run_dir=run").status == 0
    trained = scores("run")
    Path("run/metrics.json").unlink()
    commands = [
        ("train", "resume=run"),
        ("train", "repeat=run", "run_dir=again"),
        ("evaluate", "run=run"),
        ("forecast", "run=run", "out=next.csv"),
    ]
    for command in commands:
        refused = mvf(*command)
        assert refused.status == 2
        assert "own_classes.Waves" in refused.err
        assert mvf(*command, f"hydra.searchpath=[file://{OWN_FOLDER}]").status == 0
    assert scores("run") == scores("again") == scores(next(Path("run/evaluations").iterdir())) == trained
    assert pd.read_csv("next.csv")["series"].tolist() == ["slow"] * 4 + ["fast"] * 4


def test_the_python_api_takes_a_config_folder(tmp_path):
    options = {"trainer.max_steps": 2, "model.noise": 0.0}
    run = mvforecast.fit(wide(), horizon=7, model="own_level", run_dir=tmp_path, options=options, config_dir=OWN_FOLDER)
    assert run.forecast().samples.std(0).max() == 0
    bare = mvforecast.load(tmp_path)
    assert bare.scores == run.scores
    for use in (bare.forecast, bare.evaluate, bare.impute):
        with pytest.raises(mvforecast.InputError, match=r"own_classes\.Level.*config_dir"):
            use()
    assert mvforecast.load(tmp_path, config_dir=OWN_FOLDER).evaluate()["crps"] == run.scores["crps"]


def test_a_table_of_own_classes_is_run_reused_and_reported(mvf):
    command = ("reproduce", *OWN, "table=own_table", "out=out", *BRIEF)
    assert "3 finished" in mvf(*command).err
    assert "3 reused" in mvf(*command).err
    assert set(pd.read_csv("out/report.csv").dropna(subset="mean")["row"]) == {"Level", "Laplace", "Walk"}
    assert mvf("report", "runs=out/runs", "out=bare").status == 0
    assert set(pd.read_csv("bare/report.csv")["row"]) == {"own_level", "timegrad (emission=own_laplace)", "random_walk"}


@pytest.mark.parametrize("launcher", ["own_pair", "submitit_local"])
def test_workers_find_own_classes(mvf, launcher):
    assert mvf("train", *OWN, *PARTS, *BRIEF, "run_dir=alone").status == 0
    assert mvf("train", "-m", *OWN, *PARTS, *BRIEF, "run_dir=sweep", f"hydra/launcher={launcher}").status == 0
    assert finished(Path("sweep")) == {"run": scores("alone")}


def test_helper_ranks_find_own_classes(mvf):
    assert mvf("train", *OWN, *PARTS, *BRIEF, "trainer=ddp", "trainer.accelerator=cpu", "run_dir=run").status == 0
    assert read(Path("run/run.json"))["curves"]["model"][-1]["step"] == 4


def test_an_installed_package_needs_no_flag_and_is_listed_without_being_imported(mvf, monkeypatch):
    write("site/shop-1.0.dist-info/METADATA", "Name: shop\nVersion: 1.0\n")
    write("site/shop-1.0.dist-info/entry_points.txt", "[mvforecast.configs]\nshop = shop_models.configs\n")
    write("site/shop_models/__init__.py", (OWN_FOLDER / "own_classes.py").read_text())
    write("site/shop_models/configs/model/shop.yaml", "# The shop's model\n_target_: shop_models.Level\n")
    monkeypatch.syspath_prepend(Path("site").absolute())
    assert "The shop's model" in mvf("list", "model").out
    assert "shop_models" not in sys.modules
    assert mvf("train", *QUICK, "model=shop", "run_dir=run").status == 0
    assert mvf("evaluate", "run=run").status == 0
    sys.path.pop(0)
    assert "shop_models.Level" in mvf("evaluate", "run=run").err


def test_modules_of_one_name_in_two_folders_are_told_apart(mvf):
    for folder, steps in (("first", 50), ("second", 70)):
        write(f"{folder}/twin.py", (OWN_FOLDER / "own_classes.py").read_text().replace("= 120", f"= {steps}"))
        write(f"{folder}/conf/data/twin.yaml", "_target_: twin.Waves\nhorizon: 2\n")
        assert f"{steps} steps" in mvf("inspect", "-cd", f"{folder}/conf", "data=twin").out


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("width: 3", "add _target_"),
        ("_target_: Laplace", "module.Class"),
        ("_target_: absent.Laplace", "no module 'absent'"),
        ("_target_: mistaken.Laplas", "has no Laplas"),
        ("_target_: mistaken.Level", "subclass of mvforecast.extend.Emission"),
        ("_target_: mistaken.Laplace\nwidth: 3", "Unknown key 'emission.width'"),
        ("_target_: json.Laplace", "Rename it"),
    ],
)
def test_a_mistake_in_a_plug_in_is_named(mvf, content, message):
    write("conf/emission/mine.yaml", content)
    for name in ("mistaken", "json"):
        shutil.copy(OWN_FOLDER / "own_classes.py", f"conf/{name}.py")
    outcome = mvf("train", "-cd", "conf", *QUICK, "emission=mine")
    assert (outcome.status, outcome.err.count("\n")) == (2, 1)
    assert message in outcome.err


def edit_config(change):
    config = read(Path("run/config.yaml"))
    change(config)
    Path("run/config.yaml").write_text(yaml.safe_dump(config))


def test_a_run_folder_named_like_a_group_declares_nothing(mvf):
    mvf("train", *QUICK, "model=random_walk", "run_dir=run")
    write("canary.py", "open('imported', 'w').close()\n")
    edit_config(lambda config: config["model"].update(_target_="canary.Thing"))
    Path("run").rename("model")
    assert "no config folder in use declares" in mvf("evaluate", "run=model", "-cd", ".").err
    assert not Path("imported").exists()


@pytest.mark.parametrize(
    "place", ["model", "encoder", "emission", "data", "checkpoint", "search path", "interpolation"]
)
def test_a_run_folder_cannot_bring_code_in(mvf, monkeypatch, place):
    mvf("train", *QUICK, "eval.baseline=false", "run_dir=run")
    # The module is importable, and the run's folder even looks like a config folder that declares it.
    write("run/canary.py", "open('imported', 'w').close()\n")
    write("run/model/canary.yaml", "_target_: canary.Thing\n")
    monkeypatch.syspath_prepend(Path("run").absolute())
    calls = []
    resolver = pytest.importorskip("omegaconf").OmegaConf
    resolver.register_new_resolver("canary", lambda: calls.append("called"), replace=True)
    if place == "checkpoint":
        content = torch.load("run/checkpoint.pt")
        content["settings"]["_target_"] = "canary.Thing"
        torch.save(content, "run/checkpoint.pt")
    elif place == "search path":
        edit_config(lambda config: config.update(hydra={"searchpath": ["file://run", "pkg://canary"]}))
    elif place == "interpolation":
        edit_config(lambda config: [config[section].update(name="${canary:}") for section in ("model", "data")])
    else:
        edit_config(lambda config: config[place].update(_target_="canary.Thing"))

    assert mvf("report", "runs=.", "out=report", "-cd", ".").status == 0
    outcomes = [
        mvf("evaluate", "run=run", "-cd", "."),
        mvf("forecast", "run=run", "out=next.csv"),
        mvf("impute", "run=run", "out=filled.csv"),
        mvf("train", "repeat=run", "run_dir=again"),
        mvf("train", *QUICK, "init_from=run", "run_dir=warm"),
    ]
    Path("run/metrics.json").unlink()
    outcomes.append(mvf("train", "resume=run"))
    resolver.clear_resolver("canary")
    assert not Path("imported").exists()
    assert not calls
    if place not in ("search path", "interpolation"):
        assert any(outcome.status == 2 and "canary.Thing" in outcome.err for outcome in outcomes)


def test_a_sweep_does_not_take_one_class_for_another(mvf):
    folder = Path("Zoë's configs, [new]")
    write(folder / "pair.py", (OWN_FOLDER / "own_classes.py").read_text() + "\n\nclass Other(Level): ...\n")
    write(folder / "model/kept.yaml", "_target_: pair.Level")
    for target, ending in (("Level", "1 finished"), ("Level", "1 reused"), ("Other", "1 finished")):
        write(folder / "model/mine.yaml", f"_target_: pair.{target}")
        assert ending in mvf("train", "-m", "-cd", folder, *QUICK, "model=mine", "run_dir=sweep").err


def test_a_package_can_be_on_the_search_path(mvf):
    assert "No memory at all" in mvf("list", "encoder", "hydra.searchpath=[pkg://tests.own_folder]").out
