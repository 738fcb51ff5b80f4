"""How a series' errors at different steps go together.

The normal score of an error is a mixture of four Gaussian processes of unit variance: white noise, an AR(1), a
random walk and a constant. A prediction gives the mixture for each series and step.
"""

from enum import IntEnum

import numpy as np
import torch
from scipy.optimize import nnls
from torch import Tensor

AR_MEMORY = 4.0
# The correlations of errors are measured between at most this many steps of a horizon.
MOST_STEPS = 32


class Process(IntEnum):
    WHITE = 0
    AR = 1
    WALK = 2
    CONSTANT = 3


def process_correlations(earlier: Tensor, later: Tensor) -> Tensor:
    """[..., process]: each process's correlation between two leads."""
    apart = (later - earlier).abs()
    walk = (torch.minimum(earlier, later) / torch.maximum(earlier, later)).sqrt()
    return torch.stack([(apart == 0).to(walk.dtype), (-apart / AR_MEMORY).exp(), walk, torch.ones_like(walk)], -1)


def step_correlations(mixture: Tensor, leads: Tensor) -> Tensor:
    """[..., step, step], from the `mixture` [..., step, process] at `leads` [..., step]."""
    correlations = process_correlations(leads[..., :, None], leads[..., None, :])
    terms = (
        weights[..., :, None] * weights[..., None, :] * correlation
        for weights, correlation in zip(mixture.unbind(-1), correlations.unbind(-1), strict=True)
    )
    return torch.stack(list(terms)).sum(0)


def draw_process(process: Process, shape: tuple[int, int, int], rng: np.random.Generator) -> np.ndarray:
    """Independent draws of one process, as [draw, step, sample]. The constant has a single step."""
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
    """[process]: the shares of variance that best give the correlations between the steps of `scores` [..., step].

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
    """The `mixture` [series, step, process] under which each sum over the horizon is `factor` times as wide.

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
    """[series]: that of a sum over the horizon of Gaussian errors, in time linear in the steps."""
    white, autoregressive, walk, constant = np.moveaxis(mixture * deviations[..., None], -1, 0)
    leads, keep = np.arange(1, mixture.shape[1] + 1), np.exp(-1 / AR_MEMORY)
    # What each step's innovation adds to the sum, through that step and the later ones.
    of_autoregressive = np.array(autoregressive, np.float64, order="F")
    for step in reversed(range(mixture.shape[1] - 1)):
        of_autoregressive[:, step] += keep * of_autoregressive[:, step + 1]
    of_autoregressive[:, 1:] *= np.sqrt(1 - keep**2)
    of_walk = (walk / np.sqrt(leads))[:, ::-1].cumsum(1)
    return (white**2 + of_autoregressive**2 + of_walk**2).sum(1) + constant.sum(1) ** 2
