"""From any model's predictions to calibrated, coherent sample paths.

predictions of the series -> Gaussian copula -> reconciled with predictions of the aggregates -> paths
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Literal, NamedTuple, Self

import numpy as np
import pandas as pd
import torch

from mvforecast.data.schema import Schema
from mvforecast.data.split import Query
from mvforecast.planner.models.joint.calibration import (
    GROUPS_PRIOR,
    HORIZON_PRIOR,
    SERIES_PRIOR,
    TOTAL_PRIOR,
    best_factor,
    loss_of_sums,
    quantile_loss,
    recent_factor,
)
from mvforecast.planner.models.joint.copula import (
    Process,
    Slices,
    covariance_with_total,
    draw_paths,
    error_loadings,
    exposure_of_total,
    normal_scores,
    process_shares,
    shrunk_loadings,
    with_wider_sums,
)
from mvforecast.planner.models.joint.hierarchy import Hierarchy
from mvforecast.planner.models.joint.prediction import Prediction
from mvforecast.planner.models.joint.reconciliation import (
    apply_moves,
    in_domain,
    moves_of,
    overlaps_of,
    own_factors,
    reconciled_step,
    with_wider_level,
)

# The history's changes say as much about the dependence as the errors of this many windows.
CHANGES_WORTH = 10
CALIBRATION_SAMPLES = 60

Method = Literal["errors", "sums"]


class BaseForecasts(NamedTuple):
    """What a model says of one window, before anything is joined or reconciled."""

    schema: Schema  # of the window's series
    series: Prediction
    hierarchy: Hierarchy
    aggregates: Prediction | None
    # Gives the factor on the total's spread that its latest errors call for.
    recent_factor: Callable[[], float] | None = None
    # In its place for a large panel, the `own_factors` of every level.
    own_factors: Callable[[], dict[int, float]] | None = None

    @classmethod
    def of(
        cls, query: Query, schema: Schema, series: Prediction, predict: Callable[[Query], Prediction] | None
    ) -> Self:
        """`predict` forecasts the aggregates. Without it they are only the sums of the series."""
        hierarchy = Hierarchy.of(query.history, schema.levels)
        if predict is None or not len(hierarchy):
            return cls(schema, series, hierarchy, None)
        summed = hierarchy.aggregated(query)
        recent = partial(recent_factor, summed.history.columns([0]), len(query.future), predict)
        own = partial(own_factors, summed.history, hierarchy.level, len(query.future), predict)
        return cls(schema, series, hierarchy, predict(summed), recent, own)

    def without_recent_factor(self) -> Self:
        return self._replace(recent_factor=None, own_factors=None)


@dataclass(frozen=True, eq=False)
class Joiner:
    """What validation windows said of a model's errors: how large they are, and how they go together."""

    # Whether dependence and the sums' spread come from validation errors, or from forecasts of the sums.
    method: Method = "errors"
    # Factors on the spread of each cell, of each series' sum over the horizon, and of each level's aggregates.
    series: float = SERIES_PRIOR.factor
    horizon: float = HORIZON_PRIOR.factor
    levels: tuple[float, ...] = (TOTAL_PRIOR.factor,)
    # The validated series, their `error_loadings`, and the weight of those beside the history's changes.
    names: tuple[str, ...] = ()
    errors: np.ndarray = field(default_factory=lambda: np.zeros((0, 2, 0), np.float32))
    weight: float = 0.0
    # Each process's share of the errors' variance, already multiplied by the weight that they have.
    processes: tuple[float, ...] = (0.0,) * len(Process)

    @classmethod
    def fit(
        cls,
        windows: Sequence[BaseForecasts],
        targets: Sequence[np.ndarray],
        evidence: float,
        share: float = 1.0,
        method: Method = "errors",
    ) -> "Joiner":
        """The `windows` are worth `evidence` windows without overlap, and have that `share` of the panel's series."""
        predictions, schema = [window.series for window in windows], windows[0].schema
        scores = np.stack([normal_scores(*pair) for pair in zip(predictions, targets, strict=True)], 1)
        trust = evidence / (evidence + CHANGES_WORTH)
        joiner = cls(
            method=method,
            series=best_factor(partial(quantile_loss, predictions, targets), SERIES_PRIOR, evidence),
            horizon=1.0,
            levels=(),
            names=schema.names,
            errors=error_loadings(scores),
            weight=share * trust,
            processes=tuple((trust * process_shares(scores)).tolist()),
        )
        rng = np.random.default_rng(0)
        # Unobserved cells are zero on both sides, and so are in no sum.
        drawn = [
            joiner.draw(window.without_recent_factor(), CALIBRATION_SAMPLES, rng) * ~np.isnan(target)
            for window, target in zip(windows, targets, strict=True)
        ]
        actual = [np.nan_to_num(target) for target in targets]
        over_time = loss_of_sums([paths.sum(1, dtype=np.float64) for paths in drawn], [each.sum(0) for each in actual])
        levels = joiner._level_factors(windows, drawn, actual, evidence)
        return replace(joiner, horizon=best_factor(over_time, HORIZON_PRIOR, evidence), levels=levels)

    def _level_factors(
        self, windows: Sequence[BaseForecasts], drawn: list[np.ndarray], actual: list[np.ndarray], evidence: float
    ) -> tuple[float, ...]:
        """Return the factors in the order in which they apply, each found for the paths that the
        earlier ones widened.
        """
        factors: list[float] = []
        paths = [each.reshape(-1, each.shape[-1]) for each in drawn]
        for level in reversed(range(len(windows[0].schema.levels) + 1)):
            summings = [window.hierarchy.of_level(level) for window in windows]
            sums = [
                (each @ summing.T).reshape(CALIBRATION_SAMPLES, len(target), summing.shape[0])
                for each, summing, target in zip(paths, summings, actual, strict=True)
            ]
            of_targets = [target @ summing.T for target, summing in zip(actual, summings, strict=True)]
            prior = GROUPS_PRIOR if level else TOTAL_PRIOR
            factors.insert(0, best_factor(loss_of_sums(sums, of_targets), prior, evidence))
            if level:
                for each, summing, window in zip(paths, summings, windows, strict=True):
                    steps = each.reshape(CALIBRATION_SAMPLES, -1, each.shape[-1])
                    for step, weights in enumerate(window.series.deviations.T):
                        steps[:, step] = with_wider_level(steps[:, step], summing, weights, factors[0])
        return tuple(factors)

    def draw(self, base: BaseForecasts, samples: int, rng: np.random.Generator) -> np.ndarray:
        """Return [sample, step, series]."""
        prediction = self.calibrated(base.series)
        if self.method == "sums":
            return self._draw_as_one_shard(base, prediction, samples, rng)
        loadings = shrunk_loadings(self._errors_of(base.schema.names), prediction.changes, self.weight)
        nonnegative, counts = np.array(base.schema.nonnegative), np.array(base.schema.counts)
        paths = draw_paths(prediction, loadings, counts, samples, rng)
        if not len(base.hierarchy):
            return paths

        exposure = exposure_of_total(prediction, loadings, base.hierarchy.summing.sum(0) > 0)
        weights = covariance_with_total(prediction, loadings, exposure)
        horizon = paths.shape[1]
        direct, recent = None, base.recent_factor() if base.recent_factor else 1.0
        if base.aggregates:
            fractional = np.zeros(len(base.hierarchy), bool)
            direct = Slices(horizon, samples, rng).values(base.aggregates, fractional, np.float64).T
        for step in range(horizon):
            before = base.schema.constrain(paths[:, step]).astype(np.float64)
            aggregates = np.sort(before @ base.hierarchy.summing.T, 0) if direct is None else direct[:, step]
            after = reconciled_step(before, aggregates, base.hierarchy, weights[:, step], self.levels, recent)
            paths[:, step] = in_domain(before, after, nonnegative, counts, rng)
        return paths

    def _draw_as_one_shard(
        self, base: BaseForecasts, prediction: Prediction, samples: int, rng: np.random.Generator
    ) -> np.ndarray:
        """Draw a large panel's sample in the way in which the panel is forecast, so that its
        backtest holds for that.
        """
        schema, summing = base.schema, base.hierarchy.summing
        paths = schema.constrain(draw_paths(prediction, prediction.changes, np.array(schema.counts), samples, rng))
        if not len(base.hierarchy):
            return paths
        exposure = exposure_of_total(prediction, prediction.changes, summing.sum(0) > 0)
        weights = covariance_with_total(prediction, prediction.changes, exposure)
        if base.aggregates is None:
            factors = dict(enumerate(self.levels))
        else:
            factors = base.own_factors() if base.own_factors else {}
        sums = np.stack([path @ summing.T for path in paths])
        moves = moves_of(sums, overlaps_of(summing, weights), base.hierarchy.level, base.aggregates, factors, rng)
        apply_moves(paths, moves, summing, weights, schema, rng)
        return paths

    def calibrated(self, series: Prediction) -> Prediction:
        """Return the prediction with the spread of each cell, and of each sum over the horizon,
        that validation found.
        """
        prediction = series.with_spread_times(self.series)
        of_errors = np.array(self.processes, np.float32)
        persistence = np.sqrt((1 - sum(self.processes)) * prediction.persistence**2 + of_errors)
        return prediction._replace(persistence=with_wider_sums(persistence, prediction.deviations, self.horizon))

    def _errors_of(self, names: Sequence[str]) -> np.ndarray:
        """Return the loadings of the series' errors, which are 0 for those that were not validated."""
        padded = np.concatenate([self.errors, np.zeros((1, *self.errors.shape[1:]), np.float32)])
        return padded[pd.Index(self.names, dtype=object).get_indexer(pd.Index(names, dtype=object))]

    def summary(self) -> str:
        return f"series × {self.series:.2f}, sums over time × {self.horizon:.2f}, totals × {self.levels[0]:.2f}"

    def state(self) -> dict[str, Any]:
        return vars(self) | {"errors": torch.tensor(self.errors)}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        fields: dict[str, Any] = {name: each.numpy() if name == "errors" else each for name, each in state.items()}
        return cls(**fields)
