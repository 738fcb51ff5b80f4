"""Putting data in the terms a model was trained in: its series, in its order, with its covariates."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from mvforecast.data.frequency import DAY, following, step_seconds, zone_named
from mvforecast.data.holidays import with_holidays
from mvforecast.data.lifetimes import last_rows, still_alive
from mvforecast.data.panel import Covariate, Panel
from mvforecast.data.schema import CovariateSchema, Schema
from mvforecast.data.split import Query
from mvforecast.data.wall_clock import by_wall_clock
from mvforecast.errors import InputError, listed
from mvforecast.models.base import Forecaster
from mvforecast.models.neural import place_for_sampling
from mvforecast.planner.models.shardable import Shardable
from mvforecast.runs.config import RunConfig

log = logging.getLogger(__name__)

Warn = Callable[[str], None]


def in_steps_of(schema: Schema, panel: Panel, warn: Warn = log.warning) -> Panel:
    """Return the panel with its times of day in the model's time zone."""
    if panel.freq != schema.freq:
        raise InputError(f"The run was trained on steps of {schema.freq}, but this data has steps of {panel.freq}.")
    if panel.index.tz and schema.timezone and step_seconds(schema.freq) < DAY:
        return replace(panel, index=panel.index.tz_convert(zone_named(schema.timezone)))
    if bool(panel.index.tz) != bool(schema.timezone):
        warn("Only one of this data and the run's has a time zone; their clocks are taken to agree.")
    return panel


def model_for_series_of(history: Panel, fitted: Forecaster, config: RunConfig) -> Forecaster:
    """Return a copy of a model that runs in shards, for these series in place of its own."""
    schema = fitted.schema.with_series_of(Schema.of(history, 1, 1, config.data.domain))
    schema = schema.model_copy(update={"population": history.population or len(history.names)})
    model = type(fitted)(config.model, schema.limited_to(config.data.lower, config.data.upper))
    model.load(fitted.dump())
    place_for_sampling(model, config.trainer)
    return model


def fitted_to_series(model: Forecaster, history: Panel) -> Forecaster:
    """Return a model that has learned from a sample, once it has learned what these series have of their own."""
    if isinstance(model, Shardable):
        model.fit_series(by_wall_clock(history) if model.reads_wall_clock else history)
    return model


def with_series_of(model: Forecaster, panel: Panel) -> Panel:
    """Return the model's series by name, blank where the data has lost one, and then any new ones that it can take."""
    schema, panel = model.schema, in_steps_of(model.schema, panel)
    lost = lacking(schema.names, among=panel.names)
    new = lacking(panel.names, among=schema.names) if model.takes_new_series else []
    if len(lost) == schema.series and not new:
        raise InputError(f"The data has none of the series that the run was trained on: {listed(lost)}.")
    wanted = (*schema.names, *new)
    if panel.names == wanted:
        return panel
    panel = panel.with_blank_series(lost)
    return panel.columns(pd.Index(panel.names).get_indexer(pd.Index(wanted)))


def lacking(names: Sequence[str], among: Sequence[str]) -> list[str]:
    known = set(among)
    return [name for name in names if name not in known]


def with_covariates_of(model: Forecaster, panel: Panel, warn: Warn = log.warning) -> Panel:
    """Categories are matched by label. Covariates are dropped for a model that reads none."""
    schema = model.schema
    trained = [covariate.name for covariate in (*schema.covariates, *schema.past_covariates)]
    changing = [each.name for each in (*panel.covariates, *panel.past_covariates) if each.scope != "static"]
    if untrained := lacking(changing, among=trained):
        warn(f"The run was not trained with {listed(untrained)}, and ignores it. Add refit=true.")
    known = schema.covariates if model.uses_covariates else ()
    past = schema.past_covariates if model.uses_past_covariates else ()
    return replace(
        panel,
        covariates=tuple(_covariate(panel, panel.covariates, wanted, warn) for wanted in known),
        past_covariates=tuple(_covariate(panel, panel.past_covariates, wanted, warn) for wanted in past),
        # Totals go by the data's own static columns, whatever the model makes of them.
        groupings=(
            *(each for each in panel.covariates if each.scope == "static" and each.categories is not None),
            *panel.groupings,
        ),
    )


def _covariate(panel: Panel, candidates: Sequence[Covariate], wanted: CovariateSchema, warn: Warn) -> Covariate:
    given = next((covariate for covariate in candidates if covariate.name == wanted.name), None)
    if given is None:
        raise InputError(f"The data lacks the covariate '{wanted.name}', which the run was trained with.")
    if given.scope == "series" and wanted.scope == "global":
        raise InputError(f"The covariate '{wanted.name}' was the same for all series in training, and here it is not.")
    if wanted.categories is not None:
        given, unmet = given.recoded(wanted.categories)
        if unmet and not given.from_calendar:
            warn(f"'{given.name}' has categories that training never met, and they have no effect: {listed(unmet)}.")
    elif given.categories is not None:
        raise InputError(f"The covariate '{wanted.name}' held numbers in training, and here it holds text.")
    values = np.broadcast_to(given.values, panel.values.shape) if wanted.scope == "series" else given.values
    return replace(given, scope=wanted.scope, values=values)


def next_window(
    model: Forecaster, whole: Panel, holidays: str | None, origin: int | None = None, warn: Warn = log.warning
) -> tuple[Query, np.ndarray]:
    """Return the horizon after the last value, and which series are still alive. The later rows supply its covariates.

    A shard is told the row of the whole panel's `origin`.
    """
    schema: Schema = model.schema
    origin = origin or int(np.flatnonzero(whole.observed.any(1))[-1]) + 1
    whole = whole.rows(0, origin + schema.horizon)
    whole = whole.padded(whole.index[:0], following(whole.index, schema.freq, origin + schema.horizon - len(whole)))
    whole = with_covariates_of(model, with_holidays(whole, holidays) if holidays else whole, warn)
    query = Query.at(whole, origin, schema.horizon)
    alive = still_alive(query.history)
    if alive.any():
        _require_covariates(query.future.columns(np.flatnonzero(alive)))
    return query, alive


def endings(history: Panel, alive: np.ndarray) -> list[str]:
    lasts = last_rows(history)
    ends = [
        f"{history.names[column]} (last value {history.index[lasts[column]].date()})"
        for column in np.flatnonzero(~alive & (lasts >= 0))
    ]
    if not ends:
        return []
    return [f"These series ended long ago, so they are not forecast and not in the totals: {listed(ends, limit=10)}."]


def _require_covariates(future: Panel) -> None:
    missing = []
    for covariate in future.covariates:
        if covariate.scope != "static" and (gaps := np.isnan(covariate.values).any(1)).any():
            missing.append(f"{covariate.name} at {future.index[gaps.argmax()]}")
    if missing:
        raise InputError(
            f"Future covariates are missing: {listed(missing)}. Add rows from {future.index[0]} to {future.index[-1]}"
            " that have the covariates and leave the values empty, or list those that are not known ahead in"
            " data.past_covariates."
        )
