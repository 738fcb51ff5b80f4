"""The tables of a forecast."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from mvforecast.data.levels import Sums, level_title
from mvforecast.data.panel import Panel
from mvforecast.evaluation.quantiles import summarized


def summary_table(
    draws: np.ndarray,
    output: str,
    levels: Sequence[float],
    future: Panel,
    labels: pd.DataFrame | None = None,
    starts: np.ndarray | None = None,
) -> pd.DataFrame:
    """Return the mean and the quantiles of the `future`'s series, or of sums with these `labels`,
    by step or by period.
    """
    labels = pd.DataFrame({"series": np.array(future.names, dtype=object)}) if labels is None else labels
    times = {"timestamp": future.index}
    if starts is not None:
        steps: Any = np.diff(starts, append=len(future))
        draws = Sums(None, starts).of(draws)
        times = {"timestamp": future.index[starts], "until": future.index[starts + steps - 1], "steps": steps}
    return crossed(labels, pd.DataFrame(times), summarized(draws, output, levels))


def paths_table(future: Panel, paths: np.ndarray) -> pd.DataFrame:
    """Return a column for each sample path."""
    return long_table(future.names, future.index, {f"sample_{number}": path for number, path in enumerate(paths)})


def long_table(names: tuple[str, ...], index: pd.DatetimeIndex, columns: dict[str, np.ndarray]) -> pd.DataFrame:
    """Return one row per series and timestamp, from columns of [time, series]."""
    return crossed(pd.DataFrame({"series": np.array(names, dtype=object)}), pd.DataFrame({"timestamp": index}), columns)


def crossed(labels: pd.DataFrame, times: pd.DataFrame, columns: dict[str, np.ndarray]) -> pd.DataFrame:
    """Return one row for each row of `labels` and of `times`, from columns of [time, label]."""
    taken = {*times, *columns}
    parts = [
        labels.rename(columns=lambda name: name + "_" * (name in taken)).take(
            np.arange(len(labels)).repeat(len(times))
        ),
        times.take(np.tile(np.arange(len(times)), len(labels))),
        pd.DataFrame({name: values.T.ravel() for name, values in columns.items()}),
    ]
    return pd.concat([part.reset_index(drop=True) for part in parts], axis=1)


def levels_table(tables: Sequence[pd.DataFrame], levels: Sequence[Sequence[str]]) -> pd.DataFrame:
    """Return the groups of several levels, one level below the other. A column is empty in the levels that lack it."""
    every = pd.concat(tables, ignore_index=True)
    figures = list(tables[0].loc[:, "timestamp":])
    labels = every.drop(columns=figures).rename(columns={"level": "level_"})
    titles = np.repeat([level_title(names) for names in levels], [len(table) for table in tables])
    return pd.concat([pd.DataFrame({"level": titles.astype(object)}), labels, every[figures]], axis=1)
