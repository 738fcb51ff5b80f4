"""Putting data in the terms a model was trained in: its series, in its order, with its covariates."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from mvforecast.data.frequency import DAY, following, step_seconds
from mvforecast.data.holidays import with_holidays
from mvforecast.data.lifetimes import still_alive
from mvforecast.data.panel import Covariate, Panel
from mvforecast.data.schema import CovariateSchema, Schema
from mvforecast.data.split import Query
from mvforecast.errors import InputError, listed
from mvforecast.models.base import Forecaster

log = logging.getLogger(__name__)


def with_series_of(model: Forecaster, panel: Panel) -> Panel:
    """The model's series by name, blank where the data has lost one, and then any new ones that it can take."""
    schema = model.schema
    if panel.freq != schema.freq:
        raise InputError(f"The run was trained on steps of {schema.freq}, but this data has steps of {panel.freq}.")
    if panel.index.tz and schema.timezone and step_seconds(schema.freq) < DAY:
        panel = replace(panel, index=panel.index.tz_convert(schema.timezone))
    elif bool(panel.index.tz) != bool(schema.timezone):
        log.warning("Only one of this data and the run's has a time zone; their clocks are taken to agree.")
    lost = lacking(schema.names, among=panel.names)
    new = lacking(panel.names, among=schema.names) if model.takes_new_series else []
    if len(lost) == schema.series and not new:
        raise InputError(f"The data has none of the series that the run was trained on: {listed(lost)}.")
    wanted = (*schema.names, *new)
    if panel.names == wanted:
        return panel
    panel = panel.widened(lost)
    return panel.columns(pd.Index(panel.names).get_indexer(pd.Index(wanted)))


def lacking(names: Sequence[str], among: Sequence[str]) -> list[str]:
    known = set(among)
    return [name for name in names if name not in known]


def with_covariates_of(model: Forecaster, panel: Panel) -> Panel:
    """Categories are matched by label. Covariates are dropped for a model that reads none."""
    schema = model.schema
    trained = [covariate.name for covariate in (*schema.covariates, *schema.past_covariates)]
    changing = [each.name for each in (*panel.covariates, *panel.past_covariates) if each.scope != "static"]
    if untrained := lacking(changing, among=trained):
        log.warning("The run was not trained with %s, and ignores it. Add refit=true.", listed(untrained))
    known = schema.covariates if model.uses_covariates else ()
    past = schema.past_covariates if model.uses_past_covariates else ()
    return replace(
        panel,
        covariates=tuple(_covariate(panel, panel.covariates, wanted) for wanted in known),
        past_covariates=tuple(_covariate(panel, panel.past_covariates, wanted) for wanted in past),
        # Totals go by the data's own static columns, whatever the model makes of them.
        groupings=(
            *(each for each in panel.covariates if each.scope == "static" and each.categories),
            *panel.groupings,
        ),
    )


def _covariate(panel: Panel, candidates: Sequence[Covariate], wanted: CovariateSchema) -> Covariate:
    given = next((covariate for covariate in candidates if covariate.name == wanted.name), None)
    if given is None:
        raise InputError(f"The data lacks the covariate '{wanted.name}', which the run was trained with.")
    if given.scope == "series" and wanted.scope == "global":
        raise InputError(f"The covariate '{wanted.name}' was the same for all series in training, and here it is not.")
    if wanted.categories is not None:
        given, unmet = given.recoded(wanted.categories)
        if unmet and not given.from_calendar:
            log.warning(
                "'%s' has categories that training never met, and they have no effect: %s.", given.name, listed(unmet)
            )
    elif given.categories is not None:
        raise InputError(f"The covariate '{wanted.name}' held numbers in training, and here it holds text.")
    values = np.broadcast_to(given.values, panel.values.shape) if wanted.scope == "series" else given.values
    return replace(given, scope=wanted.scope, values=values)


def next_window(model: Forecaster, whole: Panel, holidays: str | None) -> tuple[Query, np.ndarray]:
    """The horizon after the last value, and which series are still alive. The later rows supply its covariates."""
    schema: Schema = model.schema
    origin = int(np.flatnonzero(whole.observed.any(1))[-1]) + 1
    whole = whole.rows(0, origin + schema.horizon)
    whole = whole.padded(whole.index[:0], following(whole.index, schema.freq, origin + schema.horizon - len(whole)))
    whole = with_covariates_of(model, with_holidays(whole, holidays) if holidays else whole)
    query = Query.at(whole, origin, schema.horizon)
    alive = still_alive(query.history)
    _require_covariates(query.future.columns(np.flatnonzero(alive)))
    return query, alive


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
