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
        return baseline._replace(
            median=self.restored(baseline.median.T).T,
            offsets=baseline.offsets * self.factors.T[..., None].astype(np.float32),
            zero_chance=np.where(self.factors.T == 0, 1, baseline.zero_chance),
        )

    def of_aggregates(self, aggregates: Prediction, series: Prediction, summing: sparse.csr_array) -> Prediction:
        """The `aggregates` were predicted without any effect, and the `series` with theirs.

        An aggregate keeps its distance from the sum of its members, scaled by the mean of their factors.
        """
        factors, means = self.factors.T, series.means
        is_open = factors > 0
        plain = np.divide(means - self.terms.T, factors, out=np.zeros_like(means), where=is_open)
        sizes = summing @ np.abs(plain)
        ratio = np.divide(summing @ (np.abs(plain) * factors), sizes, out=np.ones_like(sizes), where=sizes > 0)
        # A closed member's baseline is in the aggregate's forecast and not in the sum, so the two cannot be compared.
        distance = np.where(summing @ ~is_open > 0, 0, aggregates.median - summing @ plain)
        of_open = np.divide(sizes, np.abs(aggregates.median), out=np.ones_like(sizes), where=aggregates.median != 0)
        ratio = np.where(summing @ ~is_open > 0, ratio * of_open.clip(max=1), ratio)
        median = summing @ means + ratio * distance
        return aggregates._replace(median=median, offsets=aggregates.offsets * ratio[..., None].astype(np.float32))
