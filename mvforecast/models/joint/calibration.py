"""How wide the forecasts of the series and of their total should be, from their errors on validation windows."""

from collections.abc import Sequence
from itertools import compress

import numpy as np
from scipy.special import ndtri

from mvforecast.models.holdout import MOST_SERIES
from mvforecast.models.joint.paths import Spread, draw_paths
from mvforecast.models.joint.prediction import LEVELS, Prediction

SCORED = slice(LEVELS.index(0.05), LEVELS.index(0.95) + 1)
# What holds without evidence. Errors go together more than the past changes show, because the model's own
# mistakes are alike for similar series.
USUAL_SPREAD = Spread(series=1.0, total=1.45, measured_on=MOST_SERIES)
# As many windows as this weigh as much as the usual spread does.
SERIES_CAUTION, TOTAL_CAUTION = 6.0, 10.0
WIDTHS = np.geomspace(0.6, 2.0, 13)
CALIBRATION_SAMPLES = 60
# A window is a freak if its loss is over this many times the windows' loss at this level.
FREAK_FACTOR, USUAL_LOSS_LEVEL = 2.0, 0.4


def quantile_loss(predictions: Sequence[Prediction], targets: Sequence[np.ndarray], width: float = 1.0) -> float:
    """The pinball loss with large series counting for more, by the square root of their own loss."""
    levels, by_series = np.array(LEVELS[SCORED]), np.zeros(len(predictions[0].median))
    for prediction, target in zip(predictions, targets, strict=True):
        quantiles = prediction.median[..., None] + width * prediction.offsets[..., SCORED]
        zero_chance = prediction.zero_chance[..., None]
        quantiles = np.where(zero_chance > 0, quantiles.clip(min=0), quantiles) * (levels >= zero_chance)
        errors = target.T[..., None] - quantiles
        by_series += np.nansum(errors * (levels - (errors < 0)), (1, 2))
    return float(np.sqrt(by_series).mean() ** 2)


def calibrated_spread(
    predictions: Sequence[Prediction], targets: Sequence[np.ndarray], counts: np.ndarray, evidence: float
) -> Spread:
    ordinary = _ordinary_windows(predictions, targets)
    predictions, targets = list(compress(predictions, ordinary)), list(compress(targets, ordinary))
    evidence *= ordinary.mean()
    losses = np.array([quantile_loss(predictions, targets, width) for width in WIDTHS])
    best_width = WIDTHS[losses.argmin()] if losses.min() < 0.999 * losses.max() else 1.0
    width = best_width ** (evidence / (evidence + SERIES_CAUTION))
    usual = USUAL_SPREAD._replace(series=float(width))
    misses = _total_misses(predictions, targets, counts, usual)
    if len(misses) == 0:
        return usual
    # Under a calibrated forecast the misses are standard normal. Their mean and their 90% point both measure that.
    too_narrow = np.sqrt(misses.mean() / np.sqrt(2 / np.pi) * np.quantile(misses, 0.9) / ndtri(0.95))
    stretch = np.clip(too_narrow, 0.4, 4) ** (evidence / (evidence + TOTAL_CAUTION))
    return usual._replace(total=float(usual.total * stretch))


def _ordinary_windows(predictions: Sequence[Prediction], targets: Sequence[np.ndarray]) -> np.ndarray:
    """[window]: false for a freak, such as an outage, which would otherwise widen the bands of every ordinary day."""
    pairs = zip(predictions, targets, strict=True)
    losses = np.array([quantile_loss([prediction], [target]) for prediction, target in pairs])
    return losses <= FREAK_FACTOR * np.quantile(losses, USUAL_LOSS_LEVEL)


def _total_misses(
    predictions: Sequence[Prediction], targets: Sequence[np.ndarray], counts: np.ndarray, spread: Spread
) -> np.ndarray:
    """How far each step's total lay from its median, in standard deviations of that side of the forecast."""
    misses, rng = [], np.random.default_rng(0)
    for prediction, target in zip(predictions, targets, strict=True):
        paths = draw_paths(prediction, spread, counts, CALIBRATION_SAMPLES, rng)
        totals = paths.sum(-1, where=~np.isnan(target), dtype=np.float64)
        low, median, high = np.quantile(totals, [0.05, 0.5, 0.95], axis=0)
        error = np.nansum(target, 1) - median
        side = np.where(error > 0, high - median, median - low) / ndtri(0.95)
        misses.append((np.abs(error[side > 0]) / side[side > 0]).clip(max=6))
    return np.concatenate(misses)
