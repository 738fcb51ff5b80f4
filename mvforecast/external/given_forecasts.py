"""Forecasts that are given, and the checks that every format of them goes through."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mvforecast.data.split import Query, Split
from mvforecast.errors import InputError, listed, nearest
from mvforecast.evaluation.quantiles import LEVELS

WHERE_TO_LOOK = "`mvf inspect` with the same data keys shows the series and the windows."


@dataclass(frozen=True, eq=False)
class GivenForecasts:
    """`values` is [window, draw, step, series], in the split's order. It stands in for a model in a backtest."""

    values: np.ndarray
    output: str

    def forecast(self, queries: Sequence[Query], samples: int, seed: int) -> Iterator[np.ndarray]:
        return iter(self.values)


def series_positions(given: Sequence[str], split: Split) -> np.ndarray:
    """The data's column for each given name. Every series that has a target must be among them."""
    names = split.panel.names
    positions = pd.Index(names).get_indexer(pd.Index(given))
    if (positions < 0).any():
        stranger = given[int((positions < 0).argmax())]
        raise InputError(f"the data has no series '{stranger}'. {nearest(stranger, names)}")
    if (repeated := pd.Index(given).duplicated()).any():
        raise InputError(f"the series '{given[int(repeated.argmax())]}' is there twice. Keep one.")
    with_targets = np.flatnonzero(~np.isnan(split.targets).all((0, 1)))
    if len(lacking := np.setdiff1d(with_targets, positions)):
        raise InputError(f"there is no forecast for the series {listed(repr(names[column]) for column in lacking)}.")
    return positions


def level_positions(given: np.ndarray) -> np.ndarray:
    """Where each of the 19 levels is among those given. Others are not scored."""
    matches = np.isclose(LEVELS[:, None], given, rtol=0, atol=1e-6)
    if (lacking := ~matches.any(1)).any():
        raise InputError(
            f"there is no quantile at level {LEVELS[lacking.argmax()]:g}. Scores are comparable only on all 19 levels"
            " 0.05, 0.1 … 0.95. Give those, or samples."
        )
    if (repeated := matches.sum(1) > 1).any():
        raise InputError(f"the level {LEVELS[repeated.argmax()]:g} is there twice. Keep one.")
    return matches.argmax(1)


def complete(values: np.ndarray, output: str, split: Split) -> GivenForecasts:
    """A forecast may be missing only where the target is too."""
    for window, forecast in enumerate(values):
        lacking = ~np.isfinite(forecast).all(0) & ~np.isnan(split.targets[window])
        if lacking.any():
            step, column = np.argwhere(lacking)[0]
            time = split.panel.index[split.origins[window] + step]
            raise InputError(
                f"the forecast for '{split.panel.names[column]}' at {time}, in window {window + 1}, is missing,"
                f" incomplete or not finite. {WHERE_TO_LOOK}"
            )
    return GivenForecasts(values, output)
