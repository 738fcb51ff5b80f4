"""The random choices behind one simulated panel. Arrays are [series, time], or [series, 1] for a size."""

from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

FACTORS = 3


class Rhythm(NamedTuple):
    """How the rows of a simulated panel are spaced: the steps in a day, a week and a year, or 0 for no such season."""

    day: int = 0
    week: int = 0
    year: float = 0

    @property
    def pace(self) -> float:
        """How many steps slow things take, relative to daily data."""
        return self.day**0.7 if self.day else 1.0

    @property
    def coarse(self) -> bool:
        """Whether a step is a month or more, so that trends outweigh noise."""
        return not self.day and not self.week and self.year < 30


class PanelDraws:
    """Draws for a panel whose series are alike to a random degree.

    `kinship` is the usual share of a random process that the series have in common. `variety` is how much the
    sizes of their components differ, on a log scale.
    """

    def __init__(self, rng: np.random.Generator, series: int, steps: int) -> None:
        self.rng, self.series, self.steps = rng, series, steps
        self.time = np.arange(steps)
        self.kinship = rng.beta(1.2, 1.2)
        self.variety = self.between(0.15, 1.0)
        loadings = rng.normal(size=(series, FACTORS)) * self.between(0.1, 1.2)
        loadings[:, 0] += 1
        self.loadings = (loadings / np.linalg.norm(loadings, axis=1, keepdims=True)).astype(np.float32)

    def chance(self, probability: float) -> bool:
        return self.rng.random() < probability

    def uniform(self, low: float, high: float) -> float:
        return self.rng.uniform(low, high)

    def between(self, low: float, high: float) -> float:
        """Draw a log-uniform number."""
        return float(np.exp(self.rng.uniform(np.log(low), np.log(high))))

    def sizes(self, low: float, high: float) -> np.ndarray:
        """Return a size for each series, scattered around one that is log-uniform."""
        scatter = np.exp(self.variety * self.rng.normal(size=(self.series, 1)))
        return (self.between(low, high) * scatter).astype(np.float32)

    def around(self, centre: float, deviation: float) -> np.ndarray:
        return self.rng.normal(centre, deviation, (self.series, 1)).astype(np.float32)

    def related(self, draws: np.ndarray, kinship: float | None = None) -> np.ndarray:
        """Mix [FACTORS + series, ...] independent draws into one for each series, with part of it shared."""
        usual = self.kinship if kinship is None else kinship
        shared = float(np.clip(usual + self.rng.normal(0, 0.15), 0, 0.99))
        return shared**0.5 * (self.loadings @ draws[:FACTORS]) + (1 - shared) ** 0.5 * draws[FACTORS:]

    def shocks(self, tails: float = 0.0, kinship: float | None = None, steps: int | None = None) -> np.ndarray:
        """Return white noise of about unit size. `tails` is the deviation of the logarithm of each draw's scale."""
        shape = (FACTORS + self.series, steps or self.steps)
        draws = self.rng.standard_normal(shape, dtype=np.float32)
        if tails > 0.1:
            draws *= np.exp(tails * self.rng.standard_normal(shape, dtype=np.float32) - tails**2 / 2)
        return self.related(draws, kinship)

    def events(self, rate: float, kinship: float | None = None) -> np.ndarray:
        """Return 1 at `rate` of the steps and 0 elsewhere. Some events strike most of the series at once."""
        shared = (self.kinship if kinship is None else kinship) * self.rng.random()
        chances = rate * (1 - shared) + 0.85 * (self.rng.random(self.steps) < rate * shared)
        return (self.rng.random((self.series, self.steps), dtype=np.float32) < chances).astype(np.float32)

    def wander(self, memory: float, tails: float = 0.0, kinship: float | None = None) -> np.ndarray:
        """Return a stationary AR(1) of about unit size, which forgets in `memory` steps."""
        keep = np.exp(-1 / memory)
        shocks = self.shocks(tails, kinship)
        shocks[:, 1:] *= np.sqrt(1 - keep**2)
        return fading(shocks, memory)

    def swell(self, memory: float, kinship: float | None = None) -> np.ndarray:
        """Return a smooth process of about unit size: noise at knots `memory` steps apart, joined without corners."""
        position = (self.time / memory + self.rng.random()).astype(np.float32)
        knot = position.astype(int)
        knots = self.shocks(0, kinship, knot[-1] + 3)
        part = position - np.floor(position)
        # The quadratic B-spline.
        before, after = (1 - part) ** 2 / 2, part**2 / 2
        return 1.35 * (before * knots[:, knot] + (1 - before - after) * knots[:, knot + 1] + after * knots[:, knot + 2])

    def held(self, changes: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Return `values`, each kept from one step at which `changes` is 1 to the next."""
        latest = np.maximum.accumulate(np.where(changes > 0, self.time, 0), axis=1)
        return np.take_along_axis(values, latest, 1)


def lagging(values: np.ndarray, memory: float) -> np.ndarray:
    """Return `values` as something with inertia follows them."""
    start = values[:, :1]
    return start + (1 - np.exp(-1 / memory)) * fading(values - start, memory)


def fading(impulses: np.ndarray, memory: float) -> np.ndarray:
    """Each impulse decays by a factor of e in `memory` steps."""
    return lfilter(np.ones(1, np.float32), np.array([1, -np.exp(-1 / memory)], np.float32), impulses, axis=1)
