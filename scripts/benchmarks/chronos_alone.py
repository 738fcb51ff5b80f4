"""Chronos as a peer: its own quantiles, with none of our calibration or reconciliation."""

import numpy as np

from mvforecast.data.panel import Panel
from mvforecast.data.split import Query
from mvforecast.evaluation.quantiles import LEVELS
from mvforecast.models.base import FitContext
from mvforecast.planner.models.chronos import Chronos
from mvforecast.planner.models.joint.copula import interpolation


class ChronosAlone(Chronos):
    """Crossed quantiles are sorted, and like every model's they are kept in each series' domain."""

    output = "quantiles"

    def fit(self, train: Panel, job: FitContext) -> None:
        pass

    def draw(self, query: Query, samples: int, rng: np.random.Generator) -> np.ndarray:
        weights = interpolation(np.array(self.levels), np.array([LEVELS]))[0]
        return (np.sort(self.quantiles(query), 0).T @ weights).T

    def summary(self) -> dict:
        return {"revision": self.revision}
