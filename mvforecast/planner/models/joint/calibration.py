"""How much wider a forecast should be, from its errors on validation windows.

Every factor is found in one way: by minimum CRPS estimation (Gneiting et al. 2005,
https://doi.org/10.1175/MWR2904.1), on which an outage has a bounded influence, and then shrunk towards a prior.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from mvforecast.data.panel import Panel
from mvforecast.data.split import Query
from mvforecast.planner.models.holdout import FEWEST_ROWS_BEFORE
from mvforecast.planner.models.joint.prediction import LEVELS, Prediction

SCORED = slice(LEVELS.index(0.05), LEVELS.index(0.95) + 1)
FACTORS = np.geomspace(0.5, 3.0, 19)
RECENT_WINDOWS = 3


class Prior(NamedTuple):
    """The factor that holds without evidence, and the number of windows that weigh as much as it does."""

    factor: float
    windows: float


# Sums start wider, because a model's own mistakes last longer and are more widely shared than past changes show.
SERIES_PRIOR, HORIZON_PRIOR, TOTAL_PRIOR, GROUPS_PRIOR = Prior(1.0, 6), Prior(1.2, 10), Prior(1.45, 10), Prior(1.0, 10)


def best_factor(loss: Callable[[float], float], prior: Prior, evidence: float) -> float:
    losses = np.array([loss(factor) for factor in FACTORS])
    if losses.min() >= 0.999 * losses.max():
        return prior.factor
    trust = evidence / (evidence + prior.windows)
    return float(FACTORS[losses.argmin()] ** trust * prior.factor ** (1 - trust))


def quantile_loss(predictions: Sequence[Prediction], targets: Sequence[np.ndarray], width: float = 1.0) -> float:
    """Return the pinball loss with large series counting for more, by the square root of their own loss."""
    levels, by_series = np.array(LEVELS[SCORED]), np.zeros(len(predictions[0].median))
    for prediction, target in zip(predictions, targets, strict=True):
        quantiles = prediction.median[..., None] + width * prediction.offsets[..., SCORED]
        zero_chance = prediction.zero_chance[..., None]
        quantiles = np.where(zero_chance > 0, quantiles.clip(min=0), quantiles) * (levels >= zero_chance)
        errors = target.T[..., None] - quantiles
        by_series += np.nansum(errors * (levels - (errors < 0)), (1, 2))
    return float(np.sqrt(by_series).mean() ** 2)


def recent_factor(
    history: Panel,
    horizon: int,
    predict: Callable[[Query], Prediction],
    windows: int = RECENT_WINDOWS,
    prior: float = 1.0,
) -> float:
    """Return the factor that forecasts of the `history`'s last few horizons would have needed, since calm and storm
    last.
    """
    origins = [len(history) - back * horizon for back in range(1, windows + 1)]
    origins = [at for at in origins if history.observed[: max(at, 0)].any(1).sum() >= FEWEST_ROWS_BEFORE]
    origins = [at for at in origins if history.observed[at : at + horizon].any()]
    if not origins:
        return prior
    predictions = [predict(Query.at(history, at, horizon)) for at in origins]
    targets = [history.values[at : at + horizon] for at in origins]
    return best_factor(partial(quantile_loss, predictions, targets), Prior(prior, RECENT_WINDOWS), len(origins))


def loss_of_sums(sums: Sequence[np.ndarray], targets: Sequence[np.ndarray]) -> Callable[[float], float]:
    """Return the loss by factor, for each window's sampled `sums` [sample, step, sum] and their
    `targets` [step, sum].
    """
    levels = np.array(LEVELS[SCORED])
    samples = np.concatenate([each.reshape(len(each), -1) for each in sums], 1)
    median = np.median(samples, 0)
    offsets = np.quantile(samples - median, levels, axis=0).T
    misses = np.concatenate([target.ravel() for target in targets]) - median
    # Each sum's place within its level, by which large ones count for more as in `quantile_loss`.
    places = np.concatenate([np.indices(target.shape)[-1].ravel() for target in targets])

    def loss(factor: float) -> float:
        errors = misses[:, None] - factor * offsets
        return float(np.sqrt(np.bincount(places, (errors * (levels - (errors < 0))).sum(1))).sum() ** 2)

    return loss
