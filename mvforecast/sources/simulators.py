"""Simulated panels, whose true structure is known."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from mvforecast.data.panel import Panel

_DAY_MEANS = np.array([-10.0, -10, 0, 0, 0, 10, 10])
# The series of `coupled` load on a factor that all share, and on one that sets the first four against the others.
COUPLED_NAMES = ("a1", "a2", "a3", "a4", "b1", "b2", "b3", "b4")
_LOADINGS = np.array([[0.6] * 8, [0.7] * 4 + [-0.7] * 4])
_LEVEL, _MEMORY = 10.0, 0.9


def _panel(values: np.ndarray, names: list[str], freq: str) -> Panel:
    return Panel(values, pd.date_range("2024-01-01", periods=len(values), freq=freq), tuple(names), freq)


def _autoregression(rng: np.random.Generator, shape: tuple[int, int], memory: float) -> np.ndarray:
    """Independent AR(1) columns of unit variance."""
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.standard_normal(shape), axis=0)


def demo(steps: int, rng: np.random.Generator, series: int = 12) -> Panel:
    """Hourly demand at sites that share daily and weekly rhythms and two slowly moving factors."""
    hours = np.arange(steps)[:, None]
    log_values = _autoregression(rng, (steps, 2), 0.97) @ rng.normal([[0.12], [0.0]], 0.04, (2, series))
    log_values += rng.uniform(0.2, 0.5, series) * np.sin(2 * np.pi * (hours - rng.normal(8, 2, series)) / 24)
    log_values += (hours // 24 % 7 >= 5) * rng.normal(-0.2, 0.1, series)
    log_values += rng.normal(4, 0.6, series) + 0.05 * rng.standard_normal((steps, series))
    return _panel(np.exp(log_values, out=log_values), [f"site_{number + 1}" for number in range(series)], "h")


def coupled_paths(last: np.ndarray, samples: int, steps: int, rng: np.random.Generator) -> np.ndarray:
    """Draw [sample, step, series] after the row `last`, from x_t − 10 = 0.9 (x_{t−1} − 10) + √(1 − 0.9²) e_t.

    e_t is Gaussian with unit variances, a correlation of 0.85 within a group and of −0.13 between the groups.
    """
    own = np.sqrt(1 - np.square(_LOADINGS).sum(0)) * rng.standard_normal((samples, steps, len(last)))
    shocks = rng.standard_normal((samples, steps, len(_LOADINGS))) @ _LOADINGS + own
    fading = _MEMORY ** np.arange(1, steps + 1)[:, None] * (last - _LEVEL)
    return _LEVEL + fading + lfilter([np.sqrt(1 - _MEMORY**2)], [1, -_MEMORY], shocks, axis=1)


def coupled(steps: int, rng: np.random.Generator) -> Panel:
    """Eight hourly series whose law is known, and which depend strongly on each other and on their past."""
    return _panel(coupled_paths(np.full(len(COUPLED_NAMES), _LEVEL), 1, steps, rng)[0], list(COUPLED_NAMES), "h")


def pipes(steps: int, rng: np.random.Generator) -> Panel:
    """The pipe system of the flow paper's section 5.1, with the delays that its Figure 5 implies.

    S0 at t is divided by the valves at t + 1 into S1 and S2, which join in S3 at t + 2. The noise has
    standard deviation 0.1.
    """
    source = 3 + rng.gamma(1, 0.2, steps + 2)
    valves = rng.beta(0.5, 0.5, (steps + 1, 2))
    branches = valves / valves.sum(1, keepdims=True) * source[:-1, None] + rng.normal(0, 0.1, (steps + 1, 2))
    outlet = branches[:-1].sum(1) + rng.normal(0, 0.1, steps)
    values = np.column_stack([valves[1:], source[2:], branches[1:], outlet])
    return _panel(values, ["v1", "v2", "s0", "s1", "s2", "s3"], "D")


def _weekly_levels(steps: int, rng: np.random.Generator) -> np.ndarray:
    """Two series that each read one of seven slowly drifting levels by the day of the week, from a Monday.

    A run longer than the paper's 120 steps drifts more slowly, so that the levels stray no further than there.
    """
    states = _DAY_MEANS[:, None] + rng.normal(0, np.sqrt(1e-3 * min(1, 120 / steps)), (steps, 7, 2)).cumsum(0)
    return states[np.arange(steps), np.arange(steps) % 7]


def _arc(steps: int, rng: np.random.Generator) -> np.ndarray:
    along = rng.uniform(-np.pi, np.pi, steps)
    return np.column_stack([along, 3 * np.cos(along)])


def s1(steps: int, rng: np.random.Generator) -> Panel:
    """The NKF paper's first example (appendix C.1.1). The noise is uniform in one series, and its cosine in the other.

    The paper gives the noises' shapes but not their sizes, which are chosen here.
    """
    return _panel(_weekly_levels(steps, rng) + _arc(steps, rng), ["y1", "y2"], "D")


def s2(steps: int, rng: np.random.Generator) -> Panel:
    """Its second example: the levels x, y become x y and x + y, and the noise is an arc, two clusters or a line."""
    levels, day_means = _weekly_levels(steps, rng), _DAY_MEANS[np.arange(steps) % 7, None]
    clusters = rng.choice([-2.0, 2.0], (steps, 1)) * [1, -1] + rng.normal(0, 0.3, (steps, 2))
    line = rng.uniform(-3, 3, (steps, 1)) * [1, 1]
    noise = np.select([day_means < 0, day_means == 0], [_arc(steps, rng), clusters], line)
    return _panel(np.column_stack([levels.prod(1), levels.sum(1)]) + noise, ["y1", "y2"], "D")


SIMULATORS: dict[str, Callable[..., Panel]] = {"coupled": coupled, "demo": demo, "pipes": pipes, "s1": s1, "s2": s2}
