"""`pretrained` and its pools, with the parts that `runs/upgrade.py` has set aside as frozen."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mvforecast.data.split import Query
from mvforecast.models.base import State
from mvforecast.planner.models.drivers.adjusting import base_forecasts
from mvforecast.planner.models.drivers.fitted import Drivers
from mvforecast.planner.models.drivers.gaussian_process import GaussianProcess
from mvforecast.planner.models.frozen.linear_effects import LinearEffects
from mvforecast.planner.models.frozen.spread import StoredSpread
from mvforecast.planner.models.joint.prediction import Prediction
from mvforecast.planner.models.pool.forecaster import Pool
from mvforecast.planner.models.pool.members import NaiveMember
from mvforecast.planner.models.pretrained.forecaster import Pretrained


@dataclass(frozen=True, eq=False)
class MedianProcess(GaussianProcess):
    """It moves only the median, and leaves the bands as they are."""

    def averaged(self, own: Prediction, quantiles: np.ndarray) -> Prediction:
        return super().averaged(own, quantiles)._replace(offsets=own.offsets)


class FrozenPretrained(Pretrained):
    # They stand in for `Drivers` in a prediction, and explain nothing.
    effects: Any = None

    def load(self, dumped: State) -> None:
        super().load(dumped)
        self.frozen = frozen = dumped["frozen"]
        self.predictor.finds_level_shifts = "without level shifts" not in frozen
        self.predictor.skips_stretches, self.predictor.skips_wild_rows = False, "skips wild rows" in frozen
        if "effects" in frozen:
            self.effects = LinearEffects.from_state(frozen["effects"], self.schema)
        if "median process" in frozen:
            self._estimates["Gaussian process"] = MedianProcess.from_state(dumped["estimates"]["Gaussian process"])

    def dump(self) -> State:
        return super().dump() | {"frozen": self.frozen}

    def _own_prediction(self, drivers: Drivers | None, query: Query, aggregates: bool) -> Prediction:
        return super()._own_prediction(drivers if aggregates else drivers or self.effects, query, aggregates)

    def draw(self, query: Query, samples: int, rng: np.random.Generator) -> np.ndarray:
        if not self.frozen.keys() & {"spread", "effects"}:
            return super().draw(query, samples, rng)
        prediction, schema = self._predict(self._drivers, query), self.schema.after(query.history)
        if "spread" in self.frozen:
            return StoredSpread(*self.frozen["spread"]).draw(prediction, np.array(schema.counts), samples, rng)
        reconciler = self.reconciler()
        base = base_forecasts(reconciler.recent(query), schema, prediction, reconciler.of_aggregates, self.effects)
        return self._paths(base, query, samples, rng)

    def runs_in_shards(self) -> bool:
        return not self.frozen.keys() & {"spread", "effects"}


class Replaying(NaiveMember):
    """It replays unusual stretches too."""

    def draw_baseline(self, query: Query, samples: int, rng: np.random.Generator) -> np.ndarray:
        return self.model.draw(query, samples, rng)


class FrozenPool(Pool):
    first_class = FrozenPretrained
    naive_class = Replaying
