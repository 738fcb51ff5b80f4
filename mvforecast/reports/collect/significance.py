"""The paired test of two rows over windows and seeds, and Holm's correction for many such tests."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.fft import dct
from scipy.special import stdtr, stdtrit

LEVEL = 0.05


class Noise(NamedTuple):
    """The estimated variance of a mean, and the degrees of freedom of that estimate."""

    variance: float
    freedom: float


@dataclass(frozen=True)
class PairedTest:
    """A difference between two scores, with its p-value and its 95% interval.

    The p-value is None unless both sides have several seeds, since one seed says nothing about seed noise.
    """

    difference: float
    p_value: float | None
    interval: tuple[float, float]


def paired_test(first: np.ndarray, second: np.ndarray, overlap: float = 1) -> PairedTest:
    """Test whether two models have the same expected loss, given the losses [seed, window] of each.

    Over windows this is the test of Diebold and Mariano (1995) on the losses averaged over seeds, which for windows
    that do not overlap is a paired t test. `overlap` is the horizon over the stride.
    Over seeds it is Welch's test on the seeds' scores. Clark's (1973) min F′ joins the two by adding their variances:
    t = difference / √(window variance + seed variance). Its degrees of freedom are an approximation that can be too
    generous with few seeds, so the answer is that of the most cautious of the three tests.
    """
    scores = first.mean(), second.mean()
    # Averaging equal scores over other numbers of seeds can leave a rounding error.
    difference = 0.0 if math.isclose(*scores, rel_tol=1e-12) else float(scores[0] - scores[1])
    windows = _noise_of_windows(first.mean(0) - second.mean(0), overlap)
    seeds = [_noise(losses.mean(1)) for losses in (first, second) if len(losses) > 1]
    noises = [noise for noise in (windows, _added(seeds), _added([windows, *seeds])) if noise.variance > 0]

    p_values = [2 * stdtr(noise.freedom, -abs(difference) / math.sqrt(noise.variance)) for noise in noises]
    p_value = float(max(p_values, default=difference == 0))
    margins = [stdtrit(noise.freedom, 1 - LEVEL / 2) * math.sqrt(noise.variance) for noise in noises]
    margin = float(max(margins, default=0))
    return PairedTest(difference, p_value if len(seeds) == 2 else None, (difference - margin, difference + margin))


def holm(p_values: Sequence[float]) -> list[float]:
    """Return the p-values adjusted by Holm's (1979) step-down method, in the order given."""
    order, adjusted = np.argsort(p_values), np.empty(len(p_values))
    adjusted[order] = np.maximum.accumulate(np.sort(p_values) * np.arange(len(p_values), 0, -1))
    return np.minimum(adjusted, 1).tolist()


def _noise(values: np.ndarray) -> Noise:
    return Noise(float(values.var(ddof=1)) / len(values), len(values) - 1)


def _noise_of_windows(values: np.ndarray, overlap: float) -> Noise:
    """Return the equal-weighted cosine estimate of Lazarus, Lewis, Stock and Watson (2018).

    Its cosines are the slowest, with periods of at least four horizons, which an overlap hardly damps. With all of the
    cosines it is the usual variance.
    """
    if overlap <= 1:
        return _noise(values)
    count = max(1, int(len(values) / (2 * overlap)))
    return Noise(float(np.square(dct(values, norm="ortho")[1 : 1 + count]).mean()) / len(values), count)


def _added(noises: Sequence[Noise]) -> Noise:
    """Return the noise of a sum of independent means, with Satterthwaite's degrees of freedom."""
    total = sum(noise.variance for noise in noises)
    if total == 0:
        return Noise(0, 0)
    return Noise(total, 1 / sum((noise.variance / total) ** 2 / noise.freedom for noise in noises))
