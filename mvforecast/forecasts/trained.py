"""A trained run, applied to its own data or to newer data."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import torch

from mvforecast.data.panel import Panel
from mvforecast.data.schema import Schema
from mvforecast.data.split import Query
from mvforecast.data.wall_clock import by_wall_clock
from mvforecast.errors import InputError, counted, listed
from mvforecast.evaluation.quantiles import column_name, require_levels, summarized
from mvforecast.forecasts.explanation import Explanation
from mvforecast.forecasts.forecast import Forecast
from mvforecast.forecasts.holiday_hint import holiday_hint
from mvforecast.forecasts.matching import (
    endings,
    lacking,
    model_for_series_of,
    next_window,
    with_covariates_of,
    with_series_of,
)
from mvforecast.forecasts.page import Outlook
from mvforecast.forecasts.ranges import beyond_their_ranges
from mvforecast.forecasts.scenarios import Sources, paths_under, planned
from mvforecast.forecasts.tables import long_table
from mvforecast.models.base import Forecaster, Imputer
from mvforecast.models.drivers.adjusting import Driven, drivers_of
from mvforecast.models.memory import require_memory
from mvforecast.models.neural import place_for_sampling
from mvforecast.models.registry import build_model
from mvforecast.models.shardable import Shardable
from mvforecast.runs.checkpoint import load_model
from mvforecast.runs.config import RunConfig
from mvforecast.runs.experiment import require_room_for_paths
from mvforecast.runs.folder import RunFolder
from mvforecast.runs.provenance import warn_of_other_code
from mvforecast.sources.files import Reading, read
from mvforecast.sources.user_file import File, log_doubts
from mvforecast.threads import limited_threads

log = logging.getLogger(__name__)


def forecast(
    folder: RunFolder, config: RunConfig, frame: pd.DataFrame | None, scenarios: Sources, reading: Reading | None = None
) -> Forecast:
    """`reading` is that of the config's data, if it has been read already."""
    model = load_model(folder.latest_checkpoint, config.model)
    warn_of_other_code(folder, config.plain)
    reading = reading or _reading(config.for_model(model.schema), frame)
    if model.schema.population and isinstance(model, Shardable):
        # It was fitted on a sample, so no series is new to it, and none is lost.
        model = model_for_series_of(reading.panel, model, config)
    return forecast_with(model, folder.latest_checkpoint, config, reading, frame, folder, scenarios)


def forecast_with(
    model: Forecaster,
    checkpoint: Path,
    config: RunConfig,
    reading: Reading,
    frame: pd.DataFrame | None,
    folder: RunFolder | None,
    scenarios: Sources,
) -> Forecast:
    """`model` is the one in `checkpoint`."""
    query, alive = planned_window(model, config, reading)
    versions, of_scenarios = planned(scenarios, model, query, config.read_options)
    if model.schema.population and isinstance(model, Shardable):
        model.fit_series(by_wall_clock(query.history) if model.reads_wall_clock else query.history)
    drivers = drivers_of(model)
    notes = _changes_of_series(model.schema, reading.panel, query.history) + endings(query.history, alive)
    notes += [*beyond_their_ranges(query), *of_scenarios, *notes_on_model(model, query.history, config, folder)]
    for note in notes:
        log.warning("%s", note)
    model = _suited_to(query.history, model, checkpoint, config)
    if config.eval.paths > config.eval.num_samples and model.output == "paths":
        log.info("Drawing %s paths, as eval.quantiles needs.", f"{config.eval.paths:,}")

    def draws_for(asked: Query) -> np.ndarray:
        return next(model.forecast([asked], config.eval.paths, config.seed))

    def mean_for(asked: Query) -> np.ndarray:
        return draws_for(asked).mean(0, dtype=np.float64)

    with limited_threads(config.trainer.threads):
        draws = draws_for(query)
        explanation = Explanation.of(drivers, query, draws.mean(0, dtype=np.float64), mean_for) if drivers else None
        others = {
            name: paths_under(each, model, drivers, query, draws, draws_for, config.seed)
            for name, each in versions.items()
        }
    if not alive.all():
        columns = np.flatnonzero(alive)
        query, draws = query.columns(columns), draws[..., columns]
        explanation = explanation and explanation.of_series(columns)
        others = {name: each[..., columns] for name, each in others.items()}
    return Forecast(Outlook(query, draws, model.output, config, reading, frame, folder, notes, explanation, others))


def planned_window(model: Forecaster, config: RunConfig, reading: Reading) -> tuple[Query, np.ndarray]:
    """The query, and which of its series are alive. It refuses what cannot be forecast, and needs no fitted model."""
    whole = reading.panel.followed_by(reading.future) if reading.future else reading.panel
    query, alive = next_window(model, with_series_of(model, whole), config.read_options.holidays)
    config.totals.sums(query.future, model.output)
    require_levels(config.eval.levels, model.output)
    require_room_for_paths(config, model.output, len(query.future.names))
    return query, alive


def _changes_of_series(trained: Schema, given: Panel, matched: Panel) -> list[str]:
    changes = []
    if lost := lacking(trained.names, among=given.names):
        changes.append(f"The data has lost series that the run was trained on: {listed(lost)}. They are left out.")
    if new := matched.names[trained.series :]:
        changes.append(f"New series, which the model meets for the first time: {listed(new)}.")
    if left_out := lacking(given.names, among=matched.names):
        changes.append(
            f"Left out series that the run was not trained on: {listed(left_out)}. This model does not run on each"
            " series, so they need refit=true."
        )
    return changes


def notes_on_model(model: Forecaster, history: Panel, config: RunConfig, folder: RunFolder | None) -> list[str]:
    """On the rows that it has not seen, and the holidays that it lacks."""
    notes = []
    if folder and (unseen := _unseen_rows(folder, model.schema, history)):
        notes.append(
            f"The forecast starts from the latest values, but the model's weights have not seen the last"
            f" {counted(unseen, 'row')} of {len(history):,}. Add refit=true to train on them too."
        )
    if isinstance(model, Driven) and isinstance(config.data, File) and not config.read_options.holidays:
        notes += holiday_hint(history, model.fitted_drivers())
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


def impute(folder: RunFolder, config: RunConfig, frame: pd.DataFrame | None = None) -> pd.DataFrame:
    """Every cell, in long form. An observed one is its own mean and quantiles."""
    model = load_model(folder.latest_checkpoint, config.model)
    config = config.for_model(model.schema)
    given = _reading(config, frame).panel
    truth = with_covariates_of(model, with_series_of(model, given))
    for change in _changes_of_series(model.schema, given, truth):
        log.warning("%s", change)
    model = _suited_to(truth, model, folder.latest_checkpoint, config)
    if not isinstance(model, Imputer):
        raise InputError(
            f"model={config.model['name']} cannot impute. Train csdi, nkf, nkf_local, deepstate, ves or kvae."
        )
    panel = truth
    if frame is None and config.data.missing_rate:
        hidden = config.data.load(folder.config()["seed"], "test").panel.values
        panel = replace(truth, values=np.concatenate([hidden, truth.values[len(hidden) :]]))
    observed = panel.observed
    what = f"A filled table of {observed.size:,} cells and their quantiles"
    require_memory(500 * observed.size, torch.device("cpu"), what, "Give a shorter file as data.path.")
    levels = config.eval.levels
    with_median = sorted({*levels, 0.5})
    columns = {name: panel.values.copy() for name in ("mean", *map(column_name, with_median))}
    limits = model.schema.bounds(panel)._replace(direction=np.zeros(len(panel.names), int))
    for rows, draws in model.impute(panel, config.eval.paths, config.seed):
        limits.keep(draws, panel.values, np.array(model.schema.counts))
        for name, values in summarized(draws, "paths", with_median).items():
            np.copyto(columns[name][rows], values, where=~observed[rows])
    present = np.flatnonzero(truth.observed.any(0))
    log.info("Filled %s of %s cells.", f"{(~observed[:, present]).sum():,}", f"{observed[:, present].size:,}")
    _compare_with_interpolation(truth, panel, columns["q0.5"])
    wanted = {name: columns[name] for name in ("mean", *map(column_name, levels))} | {"observed": observed}
    names = tuple(panel.names[column] for column in present)
    return long_table(names, panel.index, {name: values[:, present] for name, values in wanted.items()})


def _compare_with_interpolation(truth: Panel, panel: Panel, median: np.ndarray) -> None:
    hidden = truth.observed & ~panel.observed
    if hidden.any():
        linear = pd.DataFrame(panel.values).interpolate(limit_direction="both").fillna(0).to_numpy()
        errors = (np.abs(filled - truth.values)[hidden].mean() for filled in (median, linear))
        log.info(
            "Mean absolute error on the hidden cells: %.4g for the median, %.4g for linear interpolation.", *errors
        )


def _suited_to(history: Panel, model: Forecaster, checkpoint: Path, config: RunConfig) -> Forecaster:
    """With room for the new series. A domain that was only inferred gives way to data that lies outside it."""
    trained = model.schema.series
    schema = model.schema.admitting(history.values[:, :trained])
    if config.data.domain == "auto" and schema != model.schema:
        log.warning("Some series have turned negative or fractional since training, so their forecasts may too.")
        model = load_model(checkpoint, config.model, schema)
    if len(history.names) > trained:
        new = Schema.of(history.columns(np.arange(trained, len(history.names))), 1, 1, config.data.domain)
        fitted, model = model, build_model(config.model, model.schema.joined_by(new))
        model.inherit(fitted, history)
    model.schema = model.schema.limited_to(config.data.lower, config.data.upper)
    place_for_sampling(model, config.trainer)
    return model


def _reading(config: RunConfig, frame: pd.DataFrame | None) -> Reading:
    if frame is None:
        return config.data.reading()
    reading = config.data.with_bounds(read(frame, config.read_options))
    log_doubts(reading.facts, "the table")
    return reading
