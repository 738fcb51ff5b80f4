"""How the errors of different series go together.

Everything here is in normal scores or in changes of unit length, so no series' units or size affect the others.
"""

import numpy as np
from scipy.special import ndtri

from mvforecast.models.joint.prediction import LEVELS, Prediction

# The changes that each process takes its correlation from: 0 for those over one step, and 1 for the longer ones.
CHANGES_OF_PROCESS = (0, 1, 1, 1)
# The most past changes, and the most validation errors, from which the dependence is judged.
CHANGES = 96


def span_of_longer_changes(horizon: int, rows: int) -> int:
    """A third of the horizon, as far as a history of that many `rows` allows."""
    return max(1, min((horizon + 2) // 3, rows // 12))


def normal_scores(prediction: Prediction, target: np.ndarray) -> np.ndarray:
    """[series, step]: where each target lay in its forecast. NaN if it is unobserved, or was certain."""
    errors = (target.T - prediction.median)[..., None]
    offsets, knots = prediction.offsets, ndtri(LEVELS)
    below = ((offsets < errors).sum(-1, keepdims=True) - 1).clip(0, len(LEVELS) - 2)
    low, high = np.take_along_axis(offsets, below, -1), np.take_along_axis(offsets, below + 1, -1)
    part = ((errors - low) / (high - low).clip(min=1e-30)).clip(0, 1)
    scores = (knots[below] + part * np.diff(knots)[below])[..., 0]
    # A zero takes the middle of the levels that give one.
    chance = prediction.zero_chance
    scores = np.where((target.T == 0) & (chance > 0), ndtri((chance / 2).clip(min=LEVELS[0])), scores)
    return np.where(offsets[..., -1] > offsets[..., 0], scores, np.nan)


def error_loadings(scores: np.ndarray) -> np.ndarray:
    """[series, kind of change, error], of unit length or 0, from normal `scores` [series, window, step].

    The kinds are their changes from step to step, and they themselves. They are not centred, because a bias that
    series share is an error of their sum.
    """
    changes = np.diff(scores, axis=-1, prepend=0)
    errors = np.nan_to_num(np.stack([changes, scores], 1)).reshape(len(scores), 2, -1)
    spaced = np.unique(np.linspace(0, errors.shape[-1] - 1, CHANGES).round().astype(int))
    return unit_length(errors[..., spaced]).astype(np.float32)


def shrunk_loadings(errors: np.ndarray, changes: np.ndarray, weight: float) -> np.ndarray:
    """[series, kind of change, factor], whose products are weight × the errors' correlation + the rest × the changes'.

    A series that lacks one of the two goes by the other alone.
    """
    both = np.concatenate([np.float32(weight**0.5) * errors, np.float32((1 - weight) ** 0.5) * changes], -1)
    return with_fewest_factors(unit_length(both)).astype(np.float32)


def exposure_of_total(prediction: Prediction, loadings: np.ndarray, in_total: np.ndarray) -> np.ndarray:
    """[process, factor, step]: the total's loadings, in the data's units. `in_total` is each series' weight in it."""
    deviations = prediction.deviations * in_total[:, None]
    return np.stack(
        [
            loadings[:, kind].T @ (deviations * prediction.persistence[..., process])
            for process, kind in enumerate(CHANGES_OF_PROCESS)
        ]
    )


def covariance_with_total(prediction: Prediction, loadings: np.ndarray, exposure: np.ndarray) -> np.ndarray:
    """[series, step], up to a factor that depends on the total's `exposure` alone. It is at least the own variance."""
    unit = np.abs(exposure).max() or prediction.deviations.max() or 1
    deviations = prediction.deviations / unit
    covariance = np.zeros_like(deviations)
    for process, kind in enumerate(CHANGES_OF_PROCESS):
        covariance += deviations * prediction.persistence[..., process] * (loadings[:, kind] @ exposure[process] / unit)
    return np.maximum(covariance, deviations**2)


def unit_length(vectors: np.ndarray) -> np.ndarray:
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return vectors / np.where(lengths > 0, lengths, 1)


def with_fewest_factors(loadings: np.ndarray) -> np.ndarray:
    """The same correlations. Few series need only as many factors as there are of them."""
    if len(loadings) >= loadings.shape[-1]:
        return loadings
    # The symmetric root, unlike a triangular one, moves little when the loadings are rounded differently.
    left, sizes, _ = np.linalg.svd(loadings.swapaxes(0, 1).astype(np.float64), full_matrices=False)
    root = (left * sizes[:, None]) @ left.swapaxes(1, 2)
    return root.swapaxes(0, 1) * loadings.any(-1, keepdims=True)
