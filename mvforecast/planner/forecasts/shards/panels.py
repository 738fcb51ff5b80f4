"""The shards of a panel as files, which were read apart and are put on one time grid when they are opened."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self
from zlib import crc32

import numpy as np
import pandas as pd

from mvforecast.data.frequency import time_range
from mvforecast.data.holidays import with_holidays
from mvforecast.data.levels import unknown_columns
from mvforecast.data.lifetimes import still_alive
from mvforecast.data.names import natural_order
from mvforecast.data.panel import Covariate, Panel
from mvforecast.data.panel_file import load_panel, save_panel, stored_time, time_of
from mvforecast.data.split import Query
from mvforecast.disk import read_json, write_json
from mvforecast.models.base import Forecaster
from mvforecast.planner.files.source import read_options
from mvforecast.planner.files.sums import NAME_OF_A_SUM
from mvforecast.planner.forecasts.matching import endings, in_steps_of, next_window
from mvforecast.planner.forecasts.shards.groups import AllGroups, Label, Levels, in_natural_order, labels_of
from mvforecast.planner.forecasts.shards.notes import merged_notes
from mvforecast.runs.config import RunConfig
from mvforecast.sources.reading import Reading

# A sample has this many series, or as many as have that many cells. It comes from at most so many shards.
SAMPLED_SERIES, SAMPLED_CELLS, FEWEST_SAMPLED, SAMPLED_SHARDS = 2000, 8_000_000, 200, 20
# It also has a series for each of so many categories of a covariate.
MOST_EXAMPLES = 150


def sample_size(rows: int) -> int:
    return min(SAMPLED_SERIES, max(FEWEST_SAMPLED, SAMPLED_CELLS // rows))


def write_shard(path: Path, reading: Reading | None, levels: Levels) -> None:
    """`path` gets what the other shards need to know of it, after its panel is whole. None is one without rows."""
    if reading is None:
        write_json(path, None)
        return
    panel = reading.whole
    save_panel(path.with_suffix(".npz"), panel)
    sizes = np.nansum(np.abs(panel.values), 0)
    shared = [each.values for each in panel.covariates if each.scope == "global" and not each.from_calendar]
    known = np.flatnonzero(~np.isnan(np.hstack(shared)).any(1)) if shared else np.zeros(0, int)
    write_json(
        path,
        {
            "names": panel.names,
            "freq": panel.freq,
            "times": [stored_time(each) for each in (panel.index[0], reading.panel.index[-1], panel.index[-1])],
            "of each series": [
                each.name for each in (*panel.covariates, *panel.past_covariates) if each.scope == "series"
            ],
            "labels": [None if unknown_columns(panel, columns) else labels_of(panel, columns) for columns in levels],
            "size": float(sizes.sum()),
            "largest": float(sizes.max()),
            "hints at a total": bool((panel.values < 0).any()) or any(map(NAME_OF_A_SUM.search, panel.names)),
            "examples": _examples(panel),
            "unreported": list(map(stored_time, reading.decisions.unreported)),
            "shared until": stored_time(panel.index[known[-1]]) if len(known) else None,
            "facts": reading.facts,
        },
    )


def _examples(panel: Panel) -> dict[str, str]:
    """Return a series that has each category of a covariate, and one in which each number changes."""
    examples: dict[str, str] = {}
    for covariate in (each for each in panel.covariates if each.scope == "series"):
        values = np.where(panel.observed, covariate.values, np.nan)
        holders = {f"{covariate.name}:": np.fmax.reduce(values) > np.fmin.reduce(values)}
        for code, label in enumerate((covariate.categories or ())[:MOST_EXAMPLES]):
            holders[f"{covariate.name}={label}"] = (values == code).any(0)
        examples |= {key: panel.names[holds.argmax()] for key, holds in holders.items() if holds.any()}
    return examples


@dataclass(frozen=True)
class Shards:
    paths: list[Path]
    # All the series in their order, and the number of those that are no sums.
    names: tuple[str, ...]
    series: int
    freq: str
    # All the rows. The first `origin` of them are the history.
    index: pd.DatetimeIndex
    origin: int
    groups: AllGroups
    # The covariates that differ between the series of any shard.
    of_each_series: frozenset[str]
    holidays: str | None
    absent_is_zero: bool
    # Whether a series is so large, or has such a name, that the shards are worth searching for a total.
    may_have_total: bool
    facts: dict[str, str]
    # For each key of `_examples`, a shard and a series in it.
    examples: dict[str, tuple[int, str]]
    # For each shard, the steps after its last value at which it has empty rows, and whether it lacks future covariates.
    unreported: list[list[pd.Timestamp]]
    lacks_future: list[bool]
    # The shard in which the shared covariates go on longest.
    fullest: int
    # The history of the series that are sums of others. They are in no shard's panel.
    of_sums: Panel | None = None

    @staticmethod
    def paths_in(folder: Path, count: int) -> list[Path]:
        return [folder / "shards" / f"{number}.json" for number in range(count)]

    @classmethod
    def of(
        cls,
        paths: Sequence[Path],
        config: RunConfig,
        levels: Levels,
        facts: dict[str, str],
        absent_is_zero: bool = False,
    ) -> Self:
        """The `facts` are those of the whole table, to which the shards add their own notes."""
        found = {path: summary for path in paths if (summary := read_json(path))}
        summaries = list(found.values())
        firsts, lasts, ends = zip(*(map(time_of, each["times"]) for each in summaries), strict=True)
        freq, names = summaries[0]["freq"], tuple(name for each in summaries for name in each["names"])
        index = time_range(min(firsts), freq, end=max(ends))
        known = [number for number in range(len(levels)) if summaries[0]["labels"][number] is not None]
        labels = [{tuple(label) for each in summaries for label in each["labels"][number]} for number in known]
        shared_until = [
            index.searchsorted(time_of(time)) if (time := each["shared until"]) else -1 for each in summaries
        ]
        # With subtotals at five levels, the total is still a seventh of the whole.
        has_giant = max(each["largest"] for each in summaries) > sum(each["size"] for each in summaries) / 8
        return cls(
            paths=[path.with_suffix(".npz") for path in found],
            names=names,
            series=len(names),
            freq=freq,
            index=index,
            origin=int(index.searchsorted(max(lasts))) + 1,
            groups=AllGroups([levels[number] for number in known], list(map(in_natural_order, labels))),
            of_each_series=frozenset(name for each in summaries for name in each["of each series"]),
            holidays=read_options(config.data).holidays,
            absent_is_zero=absent_is_zero,
            may_have_total=has_giant or any(each["hints at a total"] for each in summaries),
            facts=_merged_facts(facts, [each["facts"] for each in summaries]),
            examples={
                key: (number, name) for number, each in enumerate(summaries) for key, name in each["examples"].items()
            },
            unreported=[list(map(time_of, each["unreported"])) for each in summaries],
            lacks_future=[0 <= row < max(shared_until) for row in shared_until],
            fullest=int(np.argmax(shared_until)),
        )

    def in_natural_order(self, ids: int, values: int) -> Self:
        """Return these shards with the names ordered as a reading of a table with so many such columns orders them."""

        def key(name: str) -> tuple[Any, ...]:
            of_ids = name.rpartition("/")[0] if values > 1 else name
            return tuple(map(natural_order, of_ids.split("/", ids - 1)))

        return replace(self, names=tuple(sorted(self.names, key=key)))

    def with_sums(self, history: Panel) -> Self:
        """Return these shards without the series that the `history` has as sums, which become groups."""
        if not history.sums:
            return self
        series = len(self.names) - len(history.sums)
        members = {each.name: frozenset(each.members) if len(each.members) < series else None for each in history.sums}
        of_sums = history.columns(pd.Index(history.names).get_indexer(pd.Index(members)))
        return replace(self, series=series, groups=replace(self.groups, sums=members), of_sums=of_sums)

    def panel(self, number: int, with_sums: bool = False) -> Panel:
        """Return a shard with all the rows, the future's too."""
        panel = self._on_all_rows(number)
        if self.lacks_future[number]:
            # A covariate that all series share may be given for only some of them.
            panel = side_by_side([panel, self._on_all_rows(self.fullest).columns(np.arange(0))])
        if self.groups.sums and not with_sums:
            panel = panel.columns(np.flatnonzero([name not in self.groups.sums for name in panel.names]))
        return with_holidays(panel, self.holidays) if self.holidays else panel

    def _on_all_rows(self, number: int) -> Panel:
        panel = load_panel(self.paths[number])
        first = int(self.index.searchsorted(panel.index[0]))
        own_origin = first + int(np.flatnonzero(panel.observed.any(1)).max(initial=-1)) + 1
        if len(panel) < len(self.index):
            panel = panel.padded(self.index[:first], self.index[first + len(panel) :])
        if self.absent_is_zero:
            later = np.arange(own_origin, self.origin)
            panel.values[later[~self.index[later].isin(self.unreported[number])]] = 0

        def scoped(covariate: Covariate) -> Covariate:
            if covariate.name not in self.of_each_series:
                return covariate
            return replace(covariate, scope="series", values=np.broadcast_to(covariate.values, panel.values.shape))

        known, past = (tuple(map(scoped, kind)) for kind in (panel.covariates, panel.past_covariates))
        return replace(panel, covariates=known, past_covariates=past, population=self.series)

    def window(self, model: Forecaster, number: int, notes: list[str]) -> Query | None:
        """Return the next window of a shard's series that are alive, if any is."""
        whole = in_steps_of(model.schema, self.panel(number), lambda _: None)
        if not whole.names:
            return None
        query, alive = next_window(model, whole, self.holidays, self.origin, notes.append)
        notes += endings(query.history, alive)
        return query if alive.all() else query.columns(np.flatnonzero(alive)) if alive.any() else None

    def sample(self, series: int) -> Reading:
        """Return about that many series, the live ones first and by a hash of their names, and all `examples`."""
        numbers = np.unique(np.linspace(0, len(self.paths) - 1, SAMPLED_SHARDS).round().astype(int))
        parts = []
        for number in numbers:
            panel = self.panel(number)
            hashes = [crc32(name.encode(errors="replace")) for name in panel.names]
            order = np.lexsort((np.array(hashes), ~still_alive(panel.rows(0, self.origin))))
            parts.append(panel.columns(np.sort(order[: -(-series // len(numbers))])))
        shown, taken = _examples(whole := side_by_side(parts)), {*whole.names, *self.groups.sums}
        wanted = {each for key, each in self.examples.items() if key not in shown and each[1] not in taken}
        for number in sorted({number for number, _ in wanted}):
            panel = self.panel(number)
            parts.append(panel.columns(np.flatnonzero([(number, name) in wanted for name in panel.names])))
        whole = side_by_side(parts) if wanted else whole
        future = whole.rows(self.origin) if self.origin < len(whole) else None
        return Reading(whole.rows(0, self.origin), future, self.facts)


def side_by_side(panels: Sequence[Panel]) -> Panel:
    """Return the series of all. They have the same rows and covariates, though not the same categories."""

    def joined(parts: Sequence[Covariate]) -> Covariate:
        if any(each.categories != parts[0].categories for each in parts):
            labels: set[Label] = {(label,) for each in parts for label in each.recoded(())[1]}
            categories = tuple(label for (label,) in in_natural_order(labels))
            parts = [each if each.from_calendar else each.recoded(categories)[0] for each in parts]
        values = np.hstack([each.values for each in parts])
        return replace(parts[0], values=np.fmax.reduce(values, 1)[:, None] if parts[0].scope == "global" else values)

    kinds: dict[str, Any] = {
        kind: tuple(map(joined, zip(*(getattr(each, kind) for each in panels), strict=True)))
        for kind in ("covariates", "past_covariates", "groupings")
    }
    names = tuple(name for each in panels for name in each.names)
    return replace(panels[0], values=np.hstack([each.values for each in panels]), names=names, **kinds)


def _merged_facts(of_table: dict[str, str], of_shards: Sequence[dict[str, str]]) -> dict[str, str]:
    facts = dict(of_table)
    for kind in ("assumed", "skipped"):
        own, *others = (each[kind].split("; ") if kind in each else [] for each in (of_table, *of_shards))
        if notes := merged_notes(others, own):
            facts[kind] = "; ".join(notes)
    return facts
