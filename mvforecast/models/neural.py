"""The base of models whose whole state is one network, which reads windows around a forecast origin."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, Generic, Self, TypeVar

import numpy as np
import torch

from mvforecast.data.frequency import calendar_cycles
from mvforecast.data.panel import Panel
from mvforecast.data.split import Query
from mvforecast.models.base import FitContext, Forecaster, State
from mvforecast.models.guarded import Guarded
from mvforecast.models.new_series import widened_weights
from mvforecast.models.training_rows import fitting_rows
from mvforecast.nn.objective import Objective
from mvforecast.nn.windows import PanelTensors, Window, WindowNetwork
from mvforecast.seeding import seeded
from mvforecast.training.settings import TrainerSettings

Network = TypeVar("Network", bound=WindowNetwork)


class NeuralForecaster(Guarded, Generic[Network]):
    uses_covariates = True
    ignored_trainer_keys: ClassVar[tuple[str, ...]] = ()

    @abstractmethod
    def build(self) -> Network: ...

    @abstractmethod
    def objective(self, train: Panel, training: TrainerSettings) -> Objective: ...

    @cached_property
    def network(self) -> Network:
        """Built on first use, so that `check` can refuse a network that would not fit in memory."""
        return self.build()

    @cached_property
    def cycles(self) -> list[str]:
        return calendar_cycles(self.schema.freq, self.schema.steps)

    def fit(self, train: Panel, job: FitContext) -> None:
        best_step = self.train_stage(self.guarded(train, job.settings), job, "model")
        if job.settings.refit and best_step:
            del self.network
            self.train_stage(self.guard(train, len(train)), job, "refit", patience=None, max_steps=best_step)

    def guarded(self, train: Panel, training: TrainerSettings) -> Panel:
        return self.guard(train, fitting_rows(self.schema) if training.patience else len(train))

    @property
    def recent_rows(self) -> int:
        return self.network.reach

    def train_stage(self, train: Panel, job: FitContext, stage: str, **changes: Any) -> int | None:
        """Gives the step that validation chose."""
        settings = job.settings.model_copy(update=changes)
        with seeded(torch.device("cpu"), job.seed):
            objective = self.objective(train, settings)
        job.train(objective, stage, **(changes | self.training_changes(settings)))
        return objective.best_step

    def training_changes(self, training: TrainerSettings) -> dict[str, Any]:
        return {}

    def tensors(self, query: Query, reach: int) -> PanelTensors:
        return PanelTensors.before(query, reach, self.schema, self.cycles)

    def window(self, query: Query) -> Window:
        return next(self.windows_by_series(query, self.schema.series))

    def windows_by_series(self, query: Query, size: int) -> Iterator[Window]:
        """A query as batches of one, each of at most `size` series."""
        rows, steps, reach = self.network.rows, self.network.steps, self.network.reach
        data = self.tensors(query, reach).to(rows.device)
        origin = rows.new_tensor([reach])
        if size >= self.schema.series:
            return iter([data.gather(origin, rows, steps, None)])
        all_series = torch.arange(self.schema.series, device=rows.device)[None]
        return (data.gather(origin, rows, steps, columns) for columns in all_series.split(size, 1))

    def state(self) -> State:
        return {name: tensor.cpu() for name, tensor in self.network.state_dict().items()}

    def restore(self, state: State) -> None:
        with seeded(torch.device("cpu")):
            self.network.load_state_dict(state)

    def inherit(self, fitted: Self, history: Panel) -> None:
        dumped = fitted.dump()
        vars(self).update(dumped["derived"], awkward=fitted.awkward)
        with seeded(torch.device("cpu")):
            self.restore(widened_weights(dumped["learned"], self.state(), history))

    def module(self) -> Network:
        return self.network

    def window_with(self, query: Query, target: np.ndarray) -> Window:
        """Return the query's window with the values that followed in it."""
        return self.window(Query(query.history, replace(query.future, values=target)))

    def to(self, device: torch.device) -> None:
        super().to(device)
        self.network.to(device)

    def speed_up_sampling(self, training: TrainerSettings) -> None:
        """Take over the trainer's precision, compiling and memory, where sampling can use them."""


def place_for_sampling(model: Forecaster, training: TrainerSettings) -> None:
    """On a CPU the samples of a seed never depend on the trainer's settings."""
    device = training.device()
    model.to(device)
    if isinstance(model, NeuralForecaster) and device.type != "cpu":
        model.speed_up_sampling(training)
