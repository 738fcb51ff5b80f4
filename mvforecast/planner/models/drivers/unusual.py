"""Rows that will not come again: a stretch such as a strike or a lockdown, and a wild last row."""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

from mvforecast.data.frequency import DAY, YEAR, open_days, step_seconds
from mvforecast.data.panel import observed_mean

FEWEST_YEARS = 3
# The level and the season are estimated in turn, this many times.
BACKFITS = 3
# A stretch is this many robust standard deviations off, and that far in the logarithm. Its edges need half.
DEVIATIONS, LEAST_CHANGE = 4.0, 0.2
# A stretch lasts at least two rows and this many days. A series with more of them than that is just unsteady.
FEWEST_DAYS, MOST_STRETCHES = 7, 2
# A series that is zero more often than this is a slow seller, of which nothing is unusual.
MOST_ZEROS = 0.2
# This share of a series' mean is added before the logarithm is taken.
FLOOR = 0.01
# A last row is judged against at least this many values.
FEWEST_EARLIER = 24
# The chance that is left for a wild last row to be a new level.
TAIL_OF_WILD_ROWS = 0.01


class Stretch(NamedTuple):
    column: int
    rows: slice
    factor: float  # over what is usual at that time of the year


def unusual_stretches(values: np.ndarray, freq: str) -> list[Stretch]:
    """Return the stretches of [time, series] that are over, for steps from a day to a quarter.

    The usual value is a running median of the level plus the median of the years' seasons, on a log scale. So neither a
    new level nor a peak that comes in most years is unusual. Nor is one that has come twice at the same time of year.
    """
    step = step_seconds(freq)
    year = 52 * open_days(freq) if step == DAY else round(YEAR / step)
    if step < DAY or year < 4 or (years := len(values) // year) < FEWEST_YEARS:
        return []
    skipped, shortest = len(values) % year, max(2, round(FEWEST_DAYS * DAY / step))
    recent = values[skipped:]
    if step == DAY:
        recent = _without_closed_weekdays(recent, open_days(freq))
    usual = observed_mean(recent)
    columns = np.flatnonzero((usual > 0) & ~(recent < 0).any(0) & ((recent == 0).mean(0) < MOST_ZEROS))
    logs = np.log((recent[:, columns] / usual[columns] + FLOOR).astype(np.float32))
    # The medians are slow, so they are taken only of series that stand out from one year to the next.
    changes = _bridged(np.abs(logs[year:] - logs[:-year]), shortest)
    is_candidate = _has_run(changes > np.maximum(DEVIATIONS / 2 * observed_mean(changes), LEAST_CHANGE), shortest)
    if not is_candidate.any():
        return []
    columns, (adjusted, residuals, least) = columns[is_candidate], _decomposed(logs[:, is_candidate], years)
    sizes, stretches = _bridged(residuals / least, shortest), []
    for place in np.flatnonzero(_has_run(np.abs(sizes) > 1, shortest)):
        for rows in _one_off_runs(sizes[:, place], adjusted[:, place] / least[place], year, shortest):
            factor = np.exp(np.nanmedian(residuals[rows, place])) - FLOOR
            span = slice(skipped + rows[0], skipped + rows[-1] + 1)
            stretches.append(Stretch(columns[place], span, max(float(factor), 0)))
    return stretches


def _one_off_runs(sizes: np.ndarray, adjusted: np.ndarray, year: int, shortest: int) -> list[np.ndarray]:
    """Return the rows of each run. A series' residuals and its `adjusted` values are in units of the least unusual."""
    signs = np.where(np.abs(sizes) > 0.5, np.sign(sizes), 0)
    # The first and the last run may be another level.
    runs = np.split(np.arange(len(signs)), np.flatnonzero(np.diff(signs)) + 1)[1:-1]
    runs = [rows for rows in runs if len(rows) >= shortest and (np.abs(sizes[rows]) > 1).sum() >= shortest]
    years_seen = (~np.isnan(sizes)).reshape(-1, year).sum(0)

    def is_one_off(rows: np.ndarray) -> bool:
        first, stop, sign = rows[0], rows[-1] + 1, signs[rows[0]]
        alike = [other for other in runs if other is not rows and signs[other[0]] == sign]
        sides = adjusted[max(0, first - len(rows)) : first], adjusted[stop : stop + len(rows)]
        return (
            not any(np.isin(rows % year, other % year).any() for other in alike)
            and np.median(years_seen[rows % year]) >= FEWEST_YEARS
            and all(sign * (observed_mean(adjusted[rows]) - observed_mean(side)) > 0.5 for side in sides)
        )

    return list(filter(is_one_off, runs)) if len(runs) <= MOST_STRETCHES else []


def _without_closed_weekdays(values: np.ndarray, week: int) -> np.ndarray:
    by_week = values.reshape(-1, week, values.shape[1])
    return np.where((by_week == 0).mean(0) > 0.5, np.nan, by_week).reshape(values.shape)


def _bridged(values: np.ndarray, shortest: int) -> np.ndarray:
    """Fill short gaps, so that they do not break a run."""
    return pd.DataFrame(values).ffill(limit=shortest // 2).to_numpy()


def _has_run(holds: np.ndarray, rows: int) -> np.ndarray:
    return np.logical_and.reduce([holds[start : len(holds) - rows + 1 + start] for start in range(rows)]).any(0)


def _decomposed(logs: np.ndarray, years: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return [time, series] without its season, then without its level too, and each series' least unusual residual."""
    season = np.zeros_like(logs)
    # The medians of rows that are all gaps are gaps.
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        for _ in range(BACKFITS):
            window = pd.DataFrame(logs - season).rolling(2 * len(logs) // years + 1, center=True, min_periods=1)
            detrended = logs - window.median().to_numpy()
            season = np.tile(np.nanmedian(detrended.reshape(years, -1, logs.shape[1]), 0), (years, 1))
        residuals = detrended - season
        deviations = np.nanquantile(np.abs(residuals), 0.8, axis=0) / 1.28
    return logs - season, residuals, np.maximum(DEVIATIONS * deviations, LEAST_CHANGE)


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
