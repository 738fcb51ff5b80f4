"""Rows that will not come again: a stretch such as a storm, a strike or a lockdown, and a wild last row."""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

from mvforecast.data.frequency import DAY, HOUR, WEEK, YEAR, open_days, seasons, step_seconds
from mvforecast.data.panel import observed_mean

FEWEST_CYCLES, MOST_WEEKS = 3, 8
# In seconds. Three weeks of finer steps are more rows than the network reads.
FINEST_STEP = 300
# The level and the season are estimated in turn, this many times.
BACKFITS = 3
# A stretch is this many robust standard deviations off. Its edges need half of that, and half of the least change.
DEVIATIONS = 4.0
# A series with more stretches than this is just unsteady.
MOST_STRETCHES = 2
# A series that is zero more often than this is a slow seller, of which nothing is unusual.
MOST_ZEROS = 0.2
# A last row is judged against at least this many values.
FEWEST_EARLIER = 24
# The chance that is left for a wild last row to be a new level.
TAIL_OF_WILD_ROWS = 0.01


class ReferenceCycle(NamedTuple):
    """The season whose other occurrences say what is usual: the year, or the week for steps of under a day."""

    name: str
    rows: int
    # The rows of a week, in which a series may be closed at the same times, or 0.
    week: int
    # The least that a stretch lasts, and the least that it changes the logarithm.
    shortest: int
    least_change: float
    # This share of a series' mean is added before the logarithm is taken.
    floor: float

    @classmethod
    def of(cls, freq: str) -> "ReferenceCycle":
        step = step_seconds(freq)
        if step < DAY:
            week = seasons(freq)[-1] if step >= FINEST_STEP else 0
            # Neither a hot afternoon is an event, nor a night on which a few sales are missing.
            return cls("week", week, week, max(2, round(4 * HOUR / step)), least_change=0.35, floor=0.2)
        week = open_days(freq) if step == DAY else 0
        return cls(
            "year", 52 * week or round(YEAR / step), week, max(2, round(WEEK / step)), least_change=0.2, floor=0.01
        )


class Stretch(NamedTuple):
    column: int
    rows: slice
    factor: float  # over what is usual at that time of the cycle


def unusual_stretches(values: np.ndarray, freq: str) -> list[Stretch]:
    """Return the stretches of [time, series] that are over, for steps from five minutes to a quarter.

    The usual value is a running median of the level plus the median of the cycles' seasons, on a log scale. So neither
    a new level nor a peak that comes in most cycles is unusual. Nor is one that has come twice at the same time.
    """
    name, cycle, week, shortest, least_change, floor = ReferenceCycle.of(freq)
    if cycle < 4 or (cycles := len(values) // cycle) < FEWEST_CYCLES:
        return []
    if name == "week":
        cycles = min(cycles, MOST_WEEKS)
    skipped = len(values) - cycles * cycle
    recent = _without_closed_times(values[skipped:], week) if week else values[skipped:]
    usual = observed_mean(recent)
    columns = np.flatnonzero((usual > 0) & ~(recent < 0).any(0) & ((recent == 0).mean(0) < MOST_ZEROS))
    logs = np.log((recent[:, columns] / usual[columns] + floor).astype(np.float32))
    # The medians are slow, so they are taken only of series that stand out from one cycle to the next.
    changes = _bridged(np.abs(logs[cycle:] - logs[:-cycle]), shortest)
    is_candidate = _has_run(changes > np.maximum(DEVIATIONS / 2 * observed_mean(changes), least_change), shortest)
    if not is_candidate.any():
        return []
    columns, (adjusted, residuals, deviations) = columns[is_candidate], _decomposed(logs[:, is_candidate], cycles)
    least = np.maximum(DEVIATIONS * deviations, least_change)
    sizes, stretches = _bridged(residuals / least, shortest), []
    for place in np.flatnonzero(_has_run(np.abs(sizes) > 1, shortest)):
        own_sizes, own_adjusted = sizes[:, place], adjusted[:, place] / least[place]
        if name == "week":
            runs = _one_off_hours(own_sizes, own_adjusted, ~np.isnan(residuals[:, place]), freq, shortest)
        else:
            runs = _one_off_runs(own_sizes, own_adjusted, np.arange(len(recent)) % cycle, shortest)
        for rows in runs:
            found, expected = np.exp([logs[rows, place], logs[rows, place] - residuals[rows, place]]) - floor
            factor = np.nansum(found) / max(np.nansum(expected), 1e-6)
            span = slice(skipped + rows[0], skipped + rows[-1] + 1)
            stretches.append(Stretch(columns[place], span, max(float(factor), 0)))
    return stretches


def _one_off_hours(
    sizes: np.ndarray, adjusted: np.ndarray, is_open: np.ndarray, freq: str, shortest: int
) -> list[np.ndarray]:
    """Return the `_one_off_runs` within a week. A night on which a shop is shut neither ends one nor lengthens it."""
    times, periods = np.flatnonzero(is_open), seasons(freq)
    day, week, sizes = periods[0], periods[-1], sizes[times]
    runs = _one_off_runs(sizes, adjusted[times], times % week, shortest)
    return [times[run] for run in runs if _is_alone_and_over(sizes, times, run, week, day)]


def _is_alone_and_over(sizes: np.ndarray, times: np.ndarray, run: np.ndarray, week: int, day: int) -> bool:
    """Return whether the run's hours were usual in each other week, and have been usual again on the latest day.

    Otherwise it may be one side of a fortnightly pattern, or the start of new opening hours.
    """
    is_other = np.isin(times % week, times[run] % week) & ~np.isin(times, times[run])
    weeks_apart = (times[is_other] - times[run[0]]) // week
    of_weeks = pd.Series(sizes[is_other]).groupby(weeks_apart).mean()
    is_since = np.isin(times % day, times[run] % day) & (times > max(times[run[-1]], times[-1] - day))
    return (of_weeks.abs() < 0.5).all() and is_since.any() and abs(sizes[is_since].mean()) < 0.5


def _one_off_runs(sizes: np.ndarray, adjusted: np.ndarray, phases: np.ndarray, shortest: int) -> list[np.ndarray]:
    """Return the rows of each run. A series' residuals and its `adjusted` values are in units of the least unusual."""
    signs = np.where(np.abs(sizes) > 0.5, np.sign(sizes), 0)
    # The first and the last run may be another level.
    runs = np.split(np.arange(len(signs)), np.flatnonzero(np.diff(signs)) + 1)[1:-1]
    runs = [rows for rows in runs if len(rows) >= shortest and (np.abs(sizes[rows]) > 1).sum() >= shortest]
    cycles_seen = np.bincount(phases, ~np.isnan(sizes))

    def is_one_off(rows: np.ndarray) -> bool:
        first, stop, sign = rows[0], rows[-1] + 1, signs[rows[0]]
        alike = [other for other in runs if other is not rows and signs[other[0]] == sign]
        sides = adjusted[max(0, first - len(rows)) : first], adjusted[stop : stop + len(rows)]
        return (
            not any(np.isin(phases[rows], phases[other]).any() for other in alike)
            and np.median(cycles_seen[phases[rows]]) >= FEWEST_CYCLES
            and all(sign * (observed_mean(adjusted[rows]) - observed_mean(side)) > 0.5 for side in sides)
        )

    return list(filter(is_one_off, runs)) if len(runs) <= MOST_STRETCHES else []


def _without_closed_times(values: np.ndarray, week: int) -> np.ndarray:
    by_week = values.reshape(-1, week, values.shape[1])
    return np.where((by_week == 0).mean(0) > 0.5, np.nan, by_week).reshape(values.shape)


def _bridged(values: np.ndarray, shortest: int) -> np.ndarray:
    """Fill short gaps, so that they do not break a run."""
    return pd.DataFrame(values).ffill(limit=shortest // 2).to_numpy()


def _has_run(holds: np.ndarray, rows: int) -> np.ndarray:
    return np.logical_and.reduce([holds[start : len(holds) - rows + 1 + start] for start in range(rows)]).any(0)


def _decomposed(logs: np.ndarray, cycles: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return [time, series] without its season, then without its level too, and each series' robust deviation."""
    season = np.zeros_like(logs)
    # The medians of rows that are all gaps are gaps.
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        for _ in range(BACKFITS):
            window = pd.DataFrame(logs - season).rolling(2 * len(logs) // cycles + 1, center=True, min_periods=1)
            detrended = logs - window.median().to_numpy()
            season = np.tile(np.nanmedian(detrended.reshape(cycles, -1, logs.shape[1]), 0), (cycles, 1))
        residuals = detrended - season
        deviations = np.nanquantile(np.abs(residuals), 0.8, axis=0) / 1.28
    return logs - season, residuals, deviations


def without_unusual_stretches(values: np.ndarray, freq: str) -> np.ndarray:
    """Return the `values` themselves if they have no such stretch, and else a copy with gaps."""
    if not (stretches := unusual_stretches(values, freq)):
        return values
    blanked = values.copy()
    for stretch in stretches:
        blanked[stretch.rows, stretch.column] = np.nan
    return blanked


def has_wild_last_row(values: np.ndarray) -> np.ndarray:
    """Return, as [series], whether the last value is outside the earlier ones' range by twice its width.

    A fall to zero is an outage or an end, and is not wild. Nor is a rise in a running total, which cannot be undone.
    """
    earlier, last = values[:-1], values[-1]
    is_judged = ((~np.isnan(earlier)).sum(0) >= FEWEST_EARLIER) & ((earlier == 0).sum(0) < MOST_ZEROS * len(earlier))
    low, high = np.fmin.reduce(earlier, initial=np.inf), np.fmax.reduce(earlier, initial=-np.inf)
    return (
        is_judged
        & (np.diff(earlier, axis=0) < 0).any(0)
        & (last != 0)
        & (np.maximum(last - high, low - last) > 2 * (high - low))
    )
