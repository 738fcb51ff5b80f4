"""What the curves miss, from the latest rows: a Gaussian process over the covariates and time.

Curves are fitted once, on years of rows. Covariates also act together, and in ways that change from month to month, as
wind and load do on the price of power. For a few series, each forecast can afford a regression of its own
(Rasmussen and Williams 2006, https://gaussianprocess.org/gpml, chapters 2 and 5).
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import torch
from scipy.special import ndtri
from torch import Tensor

from mvforecast.data.panel import Panel, observed_mean
from mvforecast.data.split import Query
from mvforecast.models.base import FitContext
from mvforecast.planner.models.drivers.fitted import Drivers
from mvforecast.planner.models.drivers.second_estimate import (
    SecondEstimate,
    covariates_for,
    inputs_of,
    without_other_drivers,
)
from mvforecast.planner.models.joint.prediction import LEVELS

FEWEST_ROWS, MOST_ROWS = 200, 1344
# The kernel is learned from so many stretches of the latest rows, one in each step.
STRETCHES, STRETCH_ROWS, STEPS = 6, 512, 36
JITTER = 2e-3
# It gives the values a variance of about 1, once their tails have been drawn in.
ASINH_SCALE = 1.3


class Kernel(NamedTuple):
    """Variances, and lengths in rows or in the covariates' standard deviations. Learning starts from these."""

    of_covariates: float | Tensor = 1.0
    covariates_memory: float | Tensor = 1000.0
    of_level: float | Tensor = 0.1
    level_memory: float | Tensor = 200.0
    of_short_term: float | Tensor = 0.1
    short_term_memory: float | Tensor = 6.0
    of_season: float | Tensor = 0.2
    season_memory: float | Tensor = 200.0
    of_last_season: float | Tensor = 0.05
    last_seasons: float | Tensor = 1.0
    of_long_season: float | Tensor = 0.1
    season_width: float | Tensor = 0.3
    long_season_width: float | Tensor = 0.3
    of_noise: float | Tensor = 0.02


class _Stretch(NamedTuple):
    """One series' observed rows and then the steps ahead, with its values standardized and their tails drawn in."""

    times: Tensor
    inputs: Tensor  # [row, covariate]
    values: Tensor  # [observed row]
    centre: float
    scale: float

    @classmethod
    def of(cls, values: np.ndarray, inputs: np.ndarray) -> Self | None:
        """`inputs` may have more rows than `values`. None for a series that is short or constant."""
        seen = np.flatnonzero(~np.isnan(values))
        if len(seen) < FEWEST_ROWS // 4 or not np.ptp(values[seen]):
            return None
        deviations = inputs - observed_mean(inputs[seen])
        spreads = np.sqrt(observed_mean(deviations[seen] ** 2))
        varies = spreads > 1e-9 * np.fmax.reduce(np.abs(deviations))
        standardized = np.nan_to_num(deviations / np.where(varies, spreads, np.inf))
        times = np.r_[seen, len(values) : len(inputs)]
        centre = float(np.median(values[seen]))
        distances = np.abs(values[seen] - centre)
        scale = 2 * float(max(np.median(distances), distances.mean() / 4))
        transformed = ASINH_SCALE * np.arcsinh((values[seen] - centre) / scale)
        return cls(torch.tensor(times), torch.tensor(standardized[times]), torch.tensor(transformed), centre, scale)


@dataclass(frozen=True, eq=False)
class GaussianProcess(SecondEstimate):
    periods: tuple[int, ...]
    # The logs of the `Kernel`'s fields, and then of each covariate's length.
    parameters: tuple[float, ...]

    @classmethod
    def fit(
        cls, train: Panel, drivers: Drivers, periods: tuple[int, ...], horizon: int, job: FitContext, stage: str
    ) -> Self | None:
        """Fit the process by maximum marginal likelihood.

        None for a short history, and where no second estimate is tried.
        """
        if len(train) < FEWEST_ROWS or not (names := covariates_for(train, drivers, horizon)):
            return None
        start = torch.tensor([*Kernel(), *[3.0] * len(names)], dtype=torch.float64).log()
        process = cls(names, periods, tuple(start.tolist()))
        recent, _ = without_other_drivers(train.rows(max(0, len(train) - STRETCHES * STRETCH_ROWS)), drivers, names)
        ends = range(len(recent), FEWEST_ROWS - 1, -STRETCH_ROWS)
        panels = [recent.rows(max(0, end - STRETCH_ROWS), end) for end in ends]
        columns = sorted(range(len(train.names)), key=train.names.__getitem__)
        found = (process._stretch(panel, column, len(panel)) for panel in panels for column in columns)
        if not (stretches := [each for each in found if each]):
            return None
        parameters = start.clone().requires_grad_()
        optimizer = torch.optim.Adam([parameters], 0.15)
        for step in range(STEPS):
            stretch = stretches[step % len(stretches)]
            root = torch.linalg.cholesky(process._covariance(parameters, stretch))
            whitened = torch.linalg.solve_triangular(root, stretch.values[:, None], upper=False)
            optimizer.zero_grad()
            (whitened.square().sum() / 2 + root.diagonal().log().sum()).backward()
            optimizer.step()
        return cls(names, periods, tuple(parameters.tolist()))

    def quantiles(self, query: Query, drivers: Drivers | None) -> np.ndarray:
        rows, parameters = min(len(query.history), MOST_ROWS), torch.tensor(self.parameters, dtype=torch.float64)
        whole, effect = without_other_drivers(query.tail(rows), drivers, self.covariates)
        quantiles = np.full((len(LEVELS), *query.future.values.shape), np.nan)
        last = None
        for column in range(len(whole.names)):
            if not (stretch := self._stretch(whole, column, rows)):
                continue
            # Series with the same covariates and gaps share all the work.
            if last is None or not (stretch.times.equal(last.times) and stretch.inputs.equal(last.inputs)):
                covariance, known, last = self._covariance(parameters, stretch), len(stretch.values), stretch
                root = torch.linalg.cholesky(covariance[:known, :known])
                links = torch.linalg.solve_triangular(root, covariance[:known, known:], upper=False)
                deviations = (covariance.diagonal()[known:] - links.square().sum(0)).sqrt().numpy()
            means = (links.T @ torch.linalg.solve_triangular(root, stretch.values[:, None], upper=False))[:, 0]
            transformed = means.numpy() + np.outer(ndtri(LEVELS), deviations)
            quantiles[..., column] = stretch.centre + stretch.scale * np.sinh(transformed / ASINH_SCALE)
        return (effect.rows(rows).restored(quantiles) if effect else quantiles).T

    def _stretch(self, panel: Panel, column: int, rows: int) -> _Stretch | None:
        return _Stretch.of(panel.values[:rows, column], inputs_of(panel, self.covariates, column))

    def _covariance(self, parameters: Tensor, stretch: _Stretch) -> Tensor:
        """Return a Matérn kernel of the covariates that fades with time, beside a level, short-term
        variation, seasons and noise.
        """
        kernel, lengths = Kernel(*parameters[: len(Kernel._fields)].exp()), parameters[len(Kernel._fields) :].exp()
        lags = torch.arange(int(stretch.times[-1]) + 1, dtype=torch.float64)

        def fading(memory: float | Tensor) -> Tensor:
            return (-lags / memory).exp()

        def periodic(period: int, width: float | Tensor) -> Tensor:
            return (-2 * (math.pi * lags / period).sin().square() / width).exp()

        by_lag = kernel.of_level * fading(kernel.level_memory) + kernel.of_short_term * fading(kernel.short_term_memory)
        by_lag = by_lag + (kernel.of_noise + JITTER) * (lags == 0)
        if self.periods:
            strength = kernel.of_season * fading(kernel.season_memory)
            strength = strength + kernel.of_last_season * fading(self.periods[0] * kernel.last_seasons)
            for period in self.periods[1:]:
                strength = strength + kernel.of_long_season * periodic(period, kernel.long_season_width)
            by_lag = by_lag + strength * periodic(self.periods[0], kernel.season_width)
        apart, scaled = (stretch.times[:, None] - stretch.times).abs(), stretch.inputs / lengths
        distances = math.sqrt(3) * torch.cdist(scaled, scaled)
        alike = (1 + distances) * (-distances - apart / kernel.covariates_memory).exp()
        return kernel.of_covariates * alike + by_lag[apart]
