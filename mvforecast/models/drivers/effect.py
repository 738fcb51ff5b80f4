"""What the drivers do to each cell of a panel."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from mvforecast.models.joint.prediction import Prediction


class Effect(NamedTuple):
    """value = baseline × `factors` + `terms`. Each is [time, series]."""

    # The regression's linear predictor, as far as the covariates are within the ranges that it was fitted on.
    linear: np.ndarray
    factors: np.ndarray
    terms: np.ndarray
    # Where a value says too little about the baseline, as on a day when a shop is shut.
    is_hidden: np.ndarray

    def rows(self, start: int | None = None, stop: int | None = None) -> "Effect":
        return Effect(*(part[start:stop] for part in self))

    def removed(self, values: np.ndarray) -> np.ndarray:
        """[time, series] as it would have been with the drivers at their usual values."""
        return np.where(self.is_hidden, np.nan, values / np.where(self.is_hidden, 1, self.factors) - self.terms)

    def restored(self, values: np.ndarray) -> np.ndarray:
        """The inverse of `removed`, for [..., time, series]."""
        return values * self.factors + self.terms

    def of_series(self, baseline: Prediction) -> Prediction:
        """A closed cell is a certain zero, and keeps the baseline's quantiles for the aggregates' sake."""
        is_open = self.factors.T > 0
        factors = np.where(is_open, self.factors.T, 1)
        return baseline._replace(
            median=baseline.median * factors + self.terms.T,
            offsets=baseline.offsets * factors[..., None].astype(np.float32),
            zero_chance=np.where(is_open, baseline.zero_chance, 1),
        )

    def sums(self, series: Prediction, summing: sparse.csr_array) -> np.ndarray:
        """[4, step, aggregate], for `with_effects`. The `series` were predicted with their effects."""
        factors = self.factors.T
        if_open = series._replace(zero_chance=np.where(factors > 0, series.zero_chance, 0)).means
        plain = (if_open - self.terms.T) / np.where(factors > 0, factors, 1)
        return np.stack([(summing @ each).T for each in (series.means, plain, np.abs(plain), np.abs(plain) * factors)])


def with_effects(aggregates: Prediction, sums: np.ndarray) -> Prediction:
    """The `aggregates` were predicted without any effect.

    Each keeps its distance from the sum of its members, scaled by the mean of their factors.
    """
    means, plain, sizes, scaled_sizes = sums.swapaxes(1, 2)
    ratio = np.divide(scaled_sizes, sizes, out=np.ones_like(sizes), where=sizes > 0)
    median = means + ratio * (aggregates.median - plain)
    return aggregates._replace(median=median, offsets=aggregates.offsets * ratio[..., None].astype(np.float32))
