"""Joint sample paths from a prediction, through a Gaussian copula.

A cell's normal score mixes the four processes of `persistence.py`. Across series, each process has the correlation of
the series' loadings: every path weighs the factors with the same random numbers for all series. Each
cell's scores then only order its values, which are one from each of as many equally likely slices of its
distribution as there are paths. So a hundred paths give a series' quantiles with next to no sampling noise.
"""

import numpy as np
from numpy.typing import DTypeLike
from scipy.special import logit, ndtri

from mvforecast.models.joint.dependence import CHANGES_OF_PROCESS
from mvforecast.models.joint.persistence import Process, draw_process
from mvforecast.models.joint.prediction import HIGH, LEVELS, LOW, Prediction

# The variance that each series' lasting errors have of their own, whatever its past changes say.
OWN_SHARE = 0.03
CHUNK_CELLS = 1_000_000


def draw_paths(
    prediction: Prediction,
    loadings: np.ndarray,
    counts: np.ndarray,
    samples: int,
    rng: np.random.Generator,
    own: np.random.Generator | None = None,
) -> np.ndarray:
    """[sample, step, series]. `loadings` is [series, kind of change, factor], and `counts` marks whole numbers.

    Shards of a panel have joint paths if `rng` starts alike for all of them, and each has a generator of its `own`.
    """
    series, horizon = prediction.median.shape
    shared = [draw_process(process, (loadings.shape[-1], horizon, samples), rng) for process in Process]
    slices = Slices(horizon, samples, rng)

    paths: np.ndarray = np.empty((samples, horizon, series), _precise_enough(prediction))
    size = max(1, CHUNK_CELLS // (samples * horizon))
    for start in range(0, series, size):
        chunk = slice(start, start + size)
        scores = _scores(loadings[chunk], prediction.persistence[chunk], shared, samples, own or rng)
        ordered = np.empty_like(scores, dtype=paths.dtype)
        values = slices.values(prediction.of_series(chunk), counts[chunk], paths.dtype)
        np.put_along_axis(ordered, scores.argsort(-1), values, -1)
        paths[..., chunk] = ordered.T
    return paths


class Slices:
    """For each step, a random level in each of `samples` equally likely slices."""

    def __init__(self, horizon: int, samples: int, rng: np.random.Generator) -> None:
        self.levels = (np.arange(samples) + rng.uniform(1e-6, 1 - 1e-6, (horizon, samples))) / samples
        self.interpolation = interpolation(np.array(LEVELS), self.levels)

    def values(self, prediction: Prediction, counts: np.ndarray, dtype: DTypeLike) -> np.ndarray:
        """[series, step, sample]: the quantiles at those levels."""
        values = (prediction.offsets.swapaxes(0, 1) @ self.interpolation).swapaxes(0, 1)
        values = values + prediction.median[..., None].astype(dtype)
        zero_chance = prediction.zero_chance[..., None]
        # The chance of a zero is estimated directly, and is surer than the level at which the quantiles cross a half.
        sure_count = counts[:, None, None] & (zero_chance > 0.02)
        return np.where(sure_count, np.maximum(values, 1), values) * (self.levels >= zero_chance)


def _scores(
    loadings: np.ndarray, mixture: np.ndarray, shared: list[np.ndarray], samples: int, rng: np.random.Generator
) -> np.ndarray:
    """[series, step, sample]: normal scores."""
    series, horizon, _ = mixture.shape
    scores = np.zeros((series, horizon, samples), np.float32)
    for process, kind in zip(Process, CHANGES_OF_PROCESS, strict=True):
        draws = loadings[:, kind] @ shared[process].reshape(loadings.shape[-1], -1)
        draws = draws.reshape(series, -1, samples)
        # A series without recent changes goes its own way.
        alone = ~loadings[:, kind].any(-1)
        if alone.any():
            draws[alone] = draw_process(process, (int(alone.sum()), horizon, samples), rng)
        scores += mixture[..., process, None] * draws
    own = rng.standard_normal((series, 1, samples), dtype=np.float32)
    return scores + np.float32(OWN_SHARE**0.5) * np.linalg.norm(mixture[..., 1:], axis=-1, keepdims=True) * own


def interpolation(knots: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """[step, knot, sample]: the weights that give the quantiles at `levels` [step, sample] from those at `knots`.

    Quantiles are joined by straight lines against the normal score. Beyond the outermost ones they go on straight
    against the log odds, which makes the tails exponential.
    """
    below = (np.searchsorted(knots, levels) - 1).clip(0, len(knots) - 2)
    outside = (levels < knots[0]) | (levels > knots[-1])
    inner, outer = ((scale(levels) - scale(knots)[below]) / np.diff(scale(knots))[below] for scale in (ndtri, logit))
    part = np.where(outside, outer, inner)[:, None]
    knot, below = np.arange(len(knots))[:, None], below[:, None]
    return ((knot == below) * (1 - part) + (knot == below + 1) * part).astype(np.float32)


def _precise_enough(prediction: Prediction) -> type:
    """float32 halves the memory, unless its rounding would show beside the forecast's spread."""
    widths = prediction.offsets[..., HIGH] - prediction.offsets[..., LOW]
    heights = np.abs(prediction.median)
    rounded = (heights > 1e4 * widths) & (heights > 1e6)
    return np.float64 if rounded.any() else np.float32
