"""Maps between the data's units and a network's, fitted to the rows before each forecast origin.

A normalizer is given those rows and returns a transform of [batch, time, series] for that batch.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import torch
from torch import Tensor, nn

from mvforecast.nn.windows import PanelTensors, mean_over

# Standardized values are cut here, so that one spike cannot saturate a network or swamp a batch.
LIMIT = 20.0
# Where scaled values spread less than this, one value is a fair guess of the scale.
STEADY = 0.2
# A series that has only been zero is taken to be this many times smaller than the median series.
ZERO_SERIES_RATIO = 1000
# A context whose mean is below this share of the series' training mean counts as zeros.
NEGLIGIBLE = 1e-6
# The fixed map is measured on so many windows, fewer if they would hold more than so many cells.
FEWEST_WINDOWS, MOST_WINDOWS, CALIBRATION_CELLS = 8, 256, 10**7
# In that measure a scaled value is cut at the limit, and the spread has a floor.
CALIBRATION_LIMIT, SMALLEST_SPREAD = 10, 1e-4
# A tail of the copula is measured on at least this share of the window's range, and is cut this far out in z.
THINNEST_TAIL, TAIL_LIMIT = 0.1, 5.0


class Transform(Protocol):
    @property
    def scale(self) -> Tensor:
        """The size of each series, [batch, 1, series]."""

    def forward(self, values: Tensor) -> Tensor: ...

    def inverse(self, normalized: Tensor) -> Tensor: ...


class Affine(NamedTuple):
    """(x − shift) / unit, cut at ±limit, which is a number or a tensor."""

    scale: Tensor
    shift: Tensor
    unit: Tensor
    limit: Any

    def forward(self, values: Tensor) -> Tensor:
        return (values - self.shift).div_(self.unit).clamp_(-self.limit, self.limit)

    def inverse(self, normalized: Tensor) -> Tensor:
        return torch.addcmul(self.shift, normalized, self.unit)


class Normalizer(nn.Module):
    """Leaves values as they are. `reach` is the number of rows before the origin that a normalizer reads."""

    reach = 1
    # Whether its output has about unit variance, and whether it gives repeated values a density by itself.
    standardize = False
    breaks_ties = False

    def forward(self, values: Tensor, observed: Tensor, columns: Tensor) -> Transform:
        one = torch.ones_like(values[:, :1])
        return Affine(one, 0 * one, one, math.inf)


class StandardScaler(Normalizer):
    """Gives each series zero mean and unit variance over the training rows, alike for every window."""

    standardize = True
    mean: Tensor
    deviation: Tensor

    def __init__(self, series: int) -> None:
        super().__init__()
        self.register_buffer("mean", torch.zeros(series))
        self.register_buffer("deviation", torch.ones(series))

    def calibrate(self, data: PanelTensors, rows: int) -> None:
        """Measure the first rows. A series that does not vary in them takes the others' median deviation."""
        values, observed = data.values[:rows].double(), data.observed[:rows]
        mean = mean_over(values, observed, 0)
        deviation = mean_over((values - mean).square(), observed, 0).sqrt()
        varies = deviation > NEGLIGIBLE * mean.abs()
        self.mean.copy_(mean)
        self.deviation.copy_(torch.where(varies, deviation, _median(deviation, among=varies, otherwise=1)))

    def forward(self, values: Tensor, observed: Tensor, columns: Tensor) -> Transform:
        mean, deviation = (fixed[columns][:, None] for fixed in (self.mean, self.deviation))
        return Affine(mean.abs() + deviation, mean, deviation, math.inf)


class MeanScaler(Normalizer):
    """Divides each series by its mean absolute value over the context.

    A context of zeros or gaps takes the series' training mean, never the rest of the batch; in a steady series, one of
    gaps takes the last value seen. With `standardize`, a fixed map for each series then gives the scaled values zero
    mean and unit variance.
    """

    typical: Tensor
    centre: Tensor
    spread: Tensor

    def __init__(self, series: int, context: int, standardize: bool) -> None:
        super().__init__()
        self.reach = context
        self.standardize = standardize
        self.register_buffer("typical", torch.ones(series))
        self.register_buffer("centre", torch.zeros(series))
        self.register_buffer("spread", torch.ones(series))

    def calibrate(
        self,
        data: PanelTensors,
        origins: range,
        horizon: int,
        dequantize: Callable[[Tensor, Tensor], Tensor] | None = None,
    ) -> None:
        """Set the fallback and the fixed map from the training windows at `origins`."""
        self._measure_typical(data, origins[-1] + horizon)
        if self.standardize:
            self._measure_fixed_map(*self._scaled_targets(data, origins, horizon, dequantize))

    def _measure_typical(self, data: PanelTensors, rows: int) -> None:
        """Each series' mean absolute value. Where that is 0 or unknown, it follows from the other series'."""
        values, observed = data.values[:rows], data.observed[:rows]
        typical = mean_over(values.abs(), observed, 0)
        usual = _median(typical, among=typical > 0, otherwise=1)
        fallback = torch.where(observed.any(0), usual / ZERO_SERIES_RATIO, usual)
        self.typical.copy_(torch.where(typical > 0, typical, fallback))

    def _scaled_targets(
        self, data: PanelTensors, origins: range, horizon: int, dequantize: Callable[[Tensor, Tensor], Tensor] | None
    ) -> tuple[Tensor, Tensor]:
        """The targets of random windows over their contexts' scales, and which of them count: [cell, series]."""
        rows = torch.arange(-self.reach, horizon)
        affordable = CALIBRATION_CELLS // (len(rows) * len(self.typical))
        count = max(FEWEST_WINDOWS, min(MOST_WINDOWS, affordable))
        window = data.gather(torch.randint(origins.start, origins.stop, (count,)), rows, rows)
        before, targets = window.values.split([self.reach, horizon], 1)
        seen_before, seen = window.observed.split([self.reach, horizon], 1)
        if dequantize:
            targets = dequantize(targets, window.columns)
        scale = self(before, seen_before, window.columns).scale
        scaled = (targets / scale).clamp(-CALIBRATION_LIMIT, CALIBRATION_LIMIT)
        counted = seen & seen_before.any(1, keepdim=True)
        return scaled.flatten(0, 1), counted.flatten(0, 1)

    def _measure_fixed_map(self, scaled: Tensor, counted: Tensor) -> None:
        centre = mean_over(scaled, counted, 0)
        spread = mean_over((scaled - centre).square(), counted, 0).sqrt()
        # A series that has not started, or has only been zero, must not be pinned there once it moves.
        started = counted.sum(0) > 1
        centre = torch.where(started, centre, _median(centre, among=started, otherwise=1))
        spread = torch.where(started, spread, _median(spread, among=started & (spread > 0), otherwise=1))
        only_zero = (spread == 0) & (centre == 0)
        self.centre.copy_(centre)
        self.spread.copy_(torch.where(only_zero, 1, spread.clamp(min=SMALLEST_SPREAD)))

    def forward(self, values: Tensor, observed: Tensor, columns: Tensor) -> Transform:
        typical, centre, spread = (fixed[columns][:, None] for fixed in (self.typical, self.centre, self.spread))
        sizes = values.abs()
        last_if_steady = sizes[:, -1] * (spread[:, 0] < STEADY)
        mean = torch.where(observed.any(1), mean_over(sizes, observed, 1), last_if_steady)[:, None]
        scale = torch.where(mean > NEGLIGIBLE * typical, mean, typical)
        limit = LIMIT if self.standardize else math.inf
        return Affine(scale, shift=scale * centre, unit=scale * spread, limit=limit)


def _median(values: Tensor, among: Tensor, otherwise: float) -> Tensor:
    return values.masked_fill(~among, torch.nan).nanmedian().nan_to_num(otherwise)


class EmpiricalCdf(NamedTuple):
    """z = Φ⁻¹(F(x)), with F linear between the sorted `knots` [batch, series, m], of which `size` are real."""

    knots: Tensor
    size: Tensor
    truncated: bool = True

    @property
    def scale(self) -> Tensor:
        return torch.ones_like(self.size, dtype=self.knots.dtype).mT

    def _knot(self, position: Tensor) -> Tensor:
        return self.knots.gather(-1, torch.minimum(position.clamp(min=0), self.size - 1))

    def forward(self, values: Tensor) -> Tensor:
        x = values.mT.contiguous()
        below = torch.searchsorted(self.knots, x)
        tied = torch.searchsorted(self.knots, x, right=True) - below
        left, right = self._knot(below - 1), self._knot(below)
        between = below - 1 + torch.where(right > left, (x - left) / (right - left), 0.5)
        # A value that several knots share takes a random place among them, which smooths discrete data.
        rank = torch.where(tied > 0, below + torch.rand_like(x) * (tied - 1), between)
        # The truncation of the GP-Copula supplement's appendix B.
        m = self.size.clamp(min=2)
        delta = 1 / (4 * m**0.25 * (math.pi * m.log()).sqrt()) if self.truncated else 0.5 / m
        return torch.special.ndtri(((rank + 0.5) / self.size).clamp(delta, 1 - delta)).mT

    def inverse(self, normalized: Tensor) -> Tensor:
        rank = torch.special.ndtr(normalized.mT) * self.size - 0.5
        floor = rank.floor().long()
        return torch.lerp(self._knot(floor), self._knot(floor + 1), rank - floor).mT


class CdfWithTails(NamedTuple):
    """`inside` up to the `lowest` and `highest` knots, where z = ∓`edge`, and a straight line beyond them.

    A step of 1 in z is then `below` or `above` in the data's units. All five are [batch, 1, series].
    """

    inside: EmpiricalCdf
    lowest: Tensor
    highest: Tensor
    edge: Tensor
    below: Tensor
    above: Tensor

    @classmethod
    def around(cls, knots: Tensor, size: Tensor) -> "CdfWithTails":
        """Each tail is that of the Gaussian through the median and the last knot on its side."""
        inside = EmpiricalCdf(knots, size, truncated=False)
        lowest, highest = knots[..., :1].mT, knots.gather(-1, size - 1).mT
        median = inside.inverse(torch.zeros_like(lowest))
        edge = -torch.special.ndtri(0.5 / size.clamp(min=2)).mT
        least = THINNEST_TAIL * (highest - lowest)
        below, above = ((reach.maximum(least) / edge) for reach in (median - lowest, highest - median))
        return cls(inside, lowest, highest, edge, below, above)

    @property
    def scale(self) -> Tensor:
        return self.inside.scale

    def forward(self, values: Tensor) -> Tensor:
        beyond = (values - self.highest).relu() / self.above - (self.lowest - values).relu() / self.below
        # A constant window has no spread to make tails from.
        beyond = torch.where(self.highest > self.lowest, beyond, 0)
        return self.inside.forward(values) + beyond.clamp(-TAIL_LIMIT, TAIL_LIMIT)

    def inverse(self, normalized: Tensor) -> Tensor:
        beyond = (normalized - self.edge).relu() * self.above - (-self.edge - normalized).relu() * self.below
        return self.inside.inverse(normalized) + beyond


class GaussianCopula(Normalizer):
    """z = Φ⁻¹(F(x)), where F is each series' empirical CDF over the last m = `length` rows.

    F is kept δ = 1 / (4 m^¼ √(π log m)) away from 0 and 1. Salinas et al. 2019, https://arxiv.org/abs/1910.03002

    So no forecast leaves the range of those rows. With `tails`, which the paper does not have, it can.
    """

    standardize = breaks_ties = True

    def __init__(self, length: int, tails: bool = False) -> None:
        super().__init__()
        self.reach, self.tails = length, tails

    def forward(self, values: Tensor, observed: Tensor, columns: Tensor) -> Transform:
        # The last row always counts: in a gap it holds the last value seen.
        observed = torch.cat([observed[:, :-1], torch.ones_like(observed[:, -1:])], 1)
        knots = values.masked_fill(~observed, math.inf).mT.contiguous().sort().values
        size = observed.sum(1)[..., None]
        return CdfWithTails.around(knots, size) if self.tails else EmpiricalCdf(knots, size)
