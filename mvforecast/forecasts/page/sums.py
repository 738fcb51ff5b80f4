"""The total and the groups, as series that have charts of their own."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from mvforecast.data.levels import Sums, groups_of
from mvforecast.data.panel import Panel, observed_mean
from mvforecast.data.split import Query
from mvforecast.forecasts.explanation import Explanation
from mvforecast.forecasts.page.outlook import Outlook

# A sum's history has a gap where series that usually make up this share of it have one.
MISSING_SHARE = 0.2


def sums_of(outlook: Outlook, rows: int) -> Outlook:
    """The total comes first. They have at least that many `rows` of history, if there are so many."""
    if outlook.sums:
        return outlook.sums
    history, future = outlook.query.history, outlook.query.future
    history = history.rows(max(0, len(history) - rows))
    groups = [groups_of(future, ()), *outlook.config.totals.groups(future).values()]
    levels = {frozenset(each.labels): each for each in groups}.values()

    def summed(values: np.ndarray) -> np.ndarray:
        return np.concatenate([Sums(each.codes).of(values) for each in levels], -1)

    names = tuple(name for each in levels for name in group_names(each.labels))
    query = Query(
        Panel(history_of_sums(sums_of_history(history.values, summed)), history.index, names, history.freq),
        Panel(np.full((len(future), len(names)), np.nan), future.index, names, future.freq),
    )
    if explanation := outlook.explanation:
        arrays = explanation.arrays().items()
        explanation = explanation.with_arrays(
            {name: summed(each) for name, each in arrays if Explanation.adds_up(name)}
        )
    scenarios = {name: summed(draws) for name, draws in outlook.scenarios.items()}
    return replace(outlook, query=query, draws=summed(outlook.draws), explanation=explanation, scenarios=scenarios)


def group_names(labels: pd.DataFrame) -> list[str]:
    rows = labels.to_numpy().tolist()
    return [
        ", ".join(f"{column} {label or '(none)'}" for column, label in zip(labels, row, strict=True)) for row in rows
    ]


def sums_of_history(values: np.ndarray, summed: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """[4, time, group], which shards can add up. A series counts from its first value."""
    observed = ~np.isnan(values)
    expected = np.logical_or.accumulate(observed) * observed_mean(np.abs(values))
    return np.stack([summed(each) for each in (np.nan_to_num(values), observed, expected, expected * ~observed)])


def history_of_sums(sums: np.ndarray) -> np.ndarray:
    """[time, group], from the `sums_of_history`."""
    values, observed, expected, missing = sums
    return np.where((missing > MISSING_SHARE * expected) | (observed == 0), np.nan, values)
