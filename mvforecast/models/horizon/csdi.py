"""CSDI: denoising diffusion of a window's unknown cells, given its known ones.

Tashiro et al. 2021, https://arxiv.org/abs/2107.03502
"""

from collections.abc import Callable, Iterator
from typing import Literal, cast

import numpy as np
import torch
from pydantic import PositiveInt
from torch import Tensor, nn
from torch.nn.functional import pad

from mvforecast.data.panel import Panel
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
from mvforecast.nn.attention import ATTENTION_LAYERS
from mvforecast.nn.diffusion.samplers import SAMPLERS, SamplerName, Variance, noised, quadratic_schedule
from mvforecast.nn.layers import Pointwise, pointwise, sinusoids
from mvforecast.nn.normalizers import LIMIT
from mvforecast.nn.objective import Loss
from mvforecast.nn.windows import PanelTensors, Window
from mvforecast.seeding import seeded
from mvforecast.settings import Share
from mvforecast.training.settings import TrainerSettings

# The position and the level of noise each enter as so many Fourier features.
EMBEDDING, LONGEST_WAVE = 128, 10_000


class CsdiSettings(DenoisingSettings):
    attention: Literal["linear", "softmax"]
    levels: PositiveInt
    beta_start: Variance
    beta_end: Variance
    random_masks: Share
    sampler: SamplerName


class CsdiBlock(nn.Module):
    """Attends along time and then across the series, and gates the result with the side information."""

    def __init__(self, shape: HorizonShape, settings: CsdiSettings) -> None:
        super().__init__()
        channels, layer = settings.channels, ATTENTION_LAYERS[settings.attention]
        self.level = nn.Linear(EMBEDDING, channels)
        self.along_time, self.across_series = layer(channels, settings.heads), layer(channels, settings.heads)
        self.side = SideInformation(shape, 1, EMBEDDING, 2 * channels)
        self.middle = Pointwise(channels, 2 * channels, bias=False)
        self.residual, self.skip = Pointwise(channels, channels), Pointwise(channels, channels)
        for each in (self.side.linear, self.middle, self.residual, self.skip):
            nn.init.kaiming_normal_(each.weight)

    def gated(self, x: Tensor, level: Tensor, side: Tensor, first: int) -> Tensor:
        """Return the gate's output from the step `first` on."""
        mixed = across_series(self.across_series, self.along_time(x + self.level(level)[:, None, None], first))
        gate, signal = (self.middle(mixed) + side[:, :, first:]).chunk(2, -1)
        return gate.sigmoid() * signal.tanh()


class CsdiNetwork(HorizonNetwork):
    """ε_θ(x_n, n | known cells), with the loss E (ε − ε_θ)² over the cells that are observed and hidden from it."""

    settings_class = CsdiSettings
    alpha_bar: Tensor
    positions: Tensor
    levels: Tensor

    def __init__(self, shape: HorizonShape, settings: CsdiSettings) -> None:
        super().__init__()
        self.shape, self.settings, channels = shape, settings, settings.channels
        self.schedule = quadratic_schedule(settings.levels, settings.beta_start, settings.beta_end)
        steps, levels = torch.arange(shape.context + shape.horizon), torch.arange(settings.levels)
        self.register_buffer("alpha_bar", torch.tensor(self.schedule), persistent=False)
        for name, places in (("positions", steps), ("levels", levels)):
            # At their full size, Adam's steps on so many like features add up, and shut the gates for good.
            features = sinusoids(places, EMBEDDING, LONGEST_WAVE) / (EMBEDDING / 2) ** 0.5
            self.register_buffer(name, features, persistent=False)
        self.embed_level = nn.Sequential(
            nn.Linear(EMBEDDING, EMBEDDING), nn.SiLU(), nn.Linear(EMBEDDING, EMBEDDING), nn.SiLU()
        )
        self.identity = nn.Embedding(shape.series, SERIES_EMBEDDING)
        self.entry, self.merge, self.exit = (
            nn.Linear(2, channels),
            nn.Linear(channels, channels),
            nn.Linear(channels, 1),
        )
        self.blocks = nn.ModuleList(CsdiBlock(shape, settings) for _ in range(settings.blocks))
        nn.init.kaiming_normal_(self.entry.weight)
        nn.init.kaiming_normal_(self.merge.weight)
        nn.init.zeros_(self.exit.weight)

    def denoiser(
        self, past: Past, values: Tensor, known: Tensor, columns: Tensor, first: int
    ) -> Callable[[Tensor, Tensor], Tensor]:
        """Return ε_θ(x, level) for a window's `known` values, where x and the answer start at the step `first`.

        All three are [batch, series, time]. A batch of one window serves any number of x.
        """
        blocks = cast(list[CsdiBlock], list(self.blocks))
        of_cell = torch.cat([known[..., None], past.series_features.transpose(1, 2)], -1)
        of_step = torch.cat([self.positions.expand(len(values), -1, -1), past.features], -1)
        sides = [block.side(of_cell, of_step, self.identity(columns)) for block in blocks]

        def denoise(noisy: Tensor, level: Tensor) -> Tensor:
            channels = torch.broadcast_tensors(values * known, pad(noisy, (first, 0)) * ~known)
            x, embedded = self.entry(torch.stack(channels, -1)).relu(), self.embed_level(self.levels[level])
            skips = []
            for block, side in zip(blocks[:-1], sides, strict=False):
                gated = block.gated(x, embedded, side, 0)
                x = (block.residual(gated) + x).div_(2**0.5)
                skips.append(block.skip(gated[:, :, first:]))
            # Nothing reads the last block's residual, nor its earlier steps.
            total = sum(skips, blocks[-1].skip(blocks[-1].gated(x, embedded, sides[-1], first)))
            merged = pointwise(total, self.merge.weight / len(blocks) ** 0.5, self.merge.bias)
            return self.exit(merged.relu())[..., 0].to(noisy.dtype)

        return denoise

    def loss(self, past: Past, target: Tensor, observed: Tensor) -> Tensor:
        values, known = torch.cat([past.values, target], 1), pad(past.observed, (0, 0, 0, self.shape.horizon))
        return self.loss_given(past, values, torch.cat([past.observed, observed], 1), known, self.shape.context)

    def loss_given(self, past: Past, values: Tensor, observed: Tensor, known: Tensor, first: int = 0) -> Tensor:
        """Return the loss of whole windows [batch, time, series], with no cell hidden before the step `first`."""
        past, columns, take = series_subsets(past, self.settings.subset)
        values, observed, known = (take(each).mT for each in (values, observed, known))
        level = (spread_evenly(len(values), values.device) * self.settings.levels).long()
        noisy, noise = noised(values[..., first:], self.alpha_bar[level, None, None])
        # A gap enters as 0, and not as the value that it repeats.
        predicted = self.denoiser(past, values, known, columns, first)(noisy * observed[..., first:], level)
        return self.mean_over_observed((predicted - noise).square(), (observed & ~known)[..., first:])

    def sample(self, past: Past, samples: int) -> Tensor:
        def of_window(one: Past) -> Tensor:
            values, known = (pad(each, (0, 0, 0, self.shape.horizon)) for each in (one.values, one.observed))
            return self.fill(one, values, known, samples, self.shape.context)

        return torch.stack([of_window(one) for one in each_window(past)])

    def fill(self, past: Past, values: Tensor, known: Tensor, samples: int, first: int = 0) -> Tensor:
        """Draw [sample, time, series] from the step `first` on, for one window [1, time, series]."""
        (_, steps, series), device = values.shape, values.device
        levels, solve = torch.arange(self.settings.levels, device=device)[:, None], SAMPLERS[self.settings.sampler]
        denoise = self.denoiser(past, values.mT, known.mT, torch.arange(series, device=device)[None], first)

        def draw(count: int) -> Tensor:
            noise = values.new_empty(count, series, steps - first).normal_()
            return solve(lambda x, level: denoise(x, levels[level]), noise, self.schedule, self.settings.sampler_steps)

        # Sampling magnifies an error at the first level a hundredfold, so a stray draw is cut far outside the data.
        bound = (2 * (values * known).abs().amax()).clamp(min=LIMIT)
        return in_portions(draw, samples, steps * series, device).clamp(-bound, bound).mT


class Csdi(WholeHorizon):
    network_class = CsdiNetwork
    portions_itself = True

    def loss_on(
        self, data: PanelTensors, train: Panel, training: TrainerSettings
    ) -> tuple[Callable[[Window], Loss], int]:
        loss, parts = super().loss_on(data, train, training)
        return self._loss_with_random_masks if cast(CsdiSettings, self.network_settings).random_masks else loss, parts

    def _loss_with_random_masks(self, window: Window) -> Loss:
        """Cells are hidden before the window is scaled, or their sum could be told from the others."""
        windowed = self.network
        if not windowed.training:
            return windowed.loss(window)
        network, length = cast(CsdiNetwork, windowed.network), len(windowed.steps)
        chance, hidden_share = torch.rand(2, len(window.values), 1, 1, device=window.values.device)
        at_random, before_origin = torch.rand_like(window.values) > hidden_share, windowed.rows[:, None] < 0
        known = window.observed & torch.where(chance < network.settings.random_masks, at_random, before_origin)
        transform = windowed.transform(window._replace(observed=known))
        values = torch.where(known, window.values, windowed.dequantized(window.values, window.columns))
        values, observed, known = (
            windowed.span(each, -self.context, length) for each in (transform.forward(values), window.observed, known)
        )
        return network.loss_given(windowed.past(window, transform), values, observed, known)

    def impute(self, panel: Panel, samples: int, seed: int) -> Iterator[tuple[slice, np.ndarray]]:
        """Each block of rows is the middle half of a window, so that a gap is seen from both sides."""
        windowed, shift = self.network.eval(), self.awkward.shift(self.schema.series)
        network, length = cast(CsdiNetwork, windowed.network), len(windowed.steps)
        if not network.settings.random_masks:
            raise InputError("This run learned only to forecast. To impute, train with model.random_masks=0.5.")
        data = PanelTensors(self.awkward.shifted(panel), self.schema, self.cycles).to(self.device)
        for start in range(0, len(panel), length // 2):
            rows = slice(start, min(start + length // 2, len(panel)))
            if not np.isnan(panel.values[rows]).any():
                continue
            first = max(0, min(start - length // 4, len(panel) - length))
            window = data.gather(windowed.rows.new_tensor([first + self.context]), windowed.rows, windowed.steps)
            values, known = (windowed.span(each, -self.context, length) for each in (window.values, window.observed))
            with torch.no_grad(), seeded(self.device, seed, start):
                transform = windowed.transform(window)
                drawn = network.fill(windowed.past(window, transform), transform.forward(values), known, samples)
                drawn = transform.inverse(drawn.flatten(0, 1)[None]).reshape(drawn.shape).where(~known, values)
            yield rows, self.schema.constrain(drawn[:, rows.start - first : rows.stop - first].cpu().numpy() + shift)
