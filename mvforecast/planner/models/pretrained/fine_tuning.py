"""Fine-tuning on a user's panel: the loss, the windows, and the share of the result that is kept."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits

from mvforecast.data.panel import Panel
from mvforecast.nn.objective import Objective
from mvforecast.nn.precision import full_precision
from mvforecast.nn.subsets import draw_subsets
from mvforecast.planner.models.drivers.adjusting import without_drivers
from mvforecast.planner.models.drivers.fitted import Drivers
from mvforecast.planner.models.joint.copula import step_correlations
from mvforecast.planner.models.joint.prediction import HIGH, LEVELS, LOW, MEDIAN
from mvforecast.planner.models.pretrained.inputs.gathering import Inputs, read_inputs
from mvforecast.planner.models.pretrained.inputs.history import History
from mvforecast.planner.models.pretrained.network import RECENT_ROWS, Marginals, Weights, adapter_tensors, read_times
from mvforecast.planner.models.pretrained.predictor import Predictor

TARGET_STEPS = 12
ZERO_WEIGHT, PERSISTENCE_WEIGHT, DIFFERENCE_WEIGHT = 0.3, 0.3, 0.08


def forecast_loss(
    marginals: Marginals, history: History, inputs: Inputs, targets: Tensor, size_power: float = 0
) -> Tensor:
    """Return the pinball loss, with small terms for the chance of a zero and the dependence between steps.

    `targets` [group, series, step] are in the data's units, with NaN in gaps. A series counts by its
    forecast's spread to the power `size_power`.

    Errors are measured in each series' own forecast spread, so that easy and hard series count alike, and through
    asinh, so that no outlier decides a step. Both are increasing and ignore the targets, so the best forecast is
    still the true quantile.
    """
    # A history of nothing but zeros has no scale to measure an error in.
    has_scale = (history.seen - history.is_zero).sum(-1, keepdim=True) > 0
    counted = (targets == targets) * has_scale
    heights = (((targets.nan_to_num() - history.centre) / history.scale).float() - inputs.origin) / inputs.unit
    heights = heights.clamp(-1e5, 1e5)

    quantiles = marginals.quantiles
    centre = quantiles[..., MEDIAN, None].detach()
    spread = (quantiles[..., HIGH] - quantiles[..., LOW]).detach().mean(-1)[..., None, None] + 0.3
    if size_power:
        size = spread[..., 0] * inputs.unit * history.scale
        counted = counted * ((size / size.amax()) ** size_power).float()
    errors = _asinh((heights[..., None] - centre) / spread) - _asinh((quantiles - centre) / spread)
    levels = torch.tensor(LEVELS, device=errors.device)
    pinball = (errors * (levels - (errors < 0).float())).mean(-1)
    of_zeros = binary_cross_entropy_with_logits(marginals.zero_logit, (targets == 0).float(), reduction="none")
    of_zeros = of_zeros * history.is_zero.amax(-1, keepdim=True)
    of_cells = ((10 * pinball + ZERO_WEIGHT * of_zeros) * counted).sum() / counted.sum().clamp(min=1e-6)
    scores = _normal_scores(marginals, heights, targets == 0)
    return of_cells + PERSISTENCE_WEIGHT * _persistence_loss(marginals.persistence, inputs.leads, scores, counted)


def spread_steps(horizons: Tensor) -> Tensor:
    """Return, as [group, TARGET_STEPS], rising steps that are spread over each group's horizon."""
    strata = torch.arange(TARGET_STEPS, device=horizons.device)
    shares = (strata + torch.rand(len(horizons), TARGET_STEPS, device=horizons.device)) / TARGET_STEPS
    return (shares**1.2 * horizons[:, None] * 0.9999).long()


def _asinh(errors: Tensor) -> Tensor:
    """Return asinh, written out because torch's own is several times slower."""
    size = errors.abs()
    return (size + (size * size + 1).sqrt()).log() * errors.sign() + (errors - errors.detach()) * (size == 0)


def _persistence_loss(mixture: Tensor, leads: Tensor, scores: Tensor, counted: Tensor) -> Tensor:
    """Return how well the predicted correlations fit the normal `scores` of each pair of a series' steps.

    The squared error of their ranks' products sets the spread of sums over time: a rank correlation is nearly the
    copula's own, and rare jumps do not inflate it. The likelihood of their differences is what tells a correlation
    of 0.99 from one of 0.9, and so makes a smooth series' paths smooth.
    """
    first, second = torch.triu_indices(scores.shape[-1], scores.shape[-1], 1, device=scores.device)
    usable = (counted[..., first] > 0) & (counted[..., second] > 0) & (leads[..., first] != leads[..., second])
    correlation = step_correlations(mixture, leads)[..., first, second]
    ranks = 12**0.5 * (torch.special.ndtr(scores) - 0.5)
    of_products = (ranks[..., first] * ranks[..., second] - correlation) ** 2
    variogram = 1.005 - correlation
    of_differences = variogram.log() + (scores[..., first] - scores[..., second]) ** 2 / 2 / variogram
    return ((of_products + DIFFERENCE_WEIGHT * of_differences) * usable).sum() / usable.sum().clamp(min=1)


@torch.no_grad()
def _normal_scores(marginals: Marginals, heights: Tensor, is_zero: Tensor) -> Tensor:
    """Return Φ⁻¹ of each height's level among its quantiles, held to the outermost ones.

    A zero has no one level, and takes a random one below the chance of a zero.
    """
    quantiles = marginals.quantiles
    knots = torch.special.ndtri(torch.tensor(LEVELS, device=heights.device))
    passed = ((heights[..., None] - quantiles[..., :-1]) / (quantiles.diff() + 1e-9)).clamp(0, 1)
    of_zeros = torch.special.ndtri(
        (torch.rand_like(heights) * marginals.zero_logit.sigmoid()).clamp(LEVELS[0], LEVELS[-1])
    )
    return torch.where(is_zero, of_zeros, knots[0] + passed @ knots.diff())


GROUP_SERIES = 16
# The adapter starts from nothing, and so learns faster than the weights that were pretrained.
ADAPTER_PACE = 10.0
# A series counts by this power of its forecast's spread: between scores that are pooled and those that are relative.
SIZE_POWER = 0.5
# With this many origins at the forecasts' own point of the season, half of the windows start at one of those.
ENOUGH_ORIGINS = 100


class FineTuning(Objective):
    rows: Tensor
    effects: Tensor
    origin_weights: Tensor

    def __init__(self, predictor: Predictor, drivers: Drivers | None, train: Panel, batch_series: int) -> None:
        super().__init__()
        train, effect = without_drivers(train, drivers)
        self.network, self.periods, self.horizon = predictor.network, predictor.periods, predictor.schema.horizon
        self.paces = {"network.adapter": ADAPTER_PACE, "network.covariates": 5 * ADAPTER_PACE}
        self.known = adapter_tensors(train, predictor.schema, predictor.cycles)
        self.series = len(train.names)
        self.group_size = min(self.series, GROUP_SERIES)
        self.groups = max(1, batch_series // self.group_size)
        self.reach = min(self.periods.reach, len(train))

        effects = effect.linear if effect else np.zeros(train.values.shape)
        # Newest first, with gaps for the steps after the last row and for the history before the first.
        padded = np.pad(train.values[::-1].T, ((0, 0), (self.horizon, self.reach)), constant_values=np.nan)
        self.register_buffer("rows", torch.tensor(padded), persistent=False)
        self.register_buffer("effects", torch.tensor(effects, dtype=torch.float32), persistent=False)
        weights = origin_weights(train, self.periods.short, self.horizon)
        self.register_buffer("origin_weights", torch.tensor(weights.cumsum(), dtype=torch.float32), persistent=False)

    def forward(self) -> Tensor:
        device = self.rows.device
        origins = torch.searchsorted(self.origin_weights, torch.rand(self.groups, device=device))
        origins = origins.clamp(max=len(self.effects) - 1)
        columns = draw_subsets(self.groups, self.group_size, self.series, device)
        steps = spread_steps(torch.full((self.groups,), self.horizon, device=device))

        newest = (self.horizon + len(self.effects) - origins)[:, None]
        rows = self.rows.unfold(-1, self.reach, 1)[columns, newest]
        targets = self.rows[columns[..., None], (newest - 1 - steps)[:, None]]
        times = read_times(steps)
        window = self.known.gather(origins, times[:, len(RECENT_ROWS) :], times, columns)
        effects = self.effects[(origins[:, None] + times).clamp(0, len(self.effects) - 1)[..., None], columns[:, None]]

        with torch.no_grad(), full_precision(device):
            history = History.of(rows, self.periods)
            inputs = read_inputs(history, self.periods, steps)
        marginals = self.network(inputs, window, effects)
        with full_precision(device):
            return forecast_loss(marginals, history, inputs, targets, size_power=SIZE_POWER)


def useful_steps(cells: int, horizon: int) -> int:
    """A small panel gets few steps, or it would be learned by heart."""
    return 10 + cells // (16 * min(horizon, 24))


def origin_weights(train: Panel, period: int, horizon: int) -> np.ndarray:
    """Return each row's chance to be an origin: later rows are likelier, and empty ones are never.

    Forecasts follow the last row a horizon apart, so daily ones all start at one hour. The rows at that point of the
    season are likelier too, the more so the more of them there are to learn from.
    """
    rows = np.arange(len(train))
    has_values = np.asarray(train.observed.any(1))
    history_rows: np.ndarray = np.cumsum(has_values) - has_values
    long_enough = history_rows >= min(max(8, 2 * period), max(1, has_values.sum() // 2))
    is_in_phase = (len(train) - rows) % math.gcd(period, horizon) == 0
    preference = 1 + is_in_phase * has_values.sum() / ENOUGH_ORIGINS
    weights = has_values * long_enough * preference * (0.1 + (rows / len(train)) ** 2) + 1e-12
    return weights / weights.sum()


# With one window, keeping all of the fine-tuning or none in place of half must gain a quarter of this share.
BLEND_CAUTION = 0.08


def blended(before: Weights, after: Weights, share: float) -> Weights:
    """Return weights `share` of the way from `before` to `after` (Wortsman et al. 2022,
    https://arxiv.org/abs/2109.01903).
    """
    return {name: torch.lerp(before[name], after[name], share) for name in before}


def best_blend(measured: Sequence[float], evidence: float) -> float:
    """Return the share of the fine-tuning to keep, from the losses with none, half and all of it.

    A parabola through the three is minimized with a pull towards half. Nothing is kept unless half or all of it
    did better than none.
    """
    if min(measured[1:]) >= measured[0]:
        return 0.0
    shares = np.linspace(0, 1, 11)
    losses = np.polyval(np.polyfit([0, 0.5, 1], np.array(measured) / measured[0], 2), shares)
    cautious = losses + BLEND_CAUTION / evidence * (shares - 0.5) ** 2
    return round(float(shares[np.argmin(np.where(losses <= losses[0], cautious, np.inf))]), 1)
