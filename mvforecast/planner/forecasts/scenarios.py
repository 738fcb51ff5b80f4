"""What if: the same forecast, from the same random numbers, under other future covariates."""

import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from mvforecast.data.names import file_label
from mvforecast.data.panel import Panel
from mvforecast.data.split import Query
from mvforecast.errors import InputError, existing, listed
from mvforecast.models.base import Forecaster, admissible
from mvforecast.planner.files import ReadOptions, table_or_path
from mvforecast.planner.files.scenarios import read_scenario
from mvforecast.planner.models.drivers.adjusting import drivers_of, with_estimation_error
from mvforecast.planner.models.drivers.fitted import Drivers
from mvforecast.sources.reading import Facts

# By name, each a path or a table.
Sources: TypeAlias = Mapping[str, Path | pd.DataFrame]
# By scenario and covariate, the values [step, series] that it gives, with NaN where it is silent.
Changes: TypeAlias = dict[str, dict[str, np.ndarray]]
# A model reads a covariate that all series shared only as one, so each version of it takes a forecast of its own.
MOST_VERSIONS = 32


def named(scenarios: Any) -> Sources:
    """Return the scenarios by name, given one, a list or a mapping.

    A file is called by its name, and a table by its place.
    """
    if scenarios is None:
        return {}
    if isinstance(scenarios, Mapping):
        if any(isinstance(each, int | float | list | tuple | Mapping) for each in scenarios.values()):
            raise InputError("Each scenario is a path or a table, as in {'cheap': pd.DataFrame({'price': [3.5]})}.")
        return {str(name): _source(each) for name, each in scenarios.items()}
    sources = [_source(each) for each in (scenarios if isinstance(scenarios, list | tuple) else [scenarios])]
    labels = [file_label(each) if isinstance(each, Path) else f"scenario {at}" for at, each in enumerate(sources, 1)]
    names = [str(each) if labels.count(label) > 1 else label for each, label in zip(sources, labels, strict=True)]
    return dict(zip(names, sources, strict=True))


def _source(given: Any) -> Path | pd.DataFrame:
    return existing(os.fspath(given), "scenarios") if isinstance(given, str | PathLike) else table_or_path(given)


def read_changes(sources: Sources, model: Forecaster, future: Panel, options: ReadOptions) -> tuple[Changes, list[str]]:
    """Return what each scenario changes, and what to warn of. It needs no fitted model."""
    if sources and model.output == "quantiles":
        raise InputError("This model gives quantiles, whose differences have no band. For scenarios, use model=auto.")
    if sources and not any(each.scope != "static" and not each.from_calendar for each in future.covariates):
        raise InputError(
            "A scenario changes covariates that are known ahead, and this forecast reads none. Train with"
            " data.covariates=[COLUMN], and with a model that uses them, such as model=auto."
        )
    changes, notes = {}, []
    for name, source in sources.items():
        facts = Facts()
        try:
            changes[name] = read_scenario(source, options, future, facts)
            versions = _versions(future, changes[name])
        except InputError as error:
            raise InputError(f"Scenario '{name}': {str(error).removeprefix('data.path: ')}") from None
        kinds = [kind for kind in ("assumed", "skipped") if kind in facts]
        notes += [f"{kind.capitalize()} in the scenario '{name}': {facts[kind]}." for kind in kinds]
        if not versions:
            notes.append(f"The scenario '{name}' changes nothing.")
    return changes, notes


def _versions(future: Panel, changes: dict[str, np.ndarray]) -> list[tuple[Panel, np.ndarray]]:
    """Return the futures that a model can read, each with the series for which it is the scenario's."""
    given = {each.name: each for each in future.covariates}
    values = {name: np.where(np.isnan(cells), given[name].values, cells) for name, cells in changes.items()}
    differs = {name: (~np.isnan(cells) & (cells != given[name].values)).any(0) for name, cells in changes.items()}
    values = {name: each for name, each in values.items() if differs[name].any()}
    shared = [name for name in values if given[name].scope == "global"]
    if not values:
        return []
    paths = np.vstack([np.zeros((1, len(future.names))), *(values[name] for name in shared)])
    _, firsts, numbers = np.unique(paths, axis=1, return_index=True, return_inverse=True)
    if len(firsts) > MOST_VERSIONS:
        raise InputError(
            f"it gives {len(firsts):,} versions of {listed(shared)}, which all series have shared until now; the most"
            f" is {MOST_VERSIONS}."
        )
    versions = []
    for number, first in enumerate(firsts):
        own = {name: each[:, [first]] if name in shared else each for name, each in values.items()}
        covariates = tuple(replace(each, values=own.get(each.name, each.values)) for each in future.covariates)
        versions.append((replace(future, covariates=covariates), np.flatnonzero(numbers == number)))
    return versions


def paths_under(
    changes: dict[str, np.ndarray],
    model: Forecaster,
    base: Query,
    draws: np.ndarray,
    forecast: Callable[[Query], np.ndarray],
    seeds: tuple[int, int],
) -> np.ndarray:
    """Return a scenario's paths. `forecast` gave the `base` query's `draws`, and uses the same random numbers again.

    The `seeds` are the run's and the shard's number.
    """
    paths, drivers = draws.copy(), drivers_of(model)
    for future, columns in _versions(base.future, changes):
        query = Query(base.history, future)
        changed = _changed_cells(base, query, drivers)
        if not changed[:, columns].any():
            continue
        drawn = forecast(query)
        if drivers:
            shared, own = (np.random.default_rng([seeds[0], stream, 3]) for stream in (0, 1 + seeds[1]))
            drawn = with_estimation_error(drawn, drivers, base, query, shared, own)
            # The other cells differ only by how their samples were reconciled.
            drawn = np.where(changed, drawn, draws)
        paths[..., columns] = drawn[..., columns]
    return admissible(paths, model.schema, base.history, model.output, paths.min((0, 1)))


def _changed_cells(base: Query, query: Query, drivers: Drivers | None) -> np.ndarray:
    """Return, as [step, series], where a covariate differs, or the effect of an earlier one."""
    changed = np.zeros(base.future.values.shape, bool)
    for before, after in zip(base.future.covariates, query.future.covariates, strict=True):
        changed |= np.abs(after.values - before.values) > 0
    if drivers and (lag := drivers.design.longest_lag):
        earlier, later = (drivers.on(each.tail(lag)).linear[lag:] for each in (base, query))
        changed |= np.abs(later - earlier) > 1e-6
    if drivers:
        changed |= np.logical_or.accumulate(changed) & drivers.running_totals(base.future)
    return changed


def beyond_their_ranges(query: Query, changes: Changes) -> list[str]:
    """Return a sentence on each future covariate that lies beyond all those of the history, in the scenarios too."""
    notes = _extrapolations(query)
    for name, changed in changes.items():
        futures = [future for future, _ in _versions(query.future, changed)]
        found = dict.fromkeys(note for each in futures for note in _extrapolations(Query(query.history, each), query))
        notes += [f"In the scenario '{name}', {note}" for note in list(found)[: len(query.future.covariates)]]
    return notes


def _extrapolations(query: Query, base: Query | None = None) -> list[str]:
    """Name each covariate's furthest value. A scenario's counts only where it differs from its `base`."""
    found, seen = [], query.history.observed
    for number, (past, ahead) in enumerate(zip(query.history.covariates, query.future.covariates, strict=True)):
        if past.scope == "static" or past.categories is not None or past.from_calendar:
            continue
        known = np.where(seen if past.scope == "series" else seen.any(1, keepdims=True), past.values, np.nan)
        low, high = np.fmin.reduce(known), np.fmax.reduce(known)
        sizes = np.where(high > low, high - low, np.abs(high))
        excess = np.nan_to_num(np.maximum(low - ahead.values, ahead.values - high) / np.where(sizes > 0, sizes, 1))
        if base:
            excess *= ahead.values != base.future.covariates[number].values
        if excess.max() <= 1e-9:
            continue
        step, column = np.unravel_index(excess.argmax(), excess.shape)
        others = int((excess > 1e-9).any(0).sum()) - 1
        place = f" for {query.future.names[column]}" if past.scope == "series" else ""
        seen_range = f"{low[column]:g} to {high[column]:g}" if high[column] > low[column] else f"always {low[column]:g}"
        verdict = "Its effect there is an extrapolation." if (high > low).any() else "So its effect is unknown."
        found.append(
            f"'{past.name}' reaches {ahead.values[step, column]:g}{place}, beyond its range so far ({seen_range})"
            + f", as it does for {others:,} more series" * bool(others)
            + f". {verdict}"
        )
    return found
