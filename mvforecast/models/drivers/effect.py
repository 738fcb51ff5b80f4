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

    def of_aggregates(self, aggregates: Prediction, series: Prediction, summing: sparse.csr_array) -> Prediction:
        """The `aggregates` were predicted without any effect, and the `series` with theirs.

        An aggregate keeps its distance from the sum of its members, scaled by the mean of their factors.
        """
        factors, means = self.factors.T, series.means
        if_open = series._replace(zero_chance=np.where(factors > 0, series.zero_chance, 0)).means
        plain = (if_open - self.terms.T) / np.where(factors > 0, factors, 1)
        sizes = summing @ np.abs(plain)
        ratio = np.divide(summing @ (np.abs(plain) * factors), sizes, out=np.ones_like(sizes), where=sizes > 0)
        median = summing @ means + ratio * (aggregates.median - summing @ plain)
        return aggregates._replace(median=median, offsets=aggregates.offsets * ratio[..., None].astype(np.float32))
