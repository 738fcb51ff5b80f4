"""The law that a simulator follows, as the forecast that no model can beat."""

import numpy as np

from mvforecast.data.panel import Panel
from mvforecast.data.split import Query
from mvforecast.errors import InputError
from mvforecast.models.base import FitContext, Forecaster, ModelSettings, State
from mvforecast.sources.simulators import COUPLED_NAMES, coupled_paths


class TrueLawSettings(ModelSettings):
    dependence: bool


class TrueLaw(Forecaster):
    """Draws from the law of `data=coupled`. Without `dependence`, each cell keeps its marginal and nothing else."""

    settings_class = TrueLawSettings

    def fit(self, train: Panel, job: FitContext) -> None:
        if train.names != COUPLED_NAMES or not train.observed.all():
            raise InputError(f"model={self.settings.name} knows only the law of data=coupled, without gaps.")

    def state(self) -> State:
        return {}

    def restore(self, state: State) -> None:
        pass

    def draw(self, query: Query, samples: int, rng: np.random.Generator) -> np.ndarray:
        paths = coupled_paths(query.history.values[-1], samples, len(query.future), rng)
        return paths if self.settings.dependence else rng.permuted(paths, axis=0)
