"""Joint paths for a network of neuralforecast that gives quantiles."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch

from mvforecast.data.panel import Panel
from mvforecast.data.schema import Schema
from mvforecast.data.split import Query
from mvforecast.evaluation.quantiles import LEVELS
from mvforecast.models.adapters.neuralforecast import NeuralForecastQuantiles
from mvforecast.models.base import FitContext, State
from mvforecast.planner.models.quantile_forecaster import QuantileForecaster
from mvforecast.training.settings import TrainerSettings


class NeuralForecastPaths(QuantileForecaster):
    """Joint paths for a network of quantiles, which is trained once to measure its errors and once on all the rows."""

    levels = LEVELS.tolist()

    def __init__(self, settings: Mapping[str, Any], schema: Schema) -> None:
        super().__init__(settings, schema)
        self.given, self.marginals = settings, NeuralForecastQuantiles(settings, schema)
        self.uses_covariates = self.marginals.uses_covariates

    def check(self, training: TrainerSettings) -> None:
        self.marginals.check(training)

    def learn(self, train: Panel, job: FitContext, stage: str) -> None:
        schema = self.schema.model_copy(update={"steps": len(train), "validation_rows": None})
        self.marginals = NeuralForecastQuantiles(self.given, schema if stage == "trial" else self.schema)
        self.marginals.train_stage(self.marginals.guarded(train, job.settings), job, stage)
        self.marginals.to(job.settings.device())

    def quantiles(self, query: Query) -> np.ndarray:
        return next(self.marginals.unchecked([query], len(LEVELS), 0))

    def state(self) -> State:
        return self.marginals.dump()

    def restore(self, state: State) -> None:
        self.marginals.load(state)

    def module(self) -> torch.nn.Module:
        return self.marginals.network

    def to(self, device: torch.device) -> None:
        super().to(device)
        self.marginals.to(device)

    def summary(self) -> dict[str, Any]:
        return self.marginals.summary() | super().summary()
