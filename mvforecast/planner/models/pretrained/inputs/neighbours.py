"""What followed similar stretches of a series' own history, and what similar series did."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from mvforecast.planner.models.pretrained.inputs.history import (
    History,
    Periods,
    at_ages,
    fading_weights,
    order_statistics,
    regression,
    squashed,
)
from mvforecast.planner.models.pretrained.inputs.seasons import LongSeason, ShortSeason

SHORT_LAGS = 21
# The rows on which an analog is compared: the newest few, some over a season, and some over several.
NEWEST, SPREAD = 4, 12
PROBES = NEWEST + 2 * SPREAD
MATCH_FEATURES, LAG_KERNELS = 17, 5
# Without a long season, this many short ones stand in for the earlier years.
MEDIAN_SEASONS = 5


class Analogs(NamedTuple):
    """One for each lag. Values, offsets and medians are on the history's scale."""

    lags: Tensor  # [lag], rising
    values: Tensor  # [group, series, step, lag]: what followed it; it repeats where it would pass the origin
    present: Tensor  # the same shape: 1 where observed
    offsets: Tensor  # [group, series, lag, 2]: how far above it the newest rows are, and the last season's
    ratio: Tensor  # [group, series, lag]: the newest rows' excess over it as a share of its height
    match: Tensor  # [group, series, lag, MATCH_FEATURES]
    is_observed: Tensor  # [group, series, lag]: 1 if most of the rows around it are
    contexts: Tensor  # [group, series, 1 + lag, PROBES]: the standardized rows before the present, and before each
    lag_kernels: Tensor  # [LAG_KERNELS, 1 + lag, 1 + lag]: how near those are in time and in the long season
    # [group, series, step, 3]: the low, median and high of what followed in earlier years, moved to the present level.
    # An event that happened once does not move the median.
    medians: Tensor
    grown: Tensor  # [group, series, step, 1]: the mean of those years, each raised by the growth since


def read_analogs(history: History, periods: Periods, unit: Tensor, rate: Tensor, steps: Tensor) -> Analogs:
    """`rate` [group, series, 1] is the logarithm of the factor by which a series grows in a step."""
    device, rows = steps.device, history.values.shape[-1]
    long_lags = set(periods.long_lags(True))
    every_lag = {periods.short * number for number in range(1, SHORT_LAGS + 1)} | long_lags
    kept = sorted(lag for lag in every_lag if lag <= rows)
    lags = torch.tensor(kept, device=device)

    def at(ages: Tensor) -> tuple[Tensor, Tensor]:
        return at_ages(history.values, ages), at_ages(history.seen, ages)

    values, present = at((lags - 1 - steps[..., None] % lags)[:, None])

    season = max(periods.short, SPREAD)
    over_a_season = torch.arange(SPREAD, device=device) * season // SPREAD
    probes = torch.cat([torch.arange(NEWEST, device=device), over_a_season, season + 4 * over_a_season + 1])
    now, now_seen = at(probes[None, None, None])
    then, then_seen = at((lags[:, None] + probes)[None, None])
    both = now_seen * then_seen
    errors = (now - then) * both
    groups = torch.block_diag(
        0.5 ** torch.arange(NEWEST, device=device)[:, None], *torch.ones(2, SPREAD, 1, device=device)
    )
    coverage = both @ groups
    mass = coverage + 1e-6
    offsets, sizes = errors @ groups / mass, errors.abs() @ groups / mass
    unexplained = ((errors - offsets @ (groups > 0).float().T).abs() * both) @ groups / mass
    height = ((then - history.zero[..., None]).abs() * both) @ groups[:, 0] / mass[..., 0]
    ratio = (offsets[..., 0] / (height + unit)).clamp(-1, 2) * history.nonnegative

    # Whether what followed it was like what followed the others.
    sequel, sequel_seen = at((lags[:, None] - 1 - over_a_season % lags[:, None])[None, None])
    usual = sequel.sum(-2, keepdim=True) / sequel_seen.sum(-2, keepdim=True).clamp(min=1)
    oddness = ((sequel - usual).abs() * sequel_seen).sum(-1, keepdim=True) / SPREAD

    is_observed = (then_seen[..., : NEWEST + SPREAD].mean(-1) > 0.3) * (sequel_seen.mean(-1) > 0.3)
    contexts = _standardized(torch.cat([now, then], -2), torch.cat([now_seen, then_seen], -2), unit)
    medians, grown = _of_earlier_years(history, kept, long_lags, values, present, offsets[..., 0], rate, steps)

    unit = unit[..., None]
    distances = (torch.cat([sizes, unexplained[..., 1:], oddness], -1) / unit + 0.1).log()
    seasons_back = lags / periods.short
    is_long = torch.tensor([float(lag in long_lags) for lag in kept], device=device)
    kind = torch.stack([seasons_back.log() / 2 - 1, 1 / seasons_back, is_long], -1).expand(*unit.shape[:2], -1, -1)
    compared = coverage[..., 1:2]
    usual_distances = (distances[..., :4] * compared).sum(-2, keepdim=True) / (compared.sum(-2, keepdim=True) + 1e-6)
    match = [distances, distances[..., :4] - usual_distances]
    match += [squashed(offsets[..., 1:2] / unit), coverage / groups.sum(0), kind]
    return Analogs(
        lags=lags,
        values=values,
        present=present,
        offsets=offsets[..., :2],
        ratio=ratio,
        match=torch.cat(match, -1),
        is_observed=is_observed.float(),
        contexts=contexts,
        lag_kernels=_lag_kernels(pad(lags, (1, 0)), periods),
        medians=medians,
        grown=grown,
    )


def _of_earlier_years(
    history: History,
    lags: list[int],
    long_lags: set[int],
    values: Tensor,
    present: Tensor,
    offsets: Tensor,
    rate: Tensor,
    steps: Tensor,
) -> tuple[Tensor, Tensor]:
    """Return the `medians` and `grown` of `Analogs`. A series without a whole long season takes its last short ones."""
    places = [place for place, lag in enumerate(lags) if lag in long_lags or place < MEDIAN_SEASONS]
    lag = steps.new_tensor(lags)[places]
    is_long = steps.new_tensor([lags[place] in long_lags for place in places]) > 0
    is_reached = lag <= history.length
    is_used = is_reached & (is_long == (is_reached & is_long).any(-1, keepdim=True))
    values, present, zero = values[..., places], present[..., places] * is_used[:, :, None], history.zero[..., None]
    ordered = order_statistics(values + offsets[..., places][:, :, None], present, zero.new_zeros(1))

    rows_since = (lag * (steps[..., None] // lag + 1))[:, None]
    grown = values + (values - zero) * (rate[..., None] * rows_since).clamp(max=2).expm1()
    recency = present / rows_since
    grown = (grown * recency).sum(-1, keepdim=True) / (recency.sum(-1, keepdim=True) + 1e-12)
    return torch.cat([ordered.low, ordered.median, ordered.high], -1), grown


def _standardized(contexts: Tensor, seen: Tensor, unit: Tensor) -> Tensor:
    """Return [..., analog, probe] less the analogs' mean, in units of their usual distance from it, and 0 in gaps."""
    deviations = (contexts - contexts.sum(-2, keepdim=True) / seen.sum(-2, keepdim=True).clamp(min=1)) * seen
    size = deviations.abs().sum((-2, -1), keepdim=True) / seen.sum((-2, -1), keepdim=True).clamp(min=1)
    return (deviations / (size + 0.1 * unit[..., None])).clamp(-8, 8)


def _lag_kernels(lags: Tensor, periods: Periods) -> Tensor:
    seasons_apart = (lags[:, None] - lags).abs() / periods.short
    long = periods.long or periods.short
    phase = (lags % long / periods.short).round() % round(long / periods.short)
    same_phase = (phase[:, None] == phase).float()
    lately, slowly = (-seasons_apart / 3).exp(), (-seasons_apart / 25).exp()
    return torch.stack([torch.ones_like(lately), lately, slowly, same_phase, same_phase * slowly])


# A peer counts by exp(this × its correlation with the series).
SHARPNESS = 3
# Pretraining's groups hold 16 series, so a larger number of peers reads as this many.
MOST_PEERS = 14


class Peers(NamedTuple):
    """Each but `evidence` is [group, series, other series], and leaves the series itself out."""

    weights: Tensor  # they add up to 1, or to 0 for a series that is alone
    # These turn the others' short season, long season and level into an estimate of this series' own.
    for_short: Tensor
    for_long: Tensor
    for_level: Tensor
    evidence: Tensor  # [group, series, feature]: how many peers there are, and how well those estimates fit


def read_peers(history: History, short: ShortSeason, long: LongSeason) -> Peers:
    period = short.usual.shape[-1]
    rows = min(history.seen.shape[-1], max(128, min(6 * period, 512)))
    seen = history.seen[..., :rows]

    centred = _centred(history.values[..., :rows], seen)
    directions = centred / (centred.norm(dim=-1, keepdim=True) + 1e-6)
    varies = (directions.square().sum(-1) > 0.5).float()
    others = (1 - torch.eye(seen.shape[1], device=seen.device)) * varies[:, None]
    weights = (SHARPNESS * directions @ directions.mT).exp() * others
    weights = weights / (weights.sum(-1, keepdim=True) + 1e-6)
    count = weights.sum(-1, keepdim=True) / (weights.square().sum(-1, keepdim=True) + 1e-6)

    for_short, of_short = _scaled(weights, history, short.detrended[..., :rows], short.expected[..., :rows])
    for_long, of_long = _scaled(weights, history, long.residual, long.expected)
    for_level, of_level = _scaled(weights, history, _centred(short.adjusted[..., :rows], seen))
    evidence = [count.clamp(max=MOST_PEERS).log1p(), *of_short, *of_long, *of_level]
    return Peers(weights, for_short, for_long, for_level, torch.cat(evidence, -1))


class Share(NamedTuple):
    """The forecast that a series keeps its share of its peers, by which a young one has their seasons."""

    forecast: Tensor  # [group, series, step, 1], on the history's scale
    misfit: Tensor  # [group, series, 1]: the mean size of what that share leaves unexplained, on the same scale
    evidence: Tensor  # [group, series, 3]: whether there are such peers, how much older they are, and how well they fit


def read_share(history: History, peers: Peers, period: int, guesses: Tensor) -> Share:
    """`guesses` [group, series, step, 1] are each series' own forecast. Older peers count for more."""
    rows = min(history.seen.shape[-1], max(32, 2 * period))
    seen, recency = history.seen[..., :rows], fading_weights(rows, (rows / 3,), guesses.device)
    heights = (history.values[..., :rows] - history.zero) * seen

    def mean(values: Tensor) -> Tensor:
        return (values * seen) @ recency / (seen @ recency + 1e-9)

    usual = mean(heights)
    weights = peers.weights * (history.nonnegative * (usual > 0.05) * history.length).mT
    has_peers = (weights.sum(-1, keepdim=True) > 0) * history.nonnegative
    weights = weights / (weights.sum(-1, keepdim=True) + 1e-9)
    usual = usual.clamp(min=0.05)
    index = (weights @ (heights / usual) + 1e-4) / (weights @ seen + 1e-4)
    share = mean(heights) / (mean(index) + 1e-3)
    index_ahead = weights @ ((guesses[..., 0] - history.zero).clamp(min=0) / usual)
    forecast = torch.lerp(guesses, (history.zero + share * index_ahead)[..., None], has_peers[..., None])

    misfit = mean((heights - share * index).abs()) * has_peers
    gain = ((misfit + 0.01) / (mean((heights - usual).abs()) + 0.01)).log()
    seniority = ((weights @ history.length.float() + 1) / (history.length + 1)).log()
    return Share(forecast, misfit, torch.cat([has_peers, has_peers * seniority, has_peers * gain], -1))


def borrowed(mixing: Tensor, of_steps: Tensor) -> Tensor:
    """Return [group, series, step, ...] mixed over the series."""
    return (mixing @ of_steps.flatten(2)).view_as(of_steps)


def _centred(values: Tensor, seen: Tensor) -> Tensor:
    return (values - values.sum(-1, keepdim=True) / seen.sum(-1, keepdim=True).clamp(min=1)) * seen


def _scaled(
    weights: Tensor, history: History, own: Tensor, expected: Tensor | None = None
) -> tuple[Tensor, list[Tensor]]:
    """Return weights that estimate each series' `own` [group, series, age] from the others', and the evidence for them.

    That is how well the estimate fits and, given each row's `expected` season, how seasonal the peers are.
    """
    seen = history.seen[..., : own.shape[-1]]
    size = (own.square().sum(-1, keepdim=True) / seen.sum(-1, keepdim=True).clamp(min=1)).sqrt()
    mixing = weights / (size.mT + 1e-3)
    theirs = mixing @ own
    slope, fit = regression(own, theirs, seen)
    evidence = [fit]
    if expected is not None:
        their_slope, their_fit = regression(theirs, mixing @ expected, seen)
        evidence += [their_slope.clamp(-1, 2), their_fit]
    return torch.minimum(slope.clamp(min=0), 4 * size) * mixing, evidence
