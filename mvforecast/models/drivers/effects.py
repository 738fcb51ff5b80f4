"""The effects of known covariates, such as promotions and holidays, found by regression for each series.

A model reads a history with these effects taken out, and they are put back into its forecast. For a series that
is never negative an effect is a factor, 1 + x·β, so that zeros stay zeros; for any other it is a term, size × x·β.
Each series' β is shrunk towards the panel's, which is all that a series with few rows or none has to go by.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import torch
from scipy.ndimage import uniform_filter1d

from mvforecast.data.panel import Panel, observed_mean
from mvforecast.data.schema import Schema

# A covariate with more categories than this is left to the model.
MOST_CATEGORIES = 150
# Under this factor a row says too little about the usual level, as on a day when a shop is shut.
FAINT = 0.3
CHUNK_CELLS = 20_000_000
POOLED_SERIES = 1000


def design(panel: Panel, schema: Schema) -> np.ndarray:
    """[time, series or 1, regressor]: standardized numbers and indicators of categories, NaN where unknown."""
    parts = [np.zeros((len(panel), 1, 0), np.float32)]
    for covariate, described in zip(panel.covariates, schema.covariates, strict=False):
        values = covariate.values[..., None]
        if covariate.scope == "static":
            continue
        if described.categories is None:
            parts.append(((values - described.mean) / described.deviation).clip(-30, 30))
        elif len(described.categories) <= MOST_CATEGORIES:
            is_known = values >= 0
            parts.append(np.where(is_known, values == np.arange(len(described.categories)), np.nan))
    series = max(part.shape[1] for part in parts)
    return np.concatenate(
        [np.broadcast_to(part, (len(panel), series, part.shape[2])) for part in parts], -1, dtype="f4"
    )


@dataclass(frozen=True)
class Effects:
    usual: np.ndarray  # [regressor]: the mean of each
    coefficients: np.ndarray  # [series, regressor]
    pooled: np.ndarray  # [regressor]: the panel's coefficients
    sizes: np.ndarray  # [series]: what a term is measured in, or 0 where the effect is a factor

    @classmethod
    def fit(cls, train: Panel, schema: Schema, period: int) -> Self | None:
        """None without a covariate that changes over time."""
        sample = np.unique(np.linspace(0, len(train.names) - 1, POOLED_SERIES).astype(int))
        regressors = design(train.columns(sample[:20]), schema)
        count = regressors.shape[-1]
        if count == 0:
            return None
        usual = observed_mean(regressors.reshape(-1, count).astype(np.float64))
        spread = np.sqrt(observed_mean((train.values - observed_mean(train.values)) ** 2))
        sizes = np.where((train.values < 0).any(0), spread, 0)
        chunk = max(1, CHUNK_CELLS // (len(train) * count))
        effects = cls(usual, np.zeros((len(train.names), count)), np.zeros(count), sizes)

        def equations(columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return _normal_equations(train.columns(columns), schema, effects.of_series(columns), period)

        # The second pass measures the level with the first pass's effects taken out.
        for _ in range(2):
            pooled_gram, pooled_moment = np.zeros((count, count)), np.zeros(count)
            for columns in _chunks(sample, chunk):
                gram, moment = equations(columns)
                pooled_gram, pooled_moment = pooled_gram + gram.sum(0), pooled_moment + moment.sum(0)
            # Series share their shocks, so a panel is worth far fewer independent series than it has.
            worth = len(sample) ** -0.7
            pooled = np.linalg.solve(worth * pooled_gram + 4 * np.eye(count), worth * pooled_moment)
            precision = 1 / (0.03**2 + (0.6 * pooled) ** 2)
            coefficients = np.empty_like(effects.coefficients)
            for columns in _chunks(np.arange(len(train.names)), chunk):
                gram, moment = equations(columns)
                solved = np.linalg.solve(gram + np.diag(precision), (moment + precision * pooled)[..., None])
                coefficients[columns] = solved[..., 0]
            effects = cls(usual, coefficients, pooled, sizes)
        return effects

    def of_series(self, columns: np.ndarray) -> "Effects":
        """A column of -1 is a series that training never met."""
        known = columns >= 0
        coefficients = np.where(known[:, None], self.coefficients[columns], self.pooled)
        return Effects(self.usual, coefficients, self.pooled, self.sizes[columns] * known)

    def on(self, panel: Panel, schema: Schema) -> np.ndarray:
        """[time, series]: x·β."""
        regressors = np.nan_to_num(design(panel, schema) - self.usual)
        if regressors.shape[1] == 1:
            return regressors[:, 0] @ self.coefficients.T
        return np.einsum("tsr,sr->ts", regressors, self.coefficients)

    def factors(self, effect: np.ndarray) -> np.ndarray:
        return np.where(self.sizes == 0, (1 + effect).clip(min=0.01), 1)

    def removed(self, values: np.ndarray, effect: np.ndarray) -> np.ndarray:
        """[time, series] as it would have been with usual covariates."""
        factors = self.factors(effect)
        return np.where(factors < FAINT, np.nan, values / factors - self.sizes * effect)

    def restored(self, values: np.ndarray, effect: np.ndarray) -> np.ndarray:
        """The inverse of `removed`, for [..., time, series]."""
        return values * self.factors(effect) + self.sizes * effect

    def state(self) -> dict[str, Any]:
        return {name: torch.tensor(array) for name, array in vars(self).items()}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        return cls(**{name: tensor.numpy() for name, tensor in state.items()})


def _chunks(columns: np.ndarray, size: int) -> list[np.ndarray]:
    return np.array_split(columns, -(-len(columns) // size))


def _normal_equations(panel: Panel, schema: Schema, so_far: Effects, period: int) -> tuple[np.ndarray, np.ndarray]:
    """XᵀX [series, regressor, regressor] and Xᵀy [series, regressor], each over the variance of the noise.

    The level and the short season are taken out of both sides, because the model accounts for them.
    """
    width = 2 * (max(8 * period, 24) // 2) + 1
    seen = panel.observed
    values = np.nan_to_num(panel.values)
    effect = so_far.on(panel, schema)
    is_factor = so_far.sizes == 0
    level = _moving_mean(values, seen, width) / _moving_mean(so_far.factors(effect), seen, width).clip(min=0.01)
    seen = seen & (~is_factor | (level > 0.05 * observed_mean(panel.values)))
    relative = values / np.where(is_factor, level, so_far.sizes).clip(min=1e-300) * seen

    def irregular(columns: np.ndarray, known: np.ndarray) -> np.ndarray:
        columns = (columns - _moving_mean(columns, known, width)) * known
        for phase in range(min(period, len(columns))):
            rows = slice(phase, None, period)
            columns[rows] -= columns[rows].sum(0) / known[rows].sum(0).clip(min=1) * known[rows]
        return columns

    regressors = np.nan_to_num(design(panel, schema) - so_far.usual).astype(np.float32)
    known = np.ones((len(panel), 1, 1), bool) if regressors.shape[1] == 1 else seen[..., None]
    regressors = (irregular(regressors, known) * seen[..., None]).transpose(1, 0, 2)
    target = irregular(relative, seen).T
    left = target - np.einsum("str,sr->st", regressors, so_far.coefficients)
    count = seen.sum(0).clip(min=1)
    variance = (left**2).sum(1) / count + 1e-4 + 0.1 / count
    # Noise that lasts from one row to the next is worth fewer rows.
    lasting = ((left[:, 1:] * left[:, :-1]).sum(1) / count / variance).clip(0, 0.95)
    variance = variance * (1 + lasting) / (1 - lasting)
    gram = regressors.transpose(0, 2, 1) @ regressors
    return gram / variance[:, None, None], np.einsum("str,st->sr", regressors, target) / variance[:, None]


def _moving_mean(values: np.ndarray, seen: np.ndarray, width: int) -> np.ndarray:
    sums, counts = (uniform_filter1d(part, width, 0, mode="constant") for part in (values * seen, 1.0 * seen))
    return (sums / counts.clip(min=0.5 / width)).astype(values.dtype)
