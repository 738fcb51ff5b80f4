"""The one pipeline of every model of quantiles.

history -> drivers out -> quantiles -> drivers back -> joint paths
"""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from mvforecast.data.panel import Panel
from mvforecast.data.schema import Schema
from mvforecast.data.split import Query
from mvforecast.data.wall_clock import by_wall_clock
from mvforecast.errors import InputError, NumericalError, listed
from mvforecast.models.base import FitContext, Forecaster, State
from mvforecast.planner.models.drivers.adjusting import (
    base_forecasts,
    baseline_query,
    with_extrapolation_error,
    without_drivers,
)
from mvforecast.planner.models.drivers.fitted import Drivers
from mvforecast.planner.models.drivers.fitting import Fitter, Plan, for_series
from mvforecast.planner.models.drivers.gaussian_process import GaussianProcess
from mvforecast.planner.models.drivers.lag_network import LagNetwork
from mvforecast.planner.models.drivers.regression import Smoother
from mvforecast.planner.models.drivers.second_estimate import SecondEstimate
from mvforecast.planner.models.drivers.selection import GAINS_SERIES, gains, select, weighed
from mvforecast.planner.models.holdout import MOST_SERIES, MOST_WINDOWS, Holdout
from mvforecast.planner.models.joint.copula import draw_paths
from mvforecast.planner.models.joint.from_quantiles import prediction_of
from mvforecast.planner.models.joint.joiner import BaseForecasts, Joiner
from mvforecast.planner.models.joint.prediction import Prediction
from mvforecast.planner.models.shardable import Generators, Reconciler, ShardPaths

SECOND_ESTIMATES: dict[str, type[SecondEstimate]] = {"Gaussian process": GaussianProcess, "lag network": LagNetwork}


class QuantileForecaster(Forecaster):
    """Gives each cell's `quantiles`. Their dependence and calibration come from its errors on validation windows.

    If it `takes_new_series`, it is also asked for the total and the groups, and the paths are reconciled with those.

    >>> class RecentQuantiles(QuantileForecaster):
    ...     takes_new_series = True
    ...     def quantiles(self, query):
    ...         recent = np.quantile(np.nan_to_num(query.history.values[-100:]), self.levels, axis=0)
    ...         return np.repeat(recent[:, None], len(query.future), axis=1)
    """

    levels: Sequence[float] = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
    # Whether the covariates' and the calendar's effects are fitted for it, so that it is given only the baseline.
    fits_drivers = False
    # A slow model can be validated on fewer. The series are sampled only if it `takes_new_series`.
    validation_series: ClassVar[int] = MOST_SERIES
    validation_windows: ClassVar[int] = MOST_WINDOWS
    # Whether a few series with covariates also get `SECOND_ESTIMATES`, whose quantiles are averaged with its own.
    _tries_second_estimates: ClassVar[bool] = False

    def __init__(self, settings: Mapping[str, Any], schema: Schema) -> None:
        super().__init__(settings, schema)
        # Only the sums of a sample's shards are those of the whole panel.
        self._joiner = Joiner(method="sums" if schema.population else "errors")
        self._plan = Plan(interactions=False)
        self._drivers: Drivers | None = None
        self._estimates: dict[str, SecondEstimate] = {}
        # The user's period of the season, and the most rows that a forecast of aggregates reads.
        self._period: int | None = None
        self._reach: int | None = None
        # The forecasts of the latest holdout's windows, until the model learns from those rows.
        self._validated: dict[Holdout, list[BaseForecasts]] = {}
        self._report: dict[str, str] = {}
        # An average takes only a member's quantiles, so a pool clears this and saves three forecasts of the total.
        self.calibrates_total = True
        if self.fits_drivers:
            self.uses_covariates = True

    @abstractmethod
    def quantiles(self, query: Query) -> np.ndarray:
        """Return [level, step, series] in the data's units. The quantiles may cross."""

    def learn(self, train: Panel, job: FitContext, stage: str) -> None:
        """Learn from the rows before the validation windows, as stage `trial`, or from all, as stage `refit`."""

    def state(self) -> State:
        return {}

    def restore(self, state: State) -> None:
        pass

    def fit(self, train: Panel, job: FitContext) -> None:
        if self.reads_wall_clock:
            train = by_wall_clock(train)
        self.validate_on(self.holdout_of(train, job.seed), job)
        self.refit_on(train, job)

    def holdout_of(self, train: Panel, seed: int) -> Holdout | None:
        return Holdout.of(train, self.schema.horizon, seed, self.validation_series, self.validation_windows)

    def validate_on(self, holdout: Holdout | None, job: FitContext) -> None:
        """Learn from the rows before the holdout, and let its windows choose the drivers and calibrate the paths."""
        if holdout is None:
            return
        self._learn_before(holdout, job)
        predictions = None
        if self.fits_drivers:
            predict = partial(self._predict_sample, holdout)
            self._plan, self._drivers, predictions, report = select(holdout, predict, self._period)
            self._report |= report
        windows = self._adapt(holdout, predictions or self._predictions(holdout), job)
        predictions = [window.series for window in windows]
        for name in SECOND_ESTIMATES if self._tries_second_estimates else ():
            if estimate := self._fitted_estimate(name, holdout.before, job, "trial"):
                estimate, predictions = weighed(estimate, self._drivers, predictions, holdout)
                self._estimates |= {name: estimate} if estimate else {}
        if self._estimates:
            windows = self._windows(holdout, predictions)
        share = len(holdout.columns) / self.schema.series
        self._joiner = Joiner.fit(windows, holdout.targets(), holdout.evidence, share, self._joiner.method)
        self._validated = {holdout: windows}

    def validation_paths(self, holdout: Holdout, window: int, samples: int, rng: np.random.Generator) -> np.ndarray:
        """Return [sample, step, series] for a window of the holdout, inside the series' domains."""
        query = holdout.query(window)
        if holdout in self._validated:
            base = self._validated[holdout][window]._replace(own_factors=None)
        else:
            base = self._base_forecasts(query, self._predict_sample(holdout, self._drivers, query))
        return base.schema.constrain(self._paths(base, query, samples, rng))

    def refit_on(self, train: Panel, job: FitContext) -> None:
        """Learn from the held-back rows too, with the choices that validation has made."""
        self.refit_drivers(train)
        validated, self._estimates = self._estimates, {}
        for name, before in validated.items():
            if estimate := self._fitted_estimate(name, train, job, "refit"):
                self._estimates[name] = replace(estimate, weight=before.weight)
        self._learn_all(train, job)

    def refit_drivers(self, train: Panel) -> None:
        self._validated = {}
        if self.fits_drivers:
            self._drivers = Fitter(train, self._period).drivers(self._plan)

    def fitted_drivers(self) -> Drivers | None:
        return self._drivers

    def use_drivers(self, drivers: Drivers | None) -> None:
        """Take the drivers that a pool holds."""
        self._drivers = drivers

    def driver_gains(self, queries: Sequence[Query], targets: np.ndarray) -> dict[str, float]:
        series = min(self.validation_series, GAINS_SERIES) if self.takes_new_series else self.schema.series
        return gains(self._drivers, self._predict, queries, targets, series) if self._drivers else {}

    def draw(self, query: Query, samples: int, rng: np.random.Generator) -> np.ndarray:
        return self._paths(self._base_forecasts(query, self._predict(self._drivers, query)), query, samples, rng)

    def runs_in_shards(self) -> bool:
        """Return whether its state serves any series, which it does not if the class has its own `inherit`."""
        return self.takes_new_series and type(self).inherit is Forecaster.inherit

    def fit_series(self, history: Panel) -> None:
        self._drivers = self._drivers and for_series(self._drivers, history, self._period)

    def draw_shard(self, query: Query, samples: int, generators: Generators) -> ShardPaths:
        """Draw series that go together as their past changes did, since next to none of them has been validated."""
        prediction = self._joiner.calibrated(self._predict(self._drivers, query))
        paths = draw_paths(prediction, prediction.changes, np.array(self.schema.counts), samples, *generators)
        return ShardPaths(paths, prediction)

    def reconciler(self) -> Reconciler:
        of_aggregates = partial(self._predict, None, aggregates=True) if self._forecasts_aggregates() else None
        return Reconciler(self._joiner, of_aggregates, self._reach)

    def dump(self) -> State:
        return super().dump() | {
            "joiner": self._joiner.state(),
            "drivers": self._drivers.state() if self._drivers and self.fits_drivers else None,
            "estimates": {name: estimate.state() for name, estimate in self._estimates.items()},
        }

    def load(self, dumped: State) -> None:
        super().load(dumped)
        self._joiner = Joiner.from_state(dumped["joiner"])
        self._drivers = dumped["drivers"] and Drivers.from_state(dumped["drivers"])
        self._estimates = {name: SECOND_ESTIMATES[name].from_state(each) for name, each in dumped["estimates"].items()}

    def summary(self) -> dict[str, Any]:
        shares = {name: f"averaged in with a weight of {each.weight:.0%}" for name, each in self._estimates.items()}
        return self._report | shares | {"spread": self._joiner.summary()}

    def _learn_before(self, holdout: Holdout, job: FitContext) -> None:
        """Learn enough from the rows before the holdout to judge the drivers with."""
        if self.fits_drivers:
            self._drivers = Fitter(holdout.before, self._period).drivers(self._plan)
        self.learn(without_drivers(holdout.before, self._drivers)[0], job, "trial")

    def _adapt(self, holdout: Holdout, predictions: list[Prediction], job: FitContext) -> list[BaseForecasts]:
        """Return the windows' forecasts, after any learning that needs the chosen drivers."""
        return self._windows(holdout, predictions)

    def _learn_all(self, train: Panel, job: FitContext) -> None:
        self.learn(without_drivers(train, self._drivers)[0], job, "refit")

    def _forecasts_aggregates(self) -> bool:
        """A sum has no covariate that stands for those of its members, who each respond in their own way."""
        has_own = self._reads_covariates() and any(covariate.scope == "series" for covariate in self.schema.covariates)
        return self.takes_new_series and not has_own

    def _reads_covariates(self) -> bool:
        """Return whether `quantiles` itself reads them."""
        return type(self).uses_covariates if self.fits_drivers else self.uses_covariates

    def _own_prediction(self, drivers: Drivers | None, query: Query, aggregates: bool) -> Prediction:
        """Return the model's prediction of the baseline, with the drivers' effects put back."""
        plain, effect = baseline_query(query, drivers) if drivers else (query, None)
        prediction = prediction_of(self._checked_quantiles(plain), self.levels, plain.history)
        return effect.of_series(prediction) if effect else prediction

    def _checked_quantiles(self, query: Query) -> np.ndarray:
        quantiles, levels, name = np.asarray(self.quantiles(query)), np.array(self.levels), type(self).__name__
        if len(levels) < 2 or not (np.diff([0, *levels, 1]) > 0).all():
            raise InputError(f"{name}.levels must be two or more rising levels between 0 and 1, unlike {self.levels}.")
        if quantiles.shape != (shape := (len(levels), *query.future.values.shape)):
            raise InputError(f"{name}.quantiles gave the shape {quantiles.shape}; [level, step, series] is {shape}.")
        if len(broken := np.flatnonzero(~np.isfinite(quantiles).all((0, 1)))):
            names = listed(query.history.names[column] for column in broken)
            raise NumericalError(f"{name}.quantiles is not finite for series {names}.")
        return quantiles

    def _predict(self, drivers: Drivers | None, query: Query, aggregates: bool = False) -> Prediction:
        prediction = self._own_prediction(drivers, query, aggregates)
        for estimate in self._estimates.values():
            prediction = estimate.averaged(prediction, estimate.quantiles(query, drivers))
        return prediction

    def _predict_sample(self, holdout: Holdout, drivers: Drivers | None, query: Query) -> Prediction:
        """Predict some series of a holdout's window, which the model may be able to forecast only with all others."""
        if self.takes_new_series:
            return self._predict(drivers, query)
        whole = Query.at(holdout.train, len(query.history), holdout.horizon)
        columns = pd.Index(holdout.train.names).get_indexer(pd.Index(query.history.names))
        return self._predict(drivers, whole).of_series(columns)

    def _predictions(self, holdout: Holdout) -> list[Prediction]:
        return [self._predict_sample(holdout, self._drivers, query) for query in holdout.queries()]

    def _windows(self, holdout: Holdout, predictions: list[Prediction]) -> list[BaseForecasts]:
        return [self._base_forecasts(*pair) for pair in zip(holdout.queries(), predictions, strict=True)]

    def _base_forecasts(self, query: Query, of_series: Prediction) -> BaseForecasts:
        columns = pd.Index(self.schema.names).get_indexer(pd.Index(query.history.names))
        schema, reconciler = self.schema.of_series(columns).after(query.history), self.reconciler()
        base = base_forecasts(reconciler.recent(query), schema, of_series, reconciler.of_aggregates, self._drivers)
        return base if self.calibrates_total else base.without_recent_factor()

    def _paths(self, base: BaseForecasts, query: Query, samples: int, rng: np.random.Generator) -> np.ndarray:
        paths = self._joiner.draw(base, samples, rng)
        return with_extrapolation_error(paths, self._drivers, query, rng) if self._drivers else paths

    def _fitted_estimate(self, name: str, train: Panel, job: FitContext, stage: str) -> SecondEstimate | None:
        periods = Smoother.of(train.freq, len(train), self._period).periods
        fit = SECOND_ESTIMATES[name].fit
        return fit(train, self._drivers, periods, self.schema.horizon, job, stage) if self._drivers else None
