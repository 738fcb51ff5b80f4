"""Totals of longer periods that come before the finer rows, as months may before days."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mvforecast.data.frequency import normalize, step_seconds
from mvforecast.errors import listed
from mvforecast.planner.files.layout.ids import Ids
from mvforecast.planner.files.layout.unfinished import shown_time
from mvforecast.planner.files.numbers import read_numbers
from mvforecast.planner.files.options import ReadOptions
from mvforecast.planner.files.table import CellTable
from mvforecast.planner.files.time.row_times import Clock
from mvforecast.sources.reading import Facts

# A coarse gap is at least this many fine ones, and is within this factor of a neighbour, as 4 weeks are of 5.
_COARSER, _ALIKE = 1.75, 1.3
# Gaps of k steps come n times in a row by chance about once in k ** n series, which must be at least this many.
_RARITY = 50
_JUDGED_COLUMNS = 50


def coarse_rows(
    table: CellTable, clock: Clock, ids: Ids | None, values: Sequence[str], options: ReadOptions, facts: Facts
) -> np.ndarray | None:
    """Return which rows are coarser totals for the whole table. They must go before its frequency is inferred."""
    seconds = clock.stamps.as_unit("us").asi8 / 1e6
    # Totals that fit in the steps of a sum are summed like any other row.
    step = step_seconds(normalize(options.freq)) if options.freq and options.duplicates == "sum" else 0
    if not values or not (gaps := _coarse_gaps(np.diff(seconds), step)[0]):
        return None
    rows = np.abs(read_numbers(table, values[:_JUDGED_COLUMNS], options, Facts()))
    if ids:
        rows[~np.isin(ids.codes, ids.codes[clock.codes < gaps])] = np.nan
    sizes = pd.DataFrame(rows).groupby(clock.codes).mean().to_numpy()
    # The fine rows may be those of a new series, while the old ones go on with their totals.
    goes_on_finely = ~np.isnan(sizes[gaps + 1 : gaps + 3]).all(0)
    counts = [_leading_totals(seconds, each, step) for each in sizes.T] * goes_on_finely
    count = sorted(counts)[len(counts) // 2]
    if not count:
        return None
    _say("", clock.stamps[count], facts)
    return clock.codes < count


def blank_coarse_totals(matrix: np.ndarray, index: pd.DatetimeIndex, names: Sequence[str], facts: Facts) -> None:
    """Replace by NaN the totals with which single series of `matrix` [time, series] begin."""
    columns = np.flatnonzero(np.isnan(matrix[:2]).any(0))
    if not len(columns):
        return
    # Only series whose first three values are evenly and widely spaced get a closer look.
    observed, firsts = np.ascontiguousarray(~np.isnan(matrix).T[columns]), []
    for _ in range(3):
        firsts.append(observed.argmax(1))
        observed[np.arange(len(columns)), firsts[-1]] = False
    shorter, longer = np.sort(np.diff(firsts, axis=0), axis=0)
    found = {}
    for column in columns[(shorter > 1) & ((longer <= _ALIKE * shorter) | (shorter > 5))].tolist():
        steps = np.flatnonzero(~np.isnan(matrix[:, column]))
        if count := _leading_totals(steps, np.abs(matrix[steps, column])):
            matrix[steps[:count], column] = np.nan
            found[names[column]] = index[steps[count]]
    if found:
        _say(f" of {listed(found)}", max(found.values()), facts)


def _say(whose: str, start: pd.Timestamp, facts: Facts) -> None:
    facts.skip(
        f"the totals of longer periods{whose} before {shown_time(start)} (data.coarse=keep reads each as one step, "
        "and data.duplicates=sum with their data.freq adds up the later rows instead)"
    )


def _coarse_gaps(gaps: np.ndarray, least: float = 0) -> tuple[int, float]:
    """Return how many regular, long gaps come before the regular, short ones, and the length of those."""
    if len(gaps) < 4:
        return 0, 0
    fine = np.sort(gaps[-9:])[min(len(gaps), 9) // 4]
    is_long = gaps > _COARSER * max(fine, least)
    count = int(is_long.argmin())
    if count < 2 or np.log(gaps[:count] / fine).sum() < np.log(_RARITY) or len(gaps) - count < 2:
        return 0, 0
    is_alike = np.abs(np.diff(np.log(gaps[:count]))) < np.log(_ALIKE)
    is_regular = is_alike.mean() >= 0.5 and is_long[count:].mean() <= 0.25
    return count if is_regular else 0, fine


def _leading_totals(times: np.ndarray, sizes: np.ndarray, least: float = 0) -> int:
    """Return how many of the first rows are totals. Coarser readings, such as prices, are as large as the fine ones."""
    gaps = np.diff(times)
    count, fine = _coarse_gaps(gaps, least)
    if not count:
        return 0
    ratio = np.median(gaps[:count][-3:]) / fine
    earlier, later = sizes[:count][-3:], sizes[count + 1 :][: round(3 * ratio)]
    if np.isnan(earlier).all() or np.isnan(later).all():
        return 0
    total, usual = np.nanmedian(earlier), np.nanmean(later)
    # The root lies halfway between a total and a reading. Closures and growth make a long period's total smaller.
    if total <= min(np.sqrt(ratio), 3) * usual:
        return 0
    # A total that is dated by its end, or a first fine row before a weekend, is known by its size.
    is_total = sizes[count - 1 : count + 1] > np.sqrt(total * usual)
    return count + int(is_total[1]) - int(not is_total[0] and gaps[count - 1] < ratio * fine / 2)
