"""A forecast past the end of the data."""

from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mvforecast.data.levels import Sums, TotalsSettings, groups_of, in_total, level_title, unknown_columns
from mvforecast.data.panel import Panel
from mvforecast.disk import make_folder
from mvforecast.errors import InputError
from mvforecast.evaluation.quantiles import summarized
from mvforecast.evaluation.scores import Scorer, combine
from mvforecast.forecasts.page import Outlook, write_page
from mvforecast.runs.charts.fan import fan_chart
from mvforecast.sources.files import ReadOptions, read, table_or_path
from mvforecast.sources.user_file import File


def long_table(names: tuple[str, ...], index: pd.DatetimeIndex, columns: dict[str, np.ndarray]) -> pd.DataFrame:
    """One row per series and timestamp, from columns of [time, series]."""
    return _crossed(
        pd.DataFrame({"series": np.array(names, dtype=object)}), pd.DataFrame({"timestamp": index}), columns
    )


def _crossed(labels: pd.DataFrame, times: pd.DataFrame, columns: dict[str, np.ndarray]) -> pd.DataFrame:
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


def paths_table(forecast: "Forecast") -> pd.DataFrame:
    """A column for each sample path."""
    columns = {f"sample_{number}": path for number, path in enumerate(forecast.samples)}
    return long_table(forecast.series, forecast.timestamps, columns)


def levels_table(forecast: "Forecast", levels: Sequence[Sequence[str]], over: str | None = None) -> pd.DataFrame:
    """The groups of several levels, one level below the other. A column is empty in the levels that lack it."""
    tables = [forecast.total(by=names, over=over) for names in levels]
    stacked = pd.concat(tables, ignore_index=True)
    figures = list(tables[0].loc[:, "timestamp":])
    labels = stacked.drop(columns=figures).rename(columns={"level": "level_"})
    titles = np.repeat([level_title(names) for names in levels], [len(table) for table in tables])
    return pd.concat([pd.DataFrame({"level": titles.astype(object)}), labels, stacked[figures]], axis=1)


class Forecast:
    """What `forecast` and `Run.forecast` return. It is not meant to be constructed directly.

    >>> forecast = mvforecast.forecast(sales, horizon=14)
    >>> forecast.quantiles()  # A row for each series and time.
    >>> forecast.total(by="region", over="W")  # And for each region and week.
    >>> forecast.samples.sum(axis=(1, 2))  # Each path's total over the horizon.
    """

    def __init__(self, outlook: Outlook) -> None:
        self._outlook = outlook
        self._query, self._draws, self._output = outlook.query, outlook.draws, outlook.output
        self._config = outlook.config

    def __repr__(self) -> str:
        return f"<Forecast of {len(self.series):,} series from {self.timestamps[0]} to {self.timestamps[-1]}>"

    @property
    def series(self) -> tuple[str, ...]:
        return self._query.future.names

    @property
    def timestamps(self) -> pd.DatetimeIndex:
        return self._query.future.index

    @property
    def run_dir(self) -> Path | None:
        """The folder of its run, for `load`. None if the data was too short for a backtest."""
        return self._outlook.folder.path.absolute() if self._outlook.folder else None

    @property
    def samples(self) -> np.ndarray:
        """Joint sample paths, [sample, step, series]."""
        if self._output != "paths":
            raise InputError(f"{self._config.title} gives no sample paths. Use a joint model, such as model=auto.")
        return self._draws

    def quantiles(self, *, over: str | int | None = None) -> pd.DataFrame:
        """`series`, `timestamp`, `mean` and the quantiles. With `over`, of each series' sums over periods."""
        labels = pd.DataFrame({"series": np.array(self.series, dtype=object)})
        return self._table(labels, None, TotalsSettings.parse({"over": over}, "totals").starts(self._query.future))

    def total(self, *, by: str | Sequence[str] = (), over: str | int | None = None) -> pd.DataFrame:
        """`timestamp`, `mean` and the quantiles of the sum of all series but those that are sums themselves.

        `by` names parts of the id or other columns with a category for each series, and gives each group's sum.
        `over` is "horizon", a period such as "W" or a number of steps, and sums over time too.
        """
        totals = TotalsSettings.parse({"by": by, "over": over}, "totals")
        groups = groups_of(self._labelled(totals.by), totals.by)
        return self._table(groups.labels, groups.codes, totals.starts(self._query.future))

    def _labelled(self, by: Sequence[str]) -> Panel:
        """The forecast's series. Their data is read again for a column that had no role until now."""
        data = self._config.data
        source = Path(data.path) if self._outlook.frame is None and isinstance(data, File) else self._outlook.frame
        if source is None or not unknown_columns(self._query.future, by):
            return self._query.future
        options = self._config.read_options.grouped_by(by).for_series(self.series)
        panel = read(source, options).panel
        columns = pd.Index(panel.names).get_indexer(pd.Index(self.series))
        if (columns < 0).any():
            raise InputError("The data has lost series since the forecast was made. Forecast again, with totals.by.")
        return replace(panel.rows(0, 1).columns(columns), sums=self._query.future.sums)

    def _table(self, labels: pd.DataFrame, groups: np.ndarray | None, starts: np.ndarray | None) -> pd.DataFrame:
        draws, times = self._draws, {"timestamp": self.timestamps}
        if groups is not None or starts is not None:
            if self._output == "quantiles":
                raise InputError(
                    f"{self._config.title} gives quantiles, which do not add up. Use a joint model for totals."
                )
            draws = Sums(groups, starts).of(draws)
        if starts is not None:
            steps: Any = np.diff(starts, append=len(self.timestamps))
            times = {"timestamp": self.timestamps[starts], "until": self.timestamps[starts + steps - 1], "steps": steps}
        return _crossed(labels, pd.DataFrame(times), summarized(draws, self._output, self._config.eval.levels))

    def plot(self, path: str | PathLike[str]) -> None:
        """Save a fan chart of the total and the largest series."""
        make_folder(Path(path).parent, "path")
        fan_chart(Path(path), self._config.title, self._query, self._draws, self._output)

    def report(self, path: str | PathLike[str]) -> None:
        """Save one HTML page with the forecasts, the backtest, and how the data was read."""
        make_folder(Path(path).parent, "path")
        write_page(Path(path), self._outlook)

    def score(self, actual: Any) -> dict[str, float | None]:
        """The scores against what happened, a table or a file. Cells that `actual` lacks are left out."""
        actual = table_or_path(actual)
        options = {key: getattr(self._config.read_options, key) for key in ReadOptions.model_fields}
        options |= {"start": None, "freq": self._query.future.freq, "select": (), "sums": "none", "holidays": None}
        if isinstance(actual, pd.DataFrame):
            for role in ("covariates", "past_covariates", "categorical", "static", "ignore"):
                options[role] = tuple(name for name in options[role] if name in actual.columns)
        panel = read(actual, ReadOptions(**options)).panel
        table = pd.DataFrame(panel.values, panel.index, list(panel.names))
        target = table.reindex(index=self.timestamps, columns=list(self.series)).to_numpy()
        if np.isnan(target).all():
            raise InputError(f"The actual values have none of these series from {self.timestamps[0]} on.")
        if options["absent"] == "zero":
            # These series began before the forecast did, so they are zero before their first row here too.
            unlisted = ~np.logical_or.accumulate(~np.isnan(target))
            target = np.where(unlisted & self.timestamps.isin(panel.index)[:, None], 0, target)
        scorer = Scorer(target[None], self._output, in_total=in_total(self._query.future))
        return combine([scorer.tally(0, self._draws)])
