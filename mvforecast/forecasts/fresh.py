"""From data to a forecast in one go: a run with its backtest, and then a model that has seen all the rows."""

import logging
import time
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from mvforecast.data.panel import Panel
from mvforecast.data.schema import Schema
from mvforecast.data.split import Split, has_room_for
from mvforecast.errors import InputError, counted
from mvforecast.forecasts.forecast import Forecast
from mvforecast.forecasts.from_frame import STORED_FRAME, stored_copy
from mvforecast.forecasts.scenarios import Sources, planned
from mvforecast.forecasts.trained import forecast_with, planned_window
from mvforecast.models.base import Forecaster, Learner
from mvforecast.models.registry import build_model
from mvforecast.runs import experiment
from mvforecast.runs.checkpoint import load_model, save_model
from mvforecast.runs.config import RunConfig
from mvforecast.runs.fitting import fitted_anew, job_for
from mvforecast.runs.folder import RunFolder
from mvforecast.runs.reuse import DataFacts, holds
from mvforecast.sources.files import Reading
from mvforecast.threads import limited_threads

log = logging.getLogger(__name__)

# The backtest's model carries on with the held-back rows if they are at most this share of a panel of at least this
# many cells. Otherwise its choices rest on too few of the rows, or a new fit is quick anyway.
MOST_HELD_BACK, FEWEST_CELLS = 0.15, 50_000
# This fact of `run.json` is true until the user has the forecast for which the run was made.
UNDELIVERED = "forecast_pending"


def forecast_anew(
    config: RunConfig,
    frame: pd.DataFrame | None,
    scenarios: Sources,
    earlier: RunFolder | None = None,
    reading: Reading | None = None,
) -> Forecast:
    """With an `earlier` run, whose settings these are, it is a refit: the model is trained from the start.

    `reading` is that of the config's data, if it has been read already.
    """
    with ExitStack() as stack:
        if frame is None:
            reading, table = reading or config.data.reading(), _stored_table(config, earlier)
        else:
            table, reading = stack.enter_context(stored_copy(frame, config))
        check_before_training(config, reading, scenarios)
        panel, of_run = reading.panel, config
        if table:
            of_run = replace(config, plain=config.plain | {"data": config.plain["data"] | {"path": STORED_FRAME}})
        if has_backtest(config, panel):
            folder = new_run(of_run, panel, [table] if table else [], earlier)
            checkpoint = folder.checkpoint_of_all_rows
        else:
            folder, checkpoint = None, Path(stack.enter_context(TemporaryDirectory())) / "checkpoint.pt"
            fit_without_backtest(config, panel, checkpoint)
        return forecast_with(
            load_model(checkpoint, config.model), checkpoint, config, reading, frame, folder, scenarios
        )


def check_before_training(config: RunConfig, reading: Reading, scenarios: Sources) -> None:
    """Refuse a forecast that cannot be made."""
    unfitted = build_model(config.model, Schema.of(reading.panel, config.data.horizon, 1, config.data.domain))
    if scenarios:
        unfitted.check(config.trainer)  # Chronos knows only then whether it reads covariates.
    planned(scenarios, unfitted, planned_window(unfitted, config, reading)[0], config.read_options)


def has_backtest(config: RunConfig, panel: Panel) -> bool:
    return bool(config.data.windows or config.data.ranges) or has_room_for(panel, config.data.horizon, windows=1)


def _stored_table(config: RunConfig, earlier: RunFolder | None) -> Path | None:
    """The copy of a table in the earlier run's folder, if that is the data."""
    table = (earlier.path / STORED_FRAME).absolute() if earlier else None
    return table if table and config.plain["data"].get("path") == str(table) else None


def new_run(config: RunConfig, panel: Panel, attachments: Sequence[Path], earlier: RunFolder | None) -> RunFolder:
    """A finished run with both of its models, and with its own copies of the `attachments`.

    If `run_dir` has the run of this same forecast, which was interrupted, it is carried on.
    """
    split = config.data.load(config.seed, panel=panel)
    backtested = experiment.prepare(config, split)
    was_fitted = earlier is not None
    if config.run_dir and _is_interrupted(RunFolder(config.run_dir), config, split):
        folder = RunFolder(config.run_dir)
        was_fitted |= folder.checkpoint.exists()
        with folder.locked():
            if not folder.finished:
                experiment.complete(folder, config, split, backtested)
    else:
        reused = earlier if earlier and _same_fit(earlier, config, split) else None
        folder = experiment.train(config, split, attachments, backtested, reused, {UNDELIVERED: True})
    with folder.locked(), limited_threads(config.trainer.threads):
        if folder.checkpoint_of_all_rows.exists():
            return folder
        start = time.perf_counter()
        log.info("Training on all %s.", counted(len(panel), "row"))
        model = backtested
        if not was_fitted and _can_catch_up(model, config, panel) and isinstance(model, Learner):
            model.catch_up(panel, job_for(config, model))
        else:
            model = fitted_anew(config, panel, len(split.disjoint_windows))
        facts = {"trained_until": panel.index[-1].isoformat(), "train_seconds": time.perf_counter() - start}
        folder.note(all_rows=facts | {"caught_up": model is backtested, "chosen": model.summary()})
        save_model(folder.checkpoint_of_all_rows, model, config.model)
    return folder


def _is_interrupted(folder: RunFolder, config: RunConfig, split: Split) -> bool:
    return holds(folder, config, DataFacts.of(config, split)) and folder.record().get(UNDELIVERED, False)


def mark_delivered(forecast: Forecast) -> Forecast:
    """From now on, its run's folder is refused to the same command as to any other."""
    if forecast.run_dir:
        RunFolder(forecast.run_dir).note(**{UNDELIVERED: False})
    return forecast


def _same_fit(earlier: RunFolder, config: RunConfig, split: Split) -> bool:
    """Whether the backtest's model would be the one that `earlier` has already."""
    stored = RunConfig.parse(earlier.config())
    same_settings = (stored.seed, stored.model) == (config.seed, config.model)
    same_data = earlier.record()["fingerprint"] == split.fingerprint()
    same_holidays = stored.read_options.holidays == config.read_options.holidays
    if not (earlier.finished and same_settings and same_data and same_holidays):
        return False
    try:
        load_model(earlier.checkpoint, config.model)
    except InputError:
        return False
    return True


def _can_catch_up(model: Forecaster, config: RunConfig, panel: Panel) -> bool:
    schema = model.schema
    few_held_back = len(panel) - schema.steps <= MOST_HELD_BACK * len(panel) and not config.data.missing_rate
    # A shard's domains are found from its own series.
    same_domains = schema.population or config.data.domain != "auto" or schema.admitting(panel.values) == schema
    # A series that began in the test windows had no part in the choices.
    few_late = np.isnan(panel.values[: schema.steps]).all(0).mean() <= MOST_HELD_BACK
    return bool(few_held_back and panel.values.size >= FEWEST_CELLS and same_domains and few_late)


def fit_without_backtest(config: RunConfig, panel: Panel, checkpoint: Path) -> None:
    log.warning(
        "Too few rows (%d) for a backtest of %d steps, so there is no run, and no word on how far to trust this.",
        len(panel),
        config.data.horizon,
    )
    with limited_threads(config.trainer.threads):
        save_model(checkpoint, fitted_anew(config, panel, windows=1), config.model)
