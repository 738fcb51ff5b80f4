"""The drivers' regression: its response, the smoother that takes out level and seasons, and the pooled prior."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d
from scipy.special import ndtri

from mvforecast.data.frequency import WEEK, YEAR, seasons, step_seconds
from mvforecast.data.panel import Panel, observed_mean
from mvforecast.planner.models.drivers.calendar import WAVES
from mvforecast.planner.models.drivers.design import Design, Indicators, side_by_side

# The level is a moving mean over this many short seasons, or rows.
LEVEL_SEASONS, LEVEL_ROWS = 8, 24
# A season is the mean over this many of its occurrences.
SEASON_CYCLES = 13


@dataclass(frozen=True)
class Smoother:
    width: int
    periods: tuple[int, ...]

    @classmethod
    def of(cls, freq: str, rows: int, period: int | None = None) -> Self:
        """`period` replaces the shortest season. The year of weekly data is left in, because holidays make it."""
        usual = () if WEEK <= step_seconds(freq) <= 2 * WEEK else seasons(freq)
        periods = usual if period is None else (period, *(each for each in usual if each >= 3 * period))
        periods = tuple(each for each in periods if each > 1 and 2 * each <= rows)
        return cls(2 * (max(LEVEL_SEASONS * min(periods, default=1), LEVEL_ROWS) // 2) + 1, periods)

    def irregular(self, values: np.ndarray, weights: np.ndarray, prior_weight: np.ndarray | float = 0) -> np.ndarray:
        """Return [time, ...] less its weighted moving level and seasons. Those have a `prior_weight` of being zero."""
        values = values - _moving_mean(values, weights, self.width)
        for period in self.periods:
            cycles = _moving_mean(_by_phase(values, period), _by_phase(weights, period), SEASON_CYCLES, prior_weight)
            values -= cycles.reshape(len(cycles) * period, *values.shape[1:])[: len(values)]
        return values

    def share_left(self, rows: np.ndarray) -> np.ndarray:
        """Return the share of white noise's variance that `irregular` leaves, in series with so many `rows`."""
        share = 1 - 1 / rows.clip(2, self.width)
        for period in self.periods:
            share = share * (1 - 1 / (rows / period).clip(1.25, SEASON_CYCLES))
        return share


def _by_phase(values: np.ndarray, period: int) -> np.ndarray:
    """Return [cycle, phase, ...], filled up with zeros."""
    padded = np.concatenate([values, np.zeros((-len(values) % period, *values.shape[1:]), values.dtype)])
    return padded.reshape(len(padded) // period, period, *values.shape[1:])


def _moving_mean(
    values: np.ndarray, weights: np.ndarray, width: int, prior_weight: np.ndarray | float = 0
) -> np.ndarray:
    sums, masses = (uniform_filter1d(part, width, 0, mode="constant") for part in (values * weights, weights))
    # Where there is no weight, the sum is only what rounding left.
    return sums * np.where(masses > 1e-9, 1 / (masses.clip(min=1e-9) + np.float32(prior_weight / width)), 0)


# Residuals beyond this many standard deviations get Huber's weights.
OUTLYING = 2.5
# A series with more zeros than this for each other value gets none.
INTERMITTENT = 0.25
# Its seasons are shrunk towards none, which is worth so many sales.
SEASON_EVENTS = 8.0
TAIL_SHARE = 0.004
# Negative values up to this share of the rows and of the volume are returns, and leave the effects as factors.
RETURNS = 0.02
MOST_AUTOCORRELATION = 0.95
# The share of the noise's autocorrelation that is taken out. All of it would fit the change from one row to the next,
# where a forecast needs that over a horizon.
PREWHITENED = 0.5


def sizes_of_terms(values: np.ndarray) -> np.ndarray:
    """Return, as [series], the unit of the effects that are added to a series with negative values, and 0 for the
    others.
    """
    is_negative, sizes = values < 0, observed_mean(np.abs(values))
    are_many = is_negative.sum(0) > max(1, RETURNS * len(values))
    are_large = -values.sum(0, where=is_negative) > RETURNS * np.nansum(np.abs(values), 0)
    return np.where(are_many | are_large, sizes, 0)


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
        winsorized = np.minimum(values, _high_values(values))
        sizes = np.where(self.is_factor, observed_mean(winsorized), sizes)
        scaled, winsorized = (each / np.where(sizes > 0, sizes, 1) for each in (values, winsorized))
        self.shift = (observed_mean((winsorized - 1) ** 2) + 1e-4).astype(np.float32)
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
        """Linearize the response about the latest fit, whose x·β is `effect`."""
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
        """Return, as [time, series], the residuals over their standard deviation, 0 in gaps."""
        return self.roots * self.irregular / np.sqrt(self.noise_variance())

    def noise_variance(self) -> np.ndarray:
        """Return each series' variance of the winsorized residuals."""
        return self._variance(self.roots * self.irregular * self.huber)

    def _variance(self, residuals: np.ndarray) -> np.ndarray:
        """Return each series' weighted variance. Rows in which a series is all but zero say nothing of it."""
        weights, rows = self.roots**2 * self.recency, self.seen.sum(0)
        mean_square = (weights * residuals**2).sum(0) / weights.sum(0).clip(min=1e-12)
        return ((mean_square + 1e-3 / rows.clip(min=1) ** 2) / self.smoother.share_left(rows)).astype(np.float32)

    def equations(self, regressors: np.ndarray, coefficients: np.ndarray, support: np.ndarray) -> Equations:
        """Return the equations about `coefficients`, for the irregular part of x, [series or 1, time, regressor].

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
        """Return what the noise's tails add to an estimate's variance, as a share of it.

        A mean of many rows is Gaussian, but one of a few has the noise's tails.
        """
        rank = min(len(self.seen), max(2, round(TAIL_SHARE * len(self.seen))))
        tails = np.partition(np.abs(self.scores()), -rank, 0)[-rank] / -ndtri(TAIL_SHARE / 2)
        return (tails[:, None] ** 2 - 1).clip(min=0) / support.clip(min=1)

    def design_effect(self) -> float:
        """Return how many series say only as much as one independent one, because they share their shocks."""
        scores = self.scores().clip(-OUTLYING, OUTLYING)
        return max(1.0, float((scores.sum(1) ** 2).sum() / ((scores**2).sum() or 1)))


def _autocorrelation(residuals: np.ndarray) -> np.ndarray:
    products = (residuals[1:] * residuals[:-1]).sum(0)
    return (products / (residuals**2).sum(0).clip(min=1e-30)).clip(0, MOST_AUTOCORRELATION)


def _high_values(values: np.ndarray) -> np.ndarray:
    """Return, as [series], the 95% quantile of those above zero."""
    ordered = np.sort(np.nan_to_num(values), 0)
    return np.take_along_axis(ordered, -1 - (ordered > 0).sum(0, keepdims=True) // 20, 0)[0]


LEAST_VARIANCE, GREATEST_VARIANCE = 1e-8, 4.0
# The degrees of freedom of the Student's t prior of indicators, of which most do little and a few do much.
INDICATOR_DEGREES, STUDENT_STEPS = 2.0, 12
# A gamma prior on each variance, under which a block vanishes unless it is about two standard errors from zero.
SPARSITY = 0.5
# A series whose own estimate is this many standard errors from the panel's is not held to it.
DISSENTING = 5.0


@dataclass(frozen=True, eq=False)
class PanelPrior:
    """The prior of ridge regressions that are shrunk towards the panel's, and the panel's towards zero.

        β_series ~ N(β_panel, diag(own)),    β_panel ~ N(0, diag(shared))

    The variances are those with the greatest marginal likelihood, by MacKay's fixed point (1992,
    https://doi.org/10.1162/neco.1992.4.3.415). Each block of regressors has one, which is also a spline's smoothness.
    Every field is [regressor].
    """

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
        """Take a step towards the best variances, and find the panel's coefficients under the present ones."""
        gram, moment = equations
        covariances = np.linalg.inv(gram + np.diag(1 / self.own))
        # What each series says of the panel's coefficients, with its own deviation integrated out.
        # It is Σ diag(1 / own) C G, where C G = I − C diag(1 / own) saves a product for each series.
        precision = (len(gram) * np.eye(len(self.own)) - covariances.sum(0) / self.own) / self.own[:, None]
        pull = _matvec(covariances, moment).sum(0) / self.own
        centre = np.linalg.solve(precision + np.diag(1 / self.shared), pull)
        of_pooled = np.linalg.inv(precision / design_effect + np.diag(1 / self.shared))
        pooled = of_pooled @ pull / design_effect
        shared = self._variances(pooled**2, 1 - of_pooled.diagonal() / self.shared, self.shared)
        own = self.own
        if len(gram) > 1:
            deviations = _matvec(covariances, moment - gram @ centre)
            determined = (1 - covariances.diagonal(0, 1, 2) / own).sum(0) * (1 - 1 / len(gram))
            own = self._variances((deviations**2).sum(0), determined, own)
        return replace(
            self, shared=shared, own=own, pooled=pooled, pooled_variances=of_pooled.diagonal(), centre=centre
        )

    def _variances(self, squares: np.ndarray, determined: np.ndarray, before: np.ndarray) -> np.ndarray:
        """Return new variances, from the coefficients' `squares` and the number of them that the
        data has `determined`.
        """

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
        """Return each series' coefficients [series, regressor], and their variances given the panel's."""
        gram, moment = equations
        score, information = moment - gram @ self.centre, gram.diagonal(0, 1, 2).clip(min=1e-9)
        dissent = ((score**2 / information - DISSENTING**2) / information).clip(0, GREATEST_VARIANCE) * (
            information > 1
        )
        covariances = np.linalg.inv(gram + np.eye(len(self.own)) / (self.own + dissent)[..., None])
        return self.pooled + _matvec(covariances, score), covariances.diagonal(0, 1, 2).clip(min=0)


def _matvec(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return (matrices @ vectors[..., None])[..., 0]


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
    """Return, as [time], each row's weight."""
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
    """Return, as [series, regressor], Kish's effective number of rows, which for an indicator is how often it is 1."""
    rows, squares = seen.T[:, None].astype(np.float32), regressors**2
    return ((rows @ squares) ** 2 / (rows @ squares**2).clip(min=1e-30))[:, 0]


def _times(regressors: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """Return [time, series]."""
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
