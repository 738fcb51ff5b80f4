"""What a model says of each cell of a window, and of what ties the cells together."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

LEVELS = (0.003, 0.01, 0.025, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.975, 0.99, 0.997)
MEDIAN = LEVELS.index(0.5)
# The quantiles whose distance measures a forecast's spread.
LOW, HIGH = LEVELS.index(0.1), LEVELS.index(0.9)


class Prediction(NamedTuple):
    """In the data's units. A quantile is `median` + `offsets`."""

    median: np.ndarray  # [series, step], float64
    offsets: np.ndarray  # [series, step, level]
    zero_chance: np.ndarray  # [series, step]: 0 unless the series has been zero and never less; 1 if it was only that
    persistence: np.ndarray  # [series, step, process]
    changes: np.ndarray  # [series, 2, change]: recent changes over one step and over several, of unit length or 0

    @property
    def deviations(self) -> np.ndarray:
        """[series, step]: the standard deviation of a Gaussian with the same central 80%, or 0 for a certain zero."""
        widths = self.offsets[..., HIGH].astype(np.float64) - self.offsets[..., LOW]
        return widths / (2 * ndtri(LEVELS[HIGH])) * np.sqrt(1 - self.zero_chance)

    @property
    def means(self) -> np.ndarray:
        """[series, step], by the trapezoidal rule, with the levels under the chance of a zero at zero."""
        weights = np.diff([0, *np.convolve(LEVELS, [0.5, 0.5], "valid"), 1])
        quantiles = self.median[..., None] + self.offsets
        return np.where(np.array(LEVELS) < self.zero_chance[..., None], 0, quantiles) @ weights

    def with_spread_times(self, factor: float) -> "Prediction":
        return self._replace(offsets=self.offsets * np.float32(factor))

    def at_steps(self, steps: np.ndarray) -> "Prediction":
        return Prediction._make([*(part[:, steps] for part in self[:-1]), self.changes])

    def of_series(self, columns: np.ndarray | slice) -> "Prediction":
        return Prediction(*(part[columns] for part in self))
