"""The point forecasts that a benchmark's split is checked with."""

from typing import Literal

import numpy as np

from mvforecast.data.panel import Panel, filled, observed_mean
from mvforecast.data.split import Query
from mvforecast.models.base import FitContext, Forecaster, ModelSettings, State


class ConstantSettings(ModelSettings):
    value: Literal["last", "mean"]


class Constant(Forecaster):
    """A point forecast that repeats each series' last value, or its mean in the training range."""

    settings_class = ConstantSettings
    output = "point"

    def fit(self, train: Panel, job: FitContext) -> None:
        self.mean = observed_mean(train.values[: len(train) - (self.schema.validation_rows or 0)])

    def state(self) -> State:
        return {"mean": self.mean.tolist()}

    def restore(self, state: State) -> None:
        self.mean = np.array(state["mean"])

    def draw(self, query: Query, samples: int, rng: np.random.Generator) -> np.ndarray:
        value = filled(query.history.values)[-1] if self.settings.value == "last" else self.mean
        return np.tile(value, (1, len(query.future), 1))
