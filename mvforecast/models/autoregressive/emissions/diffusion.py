"""TimeGrad's emission."""

import math
from typing import Literal

import torch
from pydantic import PositiveInt
from torch import Tensor, nn

from mvforecast.models.autoregressive.emissions.base import Emission, Sampler, Shape, per_cell
from mvforecast.nn.diffusion.denoiser import Denoiser
from mvforecast.nn.diffusion.samplers import SAMPLERS, SamplerName, Variance, linear_schedule, noised
from mvforecast.nn.diffusion.stack import SLOPE
from mvforecast.settings import Settings

# The fewest with which `sde2` keeps close to `ddpm`.
QUICK_STEPS = 10


class DiffusionSettings(Settings):
    name: Literal["diffusion"]
    levels: PositiveInt
    beta_start: Variance
    beta_end: Variance
    blocks: PositiveInt
    channels: PositiveInt
    conditioning: PositiveInt
    sampler: SamplerName
    sampler_steps: PositiveInt
    kernel: bool
    gaussian_start: bool = False


class Diffusion(Emission):
    """Denoising diffusion, with the loss E ‖ε − ε_θ(√ᾱ_n x + √(1 − ᾱ_n) ε, h, n)‖² over levels n and noise ε.

    From Rasul et al. 2021 (https://arxiv.org/abs/2101.12072).

    With `gaussian_start`, ε_θ is the network plus √(1 − ᾱ_n) x_n, which is the whole answer for standard normal
    targets. So it samples those before any training, and the network learns only how the targets differ from them.
    """

    settings_class = DiffusionSettings
    alpha_bar: Tensor

    @classmethod
    def floats_per_series(cls, settings: DiffusionSettings, series: int, device: torch.device, training: bool) -> int:
        if settings.kernel and device.type == "cpu":
            return 0
        blocks_held = settings.blocks if training else 2
        return 12 * settings.channels * blocks_held

    @classmethod
    def gpu_memory_factor(cls, mixed_precision: bool, gaps: bool) -> float:
        """Only the inputs of the matrix products are halved."""
        return 0.75 if mixed_precision else 1

    def __init__(self, shape: Shape, settings: DiffusionSettings) -> None:
        super().__init__()
        self.settings = settings
        self.schedule = linear_schedule(settings.levels, settings.beta_start, settings.beta_end)
        self.register_buffer("alpha_bar", torch.tensor(self.schedule), persistent=False)
        self.widen = nn.Sequential(
            nn.Linear(shape.width, settings.conditioning),
            nn.LeakyReLU(SLOPE),
            nn.Linear(settings.conditioning, shape.series),
        )
        self.denoiser = Denoiser(settings.levels, settings.blocks, settings.channels, settings.kernel)

    def loss(self, state: Tensor, target: Tensor, observed: Tensor | None, scale: Tensor) -> Tensor:
        level = torch.randint(self.settings.levels, (len(target),), device=target.device)
        alpha_bar = self.alpha_bar[level, None]
        noisy, noise = noised(target, alpha_bar)
        if self.settings.gaussian_start:
            noise = noise - (1 - alpha_bar).sqrt() * noisy
        seen = torch.ones_like(target, dtype=torch.bool) if observed is None else observed
        total = self.denoiser.squared_error(noisy, self.widen(state).to(noisy.dtype), level, noise, seen)
        return per_cell(total, target, observed)

    def sampler(self) -> Sampler:
        return self._sampler(self.settings.sampler, self.settings.sampler_steps)

    def quick_sampler(self) -> Sampler:
        return self._sampler("sde2", QUICK_STEPS)

    def _sampler(self, name: str, steps: int) -> Sampler:
        network, solve = self.denoiser.frozen(self.speedups), SAMPLERS[name]

        def denoise(x: Tensor, condition: Tensor, level: int) -> Tensor:
            noise = network(x, condition, level)
            return noise.add(x, alpha=math.sqrt(1 - self.schedule[level])) if self.settings.gaussian_start else noise

        def sample(state: Tensor, scale: Tensor) -> Tensor:
            condition = self.widen(state)
            noise = torch.randn_like(condition)
            return solve(lambda x, n: denoise(x, condition, n), noise, self.schedule, steps)

        return sample
