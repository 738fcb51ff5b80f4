"""Steps for which a series has no row: gaps, or in a log of orders, zeros."""

from collections.abc import Sequence

import numpy as np

from mvforecast.errors import listed
from mvforecast.planner.files.layout.placement import Placement
from mvforecast.planner.files.options import ReadOptions
from mvforecast.sources.reading import DoubtError, Facts

# A series is sparse if it lacks rows for this share of its steps, in at least this many places.
SPARSE_SHARE, FEWEST_GAPS = 0.1, 3
# From these shares on, gaps and zeros give very different forecasts of small counts, and of other amounts.
DOUBTFUL_FOR_COUNTS, DOUBTFUL_FOR_AMOUNTS = 0.2, 0.5
# A table with a larger share of zeros than this writes its zeros down, and one with more negatives holds no orders.
MOST_ZEROS, MOST_NEGATIVES = 0.01, 0.1
# Scattered rows that are summed may have these larger shares, as free orders and refunds.
FREE_ORDERS, REFUNDS = 0.2, 0.3
# Readings show their rhythm in this many rows.
FEWEST_READINGS = 10
JUDGED_SERIES = 200


def with_absences(
    values: np.ndarray, placement: Placement, names: Sequence[str], options: ReadOptions, facts: Facts
) -> np.ndarray:
    """Return `values` [time, series] with the steps that have no row as `data.absent` says."""
    if options.absent == "zero":
        facts.decisions.absent_is_zero = True
        is_later = ~np.logical_or.accumulate(~np.isnan(values).all(1)[::-1])[::-1]
        facts.decisions.unreported = placement.index[is_later & placement.has_row.any(1)].tolist()
        return np.where(_absent(values, placement), 0, values)
    if options.duplicates == "count":
        return np.nan_to_num(values, copy=False)
    if options.absent == "missing":
        return values
    if options.duplicates != "sum":
        _check_sparse_series(values, placement, names, options, facts)
        return values
    absent = np.zeros((1, len(names)), bool) if placement.is_full else _absent(values, placement)
    lacking = np.flatnonzero(absent.any(0))
    is_log = _is_log(values, placement, lacking if len(lacking) else np.arange(len(names)))
    facts.decisions.absent_is_zero = is_log
    if not len(lacking):
        return values
    if is_log:
        facts.assume("nothing happened in a step without a row, so its sum is 0 (data.absent=missing makes it a gap)")
        return np.where(absent, 0, values)
    facts.assume("the rows are regular readings, so a step without one is a gap (data.absent=zero makes it 0)")
    return values


def _absent(values: np.ndarray, placement: Placement) -> np.ndarray:
    """Return which cells have no row, from each series' first value to the table's last.

    The rows after that last value are the future, which is there for its covariates.
    """
    observed = ~np.isnan(values)
    absent = ~_has_row(placement, values.shape[1]) & np.logical_or.accumulate(observed)
    absent[np.flatnonzero(observed.any(1)).max(initial=-1) + 1 :] = False
    return absent


def _is_log(values: np.ndarray, placement: Placement, columns: np.ndarray) -> bool:
    """Return whether at least half of those series, or of a sample of them, are sums of events and not of readings."""
    columns = columns[:: -(-len(columns) // JUDGED_SERIES)]
    ids, places = np.unique(columns // (values.shape[1] // placement.width), return_inverse=True)
    cells = placement.cells
    if placement.ids:
        cells = cells[np.isin(np.arange(placement.width), ids)[placement.ids.codes]]
    steps, own = np.divmod(cells, placement.width)
    counts = np.bincount(np.searchsorted(ids, own) * len(values) + steps, minlength=len(ids) * len(values))
    counts = counts.reshape(len(ids), -1)
    readings = sum(_are_readings(values[:, column], counts[at]) for column, at in zip(columns, places, strict=True))
    return 2 * readings <= len(columns)


def _are_readings(sums: np.ndarray, counts: np.ndarray) -> bool:
    """Return whether one series' rows come by a schedule. `counts` has the number of rows in each of its `sums`."""
    steps = np.flatnonzero(~np.isnan(sums))
    if counts[steps].sum() < FEWEST_READINGS:
        return False
    low, usual, high = np.quantile(counts[steps], [0.25, 0.5, 0.75])
    if high > 1:
        # This is the test of dispersion. Events come as Poisson counts at best, whose quartiles are 1.35 √n apart.
        return bool(usual > 1 and (high - low) ** 2 < usual / 2)
    if _is_no_log(sums[steps], FREE_ORDERS, REFUNDS):
        return True
    # With one row in a step, outages are few. The empty days of a log are many, or its counts reach down to 1.
    outages = np.count_nonzero(np.diff(steps) > 1)
    return bool(outages < SPARSE_SHARE * len(steps) and (_is_no_log(sums[steps]) or not _are_counts(sums[steps])))


def _is_no_log(values: np.ndarray, zeros: float = MOST_ZEROS, negatives: float = MOST_NEGATIVES) -> bool:
    count = np.count_nonzero(~np.isnan(values))
    return bool((values == 0).sum() > zeros * count or (values < 0).sum() > negatives * count)


def _are_counts(values: np.ndarray, from_at_most: int = 1) -> bool:
    return bool(values.min() <= from_at_most and not (values % 1).any())


def _check_sparse_series(
    values: np.ndarray, placement: Placement, names: Sequence[str], options: ReadOptions, facts: Facts
) -> None:
    """Refuse a table that may well be a log, though its rows are not summed, and point out one that might be."""
    if placement.is_full or _is_no_log(values):
        return
    observed = ~np.isnan(values)
    alive = np.logical_or.accumulate(observed) & np.logical_or.accumulate(observed[::-1])[::-1]
    absent = alive & ~_has_row(placement, values.shape[1])
    gaps = (absent[1:] & ~absent[:-1]).sum(0)
    shares = absent.sum(0) / alive.sum(0).clip(min=1)
    sparse = np.flatnonzero((gaps >= FEWEST_GAPS) & (shares >= SPARSE_SHARE))
    if not len(sparse):
        return
    sparse = sparse[np.argsort(-shares[sparse], kind="stable")]
    lack = (
        f"{listed((names[column] for column in sparse.tolist()), limit=3)} lack{'s' * (len(sparse) == 1)} a row for "
        f"{absent[:, sparse].sum() / alive[:, sparse].sum():.0%} of the steps"
    )
    # Rows that are merged in another way are readings, and a stored run has read its own gaps as gaps.
    is_open = options.duplicates == "error" and not options.trained_series
    is_common = 4 * len(sparse) >= len(names)
    if is_open and any(_may_be_orders(values[:, at], shares[at], is_common) for at in sparse[:JUDGED_SERIES]):
        raise DoubtError(
            f"No row has a 0, and {lack}. If nothing happened then, as in a log of orders, set data.absent=zero. "
            "If the values there are unknown, set data.absent=missing."
        )
    facts.assume(f"steps without a row are gaps, although {lack} (data.absent=zero makes them 0)")


def _may_be_orders(series: np.ndarray, absent_share: float, is_common: bool) -> bool:
    """Return whether the rows are scattered, unlike those of outages or schedules, and hold likely orders."""
    steps = np.flatnonzero(~np.isnan(series))
    values, gaps = series[steps], np.diff(steps)
    low, usual, high = np.quantile(gaps, [0.25, 0.5, 0.75])
    is_scheduled = usual > 1 and high - low < usual / 4
    if is_scheduled or len(steps) < FEWEST_READINGS or (gaps > 1).mean() < absent_share / 2:
        return False
    if _are_counts(values):
        return absent_share >= DOUBTFUL_FOR_COUNTS
    # One failing sensor among many does not make the table a log, and nor do readings that keep to their level.
    may_be_amounts = is_common and values.max() >= 2 * values.min()
    return bool(absent_share >= DOUBTFUL_FOR_AMOUNTS and (may_be_amounts or _are_counts(values, from_at_most=9)))


def _has_row(placement: Placement, series: int) -> np.ndarray:
    """Return [time, series]. A row has a cell for each of its value columns."""
    return np.repeat(placement.has_row, series // placement.width, axis=1)
