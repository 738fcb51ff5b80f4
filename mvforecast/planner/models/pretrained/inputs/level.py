"""The level of a history without its seasons, and how much it varies."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from mvforecast.planner.models.pretrained.inputs.history import (
    LEVEL_MEMORIES,
    History,
    Periods,
    fading_weights,
    order_statistics,
    recent_means,
    recent_slopes,
)

SLOPE_MEMORIES = (1.5, 4.0, 10.0, 30.0, 100.0)
CHANGE_MEMORIES = (1.0, 5.0, 20.0, 200.0)
MEDIAN_ROWS = (5, 20, 96)
AGE_BINS = (0, 1, 2, 3, 4, 5, 6, 8, 10, 12, 15, 19, 24, 32, 44, 60, 84, 120, 168, 250, 400, 700, 1400)
# The positions in LEVEL_MEMORIES of the level from which all heights are measured, and of a steadier one.
ORIGIN, SETTLED = 2, 3


class Level(NamedTuple):
    """Each [group, series, ...], on the history's scale."""

    origin: Tensor  # [..., 1]
    estimates: Tensor  # means, ends of fitted lines, medians, and the last values with their season
    ranges: list[Tensor]  # for each of MEDIAN_ROWS, the lowest, low, high and highest value
    binned: Tensor  # the mean height above the origin in each of AGE_BINS
    coverage: Tensor  # the share of each bin that was observed
    of_peers: Tensor  # the peers' last, recent and long-run heights above their origins


class Slope(NamedTuple):
    """Each [group, series, ...], as a rise in one step."""

    every: Tensor  # of fitted lines, of the peers' lines, and mean changes
    fitted: Tensor  # [..., SLOPE_MEMORIES]
    recent: Tensor  # [..., 2]: a fitted one and a mean change, both of the last few rows


def read_level(history: History, adjusted: Tensor, from_peers: Tensor) -> tuple[Level, Slope]:
    seen = history.seen
    means = recent_means(adjusted, seen, LEVEL_MEMORIES)
    origin = means[..., ORIGIN, None]
    fitted, line_ends = recent_slopes(adjusted, seen, SLOPE_MEMORIES)
    medians, ranges = [], []
    for rows in MEDIAN_ROWS:
        ordered = order_statistics(adjusted[..., :rows], seen[..., :rows], origin)
        medians.append(ordered.median)
        ranges.append(torch.cat([ordered.lowest, ordered.low, ordered.high, ordered.highest], -1))
    with_season = recent_means(history.values, seen, (0.1, 2.5))
    estimates = torch.cat([means, line_ends[..., :-1], *medians, with_season], -1)
    binned, coverage = _binned((adjusted - origin) * seen, seen)
    last_recent_and_long_run = means[..., [0, 4, 6]]
    level = Level(origin, estimates, ranges, binned, coverage, from_peers @ (last_recent_and_long_run - origin))

    consecutive = seen[..., :-1] * seen[..., 1:]
    changes = recent_means(-adjusted.diff() * consecutive, consecutive, CHANGE_MEMORIES)
    every = torch.cat([fitted, from_peers @ fitted[..., 2:4], changes], -1)
    return level, Slope(every, fitted, torch.stack([fitted[..., 1], changes[..., 1]], -1))


def trends(slope: Slope, leads: Tensor) -> Tensor:
    """Return, as [group, series, step, trend], each slope carried on straight, the quick ones
    fading, and two growing.
    """
    leads = leads[..., None]

    def fading(memory: float) -> Tensor:
        return memory * (1 - (-leads / memory).exp())

    straight = slope.every[:, :, None] * leads
    fading_soon = slope.fitted[:, :, None, :2] * fading(3)
    fading_late = slope.fitted[:, :, None, :3] * fading(20)
    growing = slope.recent[:, :, None] * (leads + leads * leads.clamp(max=40) / 25)
    return torch.cat([straight, fading_soon, fading_late, growing], -1)


class Growth(NamedTuple):
    """How a series has grown from one year to the next, lately, in the last year and in the long run."""

    rises: Tensor  # [group, series, 3]: in one step, on the history's scale
    rates: Tensor  # [group, series, 3]: the logarithm of the factor in one step, or 0 for a series that is not positive
    evidence: Tensor  # [group, series, 6]: how much of each span could be compared, and how steadily it rose


def read_growth(history: History, periods: Periods) -> Growth:
    """Rows are compared a whole long season apart, so that no season is taken for growth."""
    year = periods.long_lags(True)[0] if periods.long else periods.short
    rows = history.values.shape[-1]
    both = history.seen * pad(history.seen[..., year:], (0, min(year, rows)))
    earlier = pad(history.values[..., year:], (0, min(year, rows))) * both
    changes = history.values * both - earlier
    memories = (max(1.0, year / 6), max(3.0, year / 1.5), max(10.0, 4.0 * year))
    weights = fading_weights(rows, memories, both.device)
    compared = both @ weights
    rise, size, before = (each @ weights / (compared + 1e-6) for each in (changes, changes.abs(), earlier))
    height = (before - history.zero).clamp(min=1e-3)
    rates = (1 + rise / height).clamp(0.4, 2.5).log() * history.nonnegative
    coverage = compared / (compared.new_tensor(memories) + 0.5)
    return Growth(rise / year, rates / year, torch.cat([coverage, rise / (size + 1e-3)], -1))


def compounded(growth: Growth, leads: Tensor) -> Tensor:
    """Return, as [group, series, step, rate], the share by which each rate has raised the level."""
    return (growth.rates[:, :, None] * leads[..., None]).clamp(max=2).expm1()


def _binned(values: Tensor, seen: Tensor) -> tuple[Tensor, Tensor]:
    edges = torch.tensor(AGE_BINS, device=values.device)
    ages = torch.arange(values.shape[-1], device=values.device)[:, None]
    inside = ((ages >= edges[:-1]) & (ages < edges[1:])).float()
    counts = seen @ inside
    return values @ inside / counts.clamp(min=1), counts / edges.diff()


SPANS = (1, 2, 4, 8, 16, 32, 64, 128)
BEND_SPANS = (1, 4, 12)
MOST_ROWS = 1000


class Variation(NamedTuple):
    unit: Tensor  # [group, series, 1]: about the size of a short forecast's error
    by_span: Tensor  # [group, series, span]: the mean absolute change over each of SPANS, or 0 if none was seen
    sizes: Tensor  # [group, series, ...]: other mean absolute changes
    shape: Tensor  # [group, series, ...]: the skew and the like, which have no unit


def read_variation(history: History, adjusted: Tensor, periods: Periods) -> Variation:
    """`adjusted` is the series without its short season."""
    period = periods.short
    rows = min(adjusted.shape[-1], max(240, min(12 * period, MOST_ROWS)))
    memories = (max(6.0, period / 2), max(30.0, 2.0 * period), max(150.0, 8.0 * period))
    weights = fading_weights(rows, memories, adjusted.device)
    padding = (0, max(0, rows + max(SPANS[-1], 2 * period + 1) - adjusted.shape[-1]))
    raw, smooth, seen = (pad(tensor, padding) for tensor in (history.values, adjusted, history.seen))

    def earlier(values: Tensor, span: int) -> Tensor:
        return values[..., span : span + rows]

    def change(values: Tensor, *spans: int) -> tuple[Tensor, Tensor]:
        """Return the difference over one span, or the difference of differences over two, and where it is known."""
        first = spans[0]
        difference, known = earlier(values, 0) - earlier(values, first), earlier(seen, 0) * earlier(seen, first)
        for second in spans[1:]:
            difference = difference - earlier(values, second) + earlier(values, first + second)
            known = known * earlier(seen, second) * earlier(seen, first + second)
        return difference * known, known

    def mean(values: Tensor, known: Tensor) -> Tensor:
        return (values @ weights) / (known @ weights + 1e-12)

    def size(values: Tensor, *spans: int) -> Tensor:
        difference, known = change(values, *spans)
        return mean(difference.abs(), known)

    by_span = torch.stack([size(smooth, span) for span in SPANS], -2)
    bends = [size(smooth, span, span) for span in BEND_SPANS]
    seasonal, seasonal_bend, seasonal_step = size(raw, period), size(raw, period, period), size(raw, period, 1)
    step, step_known = change(raw, 1)
    deviation = mean(earlier(raw, 0).abs(), earlier(seen, 0))

    short_run = (by_span[..., 0, :] + by_span[..., 2, :]) / 2
    least = torch.where(seasonal > 0, torch.minimum(short_run, seasonal), short_run)
    # A handful of values says little about how much the next may differ.
    count = history.seen.sum(-1, keepdim=True).clamp(min=1)
    doubt = (deviation[..., 2:] + 0.1 * history.zero.abs()) / count**2
    unit = 0.7 * least[..., 1:2] + 0.3 * least[..., 2:] + 0.004 * deviation[..., 2:] + doubt + 1e-4

    jump, jump_known = change(smooth, 1)
    jump = (jump / unit).clamp(-100, 100)
    shape = [
        mean(jump.square(), jump_known).log1p() / 2,
        mean(jump.abs().sqrt(), jump_known),
        mean(jump * jump.abs(), jump_known).asinh(),
        mean((step == 0) * step_known, step_known),
        mean(step.sign(), step_known),
        (mean((step < 0).float(), step_known)[..., 2:] + 0.01).log() / 2,
        mean(history.is_zero[..., :rows], earlier(seen, 0)),
    ]
    smallest_step = (step.abs() + 1e6 * (step.abs() < 1e-5)).amin(-1, keepdim=True).clamp(max=10)
    sizes = [by_span.flatten(-2), *bends, seasonal, seasonal_bend, seasonal_step, mean(step.abs(), step_known)]
    return Variation(unit, by_span[..., 2], torch.cat([*sizes, deviation, smallest_step], -1), torch.cat(shape, -1))


def change_over(variation: Variation, steps: Tensor) -> Tensor:
    """Return, as [group, series, step], the usual change over each step's lead, from the nearest spans."""
    position = (steps + 1.0).log2().clamp(max=len(SPANS) - 1)[:, None].expand(-1, variation.unit.shape[1], -1)
    # A span that is longer than the history takes the size of the longest one that fits.
    sizes = torch.where(variation.by_span > 0, variation.by_span, variation.by_span.cummax(-1).values)
    below, above = sizes.gather(-1, position.floor().long()), sizes.gather(-1, position.ceil().long())
    return torch.lerp(below, above, position.frac())
