"""TSFlow: conditional flow matching that starts from a Gaussian process's forecast.

Kollovieh et al. 2025, https://arxiv.org/abs/2410.03024
"""

import math
from collections.abc import Callable
from typing import cast

import numpy as np
import torch
from pydantic import PositiveInt
from torch import Tensor, nn
from torch.nn.functional import pad

from mvforecast.data.frequency import seasons
from mvforecast.errors import InputError
from mvforecast.models.horizon.base import HorizonNetwork, HorizonShape, Past
from mvforecast.models.horizon.denoising import (
    SERIES_EMBEDDING,
    DenoisingSettings,
    SideInformation,
    across_series,
    each_window,
    in_portions,
    series_subsets,
    spread_evenly,
)
from mvforecast.models.horizon.forecaster import WholeHorizon
from mvforecast.nn.attention import LinearAttentionLayer
from mvforecast.nn.layers import Pointwise, sinusoids
from mvforecast.nn.precision import full_precision
from mvforecast.nn.s4 import S4Layer
from mvforecast.nn.windows import filled_by_phase

# The flow's time, stretched by the longest wave, enters as so many Fourier features.
TIME_FEATURES, LONGEST_WAVE = 64, 10_000
# The variance of the process's white noise, and the deviation of the noise along the flow's path.
WHITE_NOISE, PATH_NOISE = 0.1, 1e-3
MOST_LAGS = 10
# The process is conditioned on at most so many rows. Earlier ones have no weight that float32 would show.
MOST_CONDITIONED = 512


class TsflowSettings(DenoisingSettings):
    across_series: bool
    modes: PositiveInt
    period: PositiveInt | None


class GaussianProcessPrior(nn.Module):
    """Each phase's mean over the context, plus a process with the covariance exp(−π |k| / period) and white noise."""

    weights: Tensor
    root: Tensor

    def __init__(self, context: int, horizon: int, period: int) -> None:
        super().__init__()
        rows = min(context, MOST_CONDITIONED)
        steps = np.arange(-rows, horizon)
        covariance = np.exp(-math.pi / period * abs(steps[:, None] - steps)) + WHITE_NOISE * np.eye(len(steps))
        regression = np.linalg.solve(covariance[:rows, :rows], covariance[:rows, rows:])
        root = np.linalg.cholesky(covariance[rows:, rows:] - covariance[rows:, :rows] @ regression)
        # The posterior mean is linear in the context: [context, horizon].
        phases = np.arange(-context, 0) % period
        phase_means = (phases[:, None] == steps % period) / np.bincount(phases)[phases, None]
        weights = phase_means[:, rows:] - phase_means[:, :rows] @ regression
        weights[-rows:] += regression
        self.register_buffer("weights", torch.tensor(weights, dtype=torch.float32), persistent=False)
        self.register_buffer("root", torch.tensor(root, dtype=torch.float32), persistent=False)

    def mean(self, context: Tensor) -> Tensor:
        """Map [..., context] to [..., horizon]."""
        with full_precision(context.device):
            return context @ self.weights

    def draw(self, mean: Tensor) -> Tensor:
        with full_precision(mean.device):
            return mean + torch.randn_like(mean) @ self.root.T


class TsflowBlock(nn.Module):
    def __init__(self, shape: HorizonShape, settings: TsflowSettings, of_cell: int) -> None:
        super().__init__()
        channels = settings.channels
        self.time, self.along_time = nn.Linear(channels, channels), S4Layer(channels, settings.modes)
        self.across_series = LinearAttentionLayer(channels, settings.heads) if settings.across_series else None
        self.side = SideInformation(shape, of_cell, 0, channels)
        self.of_input = nn.Parameter(torch.randn(channels) / self.side.linear.in_features**0.5)
        self.residual, self.skip = Pointwise(channels, channels), Pointwise(channels, channels)

    def gate(self, side: Tensor) -> Callable[[Tensor, Tensor, Tensor, int], Tensor]:
        """Return the gate's output as a function of the state, the flow's input, its time and the first step wanted."""
        along_time = self.along_time.of_length(side.shape[2])

        def gated(x: Tensor, given: Tensor, time: Tensor, first: int) -> Tensor:
            mixed = along_time(x + self.time(time)[:, None, None], first)
            if self.across_series is not None:
                mixed = across_series(self.across_series, mixed)
            mixed = torch.addcmul(side[:, :, first:], given[:, :, first:], self.of_input).add_(mixed)
            return mixed.tanh() * mixed.sigmoid()

        return gated


class TsflowNetwork(HorizonNetwork):
    """The velocity of x_t = t x_1 + (1 − t) x_0 + σ ε, from a draw x_0 of the prior to the horizon x_1.

    The network sees the horizon after one horizon of known rows, and each cell's lags.
    """

    settings_class = TsflowSettings

    def __init__(self, shape: HorizonShape, settings: TsflowSettings) -> None:
        super().__init__()
        self.shape, self.settings, channels = shape, settings, settings.channels
        self.period = period = settings.period or 1
        self.known_rows = min(shape.horizon, shape.context)
        self.prior = GaussianProcessPrior(shape.context, shape.horizon, period)
        # A lag is whole seasons, and at least a horizon, so that it never reads a target.
        shortest = period * math.ceil(shape.horizon / period)
        self.lags = range(shortest, shape.context - self.known_rows + 1, shortest)[:MOST_LAGS]
        self.embed_time = nn.Sequential(
            nn.Linear(TIME_FEATURES, channels), nn.SiLU(), nn.Linear(channels, channels), nn.SiLU()
        )
        self.identity = nn.Embedding(shape.series, SERIES_EMBEDDING)
        self.entry = nn.Linear(1, channels)
        self.blocks = nn.ModuleList(TsflowBlock(shape, settings, len(self.lags) + 2) for _ in range(settings.blocks))
        self.exit = nn.Sequential(Pointwise(channels, channels), nn.ReLU(), nn.Linear(channels, 1))

    def flow(self, past: Past, columns: Tensor) -> tuple[Tensor, Callable[[Tensor, Tensor], Tensor]]:
        """Return the prior's mean, and the velocity as a function of x [batch, series, horizon] and t [batch or 1].

        A batch of one window serves any number of x.
        """
        blocks, first = cast(list[TsflowBlock], list(self.blocks)), self.known_rows
        history = filled_by_phase(past.values.mT, past.observed.mT, self.period)
        mean, start, length = self.prior.mean(history), self.shape.context - first, first + self.shape.horizon
        recent, known = history[..., start:], pad(past.observed.mT[..., start:], (0, self.shape.horizon))
        inputs = [*(history.narrow(-1, start - lag, length) for lag in self.lags), torch.cat([recent, mean], -1), known]
        of_cell = torch.cat([torch.stack(inputs, -1), past.series_features[:, start:].transpose(1, 2)], -1)
        gates = [block.gate(block.side(of_cell, past.features[:, start:], self.identity(columns))) for block in blocks]

        def at(horizon: Tensor, time: Tensor) -> Tensor:
            given = torch.cat([recent.expand(len(horizon), -1, -1), horizon], -1)[..., None]
            embedded = self.embed_time(sinusoids(LONGEST_WAVE * time, TIME_FEATURES, LONGEST_WAVE))
            x, skips = self.entry(given).relu(), []
            for block, gate in zip(blocks[:-1], gates, strict=False):
                gated = gate(x, given, embedded, 0)
                x = block.residual(gated) + x
                skips.append(block.skip(gated[:, :, first:]))
            # Nothing reads the last block's residual, nor its known rows.
            total = sum(skips, blocks[-1].skip(gates[-1](x, given, embedded, first)))
            return self.exit(total)[..., 0].to(horizon.dtype)

        return mean, at

    def loss(self, past: Past, target: Tensor, observed: Tensor) -> Tensor:
        past, columns, take = series_subsets(past, self.settings.subset)
        mean, velocity = self.flow(past, columns)
        start, observed, time = self.prior.draw(mean), take(observed).mT, spread_evenly(len(mean), mean.device)
        # A gap stays where it starts, because the value that it repeats may be a target.
        end = torch.where(observed, take(target).mT, start)
        on_the_way = start.lerp(end, time[:, None, None]) + PATH_NOISE * torch.randn_like(end)
        return self.mean_over_observed((velocity(on_the_way, time) - (end - start)).square(), observed)

    def sample(self, past: Past, samples: int) -> Tensor:
        return torch.stack([self._paths(one, samples) for one in each_window(past)])

    def _paths(self, past: Past, samples: int) -> Tensor:
        """Follow the velocity in Euler's steps, for one window."""
        series, device, steps = self.shape.series, past.values.device, self.settings.sampler_steps
        times = torch.arange(steps, device=device)[:, None] / steps
        mean, velocity = self.flow(past, torch.arange(series, device=device)[None])

        def draw(count: int) -> Tensor:
            x = self.prior.draw(mean.expand(count, -1, -1))
            for time in times:
                x = x.add(velocity(x, time), alpha=1 / steps)
            return x

        return in_portions(draw, samples, series * (self.known_rows + self.shape.horizon), device).mT


class Tsflow(WholeHorizon):
    network_class = TsflowNetwork
    portions_itself = True

    def network_for(self, shape: HorizonShape) -> HorizonNetwork:
        """The period is by default the shortest season, or the horizon where the context holds no season."""
        settings = cast(TsflowSettings, self.network_settings)
        fitting = (period for period in (*seasons(self.schema.freq), shape.horizon, 1) if period <= shape.context)
        period = settings.period or next(fitting)
        if period > shape.context:
            raise InputError(f"model.period={period} is longer than the context of {shape.context} rows.")
        return TsflowNetwork(shape, settings.model_copy(update={"period": period}))
