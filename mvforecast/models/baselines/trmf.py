"""Temporal regularized matrix factorization."""

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt
from scipy.sparse.linalg import LinearOperator, cg

from mvforecast.data.frequency import seasons
from mvforecast.data.schema import Schema
from mvforecast.models.base import FitContext, ModelSettings
from mvforecast.models.baselines.classical import Arrays, Classical
from mvforecast.models.training_rows import require_rows, usable_lags

# The default lags include every step of the shortest season, up to this many.
MOST_RECENT_LAGS = 24
# Steps of conjugate gradients on the factors: in each round of training, and for a new history.
TRAINING_STEPS, REFIT_STEPS = 10, 100
# A new history's factors are fitted over a horizon and this many times the longest lag.
REFIT_LAGS = 3
# In the first guess of those factors, a direction of the loadings weaker than this share of the strongest is ignored.
WEAKEST_LOADING = 1e-3


class TrmfSettings(ModelSettings):
    rank: PositiveInt
    lags: Annotated[tuple[PositiveInt, ...], Field(min_length=1)] | None
    iterations: PositiveInt
    lambda_f: PositiveFloat
    lambda_x: PositiveFloat
    lambda_w: PositiveFloat
    eta: PositiveFloat


class Trmf(Classical):
    """Y ≈ X F with autoregressive factors X, by alternating minimization of

        ‖Y − X F‖² over observed cells + λ_f ‖F‖² + λ_x (Σ_t ‖x_t − Σ_l w_l ∘ x_{t−l}‖² + η ‖X‖²) + λ_w ‖W‖².

    Yu, Rao and Dhillon 2016,
    https://papers.nips.cc/paper/6160-temporal-regularized-matrix-factorization-for-high-dimensional-time-series-prediction

    It departs from its authors' code in these ways:

    - For a new window only the recent factors are fitted again. They train the whole model on for every window.
    - It starts from an SVD, not from random numbers.
    - X has a ridge of its own, λ_x η, where they use one penalty for X and F.
    - The rank and penalties are the same for every data set; they set them for each. Their rank and autoregressive
      penalty are 60 and 125 for Electricity, and 40 and 625 for Traffic.
    - Hourly lags are 1 to 25, 168 and 169; theirs are 1 to 24 and 168 to 191.
    """

    output = "point"
    derived = ("lags",)

    def __init__(self, settings: Mapping[str, Any], schema: Schema) -> None:
        super().__init__(settings, schema)
        self.settings = TrmfSettings.parse(settings, "model")
        periods = seasons(schema.freq)
        recent = range(1, min((*periods, MOST_RECENT_LAGS)) + 1)
        default_lags = (*recent, *periods, *(period + 1 for period in periods))
        self.lags = usable_lags(self.settings.lags or default_lags, schema, 2)
        require_rows(schema, max(self.lags) + 3, self.settings.name, "model.lags")

    def estimate(self, values: np.ndarray, job: FitContext) -> Arrays:
        observed, known = ~np.isnan(values), np.nan_to_num(values)
        rank = min(self.settings.rank, *values.shape)
        scores, sizes, _ = np.linalg.svd(self.without_gaps(values), full_matrices=False)
        factors = scores[:, :rank] * np.sqrt(sizes[:rank])
        for _ in range(self.settings.iterations):
            loadings, weights = self._loadings(factors, known, observed), self._weights(factors)
            factors = self._factors(factors, loadings, weights, known, observed, TRAINING_STEPS)
        return {"loadings": self._loadings(factors, known, observed), "weights": self._weights(factors)}

    def extend(self, values: np.ndarray, horizon: int, samples: int, rng: np.random.Generator) -> np.ndarray:
        """The loadings and weights stay as trained; only the recent factors are fitted to the new history."""
        loadings, weights = self.arrays["loadings"], self.arrays["weights"]
        rows = REFIT_LAGS * max(self.lags) + horizon
        first_guess = self.without_gaps(values, rows)[-rows:] @ np.linalg.pinv(loadings, rcond=WEAKEST_LOADING)
        missing_rows = max(rows - len(values), 0)
        recent = np.pad(values, ((missing_rows, 0), (0, 0)), constant_values=np.nan)[-rows:]
        observed, known = ~np.isnan(recent), np.nan_to_num(recent)
        factors = list(self._factors(first_guess, loadings, weights, known, observed, REFIT_STEPS))
        for _ in range(horizon):
            factors.append(sum(w * factors[-lag] for w, lag in zip(weights, self.lags, strict=True)))
        return (np.array(factors[-horizon:]) @ loadings)[None]

    def _lagged(self, factors: np.ndarray) -> list[np.ndarray]:
        """Views of [time, rank], one per lag, aligned with the rows from the longest lag on."""
        return [factors[max(self.lags) - lag : len(factors) - lag] for lag in self.lags]

    def _loadings(self, factors: np.ndarray, known: np.ndarray, observed: np.ndarray) -> np.ndarray:
        """A ridge regression for each series: [rank, series]."""
        gram = factors.T @ factors + self.settings.lambda_f * np.eye(factors.shape[1])
        products = factors.T @ known
        loadings = np.linalg.solve(gram, products)
        for column in np.flatnonzero(~observed.all(0)):
            unseen = factors[~observed[:, column]]
            loadings[:, column] = np.linalg.solve(gram - unseen.T @ unseen, products[:, column])
        return loadings

    def _weights(self, factors: np.ndarray) -> np.ndarray:
        """A ridge regression for each factor on its own lags: [lag, rank]."""
        inputs = np.stack([lagged.T for lagged in self._lagged(factors)], 1)  # [rank, lag, time]
        targets = factors[max(self.lags) :].T
        ridge = self.settings.lambda_w / self.settings.lambda_x * np.eye(len(self.lags))
        return np.linalg.solve(inputs @ inputs.mT + ridge, inputs @ targets[..., None])[..., 0].T

    def _factors(
        self,
        start: np.ndarray,
        loadings: np.ndarray,
        weights: np.ndarray,
        known: np.ndarray,
        observed: np.ndarray,
        steps: int,
    ) -> np.ndarray:
        """Conjugate gradients on the normal equations for X."""

        def half_hessian_times(flat: np.ndarray) -> np.ndarray:
            factors = flat.reshape(start.shape)
            of_misfit = (factors @ loadings * observed) @ loadings.T
            return (of_misfit + self.settings.lambda_x * self._temporal_gradient(factors, weights)).ravel()

        operator = LinearOperator((start.size, start.size), half_hessian_times, dtype=np.float64)
        solution, _ = cg(operator, (known @ loadings.T).ravel(), start.ravel(), maxiter=steps)
        return solution.reshape(start.shape)

    def _temporal_gradient(self, factors: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Half the gradient in X of Σ_t ‖x_t − Σ_l w_l ∘ x_{t−l}‖² + η ‖X‖²."""
        first = max(self.lags)
        predicted = sum(w * lagged for w, lagged in zip(weights, self._lagged(factors), strict=True))
        error = factors[first:] - predicted
        gradient = self.settings.eta * factors
        gradient[first:] += error
        for w, lagged_gradient in zip(weights, self._lagged(gradient), strict=True):
            lagged_gradient -= w * error
        return gradient

    def summary(self) -> dict[str, Any]:
        return {"rank": len(self.arrays["loadings"])}
