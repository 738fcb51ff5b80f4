"""The fit behind a forecast: a run with its backtest, and then a model that has seen all the rows."""

import logging
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet

from mvforecast.data.panel import Panel
from mvforecast.data.split import Split, has_room_for
from mvforecast.errors import InputError, counted
from mvforecast.models.base import Forecaster, Learner
from mvforecast.planner.files import read
from mvforecast.planner.files.formats.typed import as_arrow
from mvforecast.planner.files.source import read_options
from mvforecast.planner.forecasts.drawing import Fitted
from mvforecast.runs import experiment
from mvforecast.runs.checkpoint import load_model, save_model
from mvforecast.runs.config import RunConfig
from mvforecast.runs.fitting import fitted_anew, job_for
from mvforecast.runs.folder import RunFolder
from mvforecast.runs.provenance import has_same_code
from mvforecast.runs.reuse import DataFacts, holds
from mvforecast.sources.reading import Reading
from mvforecast.threads import limited_threads

log = logging.getLogger(__name__)

# The backtest's model carries on with the held-back rows if they are at most this share of a panel of at least this
# many cells. Otherwise its choices rest on too few of the rows, or a new fit is quick anyway.
MOST_HELD_BACK, FEWEST_CELLS = 0.15, 50_000
# This fact of `run.json` is true until the user has the forecast for which the run was made.
UNDELIVERED = "forecast_pending"


STORED_FRAME = "data.parquet"


def fit_for_forecast(
    config: RunConfig, panel: Panel, attachments: Sequence[Path], earlier: RunFolder | None, scratch: Path
) -> Fitted:
    """With an `earlier` run, whose settings these are, it is a refit: the model is trained from the start."""
    folder = new_run(config, panel, attachments, earlier) if has_backtest(config, panel) else None
    checkpoint = folder.checkpoint_of_all_rows if folder else scratch / "checkpoint.pt"
    if not checkpoint.exists():
        _fit_without_backtest(config, panel, checkpoint)
    return Fitted(load_model(checkpoint, config.model), checkpoint, folder)


def has_backtest(config: RunConfig, panel: Panel) -> bool:
    return bool(config.data.windows or config.data.ranges) or has_room_for(panel, config.data.horizon, windows=1)


def stored_table(config: RunConfig, earlier: RunFolder | None) -> Path | None:
    """Return the copy of a table in the earlier run's folder, if that is the data."""
    table = (earlier.path / STORED_FRAME).absolute() if earlier else None
    return table if table and config.plain["data"].get("path") == str(table) else None


def new_run(config: RunConfig, panel: Panel, attachments: Sequence[Path], earlier: RunFolder | None) -> RunFolder:
    """Return a finished run with both of its models, and with its own copies of the `attachments`.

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


def _same_fit(earlier: RunFolder, config: RunConfig, split: Split) -> bool:
    """Return whether the backtest's model would be the one that `earlier` has already."""
    stored = RunConfig.parse(earlier.config())
    same_settings = (stored.seed, stored.model) == (config.seed, config.model)
    same_data = earlier.record()["fingerprint"] == split.fingerprint()
    same_holidays = read_options(stored.data).holidays == read_options(config.data).holidays
    same_code = has_same_code(earlier, config.plain)
    if not (earlier.finished and same_settings and same_data and same_holidays and same_code):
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


def _fit_without_backtest(config: RunConfig, panel: Panel, checkpoint: Path) -> None:
    log.warning(
        "Too few rows (%d) for a backtest of %d steps, so there is no run, and no word on how far to trust this.",
        len(panel),
        config.data.horizon,
    )
    with limited_threads(config.trainer.threads):
        save_model(checkpoint, fitted_anew(config, panel, windows=1), config.model)


@contextmanager
def stored_copy(frame: pd.DataFrame, config: RunConfig) -> Iterator[tuple[Path, Reading]]:
    """Yield the frame as a Parquet file and as that gives it back, so that the copy is what is trained on."""
    read(frame, read_options(config.data))  # A mistake is named in the frame's terms, before any copy exists.
    with tempfile.TemporaryDirectory() as scratch:
        copy = Path(scratch) / STORED_FRAME
        pyarrow.parquet.write_table(as_arrow(frame), copy)
        yield copy, config.data.model_copy(update={"path": str(copy)}).reading()


def train_on_frame(frame: pd.DataFrame, config: RunConfig) -> RunFolder:
    with stored_copy(frame, config) as (copy, reading):
        return experiment.train(config, config.data.load(config.seed, panel=reading.panel), attachments=[copy])
