"""A state-space layer that mixes [..., time, channel] along time, in both directions."""

import math
from collections.abc import Callable

import torch
from torch import Tensor, nn
from torch.nn.functional import gelu, pad

from mvforecast.nn.layers import Pointwise
from mvforecast.nn.precision import full_precision

SHORTEST_STEP, LONGEST_STEP = 1e-3, 1e-1
# Up to this length, a product with each channel's Toeplitz matrix is faster than Fourier transforms.
LONGEST_PRODUCT = 256


class S4Layer(nn.Module):
    """x + W gelu(K ∗ u + D u), where u is x normalized and K is the kernel of a diagonal state space for each channel.

    K_l = 2 Re Σ_n C_n (e^(Δ A_n) − 1) / A_n · e^(l Δ A_n), and A_n starts at −½ + iπn. This is S4D-Lin, with one C for
    the past and one for the future. Gu et al. 2022, https://arxiv.org/abs/2206.11893
    """

    def __init__(self, channels: int, modes: int) -> None:
        super().__init__()
        self.log_step = nn.Parameter(torch.empty(channels, 1).uniform_(math.log(SHORTEST_STEP), math.log(LONGEST_STEP)))
        self.log_decay = nn.Parameter(torch.full((channels, modes), math.log(0.5)))
        self.frequency = nn.Parameter(math.pi * torch.arange(modes).repeat(channels, 1))
        # [channel, direction, mode, real and imaginary part]
        self.readout = nn.Parameter(torch.randn(channels, 2, modes, 2) / 2**0.5)
        self.direct = nn.Parameter(torch.randn(channels))
        self.norm, self.out = nn.LayerNorm(channels), Pointwise(channels, channels)

    def kernel(self, length: int) -> Tensor:
        """Return the weight of the input k steps earlier, for k from 1 − length to length − 1, as [channel, k]."""
        pole = torch.complex(-self.log_decay.exp(), self.frequency)
        rate = pole * self.log_step.exp()
        weights = torch.view_as_complex(self.readout) * (2 * (rate.exp() - 1) / pole)[:, None]
        lags = torch.arange(length, device=rate.device)
        size, angle = (rate.real[..., None] * lags).exp(), rate.imag[..., None] * lags
        with full_precision(rate.device):
            past, future = (weights.real @ (size * angle.cos()) - weights.imag @ (size * angle.sin())).unbind(1)
        return torch.cat([future[:, :-1].flip(-1), past[:, :1] + self.direct[:, None], past[:, 1:]], -1)

    def of_length(self, length: int) -> Callable[..., Tensor]:
        """Return the layer as a function of x and of the `first` step to answer for, with its kernel worked out."""
        convolve = (_by_product if length <= LONGEST_PRODUCT else _by_fourier)(self.kernel(length), length)

        def layer(x: Tensor, first: int = 0) -> Tensor:
            x, mixed = x[..., first:, :], convolve(self.norm(x).flatten(0, -3), first)
            return self.out(gelu(mixed)).view(x.shape) + x

        return layer


def _by_product(kernel: Tensor, length: int) -> Callable[[Tensor, int], Tensor]:
    toeplitz = kernel.unfold(-1, length, 1).flip(-2).contiguous()  # [channel, input step, output step]

    def convolve(u: Tensor, first: int) -> Tensor:
        by_channel = u.flatten(0, 1).T.contiguous().unflatten(1, u.shape[:2])
        return (by_channel @ toeplitz[..., first:]).flatten(1).T.contiguous()

    return convolve


def _by_fourier(kernel: Tensor, length: int) -> Callable[[Tensor, int], Tensor]:
    spectrum = torch.fft.rfft(pad(kernel, (0, 1)).roll(1 - length, -1))

    def convolve(u: Tensor, first: int) -> Tensor:
        return torch.fft.irfft(torch.fft.rfft(u.mT.float(), 2 * length) * spectrum)[..., first:length].mT

    return convolve
