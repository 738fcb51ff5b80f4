"""Which series each row of a long table belongs to."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import combinations

import numpy as np
import pandas as pd

from mvforecast.errors import InputError, listed
from mvforecast.planner.files.numbers import holds_numbers
from mvforecast.planner.files.options import ReadOptions
from mvforecast.planner.files.table import CellTable, Column, is_text, sample
from mvforecast.planner.files.time.parts import part_named
from mvforecast.planner.files.time.row_times import Clock
from mvforecast.planner.files.time.time_columns import is_clock_name
from mvforecast.sources.reading import Facts

_ID_NAME = re.compile(r"(.*[_ ])?(id|series|item|sku|ticker|symbol|variable)([_ ]name)?", re.I)
_UNIT_NAMES = {"unit", "units", "currency"}
# A long table has few columns, so a table with more is not searched for ids.
_LONG_COLUMNS = 200
# Up to this share of rows may repeat a series and a time without calling for another id column.
_STRAY_SHARE = 0.05


@dataclass(frozen=True)
class Ids:
    """Row `i` belongs to the series `names[codes[i]]`, going by `columns`.

    With several columns, `parts` has the cells that make up each name.
    """

    columns: tuple[str, ...]
    codes: np.ndarray
    names: list[str]
    parts: Sequence[tuple[str, ...]] = ()

    @classmethod
    def of(cls, table: CellTable, columns: Sequence[str]) -> "Ids":
        ids = cls((columns[0],), *table.labels(columns[0]))
        for name in columns[1:]:
            ids = ids.split_by(cls.of(table, [name]))
        return ids

    def without_empty_parts(self) -> "Ids":
        """Return `/Alderia` as `Alderia`, unless another series would then have the same name."""
        short = ["/".join(filter(None, parts)) for parts in self.parts]
        uses = Counter(short)
        names = [new if new and uses[new] == 1 else old for old, new in zip(self.names, short, strict=False)]
        return replace(self, names=names or self.names)

    def split_by(self, other: "Ids") -> "Ids":
        codes, pairs = pd.factorize(self.codes.astype(np.int64) * len(other.names) + other.codes, sort=True)
        own = self.parts or [(name,) for name in self.names]
        firsts, seconds = np.divmod(pairs, len(other.names))
        parts = [(*own[first], other.names[second]) for first, second in zip(firsts, seconds, strict=True)]
        return Ids(self.columns + other.columns, codes.astype(np.int32), ["/".join(each) for each in parts], parts)

    def repeats(self, clock: Clock) -> int:
        """Return how many rows have the series and the time of an earlier row."""
        cells = len(clock.stamps) * len(self.names)
        flat = clock.codes.astype(np.int32 if cells < 2**31 else np.int64) * len(self.names) + self.codes
        if cells > 16 * len(flat):
            return len(flat) - len(pd.unique(flat))
        seen = np.zeros(cells, bool)
        seen[flat] = True
        return len(flat) - int(np.count_nonzero(seen))


def find_ids(table: CellTable, clock: Clock, free: Sequence[str], options: ReadOptions, facts: Facts) -> Ids | None:
    """Return the series of each row of a long table; None for a wide one."""
    if options.layout == "wide":
        return None
    if options.id:
        return Ids.of(table, options.id).without_empty_parts()
    if options.duplicates == "count" and options.layout == "auto":
        # Events share their times freely, so no column can be seen to tell series apart.
        return None
    has_numbers = any(holds_numbers(table.columns[name], options.na_values) for name in free)
    if options.duplicates != "count" and not options.value and not has_numbers:
        return None  # The lack of values is what the user needs to hear of.
    ids = None
    if len(free) <= _LONG_COLUMNS:
        named = [name for name in free if _ID_NAME.fullmatch(name)]
        others = [name for name in free if name not in named]
        numeric = [name for name in others if holds_numbers(table.columns[name], options.na_values)]
        likely = named + [name for name in others if name not in numeric and is_text(table.columns[name])]
        spare = len(numeric) + len(options.value) - 1
        if len(clock.stamps) < len(table):
            whole = [name for name in numeric if spare > 0 and not _has_fractions(table.columns[name])]
            ids = _separating(table, clock, likely, whole, facts)
            if ids and (numbers := [name for name in ids.columns if name in whole]):
                _check_numbered_series(numbers, facts)
        # Rows that share a time are then copies, or are refused.
        is_once = len(clock.stamps) == len(table) or (options.copies, options.duplicates) == ("one", "error")
        if options.trained_series and options.layout == "auto":
            # A newer export is read as the run's own was, whether or not its times happen to repeat.
            is_once = not set(free) & {*options.trained_series} and (is_once or options.duplicates == "sum")
        if ids is None and is_once and (spare == 0 or options.layout == "long"):
            ids = _consecutive(table, clock, likely)
    if ids is None and options.layout == "long":
        raise InputError("No column tells the series apart. Set data.id to the one that does.")
    return ids.without_empty_parts() if ids else None


def _check_numbered_series(columns: Sequence[str], facts: Facts) -> None:
    """Whole numbers that tell rows apart may just as well be weeks or hours."""
    for name in columns:
        if is_clock_name(name) or ((named := part_named(name)) and not named.stem):
            raise InputError(
                f"Timestamps repeat, and '{name}' tells the rows apart. List it in data.time with the other columns "
                "of the time if it is a part of it, or in data.id if it names series."
            )
        facts.assume(f"the numbers in '{name}' name series (data.id), and are no part of the time (data.time)")


def _separating(table: CellTable, clock: Clock, likely: list[str], whole: list[str], facts: Facts) -> Ids | None:
    """Return the fewest columns that tell apart rows with the same time. `whole` numbers could be values too."""
    repeats = len(table) - len(clock.stamps)
    if repeats < len(table) / 10:
        # A wide table with a few duplicates, unless a column's name says otherwise.
        likely, whole = [name for name in likely if _ID_NAME.fullmatch(name)], []
    helpful: list[tuple[int, Ids]] = []
    for pool in (likely, whole):
        for name in pool:
            ids = Ids.of(table, [name])
            plausible = 2 * len(ids.names) <= len(table) if pool is likely else _is_dense(ids, clock)
            named = _ID_NAME.fullmatch(name) and len(ids.names) < len(table)
            if (plausible or named) and (left := ids.repeats(clock)) < repeats:
                helpful.append((left, ids))
        if enough := [ids for left, ids in helpful if left <= _STRAY_SHARE * len(table)]:
            return _fewest_series(enough, facts)
    columns = [ids for _, ids in sorted(helpful, key=lambda entry: entry[0])]
    if combined := _combined(table, clock, columns):
        return combined
    texts = [ids for ids in columns if ids.columns[0] in likely]
    if len(texts) > 1:
        raise InputError(
            f"Timestamps repeat, and any of {listed(ids.columns[0] for ids in texts)} could name the series. "
            "Set data.id to one or several of them."
        )
    return texts[0] if texts else None


def _fewest_series(candidates: list[Ids], facts: Facts) -> Ids:
    best, *rivals = sorted(candidates, key=lambda ids: len(ids.names))
    for rival in rivals:
        if len(rival.names) == len(best.names):
            if len(best.split_by(rival).names) > len(best.names):
                raise InputError(f"'{best.columns[0]}' or '{rival.columns[0]}' names the series. Set data.id.")
            facts.assume(f"'{best.columns[0]}' names the series, not '{rival.columns[0]}' (data.id)")
    return best


def _combined(table: CellTable, clock: Clock, candidates: list[Ids]) -> Ids | None:
    """Return two or three columns, such as shop and product, that together leave no row repeated."""
    for size in (2, 3):
        for parts in combinations(candidates[:5], size):
            order = list(table.columns)
            ids = reduce(Ids.split_by, sorted(parts, key=lambda part: order.index(part.columns[0])))
            if _is_dense(ids, clock) and ids.repeats(clock) <= _STRAY_SHARE * len(table):
                return ids
    return None


def _is_dense(ids: Ids, clock: Clock) -> bool:
    """Return whether the series would have most of the timestamps. Splitting by a value leaves them full of gaps."""
    return len(ids.codes) > 0.6 * len(clock.stamps) * len(ids.names)


def _consecutive(table: CellTable, clock: Clock, candidates: list[str]) -> Ids | None:
    """With no time repeated, a table is still long if it names one series, or several one after another."""
    for name in candidates:
        ids = Ids.of(table, [name])
        if "" in ids.names or 2 * len(ids.names) > len(table) or name.lower() in _UNIT_NAMES:
            continue
        changes = np.count_nonzero(np.diff(ids.codes[clock.codes.argsort()]))
        if changes == len(ids.names) - 1 or _ID_NAME.fullmatch(name):
            return ids
    return None


def _has_fractions(column: Column) -> bool:
    return any(re.search(r"[.,]\d*[1-9]", str(cell)) for cell in sample(column))
