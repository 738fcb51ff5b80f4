"""The series that are sums of others, such as a spreadsheet's totals: finding them, and `data.sums`."""

import math
import re
from collections.abc import Mapping, Sequence

import numpy as np

from mvforecast.data.names import respelled
from mvforecast.data.panel import Panel, SumSeries
from mvforecast.errors import InputError, listed, nearest
from mvforecast.planner.files.options import ReadOptions
from mvforecast.sources.reading import Facts

# Among many sparse counts, some add up by chance. A sum must explain this many more bits than it takes to name it and
# its members, which is the test of minimum description length.
SPARE_BITS = 16
# It must hold in most of the last rows, as it may have come to include something that the data does not show.
LAST_ROWS = 8
# Rounding may make a sum miss by this share of its change from row to row.
ROUNDING = 0.03
# It may fail in this share of the rows, as by a mistyped cell.
WRONG_ROWS = 0.03
# Subtotals are looked for in panels of at most this many series. The total of all is found in any.
SEARCHED_SERIES = 500
# The rows that a search goes by, unless there are enough to show which series depend on the others.
SEARCHED_ROWS = 48
# A name decides only which of two equal series is the sum, and that one which is nearly the total is meant as it.
NAME_OF_A_SUM = re.compile(r"(^|/)\s*((grand |sub[- ]?)?totals?|all|sum)\s*(/|$)", re.IGNORECASE)

Members = dict[int, np.ndarray]


def find_sums(panel: Panel) -> tuple[Members, int | None]:
    """Return each sum's column with those of its members, and any column that is only nearly the total of all."""
    values, series = panel.values, len(panel.names)
    if series < 3:
        return {}, None
    found: Members = {}
    if (panel.population or series) <= SEARCHED_SERIES:
        # A wrong cell misleads a search, and can be in only one of two that have no row in common.
        for rows in (values[::2], values[1::2]) if len(values) >= 2 * SEARCHED_ROWS else (values,):
            found = _subtotals(values, _fullest_rows(rows, series + SEARCHED_ROWS // 2), found)
        found = _with_repeats(panel, found)
    rest = np.setdiff1d(np.arange(series), list(found))
    # In the total's column, twice the value is the sum of the row. It need not be the largest, if some are negative.
    rows = _fullest_rows(values, SEARCHED_ROWS)[:, rest]
    place = np.median(np.abs(2 * rows - rows.sum(1, keepdims=True)), 0).argmin()
    total, others = int(rest[place]), np.delete(rest, place)
    if len(others) < 2 or _is_difference(values, total, others) or any(total in each for each in found.values()):
        return found, None
    if not _is_near(rows[:, place], rows.sum(1) - rows[:, place]):
        return found, None
    if _is_sum(values, total, others, subsets=1):
        return found | {total: others}, None
    is_telling = _bits(rows[:, place]) > SPARE_BITS and _vary_apart(rows[:, rest != total], rows[:, place])
    return found, total if is_telling else None


def _subtotals(values: np.ndarray, rows: np.ndarray, found: Members) -> Members:
    """Return `found` with further subtotals.

    From the smallest up, each series is regressed on the smaller ones in the `rows`.
    """
    order = np.abs(rows).sum(0).argsort(kind="stable")
    rows = rows[:, order] / (np.abs(rows).max() or 1)
    # What is left of each series after the smaller ones have explained all that they can. Most panels end here.
    left = np.zeros(len(order))
    left[: len(rows)] = np.abs(np.diagonal(np.linalg.qr(rows, mode="r")))
    changes = np.linalg.norm(np.diff(rows, axis=0), axis=0)
    candidates = np.flatnonzero((left <= 2 * ROUNDING * changes) & (changes > 0))
    if len(rows) <= len(order):
        rows = rows[-SEARCHED_ROWS:]
    for place in candidates[(candidates > 1) & ~np.isin(order[candidates], list(found))]:
        column, members = int(order[place]), order[_best_subset(rows[:, :place], rows[:, place])]
        leaves, subsets = _without_sums(members, found), math.comb(int(place), len(members))
        if not _is_near(rows[:, place], rows[:, np.isin(order, members)].sum(1)) or column in leaves:
            continue
        if len(set(leaves)) == len(leaves) and _is_sum(values, column, leaves, subsets):
            found = {other: _without_sums(each, {column: leaves}) for other, each in found.items()} | {column: leaves}
    return found


def _without_sums(members: np.ndarray, found: Members) -> np.ndarray:
    return np.sort(np.concatenate([members[:0], *(found.get(member, [member]) for member in members)]))


def _with_repeats(panel: Panel, found: Members) -> Members:
    """The subtotal of a single member repeats it. It is known by this: the larger sums count only one of the two."""
    equals: dict[bytes, list[int]] = {}
    for column in np.setdiff1d(np.arange(len(panel.names)), list(found)) if found else ():
        equals.setdefault(np.nan_to_num(panel.values[:, column]).tobytes(), []).append(int(column))
    for columns in (each for each in equals.values() if len(each) > 1):
        if max(np.isin(columns, members).sum() for members in found.values()) == 1:
            member, *repeats = sorted(columns, key=lambda column: bool(NAME_OF_A_SUM.search(panel.names[column])))
            of_one = dict.fromkeys(repeats, np.array([member]))
            found = {other: _without_sums(each, of_one) for other, each in found.items()} | of_one
    return found


def _best_subset(columns: np.ndarray, target: np.ndarray) -> np.ndarray:
    from scipy.optimize import nnls  # It is slow to import, and most files never need it.

    # Where no value is negative, a member never exceeds its sum.
    fitting = np.flatnonzero((columns <= 1.02 * target[:, None]).all(0) | (columns < 0).any())
    if len(fitting) < 2:
        return fitting[:0]
    try:
        return fitting[nnls(columns[:, fitting], target)[0] > 0.5]
    except RuntimeError:  # It did not converge.
        return fitting[:0]


def _fullest_rows(values: np.ndarray, count: int) -> np.ndarray:
    """Return those rows, of some that are spread over the panel, that have the fewest gaps. A gap is a zero."""
    spread = values[np.unique(np.linspace(0, len(values) - 1, 2 * count).round().astype(int))]
    gaps = np.isnan(spread).sum(1)
    # Every other row comes first, so that equally full ones still span the whole.
    fullest = np.lexsort((np.arange(len(spread)) % 2, gaps))[:count]
    fullest = fullest[gaps[fullest] <= np.median(gaps)]
    return np.nan_to_num(spread[np.sort(fullest)])


def _is_near(total: np.ndarray, of_members: np.ndarray) -> bool:
    """Return whether the two are within a tenth, and far closer than series of the same size come by chance."""
    misses = total - of_members
    in_size = _usual(misses) <= 0.1 * _usual(total)
    return in_size and _usual(np.diff(misses)) < 0.2 * _usual(np.diff(total))


def _usual(series: np.ndarray) -> float:
    """Return the mean absolute value without the largest few, of which a wrong cell makes one, or two in changes."""
    sizes = np.sort(np.abs(series))
    kept = sizes[: len(sizes) - min(max(2, int(2 * WRONG_ROWS * len(sizes))), len(sizes) // 8)]
    return float(kept.sum() / max(1, len(kept)))


def _is_difference(values: np.ndarray, column: int, members: np.ndarray) -> bool:
    """Return whether it is as in revenue = cost + profit, where the profit follows from the other two."""
    return len(members) == 2 and bool((values[:, members] < 0).any() and not (values[:, column] < 0).any())


def _is_sum(values: np.ndarray, column: int, members: np.ndarray, subsets: int) -> bool:
    """The `members` are one of that many `subsets`. A row in which one has a gap counts only if it adds up without."""
    values = values[~np.isnan(values[:, column])]
    total, parts = values[:, column], values[:, members]
    misses = np.abs(total - np.nansum(parts, 1))
    allowed = ROUNDING * _usual(np.diff(total))
    counts = (misses <= allowed) | ~np.isnan(parts).any(1)
    is_wrong = misses > 10 * allowed
    if is_wrong[counts].sum() > WRONG_ROWS * counts.sum() or is_wrong[-LAST_ROWS:].sum() > LAST_ROWS / 2:
        return False
    counts &= ~is_wrong
    if _bits(total[counts]) < SPARE_BITS + math.log2(subsets * values.shape[1]):
        return False
    if misses[counts].mean() > allowed or _is_difference(values, column, members):
        return False
    return _vary_apart(np.nan_to_num(parts[counts]), total[counts], misses[counts].mean())


def _bits(series: np.ndarray) -> float:
    """Return the information in its values or in its changes, whichever is less, by how often each of them occurs."""
    tallies = (np.unique(each, return_counts=True)[1] for each in (series, np.diff(series)))
    return min(float(tally @ np.log2(tally.sum() / tally)) for tally in tallies)


def _vary_apart(parts: np.ndarray, total: np.ndarray, miss: float = 0.0) -> bool:
    """Return whether the `parts` are more than multiples of the total, which add up whatever they mean."""
    parts, total = parts - parts.mean(0), total - total.mean()
    own = parts - np.outer(total, total @ parts / (total @ total))
    return bool(np.abs(own).sum(1).mean() > max(10 * miss, 1e-6 * np.abs(total).mean()))


# A series that is named without members must be at least this close to the sum of all the rest.
MOST_DIFFERENCE = 0.25


def sum_series(panel: Panel, options: ReadOptions, facts: Facts) -> tuple[SumSeries, ...]:
    """No member is a sum itself."""
    key, names = options.sums, panel.names
    if key == "none" or not key:
        return ()
    if isinstance(key, str):
        found, near_total = find_sums(panel)
        if key == "auto" and near_total is not None and NAME_OF_A_SUM.search(names[near_total]):
            found[near_total] = np.setdiff1d(np.arange(len(names)), [*found, near_total])
    else:
        found, near_total = _named(panel, key, set(options.trained_series), facts), None
    sums = tuple(SumSeries(names[at], tuple(names[member] for member in found[at])) for at in sorted(found))
    if sums:
        parts = (f"{each.name} of {listed(each.members, limit=4)}" for each in sums[:5])
        facts["sums"] = "; ".join(parts) + f"; and {len(sums) - 5:,} more" * (len(sums) > 5)
    if sums and options.finds_sums:
        facts.assume(
            f"{listed(each.name for each in sums)} {'is the sum' if len(sums) == 1 else 'are sums'} of other series,"
            " and so forecast from those and not counted twice in totals (if not, set data.sums=none)"
        )
    doubtful = [
        name for at, name in enumerate(names) if at not in found and (at == near_total or NAME_OF_A_SUM.search(name))
    ]
    if doubtful and len(names) > 2:
        facts.assume(
            f"totals count {listed(doubtful)} like any other series (name a sum that is not exact in data.sums, or set"
            " data.sums=none)"
        )
    return sums


def _named(panel: Panel, key: Sequence[str] | Mapping[str, Sequence[str]], trained: set[str], facts: Facts) -> Members:
    """A series that is named without members is the sum that it was found to be, or else that of all the rest.

    The subtotals within such a sum are sums too, or it would count their members twice.
    """
    given: dict[int, Sequence[int]] = {}
    if isinstance(key, Mapping):
        for name, members in key.items():
            given |= dict.fromkeys(_columns(panel, [name], trained), _columns(panel, members, trained))
    else:
        columns, found = _columns(panel, key, trained), find_sums(panel)[0]
        rest = [at for at in range(len(panel.names)) if at not in columns and at not in found]
        given = {column: list(found.get(column, rest)) for column in columns}
        wholes = [set(members) for members in given.values()]
        given |= {at: list(part) for at, part in found.items() if any(whole.issuperset(part) for whole in wholes)}
    named = {column: _leaves(panel, given, (column,)) for column in given}
    for column, leaves in named.items():
        name, seen = panel.names[column], ~np.isnan(panel.values[:, column])
        total, of_members = panel.values[seen, column], np.nansum(panel.values[seen][:, leaves], 1)
        difference = np.abs(total - of_members).sum() / (np.abs(total).sum() or 1)
        if difference > MOST_DIFFERENCE and not isinstance(key, Mapping) and not trained:
            raise InputError(
                f"data.sums: '{name}' differs from the sum of the other series by {difference:.0%}. Give its members,"
                " as in 'data.sums={North:[Oslo,Bergen]}'."
            )
        if difference > 0.001:
            facts.assume(
                f"{name} is the sum of {len(leaves):,} series, as data.sums says, though it has differed from that by"
                f" {difference:.1%}"
            )
    return named


def _columns(panel: Panel, names: Sequence[str], trained: set[str]) -> list[int]:
    """Return the columns of the names, without any series that a run was `trained` on and the data has lost."""
    places = {name: place for place, name in enumerate(panel.names)}
    for name in (names := respelled(names, panel.names)):
        if name not in places and name not in trained:
            raise InputError(f"data.sums: there is no series '{name}'. {nearest(name, panel.names)}".rstrip())
    return [places[name] for name in names if name in places]


def _leaves(panel: Panel, given: Mapping[int, Sequence[int]], path: tuple[int, ...]) -> np.ndarray:
    """Return the members of the last sum in `path`, with any that is a sum replaced by its own."""
    name, leaves = panel.names[path[-1]], list[int]()
    for member in given[path[-1]]:
        if member in path:
            raise InputError(f"data.sums: '{panel.names[member]}' cannot be among its own members.")
        leaves.extend(_leaves(panel, given, (*path, member)) if member in given else [member])
    if not leaves or len(set(leaves)) < len(leaves):
        raise InputError(f"data.sums: '{name}' needs members, and must count each of them once.")
    return np.sort(leaves)
