"""Taking the drivers out of what a model reads, and putting them back, with their uncertainty, into its forecast."""

from collections.abc import Callable
from dataclasses import replace
from typing import Protocol, runtime_checkable

import numpy as np
from scipy.special import ndtri

from mvforecast.data.panel import Panel
from mvforecast.data.schema import Schema
from mvforecast.data.split import Query
from mvforecast.planner.models.drivers.fitted import (
    GREATEST_CONTINUATION,
    Drivers,
    Effect,
    accumulated,
    times,
    with_effects,
)
from mvforecast.planner.models.joint.joiner import BaseForecasts
from mvforecast.planner.models.joint.prediction import Prediction

# Beyond its range a curve's slope is taken to be uncertain by this share, however well it is known within it.
SLOPE_ERROR = 0.25
# The baseline has absorbed the error of an effect that has been there for this many rows.
ABSORBED_ROWS = 5


def with_extrapolation_error(paths: np.ndarray, drivers: Drivers, query: Query, rng: np.random.Generator) -> np.ndarray:
    """Return the paths, wider where a covariate lies beyond the range that its curve was fitted on."""
    # It is drawn in any case, so that what follows gets the same random numbers under any covariates.
    errors = _normal_strata(len(paths), rng)[:, None, None]
    recent = query.history.rows(max(0, len(query.history) - ABSORBED_ROWS))
    panel, variance = recent.followed_by(query.future), np.zeros(paths.shape[1:])
    columns = drivers.design.columns_of(panel)
    for covariate, basis, reference in drivers.design.curves(panel):
        if not (excess := basis.excess(covariate.values, reference)).any():
            continue
        span = drivers.design.main_span(covariate.name)
        coefficients = drivers.coefficients[columns, span]
        steepness = np.ptp(basis.table @ coefficients.T, axis=0) / np.ptp(basis.grid)
        slopes = np.maximum(np.abs(basis.end_slopes @ coefficients.T), steepness)
        variances = drivers.variances[columns] + drivers.shared_deviations(panel) ** 2
        of_estimates = basis.end_slopes**2 @ variances[:, span].T
        below, above = (SLOPE_ERROR * slopes) ** 2 + of_estimates
        distance = excess[len(recent) :] - excess[: len(recent)].mean(0)
        variance += distance**2 * np.where(distance < 0, below, above)
    return _moved(paths, drivers, query, errors * np.sqrt(variance)) if variance.any() else paths


def with_estimation_error(
    paths: np.ndarray,
    drivers: Drivers,
    base: Query,
    changed: Query,
    of_panel: np.random.Generator,
    rng: np.random.Generator,
) -> np.ndarray:
    """Return the `changed` query's paths, with the standard error of its effect's difference from the `base` query's.

    All shards of a panel draw the error of its coefficients from the same generator, `of_panel`.
    """
    design, rows = drivers.design, len(base.future)
    columns = design.columns_of(base.future)
    own, shared, change = np.zeros((3, *paths.shape[1:]))
    blocks = (design.blocks(query.tail(design.longest_lag)) for query in (base, changed))
    for (_, span), before, after in zip(design.spans(), *blocks, strict=False):
        difference = (after - before)[-rows:]
        change += times(difference, drivers.coefficients[columns, span])
        own += times(difference**2, drivers.variances[columns, span])
        shared += times(difference**2, drivers.shared_deviations(base.future)[:, span] ** 2)
    of_series = rng.permuted(np.tile(_normal_strata(len(paths), rng)[:, None, None], len(columns)), axis=0)
    errors = _normal_strata(len(paths), of_panel)[:, None, None] * np.sqrt(shared) + of_series * np.sqrt(own)
    return _moved(paths, drivers, changed, np.sign(change) * errors)


def _normal_strata(samples: int, rng: np.random.Generator) -> np.ndarray:
    """Return the middles of as many equally likely slices, in a random order."""
    return ndtri((rng.permutation(samples) + 0.5) / samples)


def _moved(paths: np.ndarray, drivers: Drivers, query: Query, errors: np.ndarray) -> np.ndarray:
    """Return the paths moved by `errors` of the linear predictor. A closed series stays at zero."""
    sizes = drivers.sizes_of(query.future)
    factors = np.exp(errors.clip(-GREATEST_CONTINUATION, GREATEST_CONTINUATION))
    terms = accumulated(sizes * errors, drivers.running_totals(query.future))
    moved = np.where(sizes == 0, paths * factors, paths + terms)
    return (moved * drivers.design.is_open(query.future)).astype(paths.dtype)


@runtime_checkable
class Driven(Protocol):
    """A model whose forecasts can be explained by its drivers."""

    def fitted_drivers(self) -> Drivers | None: ...


def drivers_of(model: object) -> Drivers | None:
    return model.fitted_drivers() if isinstance(model, Driven) else None


def without_drivers(panel: Panel, drivers: Drivers | None) -> tuple[Panel, Effect | None]:
    """Return the baseline, and the effect that was taken out of it."""
    if drivers is None:
        return panel, None
    effect = drivers.on(panel)
    return replace(drivers.within_range(panel), values=effect.removed(panel.values)), effect


def baseline_query(query: Query, drivers: Drivers) -> tuple[Query, Effect]:
    """Return the query of the baseline, and the effect on its future."""
    whole, rows = query.history.followed_by(query.future), len(query.history)
    effect = drivers.on(whole)
    plain = replace(drivers.within_range(whole), values=effect.removed(whole.values))
    return Query(plain.rows(0, rows), plain.rows(rows)), effect.rows(rows)


def base_forecasts(
    query: Query,
    schema: Schema,
    of_series: Prediction,
    of_aggregates: Callable[[Query], Prediction] | None,
    drivers: Drivers | None,
) -> BaseForecasts:
    """Members respond each in their own way, so the aggregates are forecast from the sums of their baselines."""
    if drivers is None or of_aggregates is None or len(query.history.names) == 1:
        return BaseForecasts.of(query, schema, of_series, of_aggregates)
    plain, effect = baseline_query(query, drivers)
    base = BaseForecasts.of(plain, schema, of_series, of_aggregates)
    if base.aggregates is None:
        return base
    return base._replace(aggregates=with_effects(base.aggregates, effect.sums(of_series, base.hierarchy.summing)))


def paths_with(
    drivers: Drivers | None, draw: Callable[[Query], np.ndarray], query: Query, rng: np.random.Generator
) -> np.ndarray:
    """Return paths with the drivers, from a model that is given only the baseline to `draw` paths for."""
    if drivers is None:
        return draw(query)
    plain, effect = baseline_query(query, drivers)
    return with_extrapolation_error(effect.restored(draw(plain)), drivers, query, rng)
