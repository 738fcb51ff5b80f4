"""A cycle whose length the calendar does not give, found in each series' history."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.fft import irfft, rfft

from mvforecast.planner.models.pretrained.inputs.history import History, at_ages, recent_slopes

# The rows that are searched, in short seasons and within limits. A cycle must fit into them twice.
SEARCHED_SEASONS, FEWEST_SEARCHED, MOST_SEARCHED = 32, 256, 2048
# The latest cycles are averaged.
AVERAGED = 4


class Cycle(NamedTuple):
    """All but `evidence` are on the history's scale."""

    forecasts: Tensor  # [group, series, step, 2]: the mean of the latest cycles, as it is and at the latest one's level
    disagreement: Tensor  # [group, series, step, 1]: between those cycles
    evidence: Tensor  # [group, series, 4]: how well the series repeats, how long the cycle is and how often it was seen


def read_cycle(history: History, adjusted: Tensor, period: int, steps: Tensor) -> Cycle:
    """Find the cycle of `adjusted`, which is the series without its short season of `period` steps, and repeat it."""
    rows = min(max(SEARCHED_SEASONS * period, FEWEST_SEARCHED), MOST_SEARCHED, adjusted.shape[-1])
    seen = history.seen[..., :rows]
    values = adjusted[..., :rows] * seen
    length, evidence = cycle_length(values, seen)

    cycles_back = torch.arange(1, AVERAGED + 1, device=steps.device)
    ages = length[..., None] * cycles_back - 1 - (steps[:, None] % length)[..., None]
    earlier, present = at_ages(values, ages), at_ages(seen, ages)
    count = present.sum(-1, keepdim=True).clamp(min=1)
    mean = earlier.sum(-1, keepdim=True) / count
    disagreement = ((earlier - mean).abs() * present).sum(-1, keepdim=True) / count

    def mean_of_cycles(cycles: int) -> Tensor:
        inside = seen * (torch.arange(rows, device=steps.device) < cycles * length)
        return (values * inside).sum(-1, keepdim=True) / inside.sum(-1, keepdim=True).clamp(min=1)

    drift = mean_of_cycles(1) - mean_of_cycles(AVERAGED)
    return Cycle(torch.cat([mean, mean + drift[..., None]], -1), disagreement, evidence)


def cycle_length(values: Tensor, seen: Tensor) -> tuple[Tensor, Tensor]:
    """Return, as [..., 1], the lag at which a series without its trend is most like itself again, and the evidence.

    That is the deepest dip in the mean squared difference between rows a lag apart, as in YIN (de Cheveigné and
    Kawahara 2002, https://doi.org/10.1121/1.1458024). Of equal dips, which a cycle's multiples have, it is the first.
    """
    rows = values.shape[-1]
    ages = torch.arange(rows, device=values.device)
    rise, newest = recent_slopes(values, seen, (1e4,))
    flat = (values - newest + rise * ages) * seen
    count = seen.sum(-1, keepdim=True).clamp(min=1)
    flat = flat / (flat.square().sum(-1, keepdim=True) / count + 1e-4).sqrt()

    lags = ages[2 : rows // 2]
    size = 3 * 2 ** (rows // 2 - 1).bit_length()
    of_values, of_squares, of_seen = (rfft(each, size) for each in (flat, flat.square(), seen))
    spectra = (of_squares * of_seen.conj() - of_values * of_values.conj()).real, (of_seen * of_seen.conj()).real
    half_squares, pairs = (irfft(each, size)[..., 1 : rows // 2] for each in spectra)
    # It is 1 for rows that are unrelated, and 0 for rows that are the same.
    difference = (half_squares / pairs.clamp(min=1)).clamp(min=0)
    is_compared = pairs > count / 2 + 1.25
    dips = ((difference * is_compared).cummax(-1).values - difference)[..., 1:] * is_compared[..., 1:]
    closeness = torch.minimum(dips, 1.5 - difference[..., 1:]) - 0.2 * lags / count
    best = torch.where(is_compared[..., 1:], closeness, -10).argmax(-1, keepdim=True)
    length, dip = lags[best], dips.gather(-1, best)
    misfit = (difference.gather(-1, best + 1) + 2e-3).log() / 2
    return length, torch.cat([dip, misfit * (dip > 0), length.log() / 2 - 1, (count / length).log() / 2], -1)
