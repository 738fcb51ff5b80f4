"""Everything that the network reads, gathered and put in units of each series' usual error."""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from mvforecast.planner.models.pretrained.inputs.cycle import Cycle, read_cycle
from mvforecast.planner.models.pretrained.inputs.history import History, Periods, recent_means, squashed
from mvforecast.planner.models.pretrained.inputs.level import (
    ORIGIN,
    SETTLED,
    Growth,
    Level,
    Slope,
    Variation,
    change_over,
    compounded,
    read_growth,
    read_level,
    read_variation,
    trends,
)
from mvforecast.planner.models.pretrained.inputs.neighbours import (
    Analogs,
    Peers,
    Share,
    borrowed,
    read_analogs,
    read_peers,
    read_share,
)
from mvforecast.planner.models.pretrained.inputs.seasons import (
    LongSeason,
    SamePhase,
    ShortSeason,
    read_long_season,
    read_same_phase,
    read_short_season,
)

# No input is larger than this many units.
LARGEST = 1e3
# The network is told no period beyond those that pretraining covers.
LONGEST_SHORT_PERIOD, LONGEST_LONG_PERIOD = 360, 2016

# Positions among the alternatives of `Choices`. The short season's are the usual profile, the five added ones and the
# four proportional ones from the shortest memory up, two smoothed ones, and the peers'.
USUAL_PROFILE, LAST_SEASON, RECENT_PROFILE, MIDDLE_PROFILE, LONG_PROFILE, OLDEST_PROFILE = 0, 1, 2, 3, 4, 5
SMOOTHED_PROFILE, PEERS_PROFILE = 10, 12
MEAN_SMOOTH, GROWN_SMOOTH, PEERS_SMOOTH = 0, 1, 3
MEAN_SHARP, LAST_SHARP, DATED_SHARP, PEERS_SHARP, PEERS_DATED_SHARP = 0, 3, 4, 6, 7
QUICK_TREND, SLOW_TREND, TREND_OF_CHANGES = 1, 3, 8


class Choices(NamedTuple):
    """The parts that a forecast is added up from, each as [group, series, step or 1, alternative]."""

    level: Tensor
    trend: Tensor
    short_season: Tensor
    long_smooth: Tensor
    long_sharp: Tensor
    long_carried: Tensor


class Inputs(NamedTuple):
    """Heights are in `unit`s above `origin`, both of which are on the history's scale."""

    origin: Tensor  # [group, series, 1]: the recent level
    unit: Tensor  # [group, series, 1]
    zero: Tensor  # [group, series, 1]: the height of the data's 0
    peers: Tensor  # [group, series, series]: how much each series listens to each other one
    of_series: Tensor  # [group, series, feature]
    of_steps: Tensor  # [group, series, step, feature]
    choices: Choices
    candidates: Tensor  # [group, series, step, candidate]: whole forecasts that stand beside the sum of the choices
    adjustments: Tensor  # [group, series, step, adjustment]: directions in which the forecast may be corrected
    first_guess: Tensor  # [group, series, step]: the level and the usual season
    analogs: Analogs
    leads: Tensor  # [group, 1, step]: 1 for the first step
    irregular: Tensor  # [group, series, age]: the history without its seasons, on its own scale


def read_inputs(history: History, periods: Periods, steps: Tensor) -> Inputs:
    """Return the inputs for the `steps` [group, step] ahead, counted from 0."""
    short = read_short_season(history, periods.short)
    long = read_long_season(history, short.adjusted, periods, steps)
    variation = read_variation(history, short.adjusted, periods)
    peers = read_peers(history, short, long)
    level, slope = read_level(history, short.adjusted, peers.for_level)
    growth, cycle = read_growth(history, periods), read_cycle(history, short.adjusted, periods.short, steps)
    parts = Parts(history, periods, steps, short, long, variation, peers, level, slope, growth, cycle)

    profiles = parts.at_phase(torch.cat([short.usual[..., None], short.profiles], -1))
    first_guess = level.origin[..., None] + profiles[..., USUAL_PROFILE, None]
    same_phase = read_same_phase(history, periods.short, steps, first_guess)
    choices = parts.choices(profiles)
    analogs = read_analogs(history, periods, variation.unit, growth.rates[..., -1:], steps)
    share = read_share(history, peers, periods.short, parts.seasonal_guess(profiles))
    cycled = cycle.forecasts + profiles[..., USUAL_PROFILE, None]
    forecasts = torch.cat([same_phase.forecasts, analogs.medians[..., 1:2], cycled, share.forecast, analogs.grown], -1)
    adjustments = parts.adjustments(choices, forecasts, same_phase, first_guess)
    long_effect = pad(long.trust * long.expected, (0, history.values.shape[-1] - long.expected.shape[-1]))
    return Inputs(
        origin=level.origin,
        unit=variation.unit,
        zero=parts.height(history.zero),
        peers=peers.weights,
        of_series=parts.of_series(share),
        of_steps=torch.cat([adjustments, parts.of_steps(same_phase, analogs)], -1),
        choices=choices,
        candidates=parts.height(forecasts),
        adjustments=adjustments,
        first_guess=parts.height(first_guess)[..., 0],
        analogs=analogs,
        leads=parts.leads,
        irregular=short.adjusted - long_effect,
    )


@dataclass(frozen=True)
class Parts:
    """What has been read of a history, and the ways in which it is put together."""

    history: History
    periods: Periods
    steps: Tensor
    short: ShortSeason
    long: LongSeason
    variation: Variation
    peers: Peers
    level: Level
    slope: Slope
    growth: Growth
    cycle: Cycle

    @property
    def leads(self) -> Tensor:
        return (self.steps + 1.0)[:, None]

    def in_units(self, sizes: Tensor) -> Tensor:
        """Return [group, series, ...], with or without an axis of steps, in units of the usual error."""
        unit = self.variation.unit
        return (sizes / (unit if sizes.ndim == 3 else unit[..., None])).clamp(-LARGEST, LARGEST)

    def height(self, values: Tensor) -> Tensor:
        origin = self.level.origin
        return self.in_units(values - (origin if values.ndim == 3 else origin[..., None]))

    def at_phase(self, by_phase: Tensor) -> Tensor:
        """Map [group, series, phase, ...] to [group, series, step, ...]."""
        phase = (-1 - self.steps) % self.periods.short
        return by_phase.gather(2, phase[:, None, :, None].expand(-1, by_phase.shape[1], -1, by_phase.shape[-1]))

    def seasonal_guess(self, profiles: Tensor) -> Tensor:
        """Return, as [group, series, step, 1], a settled level with both seasons."""
        long = self.long
        of_long = long.smooth[..., GROWN_SMOOTH] + long.sharp[..., MEAN_SHARP] - long.carried[..., SETTLED, None]
        level = self.level.estimates[..., SETTLED, None]
        return (level + profiles[..., USUAL_PROFILE] + long.trust * of_long)[..., None]

    def choices(self, profiles: Tensor) -> Choices:
        long, peers = self.long, self.peers
        straight = self.growth.rises[:, :, None] * self.leads[..., None]
        compound = (self.level.origin - self.history.zero)[..., None] * compounded(self.growth, self.leads)

        def or_nothing(*alternatives: Tensor) -> Tensor:
            return self.in_units(pad(torch.cat(alternatives, -1), (0, 1)))

        return Choices(
            level=self.height(self.level.estimates)[:, :, None],
            trend=or_nothing(trends(self.slope, self.leads), straight, compound),
            short_season=or_nothing(profiles, borrowed(peers.for_short, profiles[..., [LONG_PROFILE, RECENT_PROFILE]])),
            long_smooth=or_nothing(long.smooth, borrowed(peers.for_long, long.smooth[..., MEAN_SMOOTH, None])),
            long_sharp=or_nothing(long.sharp, borrowed(peers.for_long, long.sharp[..., [MEAN_SHARP, DATED_SHARP]])),
            long_carried=or_nothing(-long.carried[:, :, None]),
        )

    def adjustments(self, choices: Choices, forecasts: Tensor, same_phase: SamePhase, first_guess: Tensor) -> Tensor:
        """Return how the main alternatives differ from the first guess."""
        guess = self.height(first_guess)
        usual_season = choices.short_season[..., USUAL_PROFILE, None]
        other_profiles = [LAST_SEASON, MIDDLE_PROFILE, OLDEST_PROFILE, SMOOTHED_PROFILE, PEERS_PROFILE]
        differences = [
            choices.short_season[..., other_profiles] - usual_season,
            choices.long_smooth[..., [MEAN_SMOOTH, PEERS_SMOOTH]] + choices.long_carried[..., ORIGIN, None],
            choices.long_sharp[..., [MEAN_SHARP, LAST_SHARP, DATED_SHARP, PEERS_SHARP, PEERS_DATED_SHARP]],
            choices.trend[..., [QUICK_TREND, SLOW_TREND, TREND_OF_CHANGES]],
            self.height(forecasts) - guess,
            self.in_units(same_phase.extremes - first_guess),
            usual_season,
            self.height(self.history.zero)[..., None] - guess,
        ]
        return squashed(torch.cat(differences, -1))

    def of_series(self, share: Share) -> Tensor:
        history, level, slope = self.history, self.level, self.slope
        newest_rows = (history.values[..., :6] - level.origin) * history.seen[..., :6]
        newest_season = recent_means(history.values - self.short.adjusted, history.seen, (0.1,))
        bending = slope.recent - slope.fitted[..., 2:3]
        heights = [
            self.height(level.estimates),
            *map(self.in_units, (level.binned, newest_rows, self.long.carried, newest_season)),
            *map(self.height, level.ranges),
            self.in_units(slope.every * 8),
            self.in_units(bending) * 20,
            self.in_units(level.of_peers),
            self.height(history.zero),
        ]
        count = history.seen.sum(-1, keepdim=True)
        told = [min(self.periods.short, LONGEST_SHORT_PERIOD), min(max(self.periods.long, 1), LONGEST_LONG_PERIOD)]
        features = [
            squashed(torch.cat(heights, -1)),
            log_size(self.in_units(self.variation.sizes)),
            self.variation.shape,
            self.short.evidence,
            self.long.evidence,
            self.peers.evidence,
            level.coverage[..., ::2],
            history.is_zero[..., :3],
            history.nonnegative,
            count.log1p() / 2 - 2,
            count.new_tensor(told).log().expand(*count.shape[:2], -1) / 2,
            squashed(self.in_units(self.growth.rises) * max(self.periods.short, self.periods.long)),
            self.growth.evidence,
            self.cycle.evidence,
            log_size(self.in_units(share.misfit)),
            share.evidence,
        ]
        return torch.cat(features, -1)

    def of_steps(self, same_phase: SamePhase, analogs: Analogs) -> Tensor:
        """Return how uncertain each step is, and how far ahead."""
        unrest = self.at_phase(self.short.unrest[..., None])
        usual_change = change_over(self.variation, self.steps)[..., None]
        lead = self.leads[..., None].expand_as(unrest)
        count = self.history.seen.sum(-1).clamp(min=1)[..., None, None]
        features = [
            log_size(self.in_units(torch.cat([unrest, self.long.disagreement, usual_change], -1))),
            self.at_phase(self.short.zero_share),
            torch.stack([self.long.occurrences, same_phase.observed], -1).log1p(),
            lead.log() / 2 - 1,
            1 / lead,
            (lead / self.periods.short).log() / 3,
            (lead / count).log1p(),
            log_size(self.in_units(torch.cat([analogs.medians.diff(), self.cycle.disagreement], -1))),
        ]
        return torch.cat(features, -1)


def log_size(sizes: Tensor) -> Tensor:
    return (sizes + 0.03).log() / 2
