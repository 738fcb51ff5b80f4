"""The base of a model that gives only quantiles, and gets joint paths for them."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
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
from mvforecast.models.drivers.adjusting import base_forecasts, baseline_query, without_drivers
from mvforecast.models.drivers.fitted import Drivers
from mvforecast.models.drivers.fitting import Fitter, Plan, for_series
from mvforecast.models.drivers.gains import GAINS_SERIES, gains
from mvforecast.models.drivers.selection import select
from mvforecast.models.drivers.uncertainty import with_doubt_beyond_range
from mvforecast.models.holdout import MOST_SERIES, MOST_WINDOWS, Holdout
from mvforecast.models.joint.from_quantiles import prediction_of
from mvforecast.models.joint.joiner import BaseForecasts, Joiner
from mvforecast.models.joint.prediction import Prediction
from mvforecast.models.shardable import Generators, Reconciler, ShardPaths, joined_shard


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

    def __init__(self, settings: Mapping[str, Any], schema: Schema) -> None:
        super().__init__(settings, schema)
        self._joiner = Joiner()
        self._plan, self._of_drivers = Plan(interactions=False), dict[str, str]()
        self._drivers: Drivers | None = None
        if self.fits_drivers:
            self.uses_covariates = True

    @abstractmethod
    def quantiles(self, query: Query) -> np.ndarray:
        """[level, step, series], in the data's units. They may cross."""

    def learn(self, train: Panel, job: FitContext, stage: str) -> None:
        """Called with the rows before the validation windows, as stage `trial`, and then with all, as `refit`."""

    def state(self) -> State:
        return {}

    def restore(self, state: State) -> None:
        pass

    def fit(self, train: Panel, job: FitContext) -> None:
        if self.reads_wall_clock:
            train = by_wall_clock(train)
        self._validate(train, job)
        if self.fits_drivers:
            self._drivers = Fitter(train).drivers(self._plan)
        self.learn(without_drivers(train, self._drivers)[0], job, "refit")

    def _validate(self, train: Panel, job: FitContext) -> tuple[Holdout | None, list[BaseForecasts]]:
        holdout = Holdout.of(train, self.schema.horizon, job.seed, self.validation_series, self.validation_windows)
        if holdout is None:
            return None, []
        if self.fits_drivers:
            self._drivers = Fitter(holdout.before).drivers(self._plan)
        self.learn(without_drivers(holdout.before, self._drivers)[0], job, "trial")
        if self.fits_drivers:
            self._plan, self._drivers, _, self._of_drivers = select(holdout, partial(self._predict_sample, holdout))
        windows, share = self._validation_forecasts(holdout), len(holdout.columns) / self.schema.series
        self._joiner = Joiner.fit(windows, holdout.targets(), holdout.evidence, share)
        return holdout, windows

    def draw(self, query: Query, samples: int, rng: np.random.Generator) -> np.ndarray:
        paths = self._joiner.draw(self._base_forecasts(query, self._predict_with(self._drivers, query)), samples, rng)
        return with_doubt_beyond_range(paths, self._drivers, query, rng) if self._drivers else paths

    def runs_in_shards(self) -> bool:
        """A class with its own `inherit` has something for each series that it was fitted on."""
        return self.takes_new_series and type(self).inherit is Forecaster.inherit

    def fit_series(self, history: Panel) -> None:
        self._drivers = self._drivers and for_series(self._drivers, history, None)

    def draw_shard(self, query: Query, samples: int, generators: Generators) -> ShardPaths:
        prediction = self._predict_with(self._drivers, query)
        return joined_shard(self._joiner, prediction, self.schema, samples, generators)

    def reconciler(self) -> Reconciler:
        # A sum has no covariate that stands for those of its members, who each respond in their own way.
        has_own = self._reads_covariates() and any(covariate.scope == "series" for covariate in self.schema.covariates)
        return Reconciler(self._joiner, self._predict if self.takes_new_series and not has_own else None)

    def fitted_drivers(self) -> Drivers | None:
        return self._drivers

    def driver_gains(self, queries: Sequence[Query], targets: np.ndarray) -> dict[str, float]:
        series = min(self.validation_series, GAINS_SERIES) if self.takes_new_series else self.schema.series
        return gains(self._drivers, self._predict_with, queries, targets, series) if self._drivers else {}

    def dump(self) -> State:
        drivers = self._drivers.state() if self._drivers and self.fits_drivers else None
        return super().dump() | {"joiner": self._joiner.state(), "drivers": drivers}

    def load(self, dumped: State) -> None:
        super().load(dumped)
        self._joiner = Joiner.from_state(dumped["joiner"])
        self._drivers = Drivers.from_state(stored) if (stored := dumped.get("drivers")) else None

    def summary(self) -> dict[str, Any]:
        return self._of_drivers | {"spread": self._joiner.summary()}

    def _validation_forecasts(self, holdout: Holdout) -> list[BaseForecasts]:
        return [
            self._base_forecasts(each, self._predict_sample(holdout, self._drivers, each)) for each in holdout.queries()
        ]

    def _predict_sample(self, holdout: Holdout, drivers: Drivers | None, query: Query) -> Prediction:
        """For some series of a holdout's window, which the model may be able to forecast only with all others."""
        if self.takes_new_series:
            return self._predict_with(drivers, query)
        whole = Query.at(holdout.train, len(query.history), holdout.horizon)
        columns = pd.Index(holdout.train.names).get_indexer(pd.Index(query.history.names))
        return self._predict_with(drivers, whole).of_series(columns)

    def _predict_with(self, drivers: Drivers | None, query: Query) -> Prediction:
        if drivers is None:
            return self._predict(query)
        plain, effect = baseline_query(query, drivers)
        return effect.of_series(self._predict(plain))

    def _reads_covariates(self) -> bool:
        """Whether `quantiles` itself does."""
        return type(self).uses_covariates if self.fits_drivers else self.uses_covariates

    def _base_forecasts(self, query: Query, of_series: Prediction) -> BaseForecasts:
        columns = pd.Index(self.schema.names).get_indexer(pd.Index(query.history.names))
        schema = self.schema.of_series(columns).after(query.history)
        return base_forecasts(query, schema, of_series, self.reconciler().of_aggregates, self._drivers)

    def _predict(self, query: Query) -> Prediction:
        quantiles, levels, name = np.asarray(self.quantiles(query)), np.array(self.levels), type(self).__name__
        if len(levels) < 2 or not (np.diff([0, *levels, 1]) > 0).all():
            raise InputError(f"{name}.levels must be two or more rising levels between 0 and 1, unlike {self.levels}.")
        if quantiles.shape != (shape := (len(levels), *query.future.values.shape)):
            raise InputError(f"{name}.quantiles gave the shape {quantiles.shape}; [level, step, series] is {shape}.")
        if len(broken := np.flatnonzero(~np.isfinite(quantiles).all((0, 1)))):
            names = listed(query.history.names[column] for column in broken)
            raise NumericalError(f"{name}.quantiles is not finite for series {names}.")
        return prediction_of(quantiles, self.levels, query.history)
