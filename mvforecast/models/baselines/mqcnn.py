"""MQ-CNN: a convolutional encoder and two MLPs that give each series' quantiles, but no dependence between series."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from pydantic import NonNegativeInt, PositiveInt
from torch import Tensor, nn

from mvforecast.data.frequency import seasons
from mvforecast.data.panel import Panel
from mvforecast.data.schema import Schema
from mvforecast.data.split import Query
from mvforecast.evaluation.quantiles import LEVELS
from mvforecast.models.base import ModelSettings
from mvforecast.models.neural import NeuralForecaster
from mvforecast.models.training_rows import fitting_rows, require_rows, window_origins
from mvforecast.nn.covariates import Covariates, side_by_side
from mvforecast.nn.normalizers import MeanScaler, Transform
from mvforecast.nn.temporal_conv import TemporalConv
from mvforecast.nn.window_objective import WindowObjective
from mvforecast.nn.windows import PanelTensors, Window, WindowNetwork, masked_mean
from mvforecast.training.settings import TrainerSettings

# The width of each context c that the global MLP hands to the local one.
STEP_CONTEXT = 8


class MqCnnNetwork(WindowNetwork):
    """From the encoder's state h_t and the covariates x of the horizon's K steps,

        (c_1 … c_K, c_a) = global MLP(h_t, x_{t+1} … x_{t+K}),    quantiles of y_{t+k} = local MLP(c_k, c_a, x_{t+k}).

    It trains on forking sequences: one pass of the encoder serves forecasts from `forks` consecutive origins.
    The scale comes from the rows before the first of them, so that none sees its own future.

    Wen et al. 2017, https://arxiv.org/abs/1711.11053
    """

    levels: Tensor

    def __init__(
        self,
        scaler: MeanScaler,
        covariates: Covariates,
        horizon: int,
        forks: int,
        width: int,
        levels: Sequence[float],
    ) -> None:
        super().__init__(range(-scaler.reach, horizon + forks - 1))
        self.scaler, self.covariates = scaler, covariates
        self.context, self.horizon, self.forks = scaler.reach, horizon, forks
        self.encoder = TemporalConv(1 + covariates.width, width, self.context)
        self.global_mlp = nn.Sequential(
            nn.Linear(width + horizon * covariates.width, 2 * width),
            nn.ReLU(),
            nn.Linear(2 * width, (horizon + 1) * STEP_CONTEXT),
        )
        self.local_mlp = nn.Sequential(
            nn.Linear(2 * STEP_CONTEXT + covariates.width, width), nn.ReLU(), nn.Linear(width, len(levels))
        )
        self.register_buffer("levels", torch.tensor(levels, dtype=torch.float32), persistent=False)

    def _quantiles(self, window: Window, forks: int) -> tuple[Tensor, Transform]:
        """Normalized quantiles [batch, series, fork, step, level], and the transform they are under."""
        context = self.context
        transform = self.scaler(window.values[:, :context], window.observed[:, :context], window.columns)
        known = side_by_side(self.covariates(window), window.values.shape[-1]).transpose(1, 2)
        inputs = torch.cat([transform.forward(window.values).mT[..., None], known], -1)

        # For each fork, the state at the row before its origin and the covariates [step, width] from there on.
        states = self.encoder(inputs[:, :, : context + forks - 1])[:, :, context - 1 :]
        future = known[:, :, context:].unfold(2, self.horizon, 1)[:, :, :forks].mT

        contexts = self.global_mlp(torch.cat([states, future.flatten(-2)], -1)).unflatten(-1, (-1, STEP_CONTEXT))
        by_step, for_all_steps = contexts[..., 1:, :], contexts[..., :1, :]
        quantiles = self.local_mlp(torch.cat([by_step, for_all_steps.expand_as(by_step), future], -1))
        return quantiles.float(), transform

    def _by_fork(self, cells: Tensor) -> Tensor:
        """A window's [batch, row, series] as each fork's targets, [batch, series, fork, step]."""
        return cells[:, self.context :].mT.unfold(2, self.horizon, 1)

    def loss(self, window: Window) -> Tensor:
        """Twice the pinball loss, |e| + (2α − 1) e at level α, averaged over levels and observed cells."""
        predicted, transform = self._quantiles(window, self.forks)
        error = self._by_fork(transform.forward(window.values))[..., None] - predicted
        pinball = error.abs() + (2 * self.levels - 1) * error
        return masked_mean(pinball.mean(-1), self._by_fork(window.observed))

    def forecast(self, window: Window) -> Tensor:
        """[level, step, series] in the data's units for a batch of one, sorted so that no quantiles cross."""
        predicted, transform = self._quantiles(window, 1)
        return transform.inverse(predicted[0, :, 0].sort().values.permute(2, 1, 0))


# A forecast takes this many series at a time, which bounds its memory.
SERIES_AT_ONCE = 512


class MqCnnSettings(ModelSettings):
    context: PositiveInt | None
    width: PositiveInt
    forks: PositiveInt
    embedding: NonNegativeInt
    subset: PositiveInt


class MqCnn(NeuralForecaster[MqCnnNetwork]):
    """MQ-CNN (Wen et al. 2017, https://arxiv.org/abs/1711.11053), whose formula `MqCnnNetwork` gives.

    It was checked against summaries of the paper and GluonTS's version, not the paper's full text. Its departures:

    - A training window forks at `forks` consecutive origins, not at every step that the encoder reads.
    - Values are mean-scaled and standardized, in the loss too, so every series counts equally. GluonTS scales nothing.
    - The encoder is residual, with two taps a layer. GluonTS has three layers of 7, 3 and 3 taps.
    - It gives the 19 quantiles that the scores use, sorted so that none cross.
    """

    output = "quantiles"
    divides_by_mean = True
    takes_new_series = True
    derived = ("context", "forks", "cycles")

    def __init__(self, settings: Mapping[str, Any], schema: Schema) -> None:
        super().__init__(settings, schema)
        self.settings = MqCnnSettings.parse(settings, "model")
        wanted = max(2 * schema.horizon, *seasons(schema.freq), 1)
        self.context = self.settings.context or max(1, min(wanted, fitting_rows(schema) // 3))
        self.forks = min(self.settings.forks, max(1, fitting_rows(schema) // 8))
        needed = self.context + schema.horizon + self.forks - 1
        require_rows(schema, needed, self.settings.name, "data.horizon, model.context")

    def build(self) -> MqCnnNetwork:
        scaler = MeanScaler(self.schema.series, self.context, standardize=True)
        covariates = Covariates(self.schema, self.cycles, self.settings.embedding)
        return MqCnnNetwork(scaler, covariates, self.schema.horizon, self.forks, self.settings.width, LEVELS.tolist())

    def objective(self, train: Panel, training: TrainerSettings) -> WindowObjective:
        data = PanelTensors(train, self.schema, self.cycles)
        origins = window_origins(train, self.schema, self.context, training, beyond=self.forks - 1)
        self.network.scaler.calibrate(data, origins.training, self.schema.horizon)
        return WindowObjective(
            self.network, self.network.loss, data, origins, training.batch_size, self.settings.subset
        )

    def draw(self, query: Query, samples: int, rng: np.random.Generator) -> np.ndarray:
        network = self.network.eval()
        with torch.no_grad():
            parts = [network.forecast(window) for window in self.windows_by_series(query, SERIES_AT_ONCE)]
        return torch.cat(parts, -1).cpu().numpy()

    def summary(self) -> dict[str, Any]:
        return {"context": self.context, "calendar": self.cycles}
