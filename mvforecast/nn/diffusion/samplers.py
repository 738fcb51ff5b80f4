"""The noise schedule, and ways from white noise to a sample.

A schedule lists ᾱ_n, the share of signal variance left at level n. `denoise(x, n)` predicts the noise in x.
Coefficients are Python floats, so no loop waits for the device.
"""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Annotated, Literal

import numpy as np
import torch
from pydantic import Field
from torch import Tensor

Denoise = Callable[[Tensor, int], Tensor]
SamplerName = Literal["ddpm", "ddim", "dpm2", "sde2"]
Variance = Annotated[float, Field(gt=0, lt=1)]

# `sde2` visits the levels whose noise, for a unit of signal, is between these. Above them x is white noise already.
# Steps spent below them left the samples of skewed series further from `ddpm`'s, on validation windows.
LEAST_NOISE, MOST_NOISE = 0.07, 100.0


def linear_schedule(levels: int, beta_start: float, beta_end: float) -> list[float]:
    return np.cumprod(1 - np.linspace(beta_start, beta_end, levels)).tolist()


def quadratic_schedule(levels: int, beta_start: float, beta_end: float) -> list[float]:
    """Return CSDI's schedule, in which √β is linear."""
    return np.cumprod(1 - np.linspace(beta_start**0.5, beta_end**0.5, levels) ** 2).tolist()


def noised(clean: Tensor, alpha_bar: Tensor) -> tuple[Tensor, Tensor]:
    """Return √ᾱ x + √(1 − ᾱ) ε, and the noise ε."""
    noise = torch.randn_like(clean)
    return (alpha_bar.sqrt() * clean).addcmul_((1 - alpha_bar).sqrt(), noise), noise


def ddpm(denoise: Denoise, x: Tensor, schedule: Sequence[float], steps: int) -> Tensor:
    """TimeGrad's Algorithm 2, with the variance β_n (1 − ᾱ_{n−1}) / (1 − ᾱ_n). It visits every level.

    x_{n−1} = (x_n − β_n ε_θ / √(1 − ᾱ_n)) / √(1 − β_n) + noise. Rasul et al. 2021, https://arxiv.org/abs/2101.12072
    """
    for level in reversed(range(len(schedule))):
        now, then = schedule[level], schedule[level - 1] if level else 1.0
        beta = 1 - now / then
        x = x.sub(denoise(x, level), alpha=beta / math.sqrt(1 - now)).div_(math.sqrt(1 - beta))
        if level:
            x.add_(torch.randn_like(x), alpha=math.sqrt(beta * (1 - then) / (1 - now)))
    return x


def ddim(denoise: Denoise, x: Tensor, schedule: Sequence[float], steps: int) -> Tensor:
    """Deterministic and of first order: x_m = √ᾱ_m x̂⁰ + √(1 − ᾱ_m) ε_θ, with x̂⁰ the clean estimate from x_n.

    Song et al. 2021, https://arxiv.org/abs/2010.02502
    """
    return _solve(denoise, x, schedule, steps, second_order=False)


def dpm2(denoise: Denoise, x: Tensor, schedule: Sequence[float], steps: int) -> Tensor:
    """DPM-Solver++(2M): DDIM towards x̂⁰ + (x̂⁰ − the last x̂⁰) h / 2h′, for strides h′ then h in log(signal / noise).

    Lu et al. 2022, https://arxiv.org/abs/2211.01095
    """
    return _solve(denoise, x, schedule, steps, second_order=True)


def sde2(denoise: Denoise, x: Tensor, schedule: Sequence[float], steps: int) -> Tensor:
    """The random process that `ddpm` follows, in long strides: a predictor and a corrector that share one call.

    With y = x / √ᾱ and a stride h in log(signal / noise), y goes a share 1 − e^(−2h) of the way to the clean estimate
    x̂⁰, and gets fresh noise. The predictor extrapolates x̂⁰ to the middle of the stride, as `dpm2` does. Once x̂⁰ is
    known at the stride's end, the corrector replaces that guess by the mean of both ends.

    The predictor is SDE-DPM-Solver++(2M). Lu et al. 2022, https://arxiv.org/abs/2211.01095
    """
    # The first level stays, even in a schedule that starts above the limit.
    kept = max(1, sum(alpha_bar * (1 + MOST_NOISE**2) >= 1 for alpha_bar in schedule))
    signal = np.sqrt(schedule[:kept])
    noise = np.sqrt(1 - signal**2) / signal

    def clean(y: Tensor, level: int) -> Tensor:
        return y.sub(denoise(y * signal[level], level), alpha=noise[level])

    # The middle level bounds it, for a schedule that is so faint throughout.
    lowest = min(int(np.searchsorted(noise, LEAST_NOISE)), kept // 2)
    levels = [lowest + level for level in _spaced_levels(-np.log(noise[lowest:]), steps)]
    y = x / signal[levels[0]]
    estimate = clean(y, levels[0])
    slope = torch.zeros_like(y)
    for now, then in pairwise(levels):
        stride = math.log(noise[now] / noise[then])
        share = -math.expm1(-2 * stride)
        guess = estimate.add(slope, alpha=stride / 2)
        y = y.lerp(guess, share).add_(torch.randn_like(y), alpha=noise[then] * math.sqrt(share))

        earlier, estimate = estimate, clean(y, then)
        y.add_(earlier.lerp(estimate, 0.5).sub_(guess), alpha=share)
        slope = (estimate - earlier).div_(stride)
    return estimate


def _solve(denoise: Denoise, x: Tensor, schedule: Sequence[float], steps: int, second_order: bool) -> Tensor:
    signal, noise = np.sqrt(schedule), np.sqrt(1 - np.array(schedule))
    log_ratio = np.log(signal / noise)

    def clean(x: Tensor, level: int) -> Tensor:
        return x.sub(denoise(x, level), alpha=noise[level]).div_(signal[level])

    levels = _spaced_levels(log_ratio, steps)
    earlier: tuple[Tensor, float] | None = None
    for now, then in pairwise(levels):
        stride = log_ratio[then] - log_ratio[now]
        estimate = aim = clean(x, now)
        if second_order and earlier:
            last_estimate, last_stride = earlier
            aim = torch.lerp(estimate, last_estimate, -stride / (2 * last_stride))
        x = (x * (noise[then] / noise[now])).add_(aim, alpha=-signal[then] * math.expm1(-stride))
        earlier = estimate, stride
    return clean(x, levels[-1])


def _spaced_levels(log_ratio: np.ndarray, steps: int) -> list[int]:
    """At most `steps` falling levels, about evenly spaced in the log of signal over noise."""
    aims = np.linspace(log_ratio[-1], log_ratio[0], steps)
    return sorted({int(np.abs(log_ratio - aim).argmin()) for aim in aims}, reverse=True)


SAMPLERS = {"ddpm": ddpm, "ddim": ddim, "dpm2": dpm2, "sde2": sde2}
