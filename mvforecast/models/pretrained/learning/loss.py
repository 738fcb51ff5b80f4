"""What pretraining and fine-tuning minimize."""

import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits

from mvforecast.models.joint.persistence import step_correlations
from mvforecast.models.joint.prediction import HIGH, LEVELS, LOW, MEDIAN
from mvforecast.models.pretrained.inputs.gathering import Inputs
from mvforecast.models.pretrained.inputs.scaled_history import History
from mvforecast.models.pretrained.network import Marginals

TARGET_STEPS = 12
ZERO_WEIGHT, PERSISTENCE_WEIGHT, DIFFERENCE_WEIGHT = 0.3, 0.3, 0.08


def forecast_loss(
    marginals: Marginals, history: History, inputs: Inputs, targets: Tensor, size_power: float = 0
) -> Tensor:
    """The pinball loss, with small terms for the chance of a zero and the dependence between steps.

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
    errors = _tamed((heights[..., None] - centre) / spread) - _tamed((quantiles - centre) / spread)
    levels = torch.tensor(LEVELS, device=errors.device)
    pinball = (errors * (levels - (errors < 0).float())).mean(-1)
    of_zeros = binary_cross_entropy_with_logits(marginals.zero_logit, (targets == 0).float(), reduction="none")
    of_zeros = of_zeros * history.is_zero.amax(-1, keepdim=True)
    of_cells = ((10 * pinball + ZERO_WEIGHT * of_zeros) * counted).sum() / counted.sum().clamp(min=1e-6)
    scores = _normal_scores(marginals, heights, targets == 0)
    return of_cells + PERSISTENCE_WEIGHT * _persistence_loss(marginals.persistence, inputs.leads, scores, counted)


def spread_steps(horizons: Tensor) -> Tensor:
    """[group, TARGET_STEPS]: rising steps that are spread over each group's horizon."""
    strata = torch.arange(TARGET_STEPS, device=horizons.device)
    shares = (strata + torch.rand(len(horizons), TARGET_STEPS, device=horizons.device)) / TARGET_STEPS
    return (shares**1.2 * horizons[:, None] * 0.9999).long()


def _tamed(errors: Tensor) -> Tensor:
    """asinh, written out because torch's own is several times slower."""
    size = errors.abs()
    return (size + (size * size + 1).sqrt()).log() * errors.sign() + (errors - errors.detach()) * (size == 0)


def _persistence_loss(mixture: Tensor, leads: Tensor, scores: Tensor, counted: Tensor) -> Tensor:
    """How well the predicted correlations fit the normal `scores` of each pair of a series' steps.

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
    """Φ⁻¹ of each height's level among its quantiles, held to the outermost ones.

    A zero has no one level, and takes a random one below the chance of a zero.
    """
    quantiles = marginals.quantiles
    knots = torch.special.ndtri(torch.tensor(LEVELS, device=heights.device))
    passed = ((heights[..., None] - quantiles[..., :-1]) / (quantiles.diff() + 1e-9)).clamp(0, 1)
    of_zeros = torch.special.ndtri(
        (torch.rand_like(heights) * marginals.zero_logit.sigmoid()).clamp(LEVELS[0], LEVELS[-1])
    )
    return torch.where(is_zero, of_zeros, knots[0] + passed @ knots.diff())
