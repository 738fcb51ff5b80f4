"""How much of the fine-tuning to keep."""

from collections.abc import Sequence

import numpy as np
import torch

from mvforecast.models.pretrained.adapter import Weights

# With one window, keeping all of the fine-tuning or none in place of half must gain a quarter of this share.
BLEND_CAUTION = 0.08


def blended(before: Weights, after: Weights, share: float) -> Weights:
    """Weights `share` of the way from `before` to `after` (Wortsman et al. 2022, https://arxiv.org/abs/2109.01903)."""
    return {name: torch.lerp(before[name], after[name], share) for name in before}


def best_blend(measured: Sequence[float], evidence: float) -> float:
    """The share of the fine-tuning to keep, from the losses with none, half and all of it.

    A parabola through the three is minimized with a pull towards half. Nothing is kept unless half or all of it
    did better than none.
    """
    if min(measured[1:]) >= measured[0]:
        return 0.0
    shares = np.linspace(0, 1, 11)
    losses = np.polyval(np.polyfit([0, 0.5, 1], np.array(measured) / measured[0], 2), shares)
    cautious = losses + BLEND_CAUTION / evidence * (shares - 0.5) ** 2
    return round(float(shares[np.argmin(np.where(losses <= losses[0], cautious, np.inf))]), 1)
