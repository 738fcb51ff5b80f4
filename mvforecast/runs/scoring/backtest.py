"""Forecast each window from its history, score it, and let it go."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from mvforecast.data.levels import Sums, in_total
from mvforecast.data.split import Query, Split
from mvforecast.evaluation.scores import Scorer, Scores, Standardization, Tally, Trace, combine
from mvforecast.evaluation.sums import tally_of_sums
from mvforecast.stopwatch import Stopwatch


class Forecasts(Protocol):
    @property
    def output(self) -> str: ...

    def forecast(self, queries: Sequence[Query], samples: int, seed: int) -> Iterator[np.ndarray]: ...


@dataclass(frozen=True)
class Backtest:
    tallies: list[Tally]
    sample_seconds: float
    trace: Trace

    @property
    def scores(self) -> Scores:
        return combine(self.tallies)


def backtest(
    model: Forecasts,
    split: Split,
    samples: int,
    seed: int,
    on_window: Callable[[int, np.ndarray], None] | None = None,
    levels: Sequence[Mapping[str, Sums]] = (),
    further: bool = True,
) -> Backtest:
    """`levels` has the further sums to score in each window. Without `further`, the slower scores are left out."""
    standardization = Standardization.of(split.training_range.values)
    scorer = Scorer(
        split.targets, model.output, further, in_total(split.panel), standardization, split.disjoint_windows
    )
    forecasts = model.forecast(split.queries(), samples, seed)
    tallies, stopwatch = [], Stopwatch()
    for window in range(len(split.origins)):
        with stopwatch.running():
            forecast = next(forecasts)
        tally = scorer.tally(window, forecast)
        for name, sums in levels[window].items() if levels else ():
            tally |= tally_of_sums(sums, name, forecast, split.targets[window], model.output)
        tallies.append(tally)
        if on_window:
            on_window(window, forecast)
        del forecast  # It can be gigabytes, and the next one is about to be drawn.
    return Backtest(tallies, stopwatch.seconds, scorer.trace)
