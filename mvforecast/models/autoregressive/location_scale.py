"""A location and a scale for each cell, from one small network that all series share."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from mvforecast.nn.flows.base import zero_linear

# The running means of deviations and of their changes give the newest step this weight.
SMOOTHING = 1 / 8
# The least unit, in standardized values, and the most that a scale may differ from the unit, as a logarithm.
SMALLEST_UNIT, LOG_SCALE_BOUND = 0.02, 4.0


class Seasons(NamedTuple):
    """Normalized profiles, [..., series, profile]: the medians at a step and at the one before it, and the spreads."""

    medians: Tensor
    medians_before: Tensor
    spreads: Tensor


class Deviations(NamedTuple):
    """How the latest values lie against each profile, [..., series, profile].

    `last` is the deviation at the step before, `level` the running mean of those, and `volatility` that of their
    absolute changes.
    """

    last: Tensor
    level: Tensor
    volatility: Tensor

    @classmethod
    def after(cls, earlier: "Deviations | None", value: Tensor, seasons: Seasons) -> "Deviations":
        """Given the `value` [..., series] of the step before."""
        last = (value[..., None] - seasons.medians_before).nan_to_num_(0)
        if earlier is None:
            return cls(last, last, seasons.spreads.nan_to_num(0))
        change = (last - earlier.last).abs_()
        return cls(last, earlier.level.lerp(last, SMOOTHING), earlier.volatility.lerp(change, SMOOTHING))


class OwnPast(NamedTuple):
    """What a cell's own series says of it. The first two are [..., series], and the others have a further axis.

    `corrections` are the differences that may be added to the `last` value. `features` are free of the series' level
    and, but for one, of its `unit`, which is about the size of its errors.
    """

    last: Tensor
    unit: Tensor
    corrections: Tensor
    features: Tensor

    @staticmethod
    def widths(lags: int, profiles: int) -> tuple[int, int]:
        """The numbers of corrections and of features."""
        corrections = lags - 1 + 3 * profiles
        return corrections, corrections + 2 * profiles + 2

    @classmethod
    def of(
        cls, lagged: list[Tensor], seasons: Seasons, deviations: Deviations, zero: Tensor, grain: Tensor
    ) -> "OwnPast":
        """`lagged` starts with lag 1. `zero` is where the data's 0 lies, and `grain` the error that rounding makes."""
        last = lagged[0][..., None]
        earlier = torch.cat([*(values[..., None] for values in lagged[1:]), seasons.medians], -1)
        towards = (earlier - last).nan_to_num_(0)
        corrections = torch.cat([towards, deviations.last, deviations.level], -1)

        spreads = torch.where(seasons.spreads.isnan(), deviations.volatility, seasons.spreads)
        sizes = torch.cat([spreads, deviations.volatility], -1).add_(grain[..., None] + SMALLEST_UNIT)
        unit = sizes.mean(-1, keepdim=True)
        in_units = torch.cat([corrections, last - zero[..., None]], -1).div_(unit)
        squashed = in_units.abs().log1p_().copysign_(in_units)
        features = torch.cat([squashed, (sizes / unit).log_(), unit.log()], -1)
        return cls(last[..., 0], unit[..., 0], corrections, features)


class LocationScale(nn.Module):
    """μ = x_{t−1} + Σ_k w_k d_k + w_0 σ and σ = u exp(s), for a cell's corrections d and unit u.

    An MLP gives w and s from the cell's features, its covariates and the encoder's state. It is fitted by the Laplace
    likelihood, so μ is a median and σ a mean absolute error, and the emission is left with (x − μ) / σ. For diffusion
    that is the adaptive prior of Lee et al. 2022, https://arxiv.org/abs/2106.06406
    """

    def __init__(self, corrections: int, inputs: int, state: int, width: int) -> None:
        super().__init__()
        self.own = nn.Linear(inputs, width)
        self.shared = nn.Linear(state, width, bias=False)
        self.outputs = nn.Sequential(nn.ReLU(), nn.Linear(width, width), nn.ReLU(), zero_linear(width, corrections + 2))

    def forward(self, own_past: OwnPast, inputs: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        """μ and σ, [..., series], from `inputs` [..., series, width] and `state` [..., width]."""
        raw = self.outputs(self.own(inputs) + self.shared(state)[..., None, :]).to(own_past.last.dtype)
        weights, offset, log_scale = raw.split([raw.shape[-1] - 2, 1, 1], -1)
        scale = own_past.unit * (LOG_SCALE_BOUND * (log_scale[..., 0] / LOG_SCALE_BOUND).tanh()).exp()
        return own_past.last + (weights * own_past.corrections).sum(-1) + offset[..., 0] * scale, scale
