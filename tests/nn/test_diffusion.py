import math
from functools import partial
from itertools import pairwise

import pytest
import torch
from torch.testing import assert_close

from mvforecast.nn.diffusion.denoiser import Denoiser
from mvforecast.nn.diffusion.samplers import SAMPLERS, linear_schedule
from mvforecast.nn.diffusion.stack import circular_conv
from tests.nn.support import shaken

SCHEDULE = linear_schedule(100, 1e-4, 0.1)


@pytest.mark.parametrize(("rows", "series", "blocks"), [(5, 1, 8), (19, 2, 3), (40, 17, 8), (3, 963, 8), (1, 5, 1)])
@pytest.mark.parametrize("threads", [1, 2])
def test_the_kernel_equals_the_plain_version_in_outputs_and_gradients(rows, series, blocks, threads, monkeypatch):
    monkeypatch.setattr(torch, "get_num_threads", lambda: threads)
    denoiser = shaken(Denoiser(100, blocks, 8, kernel=True))
    x, condition, noise = (torch.randn(rows, series, requires_grad=True) for _ in range(3))
    level, observed = torch.randint(100, (rows,)), torch.rand(rows, series) < 0.8
    results = []
    for denoiser.kernel in (True, False):
        loss = denoiser.squared_error(x, condition, level, noise, observed) / 3
        results.append([loss, *torch.autograd.grad(loss, [x, condition, noise, *denoiser.parameters()])])
        with torch.no_grad():
            predicted = denoiser.frozen()(x, condition, 7)
            error = denoiser.squared_error(x, condition, torch.full((rows,), 7), noise, observed)
        assert_close(error, ((predicted - noise) * observed).square().sum())
        results[-1].append(predicted)
    for fused, plain in zip(*results, strict=True):
        assert_close(fused, plain, atol=2e-4 * plain.abs().max().item(), rtol=0)


def test_the_kernel_saturates_and_lets_nan_through():
    denoiser = shaken(Denoiser(10, 8, 8, kernel=True)).requires_grad_(False)
    x, condition = torch.randn(2, 40), 100 * torch.randn(2, 40)
    condition[0, 0] = torch.nan
    fused, denoiser.kernel = denoiser.frozen()(x, condition, 0), False
    assert fused[0, 0].isnan()
    assert_close(fused, denoiser.frozen()(x, condition, 0), atol=1e-3, rtol=1e-3, equal_nan=True)


def test_the_matrix_product_is_a_circular_convolution():
    conv, x = (
        torch.nn.Conv1d(8, 16, 3, padding=2, dilation=2, padding_mode="circular", bias=False),
        torch.randn(3, 9, 8),
    )
    assert_close(circular_conv(x, conv.weight.permute(2, 1, 0), 2), conv(x.mT).mT)


def ideal(x, level, mean=0.5, deviation=0.4):
    """The best possible noise prediction when the data is one Gaussian."""
    alpha_bar = SCHEDULE[level]
    return (1 - alpha_bar) ** 0.5 * (x - alpha_bar**0.5 * mean) / (alpha_bar * deviation**2 + 1 - alpha_bar)


@pytest.mark.parametrize(("sampler", "steps"), [("ddpm", 1), ("ddim", 100), ("dpm2", 12), ("sde2", 12)])
def test_samplers_recover_a_gaussian(sampler, steps):
    x = SAMPLERS[sampler](ideal, torch.randn(50_000), SCHEDULE, steps)
    assert [x.mean().item(), x.std().item()] == pytest.approx([0.5, 0.4], abs=0.025)


def test_the_second_order_solver_is_closer_to_the_exact_flow():
    noise, last = torch.randn(1000), SCHEDULE[-1]
    exact = 0.5 + 0.4 * (noise - last**0.5 * 0.5) / (last * 0.16 + 1 - last) ** 0.5
    first, second = ((SAMPLERS[name](ideal, noise, SCHEDULE, 12) - exact).abs().mean() for name in ("ddim", "dpm2"))
    assert second < first / 3


@pytest.mark.parametrize(("sampler", "forgets"), [("ddpm", True), ("sde2", True), ("dpm2", False)])
def test_only_the_stochastic_samplers_forget_that_they_start_at_zero_mean(sampler, forgets):
    """The top level keeps 7% of the signal. The error has one sign in all series, so it adds up in their sum."""
    x = SAMPLERS[sampler](partial(ideal, mean=5.0), torch.randn(50_000), SCHEDULE, 12)
    assert (abs(x.mean().item() - 5) < 0.02) == forgets


def test_the_stochastic_solver_finds_both_modes_of_a_skewed_mixture():
    means, deviations, shares = torch.tensor([[-0.3, 3.0], [0.2, 0.5], [0.9, 0.1]])[..., None]

    def ideal_for_mixture(x, level):
        """ε = −√(1 − ᾱ) ∇ log p(x), by autograd."""
        alpha_bar, x = SCHEDULE[level], x.clone().requires_grad_()
        noised = torch.distributions.Normal(alpha_bar**0.5 * means, (alpha_bar * deviations**2 + 1 - alpha_bar).sqrt())
        log_density = (noised.log_prob(x) + shares.log()).logsumexp(0)
        return -((1 - alpha_bar) ** 0.5) * torch.autograd.grad(log_density.sum(), x)[0]

    x = SAMPLERS["sde2"](ideal_for_mixture, torch.randn(50_000), SCHEDULE, 24)
    low, high = x[x < 1], x[x >= 1]
    assert len(high) / len(x) == pytest.approx(0.1, abs=0.007)
    assert [low.mean(), low.std(), high.mean(), high.std()] == pytest.approx([-0.3, 0.2, 3, 0.5], abs=0.03)


def test_the_corrector_makes_a_stride_exact_for_an_estimate_that_changes_linearly(monkeypatch):
    """Without noise, each stride must aim at the estimate's value halfway, the first stride too."""
    monkeypatch.setattr(torch, "randn_like", torch.zeros_like)
    visited = []

    def denoise(x, level):
        noise = (1 / SCHEDULE[level] - 1) ** 0.5
        y = x / SCHEDULE[level] ** 0.5
        visited.append((noise, y.item()))
        return (y - math.log(noise)) / noise

    SAMPLERS["sde2"](denoise, torch.ones(1, dtype=torch.float64), SCHEDULE, 5)
    expected = [visited[0][1]]
    for (now, _), (then, _) in pairwise(visited):
        kept = (then / now) ** 2
        expected.append(kept * expected[-1] + (1 - kept) * math.log(now * then) / 2)
    assert [y for _, y in visited[2:]] == pytest.approx(expected[2:])


@pytest.mark.parametrize("steps", [1, 2, 12, 500])
@pytest.mark.parametrize(("levels", "beta_end"), [(1, 0.1), (2, 0.1), (100, 0.1), (1000, 0.99), (20, 2e-4)])
def test_the_stochastic_solver_keeps_to_its_steps_on_any_schedule(levels, beta_end, steps):
    visited = []
    schedule = linear_schedule(levels, 1e-4, beta_end)
    x = SAMPLERS["sde2"](lambda x, level: visited.append(level) or x, torch.randn(5), schedule, steps)
    assert x.isfinite().all()
    assert 1 <= len(visited) <= steps
    assert visited == sorted(set(visited), reverse=True)


@pytest.mark.parametrize(
    ("levels", "beta_end", "first", "last"), [(100, 0.1, 99, 3), (20, 2e-4, 19, 10), (1000, 0.1, 424, 9)]
)
def test_the_stochastic_solver_goes_from_the_given_noise_to_the_last_clean_estimate(levels, beta_end, first, last):
    schedule, start, calls = linear_schedule(levels, 1e-4, beta_end), torch.randn(5), []

    def denoise_to_one(x, level):
        calls.append((x, level))
        return (x - schedule[level] ** 0.5) / (1 - schedule[level]) ** 0.5

    assert_close(SAMPLERS["sde2"](denoise_to_one, start, schedule, 12), torch.ones(5))
    assert_close(calls[0][0], start)
    assert [calls[0][1], calls[-1][1]] == [first, last]
