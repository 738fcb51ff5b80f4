"""A forecast past the end of the data."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from operator import itemgetter
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mvforecast.data.levels import Sums, TotalsSettings, groups_of, in_total, unknown_columns
from mvforecast.data.panel import Panel
from mvforecast.delivery import delivered
from mvforecast.errors import InputError
from mvforecast.evaluation.quantiles import summarized
from mvforecast.evaluation.scores import Scorer, combine
from mvforecast.planner.files import read, table_or_path
from mvforecast.planner.files.source import File, read_options
from mvforecast.planner.forecasts.actual import misses, read_actual
from mvforecast.planner.forecasts.outlook import Arrays, Outlook, sums_of
from mvforecast.planner.forecasts.outputs import SUM_TABLES, asked_sums, is_of_series, of_scenarios
from mvforecast.planner.forecasts.page import write_page
from mvforecast.planner.forecasts.tables import levels_table, long_table, paths_table, summary_table
from mvforecast.runs.charts.fan import fan_chart
from mvforecast.runs.overwriting import data_of, require_harmless


def tables_of(forecast: "Forecast", titles: Sequence[str]) -> dict[str, list[pd.DataFrame]]:
    """Return those of the tables that the forecast has. A table of scenarios has a version for each."""
    outlook, totals, tables = forecast._outlook, forecast._config.totals, dict[str, list[pd.DataFrame]]()
    plain_titles = {of_scenarios(title): title for title in ("Quantiles", *SUM_TABLES)}
    for title in titles:
        if title in plain_titles:
            for name, scenario in forecast.scenarios.items():
                table = _table_of(scenario, totals, plain_titles[title]).rename(columns={"scenario": "scenario_"})
                table.insert(0, "scenario", np.full(len(table), name, object))
                tables[title] = [*tables.get(title, []), table]
        elif title == "Sample paths":
            tables[title] = [paths_table(outlook.query.future, forecast.samples)]
        elif title == "Drivers":
            tables |= {title: [forecast.drivers()]} if outlook.explanation else {}
        elif title == "Quantiles" or outlook.output != "quantiles":
            tables[title] = [_table_of(forecast, totals, title)]
    return tables


def _table_of(forecast: "Forecast | Scenario", totals: TotalsSettings, title: str) -> pd.DataFrame:
    over = totals.over if title.lower().endswith("over time") else None
    if is_of_series(title):
        return forecast.quantiles(over=over)
    if title.startswith("Levels"):
        return levels_table([forecast.total(by=names, over=over) for names in totals.levels], totals.levels)
    return forecast.total(by=totals.by if title.startswith("Groups") else (), over=over)


def write_pictures(forecast: "Forecast", chart: Path | None = None, page: Path | None = None) -> None:
    outlook = forecast._outlook
    if chart:
        sums = sums_of(outlook, len(outlook.query.history)) if outlook.groups else None
        total = (sums.query.history.values[:, 0], sums.draws[..., 0]) if sums else None
        fan_chart(chart, outlook.config.title, outlook.query, outlook.draws, outlook.output, total=total)
    if page:
        write_page(page, outlook)


class Scenario:
    """A forecast under other future covariates, from the same random numbers. `Forecast.scenarios` holds them.

    Its tables are the forecast's, with the mean and the quantiles of its difference from the base beside them.

    >>> forecast.scenarios["dear"].total(over="horizon")[["difference_q0.05", "difference_q0.95"]]
    """

    def __init__(self, forecast: "Forecast", name: str) -> None:
        self._forecast, self._name = forecast, name

    @property
    def samples(self) -> np.ndarray:
        """[sample, step, series]. Each is the base's path of the same number, under this scenario."""
        outlook = self._forecast._outlook
        return Forecast(replace(outlook, draws=outlook.scenarios[self._name])).samples

    def quantiles(self, *, over: str | int | None = None) -> pd.DataFrame:
        return self._with_difference(TotalsSettings.parse({"over": over}, "totals"), of_series=True)

    def total(self, *, by: str | Sequence[str] = (), over: str | int | None = None) -> pd.DataFrame:
        return self._with_difference(TotalsSettings.parse({"by": by, "over": over}, "totals"), of_series=False)

    def _with_difference(self, totals: TotalsSettings, of_series: bool) -> pd.DataFrame:
        table, key = partial(self._forecast._table, totals, of_series), f"scenario {self._name}"
        difference = table(lambda arrays: arrays[key] - arrays["paths"])
        return table(itemgetter(key)).join(difference.loc[:, "mean":].add_prefix("difference_"))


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
        """Return `series`, `timestamp`, `mean` and the quantiles. With `over`, of each series' sums over periods."""
        return self._table(TotalsSettings.parse({"over": over}, "totals"), True, itemgetter("paths"))

    def total(self, *, by: str | Sequence[str] = (), over: str | int | None = None) -> pd.DataFrame:
        """Return `timestamp`, `mean` and the quantiles of the sum of all series but those that are sums themselves.

        `by` names parts of the id or other columns with a category for each series, and gives each group's sum.
        `over` is "horizon", a period such as "W" or a number of steps, and sums over time too.
        """
        return self._table(TotalsSettings.parse({"by": by, "over": over}, "totals"), False, itemgetter("paths"))

    def drivers(self) -> pd.DataFrame:
        """Return `series`, `timestamp`, `mean`, and the `baseline` and each driver's part, which add up to the mean.

        The baseline has every driver at its usual value. The parts are associations in the history, not proven causes.
        """
        explanation, outlook = self._outlook.explanation, self._outlook
        if explanation is None and any(each.scope != "static" for each in self._query.future.covariates):
            raise InputError(
                f"{self._config.title} has no fitted drivers to split its forecast by. Train model=auto, pretrained or"
                " best, or train this run again if an earlier release made it."
            )
        mean = summarized(outlook.draws, outlook.output, [0.5])["mean"]
        columns = explanation.columns(mean) if explanation else {"mean": mean, "baseline": mean}
        return long_table(self.series, self.timestamps, columns)

    @property
    def scenarios(self) -> dict[str, Scenario]:
        """Those that were asked for, by name."""
        return {name: Scenario(self, name) for name in self._outlook.scenarios}

    def _labelled(self, by: Sequence[str]) -> Panel:
        """Return the forecast's series. Their data is read again for a column that had no role until now."""
        data = self._config.data
        source = data.path if self._outlook.frame is None and isinstance(data, File) else self._outlook.frame
        if source is None or not unknown_columns(self._query.future, by):
            return self._query.future
        options = read_options(self._config.data).grouped_by(by).for_series(self.series)
        panel = read(source, options).panel
        columns = pd.Index(panel.names).get_indexer(pd.Index(self.series))
        if (columns < 0).any():
            raise InputError("The data has lost series since the forecast was made. Forecast again, with totals.by.")
        return replace(panel.rows(0, 1).columns(columns), sums=self._query.future.sums)

    def _table(self, totals: TotalsSettings, of_series: bool, pick: Callable[[Arrays], np.ndarray]) -> pd.DataFrame:
        """Return the table of the series or of their sums, for the draws that are picked from an outlook's arrays."""
        outlook, future = self._outlook, self._query.future
        starts = totals.starts(future)
        if (not of_series or starts is not None) and self._output == "quantiles":
            raise InputError(
                f"{self._config.title} gives quantiles, which do not add up. Use a joint model for totals."
            )
        if of_series:
            labels, draws = None, pick(outlook.arrays())
        elif totals.by in outlook.groups:
            labels, draws = outlook.groups[totals.by][0], pick(outlook.groups[totals.by][1])
        else:
            codes, labels = groups_of(self._labelled(totals.by), totals.by)
            draws = Sums(codes).of(pick(outlook.arrays()))
        return summary_table(draws, self._output, self._config.eval.levels, future, labels, starts)

    def plot(self, path: str | PathLike[str]) -> None:
        """Save a fan chart of the total and the largest series."""
        with self._draft_of(Path(path)) as draft:
            write_pictures(self, chart=draft)

    def report(self, path: str | PathLike[str]) -> None:
        """Save one HTML page with the forecasts, the backtest, and how the data was read."""
        with self._draft_of(Path(path)) as draft:
            write_pictures(self, page=draft)

    @contextmanager
    def _draft_of(self, path: Path) -> Iterator[Path]:
        require_harmless([path], data_of(self._config.plain, self._outlook.folder))
        if path.is_dir():
            raise InputError(f"Cannot write '{path}': it is a folder.")
        with delivered([path]) as drafts:
            yield drafts[path]

    def score(self, actual: Any) -> dict[str, float | None]:
        """Return the scores against what happened, a table or a file. Cells that `actual` lacks are left out."""
        target = self._actual(actual).values
        scorer = Scorer(target[None], self._output, in_total=in_total(self._query.future))
        return combine([scorer.tally(0, self._draws)])

    def misses(self, actual: Any) -> pd.DataFrame:
        """Return the series and sums of which any `actual` value fell outside the 90% band, worst first."""
        tables = tables_of(self, ["Quantiles", *asked_sums(self._config.totals.model_dump())])
        return misses({title: table for title, (table,) in tables.items()}, self._actual(actual)).worst

    def _actual(self, actual: Any) -> Panel:
        future = self._query.future
        options = read_options(self._config.data).model_copy(update={"sums": "none"}).grouped_by(())
        panel = read_actual(table_or_path(actual), options, future.names, future.index, future.freq)
        return replace(future, values=panel.values)
