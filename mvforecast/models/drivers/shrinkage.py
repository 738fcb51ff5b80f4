"""Ridge regressions whose coefficients are shrunk towards the panel's, and the panel's towards zero.

    β_series ~ N(β_panel, diag(own)),    β_panel ~ N(0, diag(shared))

The variances are those with the greatest marginal likelihood, by MacKay's fixed point (1992,
https://doi.org/10.1162/neco.1992.4.3.415). Each block of regressors has one, which is also a spline's smoothness.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mvforecast.models.drivers.response import Equations

LEAST_VARIANCE, GREATEST_VARIANCE = 1e-8, 4.0
# The degrees of freedom of the Student's t prior of indicators, of which most do little and a few do much.
INDICATOR_DEGREES, STUDENT_STEPS = 2.0, 12
# A gamma prior on each variance, under which a block vanishes unless it is about two standard errors from zero.
SPARSITY = 0.5
# A series whose own estimate is this many standard errors from the panel's is not held to it.
DISSENTING = 5.0


@dataclass(frozen=True, eq=False)
class PanelPrior:
    """Each is [regressor]."""

    blocks: np.ndarray
    is_indicator: np.ndarray
    shared: np.ndarray
    own: np.ndarray
    # The panel's coefficients and their posterior variances.
    pooled: np.ndarray
    pooled_variances: np.ndarray
    # The same coefficients if the series were independent. What they add to `pooled` is shocks that the series shared.
    centre: np.ndarray

    @classmethod
    def wide(cls, blocks: np.ndarray, is_indicator: np.ndarray, series: int) -> Self:
        zeros = np.zeros(len(blocks))
        own = zeros + (0.1**2 if series > 1 else LEAST_VARIANCE)
        return cls(blocks, is_indicator, np.where(is_indicator, 1.0, 0.3**2), own, zeros, zeros, zeros)

    def improved(self, equations: Equations, design_effect: float) -> Self:
        """One step towards the best variances, and the panel's coefficients under the present ones."""
        gram, moment = equations
        covariances = np.linalg.inv(gram + np.diag(1 / self.own))
        # What each series says of the panel's coefficients, with its own deviation integrated out.
        precision = (covariances @ gram).sum(0) / self.own[:, None]
        pull = _times(covariances, moment).sum(0) / self.own
        centre = np.linalg.solve(precision + np.diag(1 / self.shared), pull)
        of_pooled = np.linalg.inv(precision / design_effect + np.diag(1 / self.shared))
        pooled = of_pooled @ pull / design_effect
        shared = self._variances(pooled**2, 1 - of_pooled.diagonal() / self.shared, self.shared)
        own = self.own
        if len(gram) > 1:
            deviations = _times(covariances, moment - gram @ centre)
            determined = (1 - covariances.diagonal(0, 1, 2) / own).sum(0) * (1 - 1 / len(gram))
            own = self._variances((deviations**2).sum(0), determined, own)
        return replace(
            self, shared=shared, own=own, pooled=pooled, pooled_variances=of_pooled.diagonal(), centre=centre
        )

    def _variances(self, squares: np.ndarray, determined: np.ndarray, before: np.ndarray) -> np.ndarray:
        """From the coefficients' `squares`, and the number of them that the data and not the prior has `determined`."""

        def of_block(values: np.ndarray) -> np.ndarray:
            return np.bincount(self.blocks, values)[self.blocks]

        determined = determined.clip(min=1e-9)
        gaussian = of_block(squares) / (of_block(determined) + SPARSITY)
        student = before
        for _ in range(STUDENT_STEPS):
            typical = of_block(determined) / of_block(determined / student)
            student = ((squares + INDICATOR_DEGREES * typical) / (determined + INDICATOR_DEGREES)).clip(LEAST_VARIANCE)
        return np.where(self.is_indicator, student, gaussian).clip(LEAST_VARIANCE, GREATEST_VARIANCE)

    def posterior(self, equations: Equations) -> tuple[np.ndarray, np.ndarray]:
        """Each series' coefficients [series, regressor], and their variances given the panel's."""
        gram, moment = equations
        score, information = moment - gram @ self.centre, gram.diagonal(0, 1, 2).clip(min=1e-9)
        dissent = ((score**2 / information - DISSENTING**2) / information).clip(0, GREATEST_VARIANCE) * (
            information > 1
        )
        covariances = np.linalg.inv(gram + np.eye(len(self.own)) / (self.own + dissent)[..., None])
        return self.pooled + _times(covariances, score), covariances.diagonal(0, 1, 2)


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return (matrices @ vectors[..., None])[..., 0]
