"""The short and the long season of a history, from the rows at the same phase."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import avg_pool1d, pad

from mvforecast.planner.models.pretrained.inputs.history import (
    LEVEL_MEMORIES,
    TINY,
    History,
    Periods,
    at_ages,
    centred_means,
    cycle_means,
    fading_weights,
    order_statistics,
    recent_means,
    regression,
)

SEASONS = 12
DRIFT_SEASONS = (1, 4)


class SamePhase(NamedTuple):
    """Each [group, series, step, ...], on the history's scale."""

    forecasts: Tensor  # their low, median and high value, the latest, and the latest with each drift
    extremes: Tensor  # the lowest and the highest
    observed: Tensor  # [group, series, step]: how many of them were


def read_same_phase(history: History, period: int, steps: Tensor, fallback: Tensor) -> SamePhase:
    """`fallback` [group, series, step, 1] stands in where nothing was observed."""
    phase = (-1 - steps) % period
    ages = phase[:, None, :, None] + period * torch.arange(SEASONS, device=steps.device)
    values, seen = at_ages(history.values, ages), at_ages(history.seen, ages)
    ordered = order_statistics(values, seen, fallback)
    latest = torch.where(seen[..., :1] > 0, values[..., :1], fallback)

    seasons_ahead = (steps // period + 1)[:, None, :, None]
    forecasts = [ordered.low, ordered.median, ordered.high, latest]
    for back in DRIFT_SEASONS:
        drift = (values[..., :1] - values[..., back, None]) / back * seasons_ahead
        forecasts.append(latest + drift * seen[..., :1] * seen[..., back, None])
    return SamePhase(torch.cat(forecasts, -1), torch.cat([ordered.lowest, ordered.highest], -1), seen.sum(-1))


# In seasons. The series is adjusted with the profile of the memory `USUAL`.
MEMORIES = (0.3, 1.5, 4.0, 10.0, 40.0)
USUAL = 3
PROFILES = 2 * len(MEMORIES) + 1


class ShortSeason(NamedTuple):
    """A phase is an age modulo the period."""

    profiles: Tensor  # [group, series, phase, PROFILES]: estimates of the season's effect
    usual: Tensor  # [group, series, phase]: the one that fits the past best, shrunk by how well it does
    unrest: Tensor  # [group, series, phase]: the mean size of what that leaves unexplained
    zero_share: Tensor  # [group, series, phase, 2]: how often the value was 0, lately and in the long run
    detrended: Tensor  # [group, series, age]: the series less its moving average
    expected: Tensor  # [group, series, age]: the season's effect on a row, as judged from the other rows
    adjusted: Tensor  # [group, series, age]: the series without its season
    evidence: Tensor  # [group, series, 6]: how well the profiles explain rows that they have not seen


def read_short_season(history: History, period: int) -> ShortSeason:
    values, seen = history.values, history.seen
    device, seasons = values.device, values.shape[-1] // period
    weights = fading_weights(seasons, MEMORIES, device)

    def by_phase(rows: Tensor) -> Tensor:
        return rows.unflatten(-1, (seasons, period)).mT @ weights

    mass = by_phase(seen) + TINY
    zero_share = (by_phase(history.is_zero) / mass)[..., [2, 4]]
    if period == 1:
        nothing, no_rows = torch.zeros_like(mass[..., 0]), torch.zeros_like(values)
        flat = nothing[..., None].expand(-1, -1, -1, PROFILES)
        return ShortSeason(flat, nothing, nothing, zero_share, no_rows, no_rows, values, nothing.expand(-1, -1, 6))

    trend = cycle_means(values, seen, history.length, period)
    detrended = (values - trend) * seen
    # A season that is a share of the level grows with it. A series that goes below zero has no such level.
    height = (trend - history.zero).clamp(min=0) * history.nonnegative + 1e-3 + (1 - history.nonnegative)
    sums, heights = by_phase(detrended), by_phase(height * seen) + TINY
    added = sums / mass
    proportional = sums / heights * height[..., :1, None]

    # Each row is left out of the profile that it is compared with.
    own_weight = weights[:, USUAL].repeat_interleave(period) * seen
    others = sums[..., USUAL].repeat(1, 1, seasons) - own_weight * detrended
    other_mass = mass[..., USUAL].repeat(1, 1, seasons) - own_weight
    other_height = heights[..., USUAL].repeat(1, 1, seasons) - own_weight * height
    comparable = seen * (other_mass > 0.02)
    expected_added = others / other_mass.clamp(min=0.02) * comparable
    expected_proportional = others * height / other_height.clamp(min=1e-4) * comparable
    judged = own_weight * comparable
    slope_added, fit_added = regression(detrended, expected_added, judged)
    slope_proportional, fit_proportional = regression(detrended, expected_proportional, judged)

    misfit_added, misfit_proportional = (1.0001 - fit.clamp(0, 1) ** 2 for fit in (fit_added, fit_proportional))
    leaning = torch.sigmoid(8 * (misfit_added / misfit_proportional).log())
    trust = torch.lerp(slope_added, slope_proportional, leaning).clamp(0, 1)
    expected = torch.lerp(expected_added, expected_proportional, leaning)
    usual = torch.lerp(added[..., USUAL], proportional[..., USUAL], leaning)
    # A row with no other in its phase is adjusted by the profile all the same.
    effect = expected + usual.repeat(1, 1, seasons) * (seen - comparable)
    adjusted = values - trust * effect
    unrest = (by_phase((detrended - trust * effect).abs()) / mass)[..., USUAL]

    profiles = [added, proportional[..., 1:], _smoothed(usual, 3), _smoothed(usual, 2 * (period // 20) + 3)]
    compared = comparable.sum(-1, keepdim=True) / period
    evidence = [trust, fit_added, misfit_added.log() / 3, misfit_proportional.log() / 3, leaning, compared.log1p() / 2]
    return ShortSeason(
        torch.cat(profiles, -1),
        trust * usual,
        unrest,
        zero_share,
        detrended,
        expected,
        adjusted,
        torch.cat(evidence, -1),
    )


def _smoothed(profile: Tensor, width: int) -> Tensor:
    """Return, as [..., phase, 1], each phase averaged with its neighbours around the cycle."""
    return avg_pool1d(pad(profile, (width // 2, width // 2), mode="circular"), width, 1)[..., None]


# Each occurrence counts this much beside the one after it.
FADING = 0.85
SMOOTH_ESTIMATES, SHARP_ESTIMATES, CARRIED, EVIDENCE = 3, 6, len(LEVEL_MEMORIES), 9


class LongSeason(NamedTuple):
    """The season has a smooth part, such as summer, and a sharp one, such as Christmas Day."""

    smooth: Tensor  # [group, series, step, SMOOTH_ESTIMATES]
    sharp: Tensor  # [group, series, step, SHARP_ESTIMATES]
    carried: Tensor  # [group, series, CARRIED]: how much of the season the recent levels hold already
    disagreement: Tensor  # [group, series, step, 2]: between the occurrences, in the smooth part and the sharp one
    occurrences: Tensor  # [group, series, step]
    residual: Tensor  # [group, series, age]: the series less its moving average
    expected: Tensor  # [group, series, age]: the season's effect on a row, as judged from earlier occurrences
    trust: Tensor  # [group, series, 1]: how much of that has come true
    evidence: Tensor  # [group, series, EVIDENCE]


def read_long_season(history: History, adjusted: Tensor, periods: Periods, steps: Tensor) -> LongSeason:
    """`adjusted` is the series without its short season. `steps` [group, step] count from 0 at the origin."""
    seen, rows = history.seen, adjusted.shape[-1]
    in_phase = [lag for lag in periods.long_lags(True) if lag - periods.long < rows]
    by_date = periods.long_lags(False)[: len(in_phase)]
    if not in_phase:
        return _absent(adjusted, steps)

    trend = cycle_means(adjusted, seen, history.length, round(periods.long))
    residual = (adjusted - trend) * seen
    smooth = centred_means(residual, seen, 2 * round(periods.long / 32) + 1) * seen
    sharp = residual - smooth
    height = (trend - history.zero).clamp(min=0) * history.nonnegative + 1e-3 + (1 - history.nonnegative)

    fading = FADING ** torch.arange(len(in_phase), device=seen.device)
    lead = (steps % min(in_phase[0], by_date[0]) + 1)[:, None, :, None]
    ages, dated_ages = (torch.tensor(lags, device=seen.device) - lead for lags in (in_phase, by_date))
    present, dated_present = at_ages(seen, ages), at_ages(seen, dated_ages)
    smooth_then, sharp_then, dated_then = at_ages(smooth, ages), at_ages(sharp, ages), at_ages(sharp, dated_ages)

    def averaged(values: Tensor, weights: Tensor) -> Tensor:
        return ((values * weights) @ fading / (weights @ fading + 1e-9))[..., None]

    smooth_mean, sharp_mean = averaged(smooth_then, present), averaged(sharp_then, present)
    dated_mean = averaged(dated_then, dated_present)
    growth = (height[..., :1, None] / (averaged(at_ages(height, ages), present) + 1e-3)).clamp(max=4)
    # Occurrences that are far from the others count for less.
    distance = (sharp_then - sharp_mean).abs()
    sharp_disagreement = averaged(distance, present)
    robust = averaged(sharp_then, present / (0.3 + distance / (sharp_disagreement + 1e-6)) ** 2)

    compared_rows = min(rows, round(2 * periods.long))
    expected_smooth, comparable = _from_earlier(smooth, seen, in_phase, compared_rows)
    expected_sharp, _ = _from_earlier(sharp, seen, in_phase, compared_rows)
    expected_dated = expected_sharp if by_date == in_phase else _from_earlier(sharp, seen, by_date, compared_rows)[0]
    expected = expected_smooth + expected_sharp
    evidence = []
    for part, prediction in ((smooth, expected_smooth), (sharp, expected_sharp), (sharp, expected_dated)):
        slope, fit = regression(part[..., :compared_rows], prediction, comparable)
        evidence += [slope.clamp(-1, 2), fit]
    whole_slope, whole_fit = regression(residual[..., :compared_rows], expected, comparable)
    compared = comparable.sum(-1, keepdim=True) / periods.long
    evidence += [(1.001 - whole_fit.clamp(0, 1) ** 2).log() / 3, compared, (history.length / periods.long).log1p()]

    return LongSeason(
        smooth=torch.cat([smooth_mean, smooth_mean * growth, smooth_then[..., :1]], -1),
        sharp=torch.cat(
            [sharp_mean, sharp_mean * growth, robust, sharp_then[..., :1], dated_mean, dated_mean * growth], -1
        ),
        carried=recent_means(expected, comparable, LEVEL_MEMORIES),
        disagreement=torch.cat([averaged((smooth_then - smooth_mean).abs(), present), sharp_disagreement], -1),
        occurrences=present.sum(-1),
        residual=residual[..., :compared_rows],
        expected=expected,
        trust=whole_slope.clamp(0, 1),
        evidence=torch.cat(evidence, -1),
    )


def _from_earlier(values: Tensor, seen: Tensor, lags: list[int], rows: int) -> tuple[Tensor, Tensor]:
    """Return the mean of the newest `rows`' earlier occurrences, and 1 where there are any."""

    total, mass = torch.zeros_like(values[..., :rows]), torch.zeros_like(values[..., :rows])
    for number, lag in enumerate(lags):
        earlier = slice(lag, lag + rows)
        overlap = values[..., earlier].shape[-1]
        total[..., :overlap].add_(values[..., earlier], alpha=FADING**number)
        mass[..., :overlap].add_(seen[..., earlier], alpha=FADING**number)
    comparable = seen[..., :rows] * (mass > 0)
    return total / (mass + 1e-9) * comparable, comparable


def _absent(adjusted: Tensor, steps: Tensor) -> LongSeason:
    def of_steps(*width: int) -> Tensor:
        return adjusted.new_zeros(*adjusted.shape[:2], steps.shape[-1], *width)

    def of_series(width: int) -> Tensor:
        return adjusted.new_zeros(*adjusted.shape[:2], width)

    return LongSeason(
        of_steps(SMOOTH_ESTIMATES),
        of_steps(SHARP_ESTIMATES),
        of_series(CARRIED),
        of_steps(2),
        of_steps(),
        of_series(1),
        of_series(1),
        of_series(1),
        of_series(EVIDENCE),
    )
