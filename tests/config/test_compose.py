import logging
import re
from pathlib import Path

import pytest
import yaml

from mvforecast.config.compose import compose, preset_keys
from mvforecast.config.presets import GROUPS, options
from tests.grids.support import scores
from tests.support import OWN_FOLDER, QUICK, configured

pytestmark = pytest.mark.usefixtures("no_charts")


@pytest.mark.parametrize(
    ("group", "option"), [(group, option) for group in GROUPS for option in options(group) if group != "model"]
)
def test_every_config_is_valid(group, option):
    needed = ["data.path=x.csv", "data.horizon=1"] if option == "file" else []
    assert yaml.safe_dump(configured(f"{group}={option}", *needed).plain[group]) != "{}\n"


def test_a_stored_runs_words_never_reach_hydra():
    keys = preset_keys({"model": "../trainer/cpu", "data": "${oc.env:HOME}", "seed": "${oc.env:HOME}"})
    assert keys["seed"] == "${oc.env:HOME}"
    assert not [key for key in keys if key.startswith(("model.", "data."))]


def test_hydras_run_dir_names_the_folder(mvf):
    assert mvf("train", *QUICK, "model=random_walk", "hydra.run.dir=runs/${model.name}_${now:%Y}").status == 0
    [run] = Path("runs").iterdir()
    assert re.fullmatch(r"random_walk_\d{4}", run.name)
    assert mvf("train", f"repeat={run}", "hydra.run.dir=again").status == 0
    assert scores("again") == scores(run)
    assert compose(["run_dir=a", "hydra.run.dir=b"])["run_dir"] == "a"
    assert "hydra.job.chdir has no effect" in mvf("train", "hydra.job.chdir=true", "--config").err


def test_hydras_sweep_dir_names_the_folder(mvf):
    assert mvf("train", "-m", *QUICK, "model=random_walk", "seed=0,1", "hydra.sweep.dir=${data.name}").status == 0
    assert Path("demo/seed=1/metrics.json").exists()
    Path("conf/experiment").mkdir(parents=True)
    Path("conf/experiment/mine.yaml").write_text("# @package _global_\nhydra: {sweep: {dir: from_the_file}}")
    assert mvf("train", "-m", *QUICK, "model=random_walk", "-cd", "conf", "+experiment=mine").status == 0
    assert Path("from_the_file/run/metrics.json").exists()
    assert "hydra.sweep.dir names the folder" in mvf("train", "-m", "hydra.run.dir=there").err


def test_cfg_prints_the_config_and_resolves_only_when_asked(mvf):
    arguments = ("train", "trainer.max_steps=${data.horizon}")
    assert yaml.safe_load(mvf(*arguments, "--cfg", "job").out)["trainer"]["max_steps"] == "${data.horizon}"
    assert yaml.safe_load(mvf(*arguments, "--cfg=job", "--resolve").out) == compose(arguments[1:])
    assert yaml.safe_load(mvf(*arguments, "-c", "job", "-p", "eval").out)["num_samples"] == 100
    assert yaml.safe_load(mvf("train", "--cfg", "hydra").out).keys() == {"hydra"}
    assert not list(Path().iterdir())


def test_info_shows_where_the_config_comes_from(mvf):
    handlers = list(logging.getLogger().handlers)
    out = mvf("train", "--info", "emission=own_laplace", "-cd", OWN_FOLDER).out
    assert f"file://{OWN_FOLDER}" in out
    assert "emission/own_laplace" in out
    assert "Defaults List" not in mvf("train", "--info", "searchpath").out
    assert logging.getLogger().handlers == handlers


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--cfg jb", "Did you mean 'job'"),
        ("--resolve", "Add --cfg job"),
        ("--cfg job trainer.max_step=1", "Did you mean 'trainer.max_steps'"),
        ("--config-dir", "needs a value"),
        ("--config-dir cnf", "Did you mean 'conf'"),
        ("hydra.searchpath=[pkg://no_such_package]", "no package"),
        ("--config-name mine", "+experiment=NAME"),
        ("emission=broken", "add --config-dir"),
        ("-cd conf emission=broken", "broken.yaml"),
        ("seed=${nothing}", "nothing"),
    ],
)
def test_mistakes_with_hydras_flags(mvf, arguments, message):
    Path("conf/emission").mkdir(parents=True)
    Path("conf/emission/broken.yaml").write_text("width: [")
    outcome = mvf("train", *arguments.split())
    assert (outcome.status, outcome.err.count("\n")) == (2, 1)
    assert message in outcome.err


def test_a_file_that_a_built_in_hides_is_pointed_out(mvf):
    Path("conf/emission").mkdir(parents=True)
    Path("conf/emission/maf.yaml").write_text("name: gaussian")
    assert "Rename that" in mvf("train", "-cd", "conf", "emission=maf", "--config").err


def test_a_data_sets_keys_for_a_part_give_way_to_the_user_and_go_with_the_part():
    def encoder(*keys):
        return compose(["model=deepar", "data=solar", *keys])["encoder"]

    assert [encoder(*keys)["subset"] for keys in ((), ["encoder.subset=3"], ["tuned=none"])] == [1, 3, 20]
    assert encoder("encoder=lstm") == compose(["model=timegrad"])["encoder"]
