"""DeepGLO: its two networks, their two stages of training, and a point forecast."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import torch
from pydantic import PositiveFloat, PositiveInt
from torch import Tensor, nn

from mvforecast.data.frequency import seasons
from mvforecast.data.panel import Panel
from mvforecast.data.schema import Schema
from mvforecast.data.split import Query
from mvforecast.models.base import FitContext, ModelSettings
from mvforecast.models.baselines.classical import moments
from mvforecast.models.neural import NeuralForecaster
from mvforecast.models.training_rows import fitting_rows, require_rows, window_origins
from mvforecast.nn.covariates import Covariates, side_by_side
from mvforecast.nn.flows.base import zero_linear
from mvforecast.nn.objective import Objective
from mvforecast.nn.temporal_conv import TemporalConv
from mvforecast.nn.window_objective import WindowObjective
from mvforecast.nn.windows import PanelTensors, Window, WindowNetwork, masked_mean
from mvforecast.seeding import seeded
from mvforecast.training.settings import TrainerSettings

# A direction of the loadings that is weaker than this share of the strongest is given no factor.
WEAKEST_LOADING = 1e-3


class NextStep(nn.Module):
    """Predicts a sequence's next value from [..., time, features], whose first feature is the sequence itself.

    It starts out repeating the last value. Like the paper's LeveledInit, that leaves only deviations to learn.
    """

    def __init__(self, features: int, width: int, reach: int) -> None:
        super().__init__()
        self.body = TemporalConv(features, width, reach)
        self.head = zero_linear(width, 1)

    def forward(self, inputs: Tensor) -> Tensor:
        return inputs[..., 0] + self.head(self.body(inputs))[..., 0]

    def last(self, inputs: Tensor) -> Tensor:
        return inputs[..., -1, 0] + self.head(self.body.last(inputs))[..., 0]


class DeepGloNetwork(WindowNetwork):
    """A global factorization Y ≈ X F, whose factors X a convolution network T_X forecasts, and a local network T_Y:

        ŷ_{t+1} = T_Y(y_{≤t}, T_X(X_{≤t}) F, covariates).

    It works on series standardized by `mean` and `deviation`.

    Sen, Yu and Dhillon 2019, https://arxiv.org/abs/1905.03806
    """

    mean: Tensor
    deviation: Tensor

    def __init__(self, series: int, rank: int, width: int, context: int, horizon: int, covariates: Covariates) -> None:
        super().__init__(range(-2 * context, horizon))
        self.context, self.horizon, self.covariates = context, horizon, covariates
        self.loadings = nn.Parameter(torch.zeros(rank, series))
        self.global_step = NextStep(1, width, context)
        self.local_step = NextStep(2 + covariates.width, width, context)
        self.register_buffer("mean", torch.zeros(series))
        self.register_buffer("deviation", torch.ones(series))

    def standardized(self, values: Tensor, observed: Tensor, columns: Tensor | slice = slice(None)) -> Tensor:
        """[..., time, series]. A series stands at its mean until it has had a value."""
        mean, deviation = self.mean[columns].unsqueeze(-2), self.deviation[columns].unsqueeze(-2)
        started = (observed.cumsum(-2) > 0) | (values != 0)
        return (values - mean) / torch.where(deviation > 0, deviation, torch.inf) * started

    def factors_of(self, values: Tensor) -> Tensor:
        """The least-squares factors [rank, time] of standardized [time, series], without retraining."""
        return (values @ torch.linalg.pinv(self.loadings, rtol=WEAKEST_LOADING)).mT

    def one_step_factors(self, factors: Tensor) -> Tensor:
        """T_X's forecast of each step of [rank, time] from the steps before. The first stands for itself."""
        following = self.global_step(factors[..., None])
        return torch.cat([factors[:, :1], following[:, :-1]], 1)

    def local_inputs(self, values: Tensor, global_forecast: Tensor, window: Window) -> Tensor:
        """[batch, series, time − 1, features]: the last value, and the global forecast and covariates of the next."""
        known = side_by_side(self.covariates(window), values.shape[-1])[:, 1:]
        return torch.cat([values[:, :-1, :, None], global_forecast[:, 1:, :, None], known], -1).transpose(1, 2)

    def global_forecast(self, history: Tensor) -> Tensor:
        """[time + horizon, series]: one step ahead within the standardized `history`, and then on from its end."""
        factors = self.factors_of(history)
        within = self.one_step_factors(factors)
        for _ in range(self.horizon):
            following = self.global_step.last(factors[..., None])
            factors = torch.cat([factors, following[:, None]], 1)
        return torch.cat([within, factors[:, len(history) :]], 1).mT @ self.loadings

    def forecast(self, window: Window) -> Tensor:
        """[1, step, series] in the data's units, for a batch of one."""
        values, origin = self.standardized(window.values, window.observed), self.reach
        global_forecast = self.global_forecast(values[0, :origin])
        inputs = self.local_inputs(values, global_forecast[None], window)[0].contiguous()
        steps = []
        for row in range(origin, origin + self.horizon):
            forecast = self.local_step.last(inputs[:, :row])
            # It is the next step's last value. After the last step this slice is empty.
            inputs[:, row : row + 1, 0] = forecast[:, None]
            steps.append(forecast)
        return (torch.stack(steps) * self.deviation + self.mean)[None]


class Factorization(Objective):
    """‖Y − X F‖² + λ ‖X − T_X(X)‖² on random spans of the first `rows` rows, from a truncated SVD."""

    def __init__(self, network: DeepGloNetwork, data: PanelTensors, rows: int, weight: float) -> None:
        super().__init__()
        self.network, self.data, self.weight = network, data, weight
        self.span = min(rows, len(network.rows) + network.context)
        values = network.standardized(data.values[:rows], data.observed[:rows])
        scores, sizes, axes = torch.linalg.svd(values, full_matrices=False)
        rank = len(network.loadings)
        self.factors = nn.Parameter(scores[:, :rank] * rows**0.5)
        network.loadings.data.copy_(sizes[:rank, None] * axes[:rank] / rows**0.5)

    def forward(self) -> Tensor:
        network, device = self.network, self.factors.device
        first = torch.randint(len(self.factors) - self.span + 1, (), device=device)
        rows = first + torch.arange(self.span, device=device)
        factors, observed = self.factors[rows], self.data.observed[rows]
        misfit = factors @ network.loadings - network.standardized(self.data.values[rows], observed)
        one_step_errors = network.global_step(factors.T[:, :-1, None]) - factors.T[:, 1:]
        # The first steps of a span have too little history to be forecast from.
        warm_up = min(network.context, self.span // 2) - 1
        return masked_mean(misfit.square(), observed) + self.weight * one_step_errors[:, warm_up:].square().mean()


def local_loss(network: DeepGloNetwork, window: Window) -> Tensor:
    """The absolute one-step error over the horizon. The window's last covariate is the global forecast."""
    values = network.standardized(window.values, window.observed, window.columns)
    *known, global_forecast = window.known
    inputs = network.local_inputs(values, global_forecast[..., 0], window._replace(known=known))
    horizon = slice(-network.horizon, None)
    error = network.local_step(inputs)[..., horizon].mT - values[:, horizon]
    return masked_mean(error.abs(), window.observed[:, horizon])


class DeepGloSettings(ModelSettings):
    rank: PositiveInt
    width: PositiveInt
    context: PositiveInt | None
    temporal_weight: PositiveFloat
    subset: PositiveInt


class DeepGlo(NeuralForecaster[DeepGloNetwork]):
    """DeepGLO (Sen, Yu and Dhillon 2019, https://arxiv.org/abs/1905.03806), whose formula `DeepGloNetwork` gives.

    It departs from its authors' code in these ways:

    - Factors, loadings and T_X are trained together, once, from an SVD. They alternate between X, F and T_X.
    - The networks start as the last value, in place of LeveledInit, and so the series are always standardized.
    - A new window's factors come from least squares alone. They also pull them towards T_X's forecast.
    - The networks have two taps a layer, not seven, and no dropout. The local one reads no value from a season earlier.
    """

    output = "point"
    ignored_trainer_keys = ("refit",)
    derived = ("context", "rank", "cycles")

    def __init__(self, settings: Mapping[str, Any], schema: Schema) -> None:
        super().__init__(settings, schema)
        self.settings = DeepGloSettings.parse(settings, "model")
        wanted = max(schema.horizon, *seasons(schema.freq), 1)
        self.context = self.settings.context or max(1, min(wanted, fitting_rows(schema) // 5))
        self.rank = min(self.settings.rank, schema.series, fitting_rows(schema))
        require_rows(schema, 2 * self.context + schema.horizon, self.settings.name, "data.horizon, model.context")

    def build(self) -> DeepGloNetwork:
        schema = self.schema
        covariates = Covariates(schema, self.cycles)
        return DeepGloNetwork(schema.series, self.rank, self.settings.width, self.context, schema.horizon, covariates)

    def fit(self, train: Panel, job: FitContext) -> None:
        train = self.guarded(train, job.settings)
        origins = window_origins(train, self.schema, 2 * self.context, job.settings)
        with seeded(torch.device("cpu"), job.seed):
            mean, deviation = moments(train.values)
            self.network.mean.copy_(torch.from_numpy(mean))
            self.network.deviation.copy_(torch.from_numpy(deviation))
            data = PanelTensors(train, self.schema, self.cycles)
            rows = origins.training[-1] + self.schema.horizon
            factorization = Factorization(self.network, data, rows, self.settings.temporal_weight)
        factor_steps = job.settings.max_steps // 2
        local_steps = job.settings.max_steps - factor_steps
        if factor_steps:
            job.train(factorization, "factors", max_steps=factor_steps)
        job.train(self.objective(train, job.settings), "local", max_steps=local_steps)

    def objective(self, train: Panel, training: TrainerSettings) -> WindowObjective:
        """The second stage, in which the global model's one-step forecasts are a covariate."""
        network, data = self.network.cpu(), PanelTensors(train, self.schema, self.cycles)
        with torch.no_grad():
            factors = network.factors_of(network.standardized(data.values, data.observed))
            global_forecast = network.one_step_factors(factors).mT @ network.loadings
            data.add_known(global_forecast[..., None])
        network.loadings.requires_grad_(False)
        network.global_step.requires_grad_(False)
        origins = window_origins(train, self.schema, 2 * self.context, training)
        return WindowObjective(
            network, partial(local_loss, network), data, origins, training.batch_size, self.settings.subset
        )

    def draw(self, query: Query, samples: int, rng: np.random.Generator) -> np.ndarray:
        with torch.no_grad():
            return self.network.eval().forecast(self.window(query)).cpu().numpy()

    def summary(self) -> dict[str, Any]:
        return {"rank": self.rank, "context": self.context}
