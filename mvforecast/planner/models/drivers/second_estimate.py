"""Regressions that a few series can afford beside a model, whose quantiles are averaged with the model's own."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from mvforecast.data.panel import Panel
from mvforecast.data.split import Query
from mvforecast.models.base import FitContext, State
from mvforecast.planner.models.drivers.fitted import Drivers, Effect
from mvforecast.planner.models.joint.prediction import MEDIAN, Prediction

MOST_SERIES, MOST_COVARIATES, LONGEST_HORIZON = 12, 12, 1000
# One is tried only if a curve's effect on so many of the latest rows has this standard deviation, as a share of the
# series' size.
EFFECT_ROWS, LEAST_EFFECT = 1344, 0.003


@dataclass(frozen=True, eq=False)
class SecondEstimate(ABC):
    """It has that `weight` in the average.

    It reads the values with every driver taken out but its own covariates, whose curves serve only beyond their range.
    """

    covariates: tuple[str, ...]
    weight: float = field(default=1.0, kw_only=True)

    @classmethod
    @abstractmethod
    def fit(
        cls, train: Panel, drivers: Drivers, periods: tuple[int, ...], horizon: int, job: FitContext, stage: str
    ) -> Self | None:
        """Return the fitted estimate, or None for a panel on which it is not tried."""

    def state(self) -> State:
        return dict(vars(self))

    @classmethod
    def from_state(cls, state: State) -> Self:
        return cls(**state)

    @abstractmethod
    def quantiles(self, query: Query, drivers: Drivers | None) -> np.ndarray:
        """Return [series, step, level]. NaN for a series that it cannot read."""

    def averaged(self, own: Prediction, quantiles: np.ndarray) -> Prediction:
        medians, weights = quantiles[..., MEDIAN], self.weight * (own.zero_chance < 1)
        moves = weights[..., None] * np.nan_to_num(quantiles - medians[..., None] - own.offsets)
        return own._replace(
            median=own.median + weights * np.nan_to_num(medians - own.median),
            offsets=own.offsets + moves.astype(np.float32),
        )


def covariates_for(train: Panel, drivers: Drivers, horizon: int) -> tuple[str, ...]:
    """Return those to regress on. There are none where that would be too slow, or where they have no effect."""
    if len(train.names) > MOST_SERIES or horizon > LONGEST_HORIZON or drivers.running_totals(train).any():
        return ()
    names = _numbers(train, drivers)
    return names if len(names) <= MOST_COVARIATES else ()


def _numbers(train: Panel, drivers: Drivers) -> tuple[str, ...]:
    """Return those with a curve.

    If validation has left all curves out, as it does when effects drift, any that could.
    """
    if not drivers.design.bases:
        numbers = [each for each in train.covariates if each.name in drivers.design.drivers and not each.categories]
        return tuple(each.name for each in numbers if len(np.unique(each.values)) > 3 and not each.from_calendar)
    curves = drivers.design.curves(train)
    names = tuple(each.name for each, curve, _ in curves if curve.width > 1 and not each.from_calendar)
    effects = drivers.parts(train.rows(max(0, len(train) - EFFECT_ROWS))).within
    return names if any(effects[name].std(0).max() >= LEAST_EFFECT for name in names) else ()


def without_other_drivers(
    panel: Panel, drivers: Drivers | None, covariates: tuple[str, ...]
) -> tuple[Panel, Effect | None]:
    """Return the panel without the other drivers, and the effect that was taken out."""
    if drivers is None:
        return panel, None
    effect = drivers.on(panel, leaving=covariates)
    return replace(drivers.within_range(panel), values=effect.removed(panel.values)), effect


def inputs_of(panel: Panel, covariates: tuple[str, ...], column: int) -> np.ndarray:
    """Return [time, covariate] for one series."""
    given = {each.name: each.values for each in panel.covariates}
    return np.column_stack([given[name][:, min(column, given[name].shape[1] - 1)] for name in covariates])
