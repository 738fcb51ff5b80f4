"""Running the stages of all shards, and gathering what they give into one forecast."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from mvforecast.data.panel import Panel
from mvforecast.data.panel_file import load_panel
from mvforecast.data.split import Query
from mvforecast.disk import atomic, read_arrays
from mvforecast.models.base import Forecaster
from mvforecast.planner.files.source import read_options
from mvforecast.planner.forecasts.drawing import Fitted, outlook_of
from mvforecast.planner.forecasts.matching import fitted_to_series, in_steps_of, model_for_series_of, next_window
from mvforecast.planner.forecasts.outlook import Outlook
from mvforecast.planner.forecasts.scenarios import Changes, Sources, read_changes
from mvforecast.planner.forecasts.shards.engine import Engine
from mvforecast.planner.forecasts.shards.notes import merged_notes
from mvforecast.planner.forecasts.shards.panels import Shards, side_by_side
from mvforecast.planner.forecasts.shards.stages import SUM, Stages, add_sums, draw_shard
from mvforecast.planner.models.joint.copula import exposure_of_total
from mvforecast.runs.config import RunConfig
from mvforecast.sources.reading import Reading
from mvforecast.threads import limited_threads

log = logging.getLogger(__name__)

# The page has charts of the sample, and of about this many of the largest series.
LARGEST_CHARTED = 1000
# A single file is put together from blocks of this many rows.
BLOCK_ROWS = 200_000


def changes_in_shards(
    scenarios: Sources, model: Forecaster, shards: Shards, config: RunConfig
) -> tuple[Changes, list[str], dict[int, np.ndarray]]:
    """Return what the scenarios change in all series, what to warn of, and each shard's columns."""
    futures, columns, first = [], {}, 0
    for number in range(len(shards.paths)) if scenarios else ():
        # A scenario may also name series that have ended or are sums, though those are not drawn.
        whole = in_steps_of(model.schema, shards.panel(number, with_sums=True), lambda _: None)
        query, alive = next_window(model, whole, shards.holidays, shards.origin, lambda _: None)
        future = query.future
        futures.append(future.at_rows(np.arange(len(future)), future.index))  # It is a copy, so the history is let go.
        columns[number] = first + np.flatnonzero(alive & [name not in shards.groups.sums for name in future.names])
        first += len(future.names)
    if not futures:
        return {}, [], {}
    return *read_changes(scenarios, model, side_by_side(futures), read_options(config.data)), columns


def forecast_in_shards(
    fitted: Fitted,
    config: RunConfig,
    shards: Shards,
    sample: Reading,
    scenarios: Sources,
    engine: Engine,
    folder: Path,
    titles: Sequence[str] | None,
) -> tuple[Outlook, "SeriesTables"]:
    """Each shard writes the tables with those `titles`, and the outlook has some series. Without titles it has all."""
    log.info("Forecasting %s series in %s shards.", f"{len(shards.names):,}", f"{len(shards.paths):,}")
    changes, notes, columns = changes_in_shards(scenarios, fitted.model, shards, config)
    with limited_threads(1):
        model, of_sample, exposure = _of_sample(fitted.model, config, shards, sample)
    profiles = of_sample.explanation.profiles if of_sample.explanation else []
    stages = Stages(
        config,
        fitted.checkpoint.absolute(),
        replace(shards, names=(), of_sums=None),
        folder,
        exposure,
        labels={each.driver: each.labels for each in profiles},
        charted=frozenset(sample.panel.names),
        largest=shards.series if titles is None else -(-LARGEST_CHARTED // len(shards.paths)),
        titles=tuple(titles or ()),
    )
    for number, own in columns.items():
        stages.write_changes(number, changes, own)
    engine.run("Drawing paths", stages.draw, stages.results("drawn"))
    if not stages.moves.exists():
        with limited_threads(1):
            stages.reconcile(model, of_sample.query, _results(engine, "Reconciling", stages.results("drawn")))
    notes += merged_notes([read_arrays(path, only_plain=True)["notes"] for path in stages.results("drawn")])
    engine.run("Finishing shards", stages.finish, stages.results("finished"))
    like = replace(of_sample, notes=notes, scenarios=dict.fromkeys(changes, of_sample.draws))
    outlook = _gathered(stages, shards, like, _results(engine, "Adding up", stages.results("finished")))
    return outlook, SeriesTables(stages, engine, pd.Index(shards.names))


def _of_sample(
    model: Forecaster, config: RunConfig, shards: Shards, sample: Reading
) -> tuple[Forecaster, Outlook, np.ndarray | None]:
    """Return the model of the sample's series, their forecast before any reconciliation, and the total's exposure."""
    query, alive = next_window(
        model, in_steps_of(model.schema, sample.whole), shards.holidays, shards.origin, lambda _: None
    )
    config.totals.sums(query.future, model.output)
    query = query.columns(np.flatnonzero(alive)) if alive.any() else query
    model = fitted_to_series(model_for_series_of(query.history, model, config), query.history)
    paths, prediction = draw_shard(model, query, config, len(shards.paths))
    shares = np.full(len(query.future.names), shards.series / len(sample.panel.names))
    exposure = exposure_of_total(prediction, prediction.changes, shares) if prediction else None
    return model, outlook_of(model, query, config, {}, lambda _: paths), exposure


def _results(engine: Engine, title: str, paths: Sequence[Path]) -> Iterator[dict[str, Any]]:
    """Yield them in one order, so that their sum is always rounded in one way."""
    with engine.progress(title, len(paths)) as bar:
        for path in paths:
            yield read_arrays(path)
            bar.update()


def _gathered(stages: Stages, shards: Shards, like: Outlook, of_shards: Iterator[dict[str, Any]]) -> Outlook:
    groups, sums, panels, parts = shards.groups, dict[str, np.ndarray](), [], []
    for number, found in enumerate(of_shards):
        if found:
            add_sums(sums, found, len(groups))
            panels.append(load_panel(stages.scratch(number, "charts.npz")))
            parts.append({name: each for name, each in found.items() if not name.startswith(SUM)})
    members, panel, horizon = sums.pop("members"), side_by_side(panels), len(like.query.future)

    def outlook_for(panel: Panel, arrays: dict[str, np.ndarray]) -> Outlook:
        return like.with_arrays(Query.at(panel, len(panel) - horizon, horizon), arrays)

    of_sums = np.arange(len(groups) - len(groups.sums), len(groups))
    if shards.of_sums and (is_alive := members[of_sums] > 0).any():
        history = shards.of_sums.rows(horizon - len(panel)).columns(np.flatnonzero(is_alive))
        panel = replace(panel.with_blank_series(history.names), sums=history.sums)
        panel.values[:-horizon, -len(history.names) :] = history.values
        own = {name: each[..., of_sums[is_alive]] for name, each in sums.items()}
        own = {name: each.astype(like.draws.dtype) if each.ndim == 3 else each for name, each in own.items()}
        outlook = outlook_for(panel.columns(np.arange(-len(history.names), 0)), own)
        stages.write_tables(len(shards.paths), outlook)
        parts.append(outlook.arrays())

    order = pd.Index(shards.names).get_indexer(pd.Index(panel.names)).argsort()
    arrays = {name: np.concatenate([each[name] for each in parts], -1)[..., order] for name in like.arrays()}
    if len(panel.names) == members[0] + (members[of_sums] > 0).sum():
        return outlook_for(replace(panel.columns(order), population=None), arrays)
    of_groups = {}
    for columns in groups.levels:
        is_alive = members[span := groups.span(columns)] > 0
        of_level = {name: each[..., span][..., is_alive] for name, each in sums.items()}
        of_groups[columns] = groups.table(columns, panel)[is_alive], of_level
    return replace(outlook_for(replace(panel.columns(order), population=int(members[0])), arrays), groups=of_groups)


@dataclass(frozen=True)
class SeriesTables:
    """The tables of the series, in the parts that the shards have written. `names` has the series in their order."""

    stages: Stages
    engine: Engine
    names: pd.Index

    def parts(self, title: str) -> list[list[Path]]:
        """Return the files of each version of a table."""
        versions: list[list[Path]] = []
        while True:
            parts = (self.stages.table(title, len(versions), at) for at in range(len(self.stages.shards.paths) + 1))
            if not (found := [part for part in parts if part.exists()]):
                return versions
            versions.append(found)

    def blocks(self, title: str) -> Iterator[pd.DataFrame]:
        """Yield a table's rows in the order that they would have without shards."""
        for parts in self.parts(title):
            yield from self._blocks(title, parts)

    def _blocks(self, title: str, parts: list[Path]) -> Iterator[pd.DataFrame]:
        schema = pa.unify_schemas(list(map(pyarrow.parquet.read_schema, parts)), promote_options="permissive")
        names, owners, places = list[str](), list[int](), list[int]()
        for number, part in enumerate(parts):
            table = pyarrow.parquet.read_table(part, schema=schema)
            own = table["series"].unique().to_pylist()
            rows = len(table) // len(own)
            names += own
            owners += [number] * len(own)
            places += range(len(own))
            # Unlike Parquet, this can be read a few rows at a time.
            with atomic(part.with_suffix(".arrow")) as scratch, pa.ipc.new_file(str(scratch), schema) as file:
                file.write_table(table.combine_chunks())
        order, owner, place = self.names.get_indexer(pd.Index(names)).argsort(), np.array(owners), np.array(places)
        blocks = np.array_split(order, min(len(order), -(-len(order) * rows // BLOCK_ROWS)))
        with self.engine.progress(f"Writing {title.lower()}", len(blocks)) as bar:
            for block in blocks:
                tables = [
                    _rows_of(parts[number].with_suffix(".arrow"), _rows(place[block[owner[block] == number]], rows))
                    for number in np.unique(owner[block])
                ]
                back = owner[block].argsort(kind="stable").argsort()
                yield pa.concat_tables(tables).take(_rows(back, rows)).to_pandas()
                bar.update()


def _rows(series: np.ndarray, rows: int) -> np.ndarray:
    """Return the rows of those series, each of which has that many."""
    return (series[:, None] * rows + np.arange(rows)).ravel()


def _rows_of(path: Path, rows: np.ndarray) -> pa.Table:
    with pa.memory_map(str(path)) as source:
        return pa.ipc.open_file(source).read_all().take(rows)
