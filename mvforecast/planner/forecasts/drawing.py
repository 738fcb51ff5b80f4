"""A fitted model, applied to the series that are in memory: an ordinary panel, or one shard of a large one."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import compress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from mvforecast.data.panel import Panel
from mvforecast.data.schema import Schema
from mvforecast.data.split import Query
from mvforecast.disk import read_json
from mvforecast.errors import counted, listed
from mvforecast.evaluation.quantiles import require_levels
from mvforecast.models.base import Forecaster
from mvforecast.models.neural import place_for_sampling
from mvforecast.planner.files import read
from mvforecast.planner.files.source import File, log_doubts, read_options
from mvforecast.planner.forecasts.explanation import Explanation
from mvforecast.planner.forecasts.holiday_hint import holiday_hint
from mvforecast.planner.forecasts.matching import (
    endings,
    fitted_to_series,
    lacking,
    model_for_series_of,
    next_window,
    with_covariates_of,
    with_series_of,
)
from mvforecast.planner.forecasts.outlook import Outlook
from mvforecast.planner.forecasts.scenarios import (
    Changes,
    Sources,
    beyond_their_ranges,
    paths_under,
    read_changes,
)
from mvforecast.planner.forecasts.unusual_rows import unusual_notes
from mvforecast.planner.models.drivers.adjusting import Driven, drivers_of
from mvforecast.planner.models.pool.forecaster import Pool
from mvforecast.planner.models.pretrained.forecaster import Pretrained
from mvforecast.runs.checkpoint import load_model
from mvforecast.runs.config import RunConfig
from mvforecast.runs.experiment import require_room_for_paths
from mvforecast.runs.folder import POPULATION, RunFolder
from mvforecast.sources.reading import Reading
from mvforecast.threads import limited_threads

log = logging.getLogger(__name__)


class Fitted(NamedTuple):
    """A model, the checkpoint that it is in, and its run unless the data was too short for a backtest."""

    model: Forecaster
    checkpoint: Path
    folder: RunFolder | None


def outlook_of(
    model: Forecaster,
    query: Query,
    config: RunConfig,
    changes: Changes,
    draws_for: Callable[[Query], np.ndarray],
    labels: Mapping[str, Sequence[str]] | None = None,
    shard: int = 0,
) -> Outlook:
    """Return the forecast with its explanation and scenarios. `draws_for` always uses the same random numbers."""

    def mean_for(asked: Query) -> np.ndarray:
        return draws_for(asked).mean(0, dtype=np.float64)

    draws, explanation = draws_for(query), None
    if drivers := drivers_of(model):
        explanation = Explanation.of(drivers, query, draws.mean(0, dtype=np.float64), mean_for, labels)
    seeds = config.seed, shard
    scenarios = {name: paths_under(each, model, query, draws, draws_for, seeds) for name, each in changes.items()}
    return Outlook(query, draws, model.output, config, explanation, scenarios)


def forecast_in_memory(fitted: Fitted, config: RunConfig, reading: Reading, scenarios: Sources) -> Outlook:
    model, is_of_sample = fitted.model, bool(fitted.model.schema.population)
    if is_of_sample:
        model = model_for_series_of(reading.panel, model, config)
    query, alive = planned_window(model, config, reading)
    changes, notes = read_changes(scenarios, model, query.future, read_options(config.data))
    notes = [*endings(query.history, alive), *beyond_their_ranges(query, changes), *notes]
    model = suited_to(query.history, model, fitted.checkpoint, config)
    if is_of_sample:
        model = fitted_to_series(model, query.history)

    def draws_for(asked: Query) -> np.ndarray:
        return next(model.forecast([asked], config.eval.paths, config.seed))

    with limited_threads(config.trainer.threads):
        outlook = replace(outlook_of(model, query, config, changes, draws_for), notes=notes)
    return outlook if alive.all() else outlook.of_series(np.flatnonzero(alive))


def planned_window(model: Forecaster, config: RunConfig, reading: Reading) -> tuple[Query, np.ndarray]:
    """Return the query and which of its series are alive, or refuse the forecast. It needs no fitted model."""
    query, alive = next_window(model, with_series_of(model, reading.whole), read_options(config.data).holidays)
    config.totals.sums(query.future, model.output)
    require_levels(config.eval.levels, model.output)
    require_room_for_paths(config, model.output, len(query.future.names))
    return query, alive


def changes_of_series(trained: Sequence[str], given: Sequence[str], takes_new: bool) -> list[str]:
    changes = []
    if lost := lacking(trained, among=given):
        changes.append(f"The data has lost series that the run was trained on: {listed(lost)}. They are left out.")
    if (new := lacking(given, among=trained)) and takes_new:
        changes.append(f"New series, which the model meets for the first time: {listed(new)}.")
    elif new:
        changes.append(
            f"Left out series that the run was not trained on: {listed(new)}. This model does not run on each"
            " series, so they need refit=true."
        )
    return changes


def notes_on_model(fitted: Fitted, names: Sequence[str], sample: Reading, config: RunConfig) -> list[str]:
    """Return notes on the series that came or went, rows that it has not seen, unusual rows and missing holidays."""
    (model, _, folder), history = fitted, sample.panel
    trained: Sequence[str] = model.schema.names
    if model.schema.population:
        # Without the names of all its series, only a loss among the sample's can be told.
        path = folder.path / POPULATION if folder else None
        trained = read_json(path) if path and path.exists() else [*trained, *names]
    notes = changes_of_series(trained, names, model.takes_new_series)
    if folder and (unseen := _unseen_rows(folder, model.schema, history)):
        notes.append(
            f"The forecast starts from the latest values, but the model's weights have not seen the last"
            f" {counted(unseen, 'row')} of {len(history):,}. Add refit=true to train on them too."
        )
    if drivers := drivers_of(model):
        of_holidays = [each.closes for each in drivers.design.closures if each.covariate.startswith("holiday (")]
        if shut := [name for closes in of_holidays[:1] for name in compress(drivers.design.names, closes)]:
            notes.append(f"These series have never had more than zero on a holiday, and so get zero: {listed(shut)}.")
    if isinstance(model, Driven) and isinstance(config.data, File):
        history = with_covariates_of(model, history, lambda _: None)
        network = model.models.get("pretrained") if isinstance(model, Pool) else model
        if isinstance(network, Pretrained):
            notes += unusual_notes(history, drivers, network.predictor)
        if not read_options(config.data).holidays:
            notes += holiday_hint(history, drivers)
    return notes


def _unseen_rows(folder: RunFolder, schema: Schema, history: Panel) -> int:
    of_fit = folder.record_of_latest_fit()
    if "trained_until" not in of_fit:
        # Such a run recorded only how many rows it had, so the data is taken to start where it did.
        return max(0, len(history) - schema.steps)
    until, index = pd.Timestamp(of_fit["trained_until"]), history.index
    if bool(until.tz) != bool(index.tz):
        until, index = until.tz_localize(None), index.tz_localize(None)
    return int((index > until).sum())


def suited_to(history: Panel, model: Forecaster, checkpoint: Path, config: RunConfig) -> Forecaster:
    """Return the model with room for the new series.

    A domain that was only inferred gives way to data that lies outside it.
    """
    trained = model.schema.series
    schema = model.schema.admitting(history.values[:, :trained])
    if config.data.domain == "auto" and schema != model.schema:
        log.warning("Some series have turned negative or fractional since training, so their forecasts may too.")
        model = load_model(checkpoint, config.model, schema)
    if len(history.names) > trained:
        new = Schema.of(history.columns(np.arange(trained, len(history.names))), 1, 1, config.data.domain)
        fitted, model = model, type(model)(config.model, model.schema.joined_by(new))
        model.inherit(fitted, history)
    model.schema = model.schema.limited_to(config.data.lower, config.data.upper)
    place_for_sampling(model, config.trainer)
    return model


def read_data(config: RunConfig, frame: pd.DataFrame | None) -> Reading:
    if frame is None:
        return config.data.reading()
    reading = config.data.with_bounds(read(frame, read_options(config.data)))
    log_doubts(reading.facts, "the table")
    return reading
