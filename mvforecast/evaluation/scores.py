"""Scores, kept as sums for each window; ratios are formed only at the end.

A window's tally maps each score to its numerator and denominator. Unobserved targets are left out of both,
and out of the sums over series in the forecast too.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np

from mvforecast.data.panel import observed_mean
from mvforecast.evaluation.multivariate import PathScores, energy_scores, series_pairs, variogram_score
from mvforecast.evaluation.quantiles import INTERVALS, MEDIAN, ordered, pinball, quantiles_of_ordered

Tally = dict[str, tuple[float, float]]
Scores = dict[str, float | None]
# What some steps add to a tally: names of scores, each with a numerator and a denominator.
Terms = Iterable[tuple[str, tuple[float, float]]]

PAPERS = ("crps", "crps_sum", "crps_sum_n", "mse", "mse_sum", "nd")
# Steps are scored together as long as their draws hold at most so many values.
VALUES_AT_ONCE = 100_000


class Standardization(NamedTuple):
    """Each series' mean and standard deviation in training. A constant series has a deviation of 1."""

    mean: np.ndarray
    deviation: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray) -> Self:
        mean = observed_mean(values)
        deviation = np.sqrt(observed_mean((values - mean) ** 2))
        # The mean of a constant can be off by a rounding error.
        return cls(mean, np.where(deviation > 1e-12 * np.abs(mean), deviation, 1))


class Trace:
    """What a scorer has seen of the forecasts of some `windows`, for the observed targets. It is NaN elsewhere."""

    def __init__(self, windows: Sequence[int], steps: int, series: int, output: str) -> None:
        self.places = {window: place for place, window in enumerate(windows)}
        self.median = np.full((len(windows), steps, series), np.nan)
        self.median_of_total = np.full((len(windows), steps), np.nan)
        self.inside_90 = np.full(series, np.nan if output == "point" else 0.0)


class Steps(NamedTuple):
    """Some steps of a window that observe the same series, and their `target` [step, observed series]."""

    window: int
    rows: slice
    observed: np.ndarray
    target: np.ndarray


class Scorer:
    """Scores forecasts of the windows in `targets` [window, step, series].

    `output` says what a forecast's first axis holds; it gets only the scores that are defined for that. `in_total`
    marks the series that the total is made of, by default all. With a `standardization` there are also the scores of
    standardized values. The `traced` windows are by default all.
    """

    def __init__(
        self,
        targets: np.ndarray,
        output: str = "paths",
        further: bool = True,
        in_total: np.ndarray | None = None,
        standardization: Standardization | None = None,
        traced: Sequence[int] | None = None,
    ) -> None:
        windows, steps, series = targets.shape
        self.targets, self.output, self.further, self.standardization = targets, output, further, standardization
        self.in_total = np.ones(series, bool) if in_total is None else in_total
        sizes = sum((np.nansum(np.abs(target), 0) for target in targets), np.zeros(series)) * self.in_total
        self.weights = np.divide(1, sizes, out=np.zeros(series), where=sizes > 0)
        self.pairs = series_pairs(series)
        self.trace = Trace(range(windows) if traced is None else traced, steps, series, output)
        self.of_paths = None
        if standardization and further and output == "paths":
            self.of_paths = PathScores(steps, *standardization)

    def tally(self, window: int, forecast: np.ndarray) -> Tally:
        """Score [draw, step, series] a few steps at a time, which bounds the working memory."""
        target, tally = self.targets[window].astype(np.float64), Tally()
        for steps in _blocks(window, target, max(1, VALUES_AT_ONCE // forecast[:, 0].size)):
            for name, (above, below) in self._terms(steps, forecast[:, steps.rows]):
                so_far = tally.get(name, (0.0, 0.0))
                tally[name] = so_far[0] + float(above), so_far[1] + float(below)
        return tally | (self.of_paths.tally(forecast, target) if self.of_paths and tally else {})

    def _terms(self, steps: Steps, draws: np.ndarray) -> Terms:
        if self.output == "paths" and self.further:
            yield "variogram", variogram_score(draws, self.targets[steps.window][steps.rows], self.pairs)
        if not steps.observed.all():
            draws = draws[..., steps.observed]
        if self.output == "quantiles":
            yield from self._of_levels(steps, np.moveaxis(draws, 0, -1))
            return
        exact = draws.astype(np.float64, copy=False)
        yield from self._of_mean(steps, exact.mean(0))
        if self.output == "point":
            yield from self._of_point(steps, exact[0])
            return
        samples = ordered(draws)
        yield from self._of_levels(steps, quantiles_of_ordered(samples))
        yield from self._of_samples(samples, steps.target, "")
        yield from self._of_totals(steps, exact)
        if self.further and len(draws) > 1:
            yield "energy", (energy_scores(exact, steps.target).sum(), len(steps.target))

    def _of_mean(self, steps: Steps, mean: np.ndarray) -> Terms:
        error = mean - steps.target
        yield "mse", (np.square(error).sum(), error.size)
        yield "mse_sum", (np.square(error[:, self.in_total[steps.observed]].sum(-1)).sum(), len(error))
        if self.standardization:
            deviation = self.standardization.deviation[steps.observed]
            yield "mse_standardized", (np.square(error / deviation).sum(), error.size)

    def _of_median(self, steps: Steps, median: np.ndarray) -> Terms:
        if (place := self.trace.places.get(steps.window)) is not None:
            self.trace.median[place, steps.rows][:, steps.observed] = median
        error = np.abs(median - steps.target)
        yield "nd", (error.sum(), np.abs(steps.target).sum())
        yield "mae", (error.sum(), error.size)
        if self.standardization:
            yield "mae_standardized", ((error / self.standardization.deviation[steps.observed]).sum(), error.size)

    def _of_point(self, steps: Steps, point: np.ndarray) -> Terms:
        """The CRPS of a point is its absolute error."""
        if (place := self.trace.places.get(steps.window)) is not None:
            self.trace.median_of_total[place, steps.rows] = point[:, self.in_total[steps.observed]].sum(-1)
        terms = dict(self._of_median(steps, point))
        return [*terms.items(), ("crps", terms["nd"])]

    def _of_levels(self, steps: Steps, levels: np.ndarray) -> Terms:
        """For the series' quantiles, [step, series, level]."""
        if steps.window in self.trace.places:
            self.trace.inside_90[steps.observed] += _inside(levels, steps.target, 90).sum(0)
        yield from self._of_median(steps, levels[..., MEDIAN])
        yield from self._of_quantiles(levels, steps.target, "")

    def _of_totals(self, steps: Steps, paths: np.ndarray) -> Terms:
        counted, weights = self.in_total[steps.observed].astype(np.float64), self.weights[steps.observed]
        totals, target = ordered(paths @ counted), steps.target @ counted
        levels = quantiles_of_ordered(totals)
        if (place := self.trace.places.get(steps.window)) is not None:
            self.trace.median_of_total[place, steps.rows] = levels[:, MEDIAN]
        yield from self._of_quantiles(levels, target, "_sum")
        yield from self._of_samples(totals, target, "_sum")

        weighted_levels, weighted_target = quantiles_of_ordered(ordered(paths @ weights)), steps.target @ weights
        yield "crps_sum_n", (pinball(weighted_levels, weighted_target).sum(), np.abs(weighted_target).sum())

    def _of_samples(self, samples: np.ndarray, target: np.ndarray, suffix: str) -> Terms:
        """For sorted [..., sample]."""
        if self.further and samples.shape[-1] > 1:
            yield f"crps{suffix}_unbiased", (unbiased_crps(samples, target).sum(), np.abs(target).sum())

    def _of_quantiles(self, levels: np.ndarray, target: np.ndarray, suffix: str) -> Terms:
        """For [..., level]."""
        yield f"crps{suffix}", (pinball(levels, target).sum(), np.abs(target).sum())
        for percent in INTERVALS if self.further else ():
            yield f"coverage{suffix}_{percent}", (_inside(levels, target, percent).sum(), target.size)


def _inside(levels: np.ndarray, target: np.ndarray, percent: int) -> np.ndarray:
    low, high = INTERVALS[percent]
    return (levels[..., low] <= target) & (target <= levels[..., high])


def _blocks(window: int, target: np.ndarray, most: int) -> Iterator[Steps]:
    """Cut [step, series] wherever the observed series change, and after at most so many steps."""
    observed = ~np.isnan(target)
    changes = np.flatnonzero((observed[1:] != observed[:-1]).any(1)) + 1
    starts = sorted({*changes.tolist(), *range(0, len(target), most)})
    for start, stop in zip(starts, [*starts[1:], len(target)], strict=True):
        if observed[start].any():
            yield Steps(window, slice(start, stop), observed[start], target[start:stop, observed[start]])


def combine(tallies: Iterable[Tally]) -> Scores:
    """The scores over all windows, the papers' first. One that would divide by zero is None."""
    sums: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(2))
    for tally in tallies:
        for name, parts in tally.items():
            sums[name] += parts
    names = [name for name in PAPERS if name in sums] + sorted(sums.keys() - PAPERS)
    return {name: float(sums[name][0] / sums[name][1]) if sums[name][1] else None for name in names}


def unbiased_crps(samples: np.ndarray, target: np.ndarray) -> np.ndarray:
    """E|X − y| − E|X − X′| / 2 over distinct pairs, for [..., sample] sorted along the last axis.

    Gneiting and Raftery 2007, https://doi.org/10.1198/016214506000001437
    """
    count = samples.shape[-1]
    error = samples - target[..., None]
    # The sample of rank i lies above i others and below count − 1 − i, so no pair need be formed.
    spread = error @ (2 * np.arange(count) + 1.0 - count) / (count * (count - 1))
    return np.abs(error, out=error).mean(-1) - spread
