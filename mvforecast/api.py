"""The Python API. It is the commands' twin, and takes the same config keys."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd
import torch

from mvforecast.config.compose import compose
from mvforecast.config.flags import take_config_folders
from mvforecast.config.overrides import as_overrides
from mvforecast.errors import InputError
from mvforecast.planner.files import table_or_path
from mvforecast.planner.forecasts.fitting import STORED_FRAME, train_on_frame
from mvforecast.planner.forecasts.forecast import Forecast
from mvforecast.planner.forecasts.imputation import impute
from mvforecast.planner.forecasts.scenarios import named
from mvforecast.planner.forecasts.sequence import Request, forecasting
from mvforecast.planner.forecasts.shards.settings import EngineSettings, take_engine
from mvforecast.plugins import ConfigDir, folders_in, pointing_at
from mvforecast.runs import experiment
from mvforecast.runs.checkpoint import load_model
from mvforecast.runs.config import RunConfig, model_settings
from mvforecast.runs.folder import RunFolder
from mvforecast.runs.provenance import warn_of_other_code
from mvforecast.runs.stored import anchored, open_for_use, open_to_evaluate
from mvforecast.sources.locations import is_url
from mvforecast.stderr_log import clean_log

clean_log()

# A path, a glob, a URL, a DataFrame or Series of pandas or polars, an Arrow table, or an array of [time, series].
Data: TypeAlias = Any
Options = Mapping[str, Any]
# Paths or tables: one, a list, or a mapping by name.
Scenarios: TypeAlias = Any


class Run:
    """A trained run, from `fit` or `load`.

    >>> run = mvforecast.load("outputs/sales")
    >>> run.scores["crps"]
    >>> run.forecast(newer_sales).quantiles()
    """

    def __init__(self, path: str | PathLike[str], *, config_dir: ConfigDir = None) -> None:
        self._folder = RunFolder.open(Path(path).absolute())
        self._config_folders = folders_in(config_dir)

    def __repr__(self) -> str:
        return f"<Run of {self.config['model']['name']} in {self.path}>"

    @property
    def path(self) -> Path:
        return self._folder.path

    @property
    def config(self) -> dict[str, Any]:
        return self._folder.config()

    @property
    def scores(self) -> dict[str, float | None]:
        """The backtest's scores, as in `metrics.json`."""
        if not self._folder.finished:
            raise InputError(f"'{self.path}' has no scores yet. Finish it with: mvf train resume={self.path}")
        return self._folder.metrics()

    @cached_property
    def model(self) -> torch.nn.Module:
        """The trained network that the scores are of, on the CPU and in evaluation mode."""
        with pointing_at(self._config_folders):
            _, plain = open_for_use(as_overrides({"run": self.path}))
            network = load_model(self._folder.checkpoint, model_settings(plain)).module()
            warn_of_other_code(self._folder, plain)
        if network is None:
            raise InputError(f"model={plain['model']['name']} has no torch module.")
        return network.eval()

    def forecast(
        self,
        data: Data | None = None,
        *,
        refit: bool = False,
        scenarios: Scenarios = None,
        options: Options | None = None,
    ) -> Forecast:
        """The horizon after the end of `data`, by default the data that the run was trained on.

        `refit` first trains again on all its rows, with this run's settings, into a new run. Each of the `scenarios`
        gives the future covariates that differ.
        """
        with pointing_at(self._config_folders):
            engine, options = _without_engine(options)
            config, frame = self._applied_to(data, options, refit)
            with forecasting(Request(config, engine, named(scenarios), self._folder, refit, frame)) as (result, _):
                return result

    def impute(self, data: Data | None = None, *, options: Options | None = None) -> pd.DataFrame:
        """Every cell's `mean` and quantiles in long form, and whether it was `observed`."""
        with pointing_at(self._config_folders):
            return impute(self._folder, *self._applied_to(data, options))

    def evaluate(self, *, options: Options | None = None) -> dict[str, float | None]:
        """Run the backtest again. The run's own scores stay as they are."""
        given = {"trainer.progress": False, **(options or {}), "run": self.path}
        with pointing_at(self._config_folders):
            _, plain = open_to_evaluate(as_overrides(given))
            return experiment.evaluate(self._folder, RunConfig.parse(plain)).metrics()

    def _applied_to(
        self, data: Data | None, options: Options | None, refit: bool = False
    ) -> tuple[RunConfig, pd.DataFrame | None]:
        given, frame = {**(options or {}), "run": self.path}, None
        if data is not None:
            given["data.path"], frame = _path_and_frame(data)
        _, plain = open_for_use(as_overrides(given), refit)
        return RunConfig.parse(plain), frame


def load(path: str | PathLike[str], *, config_dir: ConfigDir = None) -> Run:
    """Open a run's folder, whether a command or `fit` made it. `config_dir` has any classes of your own."""
    return Run(path, config_dir=config_dir)


def fit(
    data: Data,
    *,
    horizon: int,
    model: str = "auto",
    windows: int | None = None,
    run_dir: str | PathLike[str] | None = None,
    options: Options | None = None,
    config_dir: ConfigDir = None,
) -> Run:
    """Train on a wide or long table, or a file, and backtest on its last `windows` × `horizon` rows.

    `options` are config keys as on the command line, such as {"trainer.max_steps": 500}. A table is stored
    in the run's folder, so that the run can be resumed, scored again and forecast from without it. `config_dir`
    is a folder with presets and classes of your own, like `--config-dir`.
    """
    with _new_run(data, horizon, model, windows, run_dir, options, config_dir) as (config, frame, folders):
        folder = experiment.train(config) if frame is None else train_on_frame(frame, config)
    return Run(folder.path, config_dir=folders)


def forecast(
    data: Data,
    *,
    horizon: int,
    model: str = "auto",
    windows: int | None = None,
    run_dir: str | PathLike[str] | None = None,
    options: Options | None = None,
    config_dir: ConfigDir = None,
    scenarios: Scenarios = None,
) -> Forecast:
    """The `horizon` steps after the end of `data`, from a model that has learned from all of it.

    It first does what `fit` does, so that `Forecast.run_dir` has a backtest that says how far to trust it.
    """
    engine, options = _without_engine(options)
    with (
        _new_run(data, horizon, model, windows, run_dir, options, config_dir) as (config, frame, _),
        forecasting(Request(config, engine, named(scenarios), frame=frame)) as (result, _),
    ):
        return result


def _without_engine(options: Options | None) -> tuple[EngineSettings, Options]:
    own = {key: value for key, value in (options or {}).items() if key.partition(".")[0] == "engine"}
    return take_engine(as_overrides(own))[0], {key: value for key, value in (options or {}).items() if key not in own}


@contextmanager
def _new_run(
    data: Data,
    horizon: int,
    model: str,
    windows: int | None,
    run_dir: str | PathLike[str] | None,
    options: Options | None,
    config_dir: ConfigDir,
) -> Iterator[tuple[RunConfig, pd.DataFrame | None, list[Path]]]:
    """The config, the table unless the data is a file, and the config folders, which are in use meanwhile."""
    path, frame = _path_and_frame(data)
    own = {"data": "file", "data.path": path, "data.horizon": horizon}
    own |= {} if windows is None else {"data.windows": windows}
    given = {"model": model, "logger": "none", **(options or {}), **own, "run_dir": run_dir}
    search_path, overrides = take_config_folders(as_overrides(given))
    folders = [*folders_in(config_dir), *search_path]
    with pointing_at(folders):
        plain = compose(overrides)
        yield RunConfig.parse(anchored(plain) if frame is None else plain), frame, folders


def _path_and_frame(data: Data) -> tuple[str | Path, pd.DataFrame | None]:
    if is_url(data):
        return data, None
    given = table_or_path(data)
    return (given, None) if isinstance(given, Path) else (Path(STORED_FRAME), given)
