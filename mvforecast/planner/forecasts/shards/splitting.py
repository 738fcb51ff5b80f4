"""From the data to the files of its shards."""

import math
import shutil
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, compress, product
from pathlib import Path
from typing import Any, Self, cast
from zlib import crc32

import numpy as np

from mvforecast.data.names import respelled
from mvforecast.data.panel import Panel
from mvforecast.disk import read_json, write_json
from mvforecast.errors import InputError, listed, nearest
from mvforecast.planner.files import ReadOptions
from mvforecast.planner.files.folders.buckets import (
    BUCKETS,
    Census,
    index_of,
    merge_pieces,
    read_buckets,
    write_piece,
)
from mvforecast.planner.files.folders.pieces import FilePart, in_pieces, parts_of, read_parts
from mvforecast.planner.files.layout.assembly import long_roles, plan_of_times
from mvforecast.planner.files.layout.ids import Ids
from mvforecast.planner.files.plan import ReadingPlan
from mvforecast.planner.files.reading import note_files, reading_of
from mvforecast.planner.files.source import File, read_options
from mvforecast.planner.files.sums import NAME_OF_A_SUM, SEARCHED_SERIES, sum_series
from mvforecast.planner.files.table import CellTable, NoRowsError
from mvforecast.planner.files.time.time_columns import TimeColumns
from mvforecast.planner.forecasts.shards.engine import Engine
from mvforecast.planner.forecasts.shards.panels import Levels, Shards, sample_size, write_shard
from mvforecast.planner.forecasts.shards.settings import EngineSettings
from mvforecast.runs.config import RunConfig
from mvforecast.sources.limits import check_named_limits, with_notes_on_bounds
from mvforecast.sources.listing import Listing
from mvforecast.sources.locations import is_collection, located
from mvforecast.sources.reading import Facts, Reading

# The most slices that a shard is put together from. With more pieces and shards than this, the pieces are merged first.
MOST_SLICES = 64


@dataclass(frozen=True)
class LongTable:
    """A table that is too large to read at once, with the roles that its first and last rows show."""

    config: RunConfig
    listing: Listing
    pieces: list[tuple[FilePart, ...]]
    # Its rows are sorted by these ids, which may be only some of those that tell its series apart.
    ids: tuple[str, ...]
    time: TimeColumns
    facts: dict[str, str]

    @classmethod
    def of(cls, config: RunConfig, settings: EngineSettings) -> Self | None:
        """Return None for data that is read whole: a single piece, a wide table, or some selected series."""
        data = config.data
        if type(data) is not File or data.select:
            return None
        location = located(data.path)
        if not is_collection(location) and not Path(location).is_file():
            return None
        listing, facts = Listing.of(location), Facts()
        parts = parts_of(listing)
        if len(pieces := in_pieces(parts, settings.shard_rows)) < 2:
            return None
        # The last part may be the first to show that a column, such as a partition's, tells series apart.
        seen = {*pieces[0][: 1 if data.id else None], max(parts, key=lambda part: part.rows), parts[-1]}
        table = read_parts(listing, [part for part in parts if part in seen], data, Facts())
        try:
            roles = long_roles(table, data, Facts())
        except InputError:
            # So few dates may not show whether the day comes first, which makes no difference to the roles.
            roles = long_roles(table, data.model_copy(update={"dayfirst": True}), Facts())
        if not roles:
            return None
        for name in respelled(data.grouping_columns, table.columns):
            if name not in table.columns:
                raise InputError(f"totals: there is no column '{name}'. {nearest(name, table.columns)}")
        if is_collection(location):
            note_files(listing, facts)
        # A series that moves to another group must stay in one shard, so the rows are sorted without such a column.
        ids = list(roles[0].id)
        for name in roles[0].id:
            others = [each for each in ids if each != name]
            if others and len(Ids.of(table, ids).names) <= 1.5 * len(Ids.of(table, others).names):
                ids = others
        return cls(config, listing, pieces, tuple(ids), roles[1], facts)

    @property
    def options(self) -> ReadOptions:
        return read_options(self.config.data).model_copy(update={"sums": "none"})

    @property
    def _files(self) -> tuple[str, ...]:
        return tuple(file.name for file in self.listing.files)

    def split(self, folder: Path, engine: Engine, levels: Levels) -> Shards | None:
        """Return None if the table turns out to have too few series for shards, or other ids than it was sorted by."""
        record = folder / "split.json"
        if not record.exists():
            pieces = [folder / "pieces" / f"{number}.arrow" for number in range(len(self.pieces))]
            engine.run("Reading", partial(self._sort_piece, pieces), list(map(index_of, pieces)))
            census = Census.of(pieces, self._files)
            if not engine.settings.is_large(census.series, census.rows):
                return None
            count = min(BUCKETS, engine.settings.shards(census.series, census.rows, _path_cells(self.config)))
            if not (planned := self._plan(pieces, census)):
                return None
            options, plan, facts = planned
            sources, paths = self._merged(pieces, count, engine), Shards.paths_in(folder, count)
            engine.run("Making shards", partial(self._make_shard, options, plan, sources, paths, levels), paths)
            absent_is_zero = options.absent == "zero" or options.duplicates == "count"
            write_json(record, [count, facts, absent_is_zero, len(options.id), len(options.value)])
            shutil.rmtree(folder / "pieces", ignore_errors=True)
        count, facts, absent_is_zero, ids, values = read_json(record)
        shards = Shards.of(Shards.paths_in(folder, count), self.config, levels, facts, absent_is_zero)
        return _with_sums_found(shards.in_natural_order(ids, values), self.config)

    def _plan(self, pieces: list[Path], census: Census) -> tuple[ReadOptions, ReadingPlan, dict[str, str]] | None:
        """Decide how the times are read from all of them, and the roles and the values from a sample of the series."""
        facts = Facts(census.facts | self.facts)
        facts.take_notes(census.facts)
        plan = plan_of_times(census.times, self.time, self.options, facts)
        share = min(1, sample_size(census.rows // census.series) / census.series)
        table = read_buckets(pieces, range(math.ceil(BUCKETS * share)), self._files, facts)
        table = cast(CellTable, table).in_order()
        roles = long_roles(table, self.options, facts)
        if not roles or not set(self.ids) <= set(roles[0].id) or roles[1] != self.time:
            return None
        options = roles[0]
        sample = reading_of(table, options, facts, plan)
        decided, covariates = sample.decisions, (*sample.panel.covariates, *sample.panel.past_covariates)
        categorical = [
            each.name for each in covariates if each.categories and each.scope != "static" and not each.from_calendar
        ]
        keys: dict[str, Any] = {"categorical": tuple(dict.fromkeys([*self.options.categorical, *categorical]))}
        if self.options.absent == "auto":
            keys["absent"] = "zero" if decided.absent_is_zero else "missing"
        if len(decided.decimal_marks) == 1:
            (keys["decimal"],) = decided.decimal_marks
        return options.model_copy(update=keys), replace(plan, unfinished=tuple(decided.unfinished)), sample.facts

    def _merged(self, pieces: list[Path], count: int, engine: Engine) -> dict[range, list[Path]]:
        """Return the pieces that each range of the shards is cut from.

        Cutting every shard from every piece would take quadratic time. So, as in an external sort, a few pieces at a
        time are merged into as many that each serve a part of the shards, until every shard has few to read.
        """
        sources, folder = {range(count): pieces}, pieces[0].parent
        while (width := max(min(len(shards), len(paths)) for shards, paths in sources.items())) > MOST_SLICES:
            ways, folder = min(MOST_SLICES, math.ceil(width**0.5)), folder / "merged"
            merges, merged = list[tuple[Path, list[Path], range]](), dict[range, list[Path]]()
            for shards, paths in sources.items():
                size = -(-len(shards) // ways)
                for part, first in product(range(0, len(shards), size), range(0, len(paths), ways)):
                    served, path = shards[part : part + size], folder / f"{len(merges)}.arrow"
                    merges.append((path, paths[first : first + ways], _buckets(served, count)))
                    merged.setdefault(served, []).append(path)
            engine.run("Merging", partial(self._merge, merges), [index_of(path) for path, _, _ in merges])
            sources = merged
        return sources

    def _sort_piece(self, pieces: list[Path], number: int) -> None:
        facts, table = Facts(), None
        with suppress(NoRowsError):
            table = read_parts(self.listing, self.pieces[number], self.options, facts)
        write_piece(pieces[number], table, self.ids, list(self.time.values()), facts)

    def _merge(self, merges: list[tuple[Path, list[Path], range]], number: int) -> None:
        merge_pieces(*merges[number], self._files)

    def _make_shard(
        self,
        options: ReadOptions,
        plan: ReadingPlan,
        sources: dict[range, list[Path]],
        paths: list[Path],
        levels: Levels,
        number: int,
    ) -> None:
        pieces = next(pieces for shards, pieces in sources.items() if number in shards)
        facts, reading, data = Facts(), None, self.config.data
        if table := read_buckets(pieces, _buckets(range(number, number + 1), len(paths)), self._files, facts):
            with suppress(NoRowsError):
                reading = reading_of(table, options, facts, plan)
                reading = with_notes_on_bounds(reading, data.lower, data.upper, finds_bounds=data.domain == "auto")
        write_shard(paths[number], reading, levels)


def _buckets(shards: range, count: int) -> range:
    return range(BUCKETS * shards.start // count, BUCKETS * shards.stop // count)


def split_reading(reading: Reading, config: RunConfig, folder: Path, engine: Engine, levels: Levels) -> Shards:
    """Split a panel that is in memory. Neighbouring series stay together."""
    panel, future = replace(reading.panel, sums=()), reading.future
    count = engine.settings.shards(len(panel.names), panel.values.size, _path_cells(config))
    paths = Shards.paths_in(folder, count)
    paths[0].parent.mkdir(exist_ok=True)
    with engine.progress("Making shards", count) as bar:
        for path, columns in zip(paths, np.array_split(np.arange(len(panel.names)), count), strict=True):
            if not path.exists():
                write_shard(path, Reading(panel.columns(columns), future and future.columns(columns), {}), levels)
            bar.update()
    return Shards.of(paths, config, levels, reading.facts).with_sums(reading.panel)


def _with_sums_found(shards: Shards, config: RunConfig) -> Shards:
    """Find the series that are sums as `data.sums` says, and check the limits that name series."""
    facts, options, data = Facts(shards.facts), read_options(config.data), config.data
    is_small = len(shards.names) <= SEARCHED_SERIES
    if options.sums not in ("none", ()) and (is_small or shards.may_have_total or not options.finds_sums):
        candidates = _candidates_for_sums(shards, options, is_small)
        others = set(candidates.names) - set(shards.names)
        sums = sum_series(candidates, options, facts)
        names = {each.name for each in sums}
        every = tuple(name for name in shards.names if name not in names)
        sums = tuple(each._replace(members=every) if others & set(each.members) else each for each in sums)
        if any(each.members is every for each in sums):
            facts["sums"] = f"{listed(sorted(names))} of the other series"
        shards = shards.with_sums(replace(candidates, sums=sums))
    check_named_limits(shards.names, list(shards.groups.sums), data.lower, data.upper, facts)
    return replace(shards, facts=dict(facts))


def _candidates_for_sums(shards: Shards, options: ReadOptions, every: bool) -> Panel:
    """Return the series that may be sums or are named in `data.sums`, and for each shard the sum of its others.

    Among many series only the grand total is looked for, and that is the largest of its shard.
    """
    key = options.sums
    named = () if isinstance(key, str) else [*key, *chain(*key.values())] if isinstance(key, dict) else key
    wanted, columns = set(respelled(named, shards.names)), dict[str, np.ndarray]()
    has_gaps = np.zeros(shards.origin, bool)
    for number in range(len(shards.paths)):
        panel = shards.panel(number).rows(0, shards.origin)
        is_kept = np.array([every or name in wanted or bool(NAME_OF_A_SUM.search(name)) for name in panel.names])
        is_kept[np.nansum(np.abs(panel.values), 0).argmax()] = True
        columns |= dict(zip(compress(panel.names, is_kept), panel.values[:, is_kept].T, strict=True))
        if not is_kept.all():
            columns[f"(the other series of shard {number})"] = np.nansum(panel.values[:, ~is_kept], 1)
            has_gaps |= np.isnan(panel.values[:, ~is_kept]).any(1)
    if has_gaps.any():
        columns["(their gaps)"] = np.where(has_gaps, np.nan, 0)
    names = shards.names if every else tuple(columns)
    values = np.column_stack([columns[name] for name in names])
    return Panel(values, shards.index[: shards.origin], names, shards.freq, population=len(shards.names))


def checksum(reading: Reading) -> list[Any]:
    """It changes with any value, name or timestamp."""
    found: list[Any] = []
    for panel in filter(None, (reading.panel, reading.future)):
        covariates = (*panel.covariates, *panel.past_covariates, *panel.groupings)
        found += [crc32(np.ascontiguousarray(each).data) for each in (panel.values, *(c.values for c in covariates))]
        found += [panel.names, panel.index[0], panel.freq, [each.categories for each in covariates]]
    return found


def _path_cells(config: RunConfig) -> int:
    return config.eval.paths * config.data.horizon
