"""How a series' errors at different steps go together.

The normal score of an error is a mixture of four Gaussian processes of unit variance: white noise, an AR(1), a
random walk and a constant. A prediction gives the mixture for each series and step.
"""

from enum import IntEnum

import numpy as np
import torch
from torch import Tensor

AR_MEMORY = 4.0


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
