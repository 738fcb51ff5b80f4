"""The forecast itself: each shard draws its paths, their sums are reconciled, and each shard then writes its tables."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, cast
from zlib import crc32

import numpy as np
from scipy import sparse

from mvforecast.data.panel import observed_mean
from mvforecast.data.panel_file import narrowest, save_panel
from mvforecast.data.schema import Schema
from mvforecast.data.split import Query
from mvforecast.data.wall_clock import WallQuery
from mvforecast.disk import atomic, read_arrays, read_tensors, write_arrays, write_tensors
from mvforecast.models.base import Forecaster, admissible, require_finite
from mvforecast.models.neural import place_for_sampling
from mvforecast.planner.files import write_table
from mvforecast.planner.forecasts.drawing import outlook_of
from mvforecast.planner.forecasts.forecast import Forecast, tables_of
from mvforecast.planner.forecasts.matching import (
    fitted_to_series,
    model_for_series_of,
)
from mvforecast.planner.forecasts.outlook import Outlook, arrays_of_sums
from mvforecast.planner.forecasts.scenarios import Changes, beyond_their_ranges
from mvforecast.planner.forecasts.shards.panels import Shards
from mvforecast.planner.models.drivers.adjusting import baseline_query, drivers_of, with_extrapolation_error
from mvforecast.planner.models.drivers.fitted import with_effects
from mvforecast.planner.models.joint.copula import covariance_with_total
from mvforecast.planner.models.joint.hierarchy import active_series, query_of_sums, sums_of_query
from mvforecast.planner.models.joint.prediction import Prediction
from mvforecast.planner.models.joint.reconciliation import apply_moves, moves_of, overlaps_of, own_factors
from mvforecast.planner.models.shardable import Generators, Reconciler, Shardable, ShardPaths
from mvforecast.runs.checkpoint import load_model
from mvforecast.runs.config import RunConfig

# The arrays under such a name are [..., group], and those of the panel are the sums of those of its shards.
SUM = "sum of "
# The rows of history that are kept for the charts, beside three horizons.
CHART_ROWS = 120


def draw_shard(model: Forecaster, query: Query, config: RunConfig, shard: int) -> ShardPaths:
    """Return the paths before their reconciliation, in real time and inside the domains."""
    wall = _wall_query(model, query)
    generators = Generators(*(np.random.default_rng([config.seed, stream]) for stream in (0, 1 + shard)))
    if isinstance(model, Shardable):
        paths, prediction = model.draw_shard(wall.whole, config.eval.paths, generators)
    else:
        paths, prediction = model.draw(wall.whole, config.eval.paths, generators.shared), None
    if wall.steps is not None:
        paths, prediction = paths[:, wall.steps], prediction and prediction.at_steps(wall.steps)
    require_finite(paths, model.schema.names, "The forecast")
    return ShardPaths(model.schema.constrain(paths), prediction)


def _wall_query(model: Forecaster, query: Query) -> WallQuery:
    return WallQuery.of(query) if model.reads_wall_clock else WallQuery(query)


@dataclass(frozen=True)
class Stages:
    config: RunConfig
    checkpoint: Path
    shards: Shards
    folder: Path
    # The total's exposure in the sample, from which each series' weight in the reconciliation follows.
    exposure: np.ndarray | None
    # The categories that the page shows of each driver.
    labels: dict[str, tuple[str, ...]]
    # The series that have a chart whatever their size, and the number of each shard's largest that have one.
    charted: frozenset[str]
    largest: int
    # The titles of the tables that each shard writes of its own series.
    titles: tuple[str, ...]

    def results(self, stage: str) -> list[Path]:
        return [self.folder / stage / f"{number}.npz" for number in range(len(self.shards.paths))]

    def scratch(self, number: int, name: str) -> Path:
        return self.folder / "drawn" / f"{number} {name}"

    @property
    def moves(self) -> Path:
        return self.folder / "moves.npy"

    def draw(self, number: int) -> None:
        notes: list[str] = []
        model = load_model(self.checkpoint, self.config.model)
        if (query := self.shards.window(model, number, notes)) is None:
            write_arrays(self.results("drawn")[number], {"notes": notes})
            return
        model = fitted_to_series(model_for_series_of(query.history, model, self.config), query.history)
        paths, prediction = draw_shard(model, query, self.config, number)
        kept: dict[str, Any] = {"paths": narrowest(paths), "type": paths.dtype.name}
        found: dict[str, Any] = {"notes": [*notes, *beyond_their_ranges(query, self._changes(number))]}
        if prediction and (weights := self._weights(prediction)) is not None:
            kept["weights"] = weights
            found |= self._sums_to_reconcile(model, query, paths, prediction, weights)
        write_tensors(self.scratch(number, "model.pt"), model.dump())
        write_arrays(self.scratch(number, "paths.npz"), kept)
        write_arrays(self.results("drawn")[number], found)

    def _weights(self, prediction: Prediction | None) -> np.ndarray | None:
        if prediction is None or self.exposure is None:
            return None
        return covariance_with_total(prediction, prediction.changes, self.exposure)

    def _changes(self, number: int) -> Changes:
        path = self.scratch(number, "scenarios.npz")
        stored = read_arrays(path) if path.exists() else {"scenarios": {}}
        return {
            scenario: {name: stored[key] for name, key in keys.items()}
            for scenario, keys in stored["scenarios"].items()
        }

    def write_changes(self, number: int, changes: Changes, columns: np.ndarray) -> None:
        """Hand a shard its `columns` of what the scenarios change."""
        keys = {
            scenario: {name: f"{at} {name}" for name in each} for at, (scenario, each) in enumerate(changes.items())
        }
        arrays = {key: changes[scenario][name][:, columns] for scenario in keys for name, key in keys[scenario].items()}
        self.scratch(number, "").parent.mkdir(exist_ok=True)
        write_arrays(self.scratch(number, "scenarios.npz"), arrays | {"scenarios": keys})

    def _members(self, query: Query) -> tuple[np.ndarray, sparse.csr_array]:
        """Return the shard's groups and their members, without the series that have fallen silent."""
        numbers, summing = self.shards.groups.summing(query.history)
        return numbers, sparse.csr_array(summing * active_series(query.history))

    def _sums_to_reconcile(
        self, model: Forecaster, query: Query, paths: np.ndarray, prediction: Prediction, weights: np.ndarray
    ) -> dict[str, Any]:
        numbers, summing = self._members(query)
        # Groups with the same members have the same count and the same sum of these.
        marks = np.array([crc32(name.encode(errors="replace")) >> 6 for name in query.future.names], float)
        sums = {"paths": _summed(paths, summing), "members": summing.sum(1), "marks": summing @ marks}
        plain = _reconciler(model).recent(query)
        if drivers := drivers_of(model):
            plain, effect = baseline_query(plain, drivers)
            sums["effects"] = effect.sums(prediction, summing)
        overlaps = sparse.hstack(overlaps_of(summing, weights), format="coo")
        pairs = np.stack([numbers[overlaps.row], overlaps.col // len(numbers), numbers[overlaps.col % len(numbers)]])
        found = {"groups": numbers, "overlaps": overlaps.data, "pairs": pairs}
        return _as_sums(sums | sums_of_query(plain, summing)) | found

    def reconcile(self, model: Forecaster, sample: Query, of_shards: Iterator[dict[str, Any]]) -> None:
        """Write every group's moves. `model` is that of the `sample`, and `of_shards` are the results of `draw`."""
        groups, horizon = self.shards.groups, len(sample.future)
        sums: dict[str, np.ndarray] = {}
        overlaps = sparse.csr_array((len(groups), horizon * len(groups)))
        for found in of_shards:
            if "pairs" in found:
                add_sums(sums, found, len(groups))
                first, step, second = found["pairs"]
                overlaps += sparse.csr_array((found["overlaps"], (first, step * len(groups) + second)), overlaps.shape)
        moves = np.zeros((len(groups), 2, horizon, self.config.eval.paths), np.float32)
        numbers, level = self._aggregates(model.schema, sums) if sums else (np.zeros(0, int), np.zeros(0, int))
        if len(numbers):
            reconciler, sums = _reconciler(model), {name: each[..., numbers] for name, each in sums.items()}
            direct, factors = None, dict(enumerate(reconciler.joiner.levels))
            if predict := reconciler.of_aggregates:
                plain = reconciler.recent(sample)
                plain = baseline_query(plain, drivers)[0] if (drivers := drivers_of(model)) else plain
                wall = _wall_query(model, query_of_sums(sums, plain))
                direct = predict(wall.whole) if wall.steps is None else predict(wall.whole).at_steps(wall.steps)
                direct = with_effects(direct, sums["effects"]) if "effects" in sums else direct
                factors = own_factors(wall.query.history, level, horizon, predict)
            by_step = [overlaps[numbers][:, step * len(groups) + numbers] for step in range(horizon)]
            rng = np.random.default_rng([self.config.seed, 0, 1])
            moves[numbers] = np.moveaxis(moves_of(sums["paths"], by_step, level, direct, factors, rng), -1, 0)
        with atomic(self.moves) as scratch:
            np.save(scratch, moves)

    def _aggregates(self, schema: Schema, sums: Mapping[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """Return the groups of the model's levels that repeat no series and no other group, and the level of each."""
        groups, found = self.shards.groups, dict[tuple[float, float], tuple[int, int]]()
        for level, columns in enumerate([(), *schema.levels]):
            for number in range(len(groups))[groups.span(columns)] if columns in groups.levels else ():
                if sums["members"][number] > 1:
                    found.setdefault((sums["members"][number], sums["marks"][number]), (number, level))
        numbers, levels = np.array(list(found.values()), np.int64).reshape(-1, 2).T
        return numbers, levels

    def finish(self, number: int) -> None:
        model = load_model(self.checkpoint, self.config.model)
        if (query := self.shards.window(model, number, [])) is None:
            write_arrays(self.results("finished")[number], {})
            return
        model = model_for_series_of(query.history, model, self.config)
        model.load(read_tensors(self.scratch(number, "model.pt")))
        place_for_sampling(model, self.config.trainer)
        draws_for = partial(self._reconciled, model, query, number)
        outlook = outlook_of(model, query, self.config, self._changes(number), draws_for, self.labels, number)
        self.write_tables(number, outlook)

        rows = CHART_ROWS + 3 * len(query.future)
        numbers, summing = self.shards.groups.summing(query.history)
        sums = arrays_of_sums(outlook, partial(_summed, summing=summing), rows) | {"members": summing.sum(1)}
        history = query.history.rows(-rows)
        is_charted = np.array([name in self.charted for name in history.names])
        is_charted[np.argsort(-observed_mean(np.abs(history.values)), kind="stable")[: self.largest]] = True
        charts = replace(history.followed_by(query.future), covariates=(), past_covariates=())
        save_panel(self.scratch(number, "charts.npz"), charts.columns(np.flatnonzero(is_charted)))
        of_series = {name: each[..., is_charted] for name, each in outlook.arrays().items()}
        write_arrays(self.results("finished")[number], _as_sums(sums) | of_series | {"groups": numbers})

    def _reconciled(self, model: Forecaster, base: Query, number: int, query: Query) -> np.ndarray:
        """Return a shard's final paths. Any query gets the `base` query's moves, so that only its effects differ."""
        if query is base:
            kept = read_arrays(self.scratch(number, "paths.npz"))
            paths, weights = kept["paths"].astype(kept["type"], copy=False), kept.get("weights")
        else:
            paths, prediction = draw_shard(model, query, self.config, number)
            weights = self._weights(prediction)
        if weights is not None:
            numbers, summing = self._members(base)
            moves = np.moveaxis(np.load(self.moves, mmap_mode="r")[numbers], 0, -1)
            rng = np.random.default_rng([self.config.seed, 1 + number, 1])
            apply_moves(paths, moves, summing, weights, model.schema, rng)
        if drivers := drivers_of(model):
            paths = with_extrapolation_error(paths, drivers, query, np.random.default_rng([self.config.seed, 0, 2]))
        return admissible(
            paths, model.schema, query.history, "paths", require_finite(paths, model.schema.names, "The forecast")
        )

    def write_tables(self, number: int, outlook: Outlook) -> None:
        for title, versions in tables_of(Forecast(outlook), self.titles).items():
            for version, table in enumerate(versions):
                write_table(table, self.table(title, version, number))

    def table(self, title: str, version: int, number: int) -> Path:
        """Return a shard's part of a table, which has a version for each scenario."""
        return self.folder / "finished" / f"{title} {version} {number}.parquet"


def _reconciler(model: Forecaster) -> Reconciler:
    """A model that gives predictions for its shards has one."""
    return cast(Reconciler, cast(Shardable, model).reconciler())


def add_sums(sums: dict[str, np.ndarray], found: Mapping[str, Any], groups: int) -> None:
    """Add the sums that one shard has `found`."""
    for name in found:
        if name.startswith(SUM):
            total = sums.setdefault(name.removeprefix(SUM), np.zeros((*found[name].shape[:-1], groups)))
            total[..., found["groups"]] += found[name]


def _as_sums(sums: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {SUM + name: narrowest(np.asarray(each)) for name, each in sums.items()}


def _summed(values: np.ndarray, summing: sparse.csr_array) -> np.ndarray:
    """Add [..., series] up to [..., group], in float64."""
    if values.ndim > 2:
        return np.stack([_summed(each, summing) for each in values])
    return (summing @ values.T.astype(np.float64, order="C")).T
