"""The base of a model that gives only quantiles, and gets joint paths for them."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from mvforecast.data.panel import Panel
from mvforecast.data.schema import Schema
from mvforecast.data.split import Query
from mvforecast.data.wall_clock import by_wall_clock
from mvforecast.errors import InputError, NumericalError, listed
from mvforecast.models.base import FitContext, Forecaster, State
from mvforecast.models.holdout import MOST_SERIES, MOST_WINDOWS, Holdout
from mvforecast.models.joint.from_quantiles import prediction_of
from mvforecast.models.joint.joiner import BaseForecasts, Joiner
from mvforecast.models.joint.prediction import Prediction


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
    # A slow model can be validated on fewer. The series are sampled only if it `takes_new_series`.
    validation_series: ClassVar[int] = MOST_SERIES
    validation_windows: ClassVar[int] = MOST_WINDOWS

    def __init__(self, settings: Mapping[str, Any], schema: Schema) -> None:
        super().__init__(settings, schema)
        self._joiner = Joiner()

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
        self.learn(train, job, "refit")

    def _validate(self, train: Panel, job: FitContext) -> tuple[Holdout | None, list[BaseForecasts]]:
        holdout = Holdout.of(train, self.schema.horizon, job.seed, self.validation_series, self.validation_windows)
        if holdout is None:
            return None, []
        self.learn(holdout.before, job, "trial")
        windows, share = self._validation_forecasts(holdout), len(holdout.columns) / self.schema.series
        self._joiner = Joiner.fit(windows, holdout.targets(), holdout.evidence, share)
        return holdout, windows

    def draw(self, query: Query, samples: int, rng: np.random.Generator) -> np.ndarray:
        return self._joiner.draw(self._base_forecasts(query, self._predict(query)), samples, rng)

    def dump(self) -> State:
        return super().dump() | {"joiner": self._joiner.state()}

    def load(self, dumped: State) -> None:
        super().load(dumped)
        self._joiner = Joiner.from_state(dumped["joiner"])

    def summary(self) -> dict[str, Any]:
        return {"spread": self._joiner.summary()}

    def _validation_forecasts(self, holdout: Holdout) -> list[BaseForecasts]:
        queries = holdout.queries()
        if self.takes_new_series:
            predictions = [self._predict(query) for query in queries]
        else:
            predictions = [self._predict(whole).of_series(holdout.columns) for whole in holdout.queries(True)]
        return [self._base_forecasts(*pair) for pair in zip(queries, predictions, strict=True)]

    def _base_forecasts(self, query: Query, of_series: Prediction) -> BaseForecasts:
        columns = pd.Index(self.schema.names).get_indexer(pd.Index(query.history.names))
        schema = self.schema.of_series(columns).after(query.history)
        # A sum has no covariate that stands for those of its members, who each respond in their own way.
        has_own = self.uses_covariates and any(covariate.scope == "series" for covariate in schema.covariates)
        of_aggregates = self._predict if self.takes_new_series and not has_own else None
        return BaseForecasts.of(query, schema, of_series, of_aggregates)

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
