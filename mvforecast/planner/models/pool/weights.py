"""The weights of a pool: the shares in which paths are mixed, and the weight with which quantiles are averaged."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from mvforecast.evaluation.quantiles import pinball, quantiles
from mvforecast.planner.models.joint.reconciliation import in_order_of, rounded_at_random


class Distances(NamedTuple):
    """A pool with shares w has the CRPS w · `to_target` − w · `between` · w / 2."""

    to_target: np.ndarray  # [model]
    between: np.ndarray  # [model, model]

    @property
    def alone(self) -> np.ndarray:
        """[model]: each one's own CRPS."""
        return (self.to_target - self.between.diagonal() / 2).clip(min=0)

    def crps(self, shares: np.ndarray) -> float:
        return float(shares @ self.to_target - shares @ self.between @ shares / 2)


def distances(forecasts: Sequence[np.ndarray], target: np.ndarray) -> Distances:
    """Return the distances of each model's [sample, ...] from a target with NaN where it is unobserved."""
    observed = ~np.isnan(target)
    # Shuffled, because a replaying model's samples come in a fixed order.
    rng = np.random.default_rng(0)
    errors = [rng.permutation((forecast - target)[:, observed]) for forecast in forecasts]
    between = [
        [np.mean([np.abs(a - np.roll(b, shift, 0)).mean() for shift in (1, 2, 3)]) for b in errors] for a in errors
    ]
    return Distances(np.array([np.abs(error).mean() for error in errors]), np.array(between))


def relative_mean(cases: Sequence[Distances], shares: np.ndarray) -> Distances:
    """Return the mean over cases, scaled so that the pool with `shares` scores 1.

    A case in which that pool does worse than in the median one is weighed down to it, so that one freak window
    cannot decide.
    """
    sizes = np.array([case.crps(shares) for case in cases])
    if not (sizes > 0).any():
        return cases[0]
    weights = 1 / np.maximum(sizes, np.median(sizes[sizes > 0]))
    weights /= weights @ sizes.clip(min=0)
    return Distances(*(np.tensordot(weights, np.array(part), 1) for part in zip(*cases, strict=True)))


def often_far_worse(cases: Sequence[Distances]) -> np.ndarray:
    """Return, as [model], whether its CRPS is over twice the first model's in more than a quarter of the cases."""
    alone = np.array([case.alone for case in cases])
    return np.mean(alone > 2 * alone[:, :1], 0) > 0.25


def best_shares(score: Distances, prior: np.ndarray, caution: float) -> np.ndarray:
    """Return the shares with the least CRPS + `caution` × ‖shares − prior‖², for a CRPS of about 1 at the prior.

    A model whose prior is 0 gets no share, and a share under 5% is dropped.
    """
    found = minimize(
        lambda shares: score.crps(shares) + caution * np.square(shares - prior).sum(),
        prior,
        bounds=[(0, float(share > 0)) for share in prior],
        constraints={"type": "eq", "fun": lambda shares: shares.sum() - 1},
    )
    shares = np.where(found.x < 0.05, 0, found.x) if found.success else prior
    return shares / shares.sum()


WEIGHTS = np.linspace(0, 1, 11)
# Equal weights are worth as much as the evidence of this many validation windows.
EQUAL_WEIGHTS_WORTH = 8


def averaged(
    first: np.ndarray, second: np.ndarray, weight: float, counts: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Return paths [sample, step, series] in the order of the `first`, whose quantiles give the `second` that `weight`.

    Means are averaged too, so a sum has the mean of the two forecasts' sums.
    """
    paths = np.empty(first.shape, np.result_type(first, second))
    for step in range(first.shape[1]):
        lower, other = np.sort(first[:, step], 0), np.sort(second[:, step], 0)
        values = rounded_at_random(lower + weight * (other - lower), counts, rng)
        # Ties, as among zeros, are broken by the path's total, so that series still rise together.
        by_total = first[:, step].sum(1).argsort()
        paths[by_total, step] = in_order_of(values, first[by_total, step], kind="stable")
    return paths


def best_weight(
    firsts: Sequence[np.ndarray], seconds: Sequence[np.ndarray], targets: Sequence[np.ndarray], evidence: float
) -> float:
    """Return the `second` forecast's weight with the least CRPS on these windows, shrunk towards a half.

    Large series count for more, by the square root of their own loss.
    """
    target = np.concatenate(targets)
    first, second = (quantiles(np.concatenate(paths, 1)) for paths in (firsts, seconds))
    by_series = (np.nansum(pinball(first + weight * (second - first), target), 0) for weight in WEIGHTS)
    losses = np.array([np.sqrt(each.clip(min=0)).sum() for each in by_series])
    best = WEIGHTS[np.isclose(losses, losses.min(), atol=0)].mean()
    return float(0.5 + (best - 0.5) * evidence / (evidence + EQUAL_WEIGHTS_WORTH))
