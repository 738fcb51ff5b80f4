"""The contract of a bijection, and their composition."""

from collections.abc import Callable, Iterable

import torch
from torch import Tensor, nn

Inverse = Callable[[Tensor, Tensor], Tensor]


class Bijection(nn.Module):
    """An invertible map from data x to noise z, both [row, series], given a condition [row, width].

    Cells outside `observed` must be 0. They stay 0 and add nothing to the log-determinant, so the map is a
    bijection of the observed cells and a gap in one series costs only that cell.
    """

    def forward(self, x: Tensor, condition: Tensor, observed: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """z, and log |det ∂z/∂x| for each row."""
        raise NotImplementedError

    def inverse(self) -> Inverse:
        """The map from (z, condition) to x, with all that depends only on the weights worked out already."""
        raise NotImplementedError


class Chain(Bijection):
    def __init__(self, layers: Iterable[Bijection]) -> None:
        super().__init__()
        self.layers = nn.ModuleList(layers)

    def forward(self, x: Tensor, condition: Tensor, observed: Tensor | None = None) -> tuple[Tensor, Tensor]:
        total = x.new_zeros(len(x))
        for layer in self.layers:
            x, log_det = layer(x, condition, observed)
            total = total + log_det
        return x, total

    def inverse(self) -> Inverse:
        steps = [layer.inverse() for layer in reversed(self.layers) if isinstance(layer, Bijection)]

        def invert(z: Tensor, condition: Tensor) -> Tensor:
            for step in steps:
                z = step(z, condition)
            return z

        return invert


class Permuted(Bijection):
    """`inner` on the series in a random order, which is drawn once and kept with the weights."""

    order: Tensor

    def __init__(self, inner: Bijection, series: int) -> None:
        super().__init__()
        self.inner = inner
        # In floats, because training keeps a moving average of every stored tensor.
        self.register_buffer("order", torch.randperm(series).float())

    def forward(self, x: Tensor, condition: Tensor, observed: Tensor | None = None) -> tuple[Tensor, Tensor]:
        order = self.order.long()
        z, log_det = self.inner(x.index_select(1, order), condition, None if observed is None else observed[:, order])
        return z.index_select(1, order.argsort()), log_det

    def inverse(self) -> Inverse:
        invert, order = self.inner.inverse(), self.order.long()
        back = order.argsort()
        return lambda z, condition: invert(z[:, order], condition)[:, back]


def affine(x: Tensor, shift: Tensor, log_scale: Tensor, observed: Tensor | None) -> tuple[Tensor, Tensor]:
    """(x − shift) · exp(log_scale) on the observed cells, and its log-determinant."""
    if observed is not None:
        shift, log_scale = torch.where(observed, shift, 0), torch.where(observed, log_scale, 0)
    return (x - shift) * log_scale.exp(), log_scale.sum(-1)


def zero_linear(inputs: int, outputs: int) -> nn.Linear:
    """A last layer that starts its flow as the identity."""
    layer = nn.Linear(inputs, outputs)
    nn.init.zeros_(layer.weight)
    nn.init.zeros_(layer.bias)
    return layer
