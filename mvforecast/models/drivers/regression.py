"""Fitting the coefficients of a design."""

from typing import NamedTuple

import numpy as np

from mvforecast.data.frequency import YEAR, step_seconds
from mvforecast.data.panel import Panel
from mvforecast.models.drivers.bases import Indicators
from mvforecast.models.drivers.calendar import WAVES
from mvforecast.models.drivers.design import Design, side_by_side
from mvforecast.models.drivers.response import Response
from mvforecast.models.drivers.shrinkage import PanelPrior
from mvforecast.models.drivers.smoothing import Smoother

ITERATIONS, PRIOR_STEPS = 4, 4
# A row counts half as much as one this much later: the longer of the two.
HALF_LIFE_ROWS, HALF_LIFE_YEARS = 1500, 1.0


class Fit(NamedTuple):
    prior: PanelPrior
    coefficients: np.ndarray  # [series, regressor]
    variances: np.ndarray  # [series, regressor]: of the coefficients, given the panel's
    scores: np.ndarray  # [time, series]: the standardized residuals
    # [regressor]: the variance of each one's effect over that of the noise, on average over the series.
    explained: np.ndarray
    # Akaike's information criterion, up to a constant.
    criterion: float


def regress(panel: Panel, design: Design, smoother: Smoother, prior: PanelPrior | None = None) -> Fit:
    """Without a `prior`, the one that suits these series is found too."""
    recency = recency_of(panel)
    response = Response(design.while_open(panel).values, smoother, recency)
    blocks = list(design.blocks(panel)) or [np.zeros((len(panel), 1, 0), np.float32)]
    regressors = side_by_side(blocks)
    irregular = _irregular(regressors, response.seen, smoother)
    support = _support(regressors, response.seen)

    learns, series = prior is None, len(panel.names)
    prior = prior or wide_prior(design, series)
    coefficients = np.tile(prior.pooled, (series, 1))
    for iteration in range(ITERATIONS if learns else ITERATIONS - 1):
        response.linearize(_times(regressors, coefficients))
        equations = response.equations(irregular, coefficients, support)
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


def recency_of(panel: Panel) -> np.ndarray:
    """[time]: each row's weight."""
    half_life = max(HALF_LIFE_ROWS, HALF_LIFE_YEARS * YEAR / step_seconds(panel.freq))
    return 0.5 ** (np.arange(len(panel))[::-1] / half_life)


def _irregular(regressors: np.ndarray, seen: np.ndarray, smoother: Smoother) -> np.ndarray:
    """Each series' regressors are smoothed over its own rows, or those in its gaps would seem to bear on it."""
    by_time = regressors.swapaxes(0, 1)
    series: slice | np.ndarray = slice(None)
    if len(regressors) == 1:
        _, firsts, patterns = np.unique(np.packbits(seen, 0), axis=1, return_index=True, return_inverse=True)
        seen, series = seen[:, firsts], patterns.ravel() if len(firsts) > 1 else series
    return np.ascontiguousarray(smoother.irregular(by_time, seen[..., None].astype(np.float32)).swapaxes(0, 1)[series])


def _support(regressors: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """[series, regressor]: Kish's effective number of rows, which for an indicator is how often it is 1."""
    rows, squares = seen.T[:, None].astype(np.float32), regressors**2
    return ((rows @ squares) ** 2 / (rows @ squares**2).clip(min=1e-30))[:, 0]


def _times(regressors: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """[time, series]."""
    if len(regressors) == 1:
        return regressors[0] @ coefficients.T.astype(np.float32)
    return np.ascontiguousarray((regressors @ coefficients[..., None].astype(np.float32))[..., 0].T)


def wide_prior(design: Design, series: int) -> PanelPrior:
    blocks, is_indicator = [], []
    for number, term in enumerate(design.terms):
        blocks += [number] * term.width
        is_indicator += [isinstance(design.bases[term.covariate], Indicators) and not term.weights] * term.width
    for number, name in enumerate(design.days, 1):
        blocks.append(len(design.terms) + (0 if name in WAVES else number))
        is_indicator.append(name not in WAVES)
    return PanelPrior.wide(np.array(blocks, int), np.array(is_indicator, bool), series)
