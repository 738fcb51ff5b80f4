"""Series as the response of a regression with a log link, or with none where they go negative."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.special import ndtri

from mvforecast.data.panel import observed_mean
from mvforecast.models.drivers.smoothing import Smoother

# Residuals beyond this many standard deviations get Huber's weights.
OUTLYING = 2.5
# A series with more zeros than this for each other value gets none.
INTERMITTENT = 0.25
# Its seasons are shrunk towards none, which is worth so many sales.
SEASON_EVENTS = 8.0
TAIL_SHARE = 0.004
MOST_AUTOCORRELATION = 0.95
# The share of the noise's autocorrelation that is taken out. All of it would fit the change from one row to the next,
# where a forecast needs that over a horizon.
PREWHITENED = 0.5


def sizes_of_terms(values: np.ndarray) -> np.ndarray:
    """[series]: the unit of the effects that are added to a series with negative values, and 0 for the others."""
    return np.where((values < 0).any(0), observed_mean(np.abs(values)), 0)


class Equations(NamedTuple):
    """Each series' log likelihood is β · `moment` − β · `gram` · β / 2."""

    gram: np.ndarray  # [series, regressor, regressor]
    moment: np.ndarray  # [series, regressor]


class Response:
    """Iteratively reweighted least squares for log(y + c) = log(baseline × exp(x·β) + c) + AR(1) noise.

    Transforming both sides (Carroll and Ruppert 1984, https://doi.org/10.1080/01621459.1984.10478052) keeps the effects
    exact factors. c is the variance over the mean, which is about 1 for sparse counts and negligible for smooth series.
    The baseline is smoothed out of both sides (Speckman 1988, https://doi.org/10.1111/j.2517-6161.1988.tb01738.x).
    """

    def __init__(self, values: np.ndarray, smoother: Smoother, recency: np.ndarray) -> None:
        """`values` is [time, series], and `recency` [time] weighs the rows."""
        self.smoother, self.recency = smoother, recency[:, None].astype(np.float32)
        self.is_factor = sizes_of_terms(values) == 0
        sizes = sizes_of_terms(values)
        tamed = np.minimum(values, _high_values(values))
        sizes = np.where(self.is_factor, observed_mean(tamed), sizes)
        scaled, tamed = (each / np.where(sizes > 0, sizes, 1) for each in (values, tamed))
        self.shift = (observed_mean((tamed - 1) ** 2) + 1e-4).astype(np.float32)
        # Every sale of an intermittent series would be an outlier.
        self.outlying = np.where((values == 0).sum(0) > INTERMITTENT * (values > 0).sum(0), 100, OUTLYING).astype("f4")
        # Among nothing but zeros, as before a launch, no factor can be seen.
        self.seen = ~np.isnan(values) & maximum_filter1d(np.abs(values) > 0, smoother.width, 0)
        self.values = np.nan_to_num(scaled).astype(np.float32)
        self.fitted = np.log((self.values.clip(min=0) + 1) / 2)
        self.huber = np.ones_like(self.values)
        # A row of an intermittent series has a weight of about 1 / c², and a noise variance of about 1 / c.
        self.prior_weight = np.where(self.outlying > OUTLYING, SEASON_EVENTS * self.shift / (1 + self.shift) ** 2, 0)

    def linearize(self, effect: np.ndarray) -> None:
        """About the latest fit, whose x·β is `effect`."""
        mean = np.exp(self.fitted.clip(-12, 12))
        slope = mean / (mean + self.shift)
        miss = np.log((self.values.clip(min=0) + self.shift) / (mean + self.shift))
        self.working = np.where(self.is_factor, self.fitted + (miss / slope).clip(-30, 30), self.values)
        self.roots = np.where(self.is_factor, slope, 1) * self.seen
        self.irregular = self.smoother.irregular(self.working - effect, self.roots**2 * self.huber, self.prior_weight)

    def settle(self, change: np.ndarray | float) -> None:
        """The irregular part of x·β has grown by `change`."""
        self.irregular -= change
        self.fitted = np.where(self.seen, self.working - self.irregular, 0)
        self.huber = 1 / (np.abs(self.scores()) / self.outlying).clip(min=1)

    def scores(self) -> np.ndarray:
        """[time, series]: the residuals over their standard deviation, 0 in gaps."""
        return self.roots * self.irregular / np.sqrt(self.noise_variance())

    def noise_variance(self) -> np.ndarray:
        """[series], of the winsorized residuals."""
        return self._variance(self.roots * self.irregular * self.huber)

    def _variance(self, residuals: np.ndarray) -> np.ndarray:
        """[series]. Rows in which a series is all but zero say nothing of it."""
        weights, rows = self.roots**2 * self.recency, self.seen.sum(0)
        mean_square = (weights * residuals**2).sum(0) / weights.sum(0).clip(min=1e-12)
        return ((mean_square + 1e-3 / rows.clip(min=1) ** 2) / self.smoother.share_left(rows)).astype(np.float32)

    def equations(self, regressors: np.ndarray, coefficients: np.ndarray, support: np.ndarray) -> Equations:
        """About `coefficients` [series, regressor], for the irregular part of x, [series or 1, time, regressor].

        `support` [series, regressor] is the number of rows that each rests on.
        """
        roots = self.roots * np.sqrt(self.huber)
        residuals = roots * self.irregular
        lasting = PREWHITENED * _autocorrelation(self.roots * self.huber * self.irregular)
        # Cochrane and Orcutt's transformation.
        residuals[1:] -= lasting * residuals[:-1] * self.seen[1:]
        left = _autocorrelation(residuals)
        scale = np.sqrt(self.recency / (self._variance(residuals) * (1 + left) / (1 - left)))
        whitened = regressors * (roots * scale).T[..., None]
        whitened[:, 1:] -= regressors[:, :-1] * (lasting * roots[:-1] * self.seen[1:] * scale[1:]).T[..., None]
        gram = (whitened.swapaxes(1, 2) @ whitened).astype(np.float64)
        score = ((residuals * scale).T[:, None] @ whitened)[:, 0]
        moment = score + (gram @ coefficients[..., None])[..., 0]
        # The estimates' covariance, the inverse of the Gram matrix, gains a diagonal.
        gained = self._excess_variance(support) / gram.diagonal(0, 1, 2).clip(min=1e-9)
        solved = np.linalg.solve(np.eye(gram.shape[1]) + gram * gained[:, None], np.dstack([gram, moment]))
        return Equations(solved[..., :-1], solved[..., -1])

    def _excess_variance(self, support: np.ndarray) -> np.ndarray:
        """As a share of an estimate's. A mean of many rows is Gaussian, but one of a few has the noise's tails."""
        rank = max(2, round(TAIL_SHARE * len(self.seen)))
        tails = np.partition(np.abs(self.scores()), -rank, 0)[-rank] / -ndtri(TAIL_SHARE / 2)
        return (tails[:, None] ** 2 - 1).clip(min=0) / support.clip(min=1)

    def design_effect(self) -> float:
        """How many series say only as much as one independent one, because they share their shocks."""
        scores = self.scores().clip(-OUTLYING, OUTLYING)
        return max(1.0, float((scores.sum(1) ** 2).sum() / ((scores**2).sum() or 1)))


def _autocorrelation(residuals: np.ndarray) -> np.ndarray:
    products = (residuals[1:] * residuals[:-1]).sum(0)
    return (products / (residuals**2).sum(0).clip(min=1e-30)).clip(0, MOST_AUTOCORRELATION)


def _high_values(values: np.ndarray) -> np.ndarray:
    """[series]: the 95% quantile of those above zero."""
    ordered = np.sort(np.nan_to_num(values), 0)
    return np.take_along_axis(ordered, -1 - (ordered > 0).sum(0, keepdims=True) // 20, 0)[0]
