"""Small functions that networks of several families use."""

import torch
from torch import Tensor, nn
from torch.nn.functional import conv2d, linear, softplus


def sinusoids(positions: Tensor, width: int, longest: float) -> Tensor:
    """Fourier embeddings [..., width] with wavelengths from 2π to 2π × `longest`."""
    rates = longest ** -torch.linspace(0, 1, (width + 1) // 2, device=positions.device)
    angles = positions[..., None] * rates
    return torch.cat([angles.sin(), angles.cos()], -1)[..., :width]


def pointwise(x: Tensor, weight: Tensor, bias: Tensor | None = None) -> Tensor:
    """Return `linear` of x's last axis.

    On a CPU it is a 1 × 1 convolution, for which torch calls oneDNN in place of MKL. On AMD's processors that is twice
    as fast. The dilation changes no result, and keeps torch from choosing its own slow convolution for one thread.
    """
    if x.device.type != "cpu":
        return linear(x, weight, bias)
    image = x.reshape(1, 1, -1, x.shape[-1]).permute(0, 3, 1, 2)
    return conv2d(image, weight[..., None, None], bias, dilation=2).permute(0, 2, 3, 1).reshape(*x.shape[:-1], -1)


class Pointwise(nn.Linear):
    """A linear layer for many rows of few channels."""

    def forward(self, x: Tensor) -> Tensor:
        return pointwise(x, self.weight, self.bias)


def positive(raw: Tensor) -> Tensor:
    """A scale with a floor, which keeps the likelihood of constant series finite."""
    return softplus(raw) + 1e-3
