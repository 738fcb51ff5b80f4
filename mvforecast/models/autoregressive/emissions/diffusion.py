"""TimeGrad's emission."""

from typing import Annotated, Literal

import torch
from pydantic import Field, PositiveInt
from torch import Tensor, nn

from mvforecast.models.autoregressive.emissions.base import Emission, Sampler, Shape, per_cell
from mvforecast.nn.diffusion.denoiser import Denoiser
from mvforecast.nn.diffusion.samplers import SAMPLERS, linear_schedule
from mvforecast.nn.diffusion.stack import SLOPE
from mvforecast.settings import Settings

Variance = Annotated[float, Field(gt=0, lt=1)]


class DiffusionSettings(Settings):
    name: Literal["diffusion"]
    levels: PositiveInt
    beta_start: Variance
    beta_end: Variance
    blocks: PositiveInt
    channels: PositiveInt
    conditioning: PositiveInt
    sampler: Literal["ddpm", "ddim", "dpm2", "sde2"]
    sampler_steps: PositiveInt
    kernel: bool


class Diffusion(Emission):
    """Denoising diffusion, with the loss E ‖ε − ε_θ(√ᾱ_n x + √(1 − ᾱ_n) ε, h, n)‖² over levels n and noise ε.

    From Rasul et al. 2021 (https://arxiv.org/abs/2101.12072).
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
        noise = torch.randn_like(target)
        noisy = (alpha_bar.sqrt() * target).addcmul_((1 - alpha_bar).sqrt(), noise)
        seen = torch.ones_like(target, dtype=torch.bool) if observed is None else observed
        total = self.denoiser.squared_error(noisy, self.widen(state).to(noisy.dtype), level, noise, seen)
        return per_cell(total, target, observed)

    def sampler(self) -> Sampler:
        denoise = self.denoiser.frozen(self.speedups)
        solve = SAMPLERS[self.settings.sampler]

        def sample(state: Tensor, scale: Tensor) -> Tensor:
            condition = self.widen(state)
            noise = torch.randn_like(condition)
            return solve(lambda x, n: denoise(x, condition, n), noise, self.schedule, self.settings.sampler_steps)

        return sample
