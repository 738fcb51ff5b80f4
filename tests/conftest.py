import gc
import os
import pickle

import pytest

# Before torch is imported: the workers of a parallel test run must not fight over the cores.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_collection_finish():
    """The modules of torch and its kin are no garbage, and take long to search again and again."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(scope="session", autouse=True)
def isolated(tmp_path_factory):
    """No test reads or writes the user's data folder, caches or W&B login."""
    home = tmp_path_factory.mktemp("home")
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith(("WANDB_", "MVF_"))]:
            patch.delenv(name)
        for name in ("MVF_CACHE_DIR", "WANDB_CACHE_DIR", "WANDB_CONFIG_DIR", "WANDB_DATA_DIR", "NETRC", "HF_HOME"):
            patch.setenv(name, str(home / name.lower()))
        patch.setenv("WANDB_ERROR_REPORTING", "false")
        patch.setenv("WANDB_MODE", "offline")
        yield


@pytest.fixture(scope="session", autouse=True)
def remembered_configs():
    """Hydra composes each list of overrides once, where it would take a quarter of the tests' time.

    It always composes anew with a user's folder, whose files may change, and where the working folder might matter.
    """
    import hydra

    compose, composed = hydra.compose, {}

    def compose_once(name, overrides=None, **options):
        if not overrides or any("hydra" in override or "${" in override for override in overrides):
            return compose(name, overrides, **options)
        key = (name, *overrides, *options.items())
        if key not in composed:
            composed[key] = pickle.dumps(compose(name, overrides, **options))
        return pickle.loads(composed[key])

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(hydra, "compose", compose_once)
        yield


@pytest.fixture
def no_charts(monkeypatch):
    """A run's PNG files take most of a small run's time, and have tests of their own."""
    charts = (
        "runs.scoring.score_files.fan_chart",
        "planner.forecasts.forecast.fan_chart",
        "runs.experiment.training_curve",
    )
    for chart in charts:
        monkeypatch.setattr(f"mvforecast.{chart}", lambda *_, **__: None)


@pytest.fixture
def mvf(tmp_path, monkeypatch, capsys):
    """Runs a command in this process, from an empty folder, and returns its status and output."""
    from mvforecast.cli.main import main
    from tests.support import Outcome

    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        capsys.readouterr()
        status = main([str(argument) for argument in arguments])
        return Outcome(status, *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def undisturbed(tmp_path_factory):
    """The scores of the small grid when nothing happens to it."""
    from mvforecast.cli.main import main
    from tests.grids.support import SMALL, finished, write_table

    folder = tmp_path_factory.mktemp("undisturbed")
    assert main(["reproduce", f"table={write_table(folder)}", f"out={folder}", *SMALL]) == 0
    return finished(folder / "runs")


@pytest.fixture
def reproduce(mvf, tmp_path, monkeypatch):
    """Runs a small grid into `out`. The report's pictures are slow, and have tests of their own."""
    from tests.grids.support import SMALL, write_table

    monkeypatch.setattr("mvforecast.reports.report.draw_pictures", lambda *_: [])

    def run(*arguments, small=SMALL, **table):
        return mvf("reproduce", f"table={write_table(tmp_path, **table)}", "out=out", *small, *arguments)

    return run


@pytest.fixture
def runs(tmp_path):
    """Where `reproduce` puts its runs."""
    return tmp_path / "out" / "runs"


@pytest.fixture(scope="session")
def tiny_chronos(tmp_path_factory):
    from tests.planner.models.chronos.support import save_tiny_chronos

    return save_tiny_chronos(tmp_path_factory.mktemp("chronos"))
