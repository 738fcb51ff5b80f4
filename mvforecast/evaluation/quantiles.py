"""Quantiles as the papers' tables take them (GluonTS's evaluator), and their loss."""

import re
from collections.abc import Sequence

import numpy as np

from mvforecast.errors import InputError

LEVELS = np.arange(1, 20) / 20
MEDIAN = 9
# The positions in LEVELS of each central interval's ends.
INTERVALS = {50: (4, 14), 90: (0, 18)}


def ordered(samples: np.ndarray) -> np.ndarray:
    """[sample, ...] sorted into [..., sample]: numpy sorts a contiguous last axis many times faster."""
    moved = np.moveaxis(samples, 0, -1).copy()
    moved.sort()
    return moved


def quantiles_of_ordered(samples: np.ndarray, levels: np.ndarray = LEVELS) -> np.ndarray:
    """The sorted sample at round((S − 1) × level), ties to even and no interpolation: [..., level]."""
    return samples[..., np.round((samples.shape[-1] - 1) * levels).astype(int)]


def quantiles(samples: np.ndarray) -> np.ndarray:
    """[sample, ...] to [..., level]."""
    return quantiles_of_ordered(ordered(samples))


def column_name(level: float) -> str:
    return f"q{level:g}"


def require_levels(levels: Sequence[float], output: str) -> None:
    if output == "quantiles" and not set(levels) <= set(LEVELS):
        raise InputError(
            "This model gives only the quantiles 0.05, 0.1 … 0.95. Choose eval.quantiles among those, or use a model"
            " that draws paths, such as model=auto."
        )


def summarized(draws: np.ndarray, output: str, levels: Sequence[float]) -> dict[str, np.ndarray]:
    """The mean and the quantiles of [draw, time, series], as far as that kind of output defines them."""
    if output == "point":
        return {"mean": draws[0]}
    if output == "quantiles":
        given = dict(zip(LEVELS, draws, strict=True))
        return {"mean": np.full(draws.shape[1:], np.nan)} | {column_name(level): given[level] for level in levels}
    values = np.stack([quantiles_of_ordered(ordered(step), np.array(levels)) for step in draws.swapaxes(0, 1)])
    mean = draws.mean(0, dtype=np.float64).astype(draws.dtype)
    return {"mean": mean} | dict(zip(map(column_name, levels), np.moveaxis(values, -1, 0), strict=True))


def pinball(predicted: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Twice the pinball loss of [..., level] quantiles, averaged over the levels."""
    error = target[..., None] - predicted
    # 2 (α − [e < 0]) e = |e| + (2α − 1) e
    return (error @ (2 * LEVELS - 1) + np.abs(error, out=error).sum(-1)) / len(LEVELS)


def level_of(text: str) -> float | None:
    """From q0.05, 0.05, or the same with a decimal comma."""
    match = re.fullmatch(r"q?_?(0?[.,]\d+)", text, re.I)
    return float(match[1].replace(",", ".")) if match else None
