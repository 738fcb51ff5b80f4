"""The Gaussian copula that turns a prediction into joint sample paths.

Over time, a cell's normal score mixes four Gaussian processes of unit variance: white noise, an AR(1), a random walk
and a constant. Across series, each process has the correlation of the series' loadings, which are in normal scores or
in changes of unit length, so that no series' size affects the others. The scores only order a cell's values. Those
are stratified, one from each of as many equally likely slices as there are paths, so a hundred paths give a series'
quantiles with next to no sampling noise.
"""

from enum import IntEnum

import numpy as np
import torch
from numpy.typing import DTypeLike
from scipy.optimize import nnls
from scipy.special import logit, ndtri
from torch import Tensor

from mvforecast.planner.models.joint.prediction import HIGH, LEVELS, LOW, Prediction

AR_MEMORY = 4.0
# The correlations of errors are measured between at most this many steps of a horizon.
MOST_STEPS = 32


class Process(IntEnum):
    WHITE = 0
    AR = 1
    WALK = 2
    CONSTANT = 3


def process_correlations(earlier: Tensor, later: Tensor) -> Tensor:
    """Return, as [..., process], each process's correlation between two leads."""
    apart = (later - earlier).abs()
    walk = (torch.minimum(earlier, later) / torch.maximum(earlier, later)).sqrt()
    return torch.stack([(apart == 0).to(walk.dtype), (-apart / AR_MEMORY).exp(), walk, torch.ones_like(walk)], -1)


def step_correlations(mixture: Tensor, leads: Tensor) -> Tensor:
    """Return [..., step, step], from the `mixture` [..., step, process] at `leads` [..., step]."""
    correlations = process_correlations(leads[..., :, None], leads[..., None, :])
    terms = (
        weights[..., :, None] * weights[..., None, :] * correlation
        for weights, correlation in zip(mixture.unbind(-1), correlations.unbind(-1), strict=True)
    )
    return torch.stack(list(terms)).sum(0)


def draw_process(process: Process, shape: tuple[int, int, int], rng: np.random.Generator) -> np.ndarray:
    """Return independent draws of one process, as [draw, step, sample]. The constant has a single step."""
    if process == Process.CONSTANT:
        return rng.standard_normal((shape[0], 1, shape[2]), dtype=np.float32)
    noise = rng.standard_normal(shape, dtype=np.float32)
    if process == Process.AR:
        keep = np.exp(-1 / AR_MEMORY)
        noise[:, 1:] *= np.sqrt(1 - keep**2)
        for step in range(1, shape[1]):
            noise[:, step] += np.float32(keep) * noise[:, step - 1]
    if process == Process.WALK:
        return noise.cumsum(1) / np.sqrt(np.arange(1, shape[1] + 1, dtype=np.float32))[:, None]
    return noise


def process_shares(scores: np.ndarray) -> np.ndarray:
    """Return, as [process], the shares of variance that best give the correlations between the steps of `scores` [...,
    step].

    They are found by non-negative least squares, and are all 0 if no two steps were scored together.
    """
    steps = np.unique(np.geomspace(1, scores.shape[-1], MOST_STEPS).round().astype(int))
    scores = scores.reshape(-1, scores.shape[-1])[:, steps - 1]
    seen, scores = (~np.isnan(scores)).astype(float), np.nan_to_num(scores)
    squares = np.square(scores).T @ seen
    known = squares * squares.T > 0
    if not np.triu(known, 1).any():
        return np.zeros(len(Process))
    correlations = (scores.T @ scores)[known] / np.sqrt((squares * squares.T)[known])
    leads = torch.tensor(steps, dtype=torch.float64)
    shares, _ = nnls(process_correlations(leads[:, None], leads).numpy()[known], correlations)
    return shares / (shares.sum() or 1)


def with_wider_sums(mixture: np.ndarray, deviations: np.ndarray, factor: float) -> np.ndarray:
    """Return the `mixture` [series, step, process] under which each sum over the horizon is `factor` times as wide.

    A share of the variance goes to the constant process, or to white noise for a factor under 1, as far as that can
    do it. The steps' own `deviations` [series, step] stay as they are.
    """
    deviations = deviations / deviations.max(1, keepdims=True).clip(min=1e-300)
    process = Process.CONSTANT if factor > 1 else Process.WHITE
    pure = np.broadcast_to(np.eye(len(Process), dtype=np.float32)[process], mixture.shape)
    now, limit = variance_of_sums(mixture, deviations), variance_of_sums(pure, deviations)
    share = np.divide((factor**2 - 1) * now, limit - now, out=np.zeros_like(now), where=~np.isclose(limit, now))
    share = share.clip(0, 1).astype(np.float32)[:, None, None]
    return np.sqrt((1 - share) * mixture**2 + share * pure)


def variance_of_sums(mixture: np.ndarray, deviations: np.ndarray) -> np.ndarray:
    """Return, as [series], that of a sum over the horizon of Gaussian errors, in time linear in the steps."""
    white, autoregressive, walk, constant = np.moveaxis(mixture * deviations[..., None], -1, 0)
    leads, keep = np.arange(1, mixture.shape[1] + 1), np.exp(-1 / AR_MEMORY)
    # What each step's innovation adds to the sum, through that step and the later ones.
    of_autoregressive = np.array(autoregressive, np.float64, order="F")
    for step in reversed(range(mixture.shape[1] - 1)):
        of_autoregressive[:, step] += keep * of_autoregressive[:, step + 1]
    of_autoregressive[:, 1:] *= np.sqrt(1 - keep**2)
    of_walk = (walk / np.sqrt(leads))[:, ::-1].cumsum(1)
    return (white**2 + of_autoregressive**2 + of_walk**2).sum(1) + constant.sum(1) ** 2


# The changes that each process takes its correlation from: 0 for those over one step, and 1 for the longer ones.
CHANGES_OF_PROCESS = (0, 1, 1, 1)
# The most past changes, and the most validation errors, from which the dependence is judged.
CHANGES = 96


def span_of_longer_changes(horizon: int, rows: int) -> int:
    """Return a third of the horizon, as far as a history of that many `rows` allows."""
    return max(1, min((horizon + 2) // 3, rows // 12))


def normal_scores(prediction: Prediction, target: np.ndarray) -> np.ndarray:
    """Return, as [series, step], where each target lay in its forecast. NaN if it is unobserved, or was certain."""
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
    """Return [series, kind of change, error], of unit length or 0, from normal `scores` [series, window, step].

    The kinds are their changes from step to step, and they themselves. They are not centred, because a bias that
    series share is an error of their sum.
    """
    changes = np.diff(scores, axis=-1, prepend=0)
    errors = np.nan_to_num(np.stack([changes, scores], 1)).reshape(len(scores), 2, -1)
    spaced = np.unique(np.linspace(0, errors.shape[-1] - 1, CHANGES).round().astype(int))
    return unit_length(errors[..., spaced]).astype(np.float32)


def shrunk_loadings(errors: np.ndarray, changes: np.ndarray, weight: float) -> np.ndarray:
    """Return [series, kind of change, factor], whose products are weight × the errors' correlation + the rest × the
    changes'.

    A series that lacks one of the two goes by the other alone.
    """
    both = np.concatenate([np.float32(weight**0.5) * errors, np.float32((1 - weight) ** 0.5) * changes], -1)
    return with_fewest_factors(unit_length(both)).astype(np.float32)


def exposure_of_total(prediction: Prediction, loadings: np.ndarray, in_total: np.ndarray) -> np.ndarray:
    """Return, as [process, factor, step], the total's loadings, in the data's units.

    `in_total` is each series' weight in it.
    """
    deviations = prediction.deviations * in_total[:, None]
    return np.stack(
        [
            loadings[:, kind].T @ (deviations * prediction.persistence[..., process])
            for process, kind in enumerate(CHANGES_OF_PROCESS)
        ]
    )


def covariance_with_total(prediction: Prediction, loadings: np.ndarray, exposure: np.ndarray) -> np.ndarray:
    """Return [series, step], up to a factor that depends on the total's `exposure` alone.

    It is at least the own variance.
    """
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
    """Return the same correlations. Few series need only as many factors as there are of them."""
    if len(loadings) >= loadings.shape[-1]:
        return loadings
    # The symmetric root, unlike a triangular one, moves little when the loadings are rounded differently.
    left, sizes, _ = np.linalg.svd(loadings.swapaxes(0, 1).astype(np.float64), full_matrices=False)
    root = (left * sizes[:, None]) @ left.swapaxes(1, 2)
    return root.swapaxes(0, 1) * loadings.any(-1, keepdims=True)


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
    """Return [sample, step, series]. `loadings` is [series, kind of change, factor], and `counts` marks whole numbers.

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
        """Return, as [series, step, sample], the quantiles at those levels."""
        values = (prediction.offsets.swapaxes(0, 1) @ self.interpolation).swapaxes(0, 1)
        values = values + prediction.median[..., None].astype(dtype)
        zero_chance = prediction.zero_chance[..., None]
        # The chance of a zero is estimated directly, and is surer than the level at which the quantiles cross a half.
        sure_count = counts[:, None, None] & (zero_chance > 0.02)
        return np.where(sure_count, np.maximum(values, 1), values) * (self.levels >= zero_chance)


def _scores(
    loadings: np.ndarray, mixture: np.ndarray, shared: list[np.ndarray], samples: int, rng: np.random.Generator
) -> np.ndarray:
    """Return, as [series, step, sample], normal scores."""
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
    """Return, as [step, knot, sample], the weights that give the quantiles at `levels` [step, sample] from those at
    `knots`.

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
