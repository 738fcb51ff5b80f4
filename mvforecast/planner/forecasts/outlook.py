"""A forecast with all that there is to say about it, and the same for its total and its groups."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self, TypeAlias

import numpy as np
import pandas as pd

from mvforecast.data.levels import Sums, groups_of
from mvforecast.data.panel import Panel
from mvforecast.data.split import Query
from mvforecast.planner.forecasts.explanation import Explanation
from mvforecast.runs.config import RunConfig
from mvforecast.runs.folder import RunFolder
from mvforecast.sources.reading import Reading

# A sum's history has a gap, and no estimate, where series that usually make up over this share of it have no value.
MISSING_SHARE = 0.5
# A series' usual value is an exponentially weighted mean, which remembers about this many values.
REMEMBERED = 28

# By name, each [..., series] or [..., group].
Arrays: TypeAlias = dict[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class Outlook:
    query: Query
    draws: np.ndarray  # [draw, step, series]
    output: str
    config: RunConfig
    # None unless the model has fitted drivers.
    explanation: Explanation | None
    # Each scenario's draws, by its name.
    scenarios: Mapping[str, np.ndarray]
    # How the data was read, and the table that was read unless that was the config's own data.
    reading: Reading | None = None
    frame: pd.DataFrame | None = None
    # None if the data was too short for a backtest.
    folder: RunFolder | None = None
    # What the user was warned of: series that came or went, rows that the weights have not seen, and the like.
    notes: Sequence[str] = ()
    # If these are only some of the series, the labels and `arrays_of_sums` of each level's groups of all of them.
    groups: Mapping[tuple[str, ...], tuple[pd.DataFrame, Arrays]] = field(default_factory=dict)
    # For sums, [time, sum]: the part of the history that is an estimate for members without a value.
    estimated: np.ndarray | None = None

    def arrays(self) -> Arrays:
        """Return all that differs between the series, but for the query."""
        scenarios = {f"scenario {name}": draws for name, draws in self.scenarios.items()}
        return {"paths": self.draws} | scenarios | (self.explanation.arrays() if self.explanation else {})

    def with_arrays(self, query: Query, arrays: Arrays) -> Self:
        """Return the outlook of other series or of sums."""
        explanation = self.explanation and self.explanation.with_arrays(arrays)
        scenarios = {name: arrays[f"scenario {name}"] for name in self.scenarios}
        return replace(self, query=query, draws=arrays["paths"], explanation=explanation, scenarios=scenarios)

    def of_series(self, columns: np.ndarray) -> Self:
        arrays = {name: each[..., columns] for name, each in self.arrays().items()}
        return self.with_arrays(self.query.columns(columns), arrays)


def arrays_of_sums(outlook: Outlook, summed: Callable[[np.ndarray], np.ndarray], rows: int) -> Arrays:
    """Return the arrays of some groups, with their last `rows` of history. Those of several shards can be added up."""
    arrays = {name: summed(each) for name, each in outlook.arrays().items() if Explanation.adds_up(name)}
    return arrays | {"history": sums_of_history(outlook.query.history.values[-rows:], summed)}


def sums_of(outlook: Outlook, rows: int) -> Outlook:
    """Return the outlook of the total and then the groups, with `rows` of history if there are so many."""
    history, future = outlook.query.history, outlook.query.future
    levels = {frozenset(columns): columns for columns in ((), *outlook.config.totals.groupings.values())}.values()
    if outlook.groups:
        labels, parts = zip(*(outlook.groups[columns] for columns in levels), strict=True)
        arrays = {name: np.concatenate([part[name] for part in parts], -1) for name in parts[0]}
    else:
        codes, labels = zip(*(groups_of(future, columns) for columns in levels), strict=True)
        arrays = arrays_of_sums(
            outlook, lambda values: np.concatenate([Sums(each).of(values) for each in codes], -1), rows
        )
    names = tuple(name for each in labels for name in group_names(each))
    values, estimated = history_of_sums(arrays["history"])
    query = Query(
        Panel(values, history.index[-len(values) :], names, history.freq),
        Panel(np.full((len(future), len(names)), np.nan), future.index, names, future.freq),
    )
    return replace(outlook.with_arrays(query, arrays), estimated=estimated)


def group_names(labels: pd.DataFrame) -> list[str]:
    rows = labels.to_numpy().tolist()
    return [
        ", ".join(f"{column} {label or '(none)'}" for column, label in zip(labels, row, strict=True)) for row in rows
    ]


def sums_of_history(values: np.ndarray, summed: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Return what `history_of_sums` needs, as [6, time, group]. Those of several shards can be added up."""
    observed, known = ~np.isnan(values), np.nan_to_num(values)
    usual, usual_size = _recent_mean(values), _recent_mean(np.abs(values))
    present = (observed, known, np.abs(known), usual_size * observed)
    missing = (usual * ~observed, usual_size * ~observed)
    return np.stack([summed(each) for each in (*present, *missing)])


def history_of_sums(sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each sum's history, and the part of it that is estimated, as [time, group].

    The forecast is of every member, so a history without some of them would make it look like growth. This is ratio
    imputation: those without a value are taken to be as far above or below their usual values as the others are.
    """
    count, known, size, usual_size, missing, missing_size = sums
    estimated = missing * np.divide(size, usual_size, out=np.ones_like(size), where=usual_size > 0)
    is_gap = (count == 0) | (missing_size > MISSING_SHARE * (usual_size + missing_size))
    return np.where(is_gap, np.nan, known + estimated), np.where(is_gap, 0, estimated)


def _recent_mean(values: np.ndarray) -> np.ndarray:
    """Return each series' mean of its latest values at every time. It is 0 until the series has begun."""
    means = np.empty(values.shape)
    mean, count = np.zeros(values.shape[1]), np.zeros(values.shape[1])
    for time, row in enumerate(values):
        observed = ~np.isnan(row)
        count += observed
        mean += np.where(observed, row - mean, 0) / count.clip(1, REMEMBERED)
        means[time] = mean
    return means
