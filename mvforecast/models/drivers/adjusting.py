"""Taking the drivers out of what a model reads, and putting them back into what it forecasts."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Protocol, runtime_checkable

import numpy as np

from mvforecast.data.panel import Panel
from mvforecast.data.schema import Schema
from mvforecast.data.split import Query
from mvforecast.models.drivers.effect import Effect, with_effects
from mvforecast.models.drivers.fitted import Drivers
from mvforecast.models.drivers.format1 import LinearEffects
from mvforecast.models.drivers.uncertainty import with_doubt_beyond_range
from mvforecast.models.joint.joiner import BaseForecasts
from mvforecast.models.joint.prediction import Prediction


@runtime_checkable
class Driven(Protocol):
    """A model whose forecasts can be explained by its drivers."""

    def fitted_drivers(self) -> Drivers | None: ...

    def driver_gains(self, queries: Sequence[Query], targets: np.ndarray) -> dict[str, float]:
        """The share of the loss on these windows that each driver saves."""


def drivers_of(model: object) -> Drivers | None:
    return model.fitted_drivers() if isinstance(model, Driven) else None


def without_drivers(panel: Panel, drivers: Drivers | LinearEffects | None) -> tuple[Panel, Effect | None]:
    """The baseline, and the effect that was taken out of it."""
    if drivers is None:
        return panel, None
    effect = drivers.on(panel)
    return replace(drivers.within_range(panel), values=effect.removed(panel.values)), effect


def baseline_query(query: Query, drivers: Drivers | LinearEffects) -> tuple[Query, Effect]:
    """And the effect on its future."""
    whole, rows = query.history.followed_by(query.future), len(query.history)
    effect = drivers.on(whole)
    plain = replace(drivers.within_range(whole), values=effect.removed(whole.values))
    return Query(plain.rows(0, rows), plain.rows(rows)), effect.rows(rows)


def base_forecasts(
    query: Query,
    schema: Schema,
    of_series: Prediction,
    of_aggregates: Callable[[Query], Prediction] | None,
    drivers: Drivers | LinearEffects | None,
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
    """From a model that knows nothing of the drivers, and so is given the baseline to `draw` paths for."""
    if drivers is None:
        return draw(query)
    plain, effect = baseline_query(query, drivers)
    return with_doubt_beyond_range(effect.restored(draw(plain)), drivers, query, rng)
