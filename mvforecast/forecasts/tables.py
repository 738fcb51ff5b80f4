"""The tables of a forecast."""

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np
import pandas as pd

from mvforecast.data.levels import TotalsSettings, level_title
from mvforecast.forecasts.outputs import asked_sums


class Summable(Protocol):
    def quantiles(self, *, over: str | int | None = None) -> pd.DataFrame: ...

    def total(self, *, by: str | Sequence[str] = (), over: str | int | None = None) -> pd.DataFrame: ...


def tables_of(forecast: Summable, totals: TotalsSettings) -> dict[str, pd.DataFrame]:
    """By title: that of the series, and those of the sums that are asked for."""
    makers: dict[str, Callable[[], pd.DataFrame]] = {
        "Total": forecast.total,
        "Groups": lambda: forecast.total(by=totals.by),
        "Levels": lambda: levels_table(forecast, totals.levels),
        "Over time": lambda: forecast.quantiles(over=totals.over),
        "Total over time": lambda: forecast.total(over=totals.over),
        "Groups over time": lambda: forecast.total(by=totals.by, over=totals.over),
        "Levels over time": lambda: levels_table(forecast, totals.levels, totals.over),
    }
    of_series = forecast.quantiles()
    adds_up = of_series["mean"].notna().any()
    return {"Quantiles": of_series} | {title: makers[title]() for title in asked_sums(totals.model_dump()) if adds_up}


def stacked(tables: dict[str, pd.DataFrame], column: str) -> pd.DataFrame:
    """One below the other, with their names in a first `column`."""
    parts = [table.rename(columns={column: column + "_"}) for table in tables.values()]
    names = np.repeat(np.array(list(tables), dtype=object), [len(part) for part in parts])
    return pd.concat([pd.DataFrame({column: names}), pd.concat(parts, ignore_index=True)], axis=1)


def long_table(names: tuple[str, ...], index: pd.DatetimeIndex, columns: dict[str, np.ndarray]) -> pd.DataFrame:
    """One row per series and timestamp, from columns of [time, series]."""
    return crossed(pd.DataFrame({"series": np.array(names, dtype=object)}), pd.DataFrame({"timestamp": index}), columns)


def crossed(labels: pd.DataFrame, times: pd.DataFrame, columns: dict[str, np.ndarray]) -> pd.DataFrame:
    """One row for each row of `labels` and of `times`, from columns of [time, label]."""
    taken = {*times, *columns}
    parts = [
        labels.rename(columns=lambda name: name + "_" * (name in taken)).take(
            np.arange(len(labels)).repeat(len(times))
        ),
        times.take(np.tile(np.arange(len(times)), len(labels))),
        pd.DataFrame({name: values.T.ravel() for name, values in columns.items()}),
    ]
    return pd.concat([part.reset_index(drop=True) for part in parts], axis=1)


def levels_table(forecast: Summable, levels: Sequence[Sequence[str]], over: str | None = None) -> pd.DataFrame:
    """The groups of several levels, one level below the other. A column is empty in the levels that lack it."""
    tables = [forecast.total(by=names, over=over) for names in levels]
    every = pd.concat(tables, ignore_index=True)
    figures = list(tables[0].loc[:, "timestamp":])
    labels = every.drop(columns=figures).rename(columns={"level": "level_"})
    titles = np.repeat([level_title(names) for names in levels], [len(table) for table in tables])
    return pd.concat([pd.DataFrame({"level": titles.astype(object)}), labels, every[figures]], axis=1)
