"""The straight-line effects that a run has in place of `Drivers`."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from mvforecast.data.panel import Panel
from mvforecast.data.schema import Schema
from mvforecast.planner.models.drivers.fitted import Effect

MOST_CATEGORIES = 150
FAINT = 0.3


@dataclass(frozen=True, eq=False)
class LinearEffects:
    """A factor, 1 + x·β, where `sizes` is 0, and otherwise a term, size × x·β."""

    schema: Schema
    names: pd.Index
    usual: np.ndarray  # [regressor]: the mean of each
    coefficients: np.ndarray  # [series, regressor]
    pooled: np.ndarray  # [regressor]: the coefficients of a series that training never met
    sizes: np.ndarray  # [series]

    @classmethod
    def from_state(cls, state: dict[str, Any], schema: Schema) -> Self:
        return cls(schema, pd.Index(state["series"]), **{name: each.numpy() for name, each in state["fitted"].items()})

    def on(self, panel: Panel) -> Effect:
        columns = self.names.get_indexer(pd.Index(panel.names))
        coefficients = np.where(columns[:, None] >= 0, self.coefficients[columns], self.pooled)
        sizes = self.sizes[columns] * (columns >= 0)
        regressors = np.nan_to_num(self._design(panel) - self.usual)
        if regressors.shape[1] == 1:
            linear = regressors[:, 0] @ coefficients.T
        else:
            linear = np.einsum("tsr,sr->ts", regressors, coefficients)
        factors = np.where(sizes == 0, (1 + linear).clip(min=0.01), 1)
        return Effect(linear, factors, sizes * linear, factors < FAINT)

    def within_range(self, panel: Panel) -> Panel:
        return panel

    def _design(self, panel: Panel) -> np.ndarray:
        """Return, as [time, series or 1, regressor], standardized numbers and indicators of categories, NaN where
        unknown.
        """
        parts = []
        for covariate, described in zip(panel.covariates, self.schema.covariates, strict=False):
            values = covariate.values[..., None]
            if covariate.scope == "static":
                continue
            if described.categories is None:
                parts.append(((values - described.mean) / described.deviation).clip(-30, 30))
            elif len(described.categories) <= MOST_CATEGORIES:
                parts.append(np.where(values >= 0, values == np.arange(len(described.categories)), np.nan))
        series = max(part.shape[1] for part in parts)
        widened = [np.broadcast_to(part, (len(panel), series, part.shape[2])) for part in parts]
        return np.concatenate(widened, -1, dtype="f4")
