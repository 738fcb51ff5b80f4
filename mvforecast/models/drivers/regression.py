"""Fitting the coefficients of a design."""

from typing import NamedTuple

import numpy as np

from mvforecast.data.frequency import YEAR, step_seconds
from mvforecast.data.panel import Panel
from mvforecast.models.drivers.bases import Indicators
from mvforecast.models.drivers.calendar import WAVES
from mvforecast.models.drivers.design import Design, side_by_side
from mvforecast.models.drivers.response import Response
from mvforecast.models.drivers.shrinkage import Prior
from mvforecast.models.drivers.smoothing import Smoother

ITERATIONS, PRIOR_STEPS = 4, 4
# A row counts half as much as one this much later: the longer of the two.
HALF_LIFE_ROWS, HALF_LIFE_YEARS = 1500, 1.0


class Fit(NamedTuple):
    prior: Prior
    coefficients: np.ndarray  # [series, regressor]
    variances: np.ndarray  # [series, regressor]: of the coefficients, given the panel's
    scores: np.ndarray  # [time, series]: the standardized residuals
    # [regressor]: the variance of each one's effect over that of the noise, on average over the series.
    explained: np.ndarray
    # Akaike's information criterion, up to a constant.
    criterion: float


def regress(panel: Panel, design: Design, smoother: Smoother, prior: Prior | None = None) -> Fit:
    """Without a `prior`, the one that suits these series is found too."""
    half_life = max(HALF_LIFE_ROWS, HALF_LIFE_YEARS * YEAR / step_seconds(panel.freq))
    recency = 0.5 ** (np.arange(len(panel))[::-1] / half_life)
    response = Response(design.while_open(panel).values, smoother, recency)
    blocks = list(design.blocks(panel)) or [np.zeros((len(panel), 1, 0), np.float32)]
    regressors = side_by_side(blocks)
    irregular = side_by_side([smoother.irregular(block, _rows_of(block, response.seen)) for block in blocks])

    learns, series = prior is None, len(panel.names)
    prior = prior or _wide_prior(design, series)
    coefficients = np.tile(prior.pooled, (series, 1))
    for iteration in range(ITERATIONS if learns else ITERATIONS - 1):
        response.linearize(_times(regressors, coefficients))
        equations = response.equations(irregular, coefficients)
        if learns and design.width:
            # The first residuals still hold the effects, and are no measure of the noise.
            steps, design_effect = (PRIOR_STEPS, response.design_effect()) if iteration else (1, 1.0)
            for _ in range(steps):
                prior = prior.improved(equations, design_effect)
        before, (coefficients, variances) = coefficients, prior.posterior(equations)
        response.settle(_times(irregular, coefficients - before))
    rows = (recency @ response.seen).clip(min=1)
    information = equations.gram.diagonal(0, 1, 2)
    explained = (coefficients**2 * information / rows[:, None]).mean(0)
    of_panel = (1 - prior.pooled_variances / prior.shared).clip(0, 1).sum()
    parameters = of_panel + (variances * information).clip(0, 1).sum()
    criterion = rows @ np.log(response.noise_variance()) + 2 * parameters
    return Fit(prior, coefficients, variances, response.scores(), explained, float(criterion))


def _rows_of(block: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """The weights with which a block is smoothed. One that all series share is smoothed once."""
    return np.expand_dims(seen if block.shape[1] > 1 else seen.any(1, keepdims=True), -1).astype(np.float32)


def _times(regressors: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """[time, series]."""
    if len(regressors) == 1:
        return regressors[0] @ coefficients.T.astype(np.float32)
    return np.ascontiguousarray((regressors @ coefficients[..., None].astype(np.float32))[..., 0].T)


def _wide_prior(design: Design, series: int) -> Prior:
    blocks, is_indicator = [], []
    for number, term in enumerate(design.terms):
        blocks += [number] * len(term.components)
        is_indicator += [isinstance(design.bases[term.covariate], Indicators)] * len(term.components)
    for number, name in enumerate(design.days, 1):
        blocks.append(len(design.terms) + (0 if name in WAVES else number))
        is_indicator.append(name not in WAVES)
    return Prior.wide(np.array(blocks, int), np.array(is_indicator, bool), series)
