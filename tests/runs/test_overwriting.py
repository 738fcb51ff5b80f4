"""No command replaces an input or a run's file, or leaves half of a forecast."""

import errno
from pathlib import Path

import pandas as pd
import pytest

import mvforecast
from tests.planner.forecasts.sales import wide

pytestmark = pytest.mark.usefixtures("no_charts")

KEYS = ("data.horizon=7", "model=random_walk", "logger=none")


@pytest.fixture
def files(mvf, tmp_path):
    """Gives a function that reads every visible file."""
    Path("d").mkdir()
    wide().to_csv("d/s.csv")
    Path("links").mkdir()
    Path("links/t.csv").symlink_to("../d/s.csv")
    Path("outer").mkdir()
    Path("outer/inner").symlink_to("../d")
    return lambda: {path: path.read_bytes() for path in tmp_path.rglob("[!.]*") if path.is_file()}


@pytest.mark.parametrize("command", ["forecast", "inspect"])
@pytest.mark.parametrize(
    "data",
    ["d/**/*.csv", "../{name}/d/*.csv", "file://{here}/d", "simplecache::file://{here}/d/s.csv", "links", "outer"],
)
def test_the_data_is_not_replaced_however_it_is_spelled(mvf, files, tmp_path, command, data):
    before = files()
    outcome = mvf(command, data.format(here=tmp_path, name=tmp_path.name), *KEYS, "out=d/s.csv")
    assert outcome.status == 2 and "destroy" in outcome.err and files() == before


@pytest.mark.parametrize("data", ["d/**/*.csv", "../{name}/d/*.csv", "file://{here}/d", "outer", "[d]"])
def test_an_output_may_not_join_the_data(mvf, files, tmp_path, data):
    data = data.format(here=tmp_path, name=tmp_path.name)
    assert "among the data" in mvf("inspect", f"data.path={data}", "out=d/new.csv").err
    assert mvf("inspect", f"data.path={data}", "out=new.csv").status == 0


@pytest.mark.parametrize(
    ("name", "command"),
    [
        ("sweep.csv", "train -m seed=0,1 run_dir=mine"),
        ("seed=1/curve.csv", "train -m seed=0,1 run_dir=mine"),
        ("run.json", "train run_dir=mine"),
    ],
)
def test_a_run_or_sweep_does_not_replace_what_is_in_its_folder(mvf, files, name, command):
    (path := Path("mine", name)).parent.mkdir(parents=True)
    wide().to_csv(path)
    before = files()
    assert mvf(*command.split(), "data=file", f"data.path={path}", *KEYS).status == 2
    assert files() == before


def test_a_finished_run_keeps_its_files_but_may_hold_a_forecast(mvf, files):
    run = mvforecast.fit(wide(), horizon=7, model="random_walk", run_dir="run")
    Path("run/curve.csv").write_text("kept")
    Path("link.csv").symlink_to("run/curve.csv")
    before = files()
    for command in ("forecast run out=run/curve.csv", "forecast run out=link.csv", "inspect d out=run/data.parquet"):
        assert mvf(*command.split()).status == 2
    for name in ("fan_chart.png", "metrics.json", "data.parquet"):
        with pytest.raises(mvforecast.InputError):
            run.forecast().report(f"run/{name}")
    assert files() == before
    assert mvf("forecast", "run", "out=run/next.csv").status == 0


def full_disk(*_, **__):
    raise OSError(errno.ENOSPC, "No space left on device")


def test_a_disk_that_fills_leaves_the_earlier_forecast_whole(mvf, files, monkeypatch):
    assert mvf("forecast", "d/s.csv", *KEYS, "out=next.csv", "run_dir=run").status == 0
    before = files()
    monkeypatch.setattr("mvforecast.planner.forecasts.forecast.write_page", full_disk)
    outcome = mvf("forecast", "run", "seed=1", "out=next.csv")
    assert outcome.status == 2 and "No space" in outcome.err and files() == before


@pytest.mark.parametrize("name", ["run.json", "checkpoint.pt", "metrics.json"])
def test_a_disk_that_fills_under_a_run_gives_a_message(mvf, files, monkeypatch, name):
    replace = Path.replace
    monkeypatch.setattr(Path, "replace", lambda path, to: full_disk() if to.name == name else replace(path, to))
    outcome = mvf("train", "data=file", "data.path=d/s.csv", *KEYS)
    assert outcome.status == 1 and name in outcome.err and "No space" in outcome.err


@pytest.mark.parametrize(
    "step",
    ["runs.experiment.save_model", "planner.forecasts.fitting.fitted_anew", "planner.forecasts.forecast.write_page"],
)
def test_an_interrupted_forecast_finishes_when_it_is_repeated(mvf, files, monkeypatch, step):
    def interrupt(*_):
        raise KeyboardInterrupt

    command = ("forecast", "d/s.csv", "data.horizon=7", "model=var")
    with monkeypatch.context() as patch:
        patch.setattr(f"mvforecast.{step}", interrupt)
        assert mvf(*command, "run_dir=run").status == 1
    assert mvf(*command, "run_dir=run", "seed=1").status == 2
    assert mvf(*command, "run_dir=run").status == mvf(*command, "run_dir=undisturbed").status == 0
    pd.testing.assert_frame_equal(pd.read_csv("run/forecast.csv"), pd.read_csv("undisturbed/forecast.csv"))
    assert "never overwritten" in mvf(*command, "run_dir=run").err


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ("data.horizon=20250101", "data.horizon"),
        ("data.horizon=7 eval.num_samples=1000000000", "eval.num_samples"),
        ("data.horizon=100000 eval.num_samples=1000000", "eval.num_samples"),
        ("data.horizon=7 trainer.batch_size=1000000007", "trainer.batch_size"),
        ("data.horizon=9000 data.freq=YS data.start=1850", "data.horizon"),
    ],
)
def test_sizes_past_their_limits_are_refused_before_the_work(mvf, keys, named):
    wide().to_csv("s.csv", index="data.start" not in keys)
    outcome = mvf("forecast", "s.csv", *keys.split())
    assert outcome.status == 2 and named in outcome.err and not Path("outputs").exists()
