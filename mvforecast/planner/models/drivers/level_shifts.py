"""A recent jump to a new level, as an intervention (Tsay 1988, https://doi.org/10.1002/for.3980070102).

A model that has seen only a few rows since takes such a jump for an excursion, and forecasts a return. So the rows
before it are moved to the new level.
"""

import numpy as np

from mvforecast.data.frequency import DAY, step_seconds
from mvforecast.data.panel import observed_mean
from mvforecast.planner.models.joint.prediction import LEVELS, Prediction

# A new level has to last this many rows, and this many days.
SHORTEST = 5
# After this many times as long, a model needs no help.
LONGEST_MULTIPLE = 6
# A jump is this many times the noise on either side of it, and that many times any earlier change.
OVER_NOISE, OVER_PRECEDENT = 8.0, 2.0
FEWEST_ROWS_BEFORE = 24


def without_level_shifts(values: np.ndarray, freq: str, period: int) -> np.ndarray | None:
    """Return [time, series], or None if no series has one.

    A fall to zero is an outage or an end, and is left as it is.
    """
    shortest = SHORTEST * max(1, round(DAY / step_seconds(freq)))
    oldest = min(LONGEST_MULTIPLE * shortest, len(values) - max(FEWEST_ROWS_BEFORE, 3 * period))
    if oldest < shortest:
        return None
    # A jump stands out in the changes over one season, for a season.
    changes = np.abs(np.nan_to_num(values[period:] - values[:-period]))
    recent, earlier = changes[-oldest:], changes[:-oldest]
    candidates = np.flatnonzero(recent.max(0) > OVER_PRECEDENT * earlier.max(0))
    moved = values.copy()
    for column in candidates:
        moved[:, column] = _moved(values[:, column], period, range(shortest, oldest + 1))
    return None if np.array_equal(moved[:, candidates], values[:, candidates], equal_nan=True) else moved


def with_tails_of(of_values: Prediction, of_mended: Prediction, is_mended: np.ndarray, tail: float) -> Prediction:
    """Return the prediction from the mended rows, for the series that have any.

    The mending may be wrong, as when a jump is undone, so each `tail` reaches as far as the other prediction's.
    """
    others = (of_values.median - of_mended.median)[..., None] + of_values.offsets
    levels = np.array(LEVELS)
    offsets = np.where(levels <= tail, np.minimum(of_mended.offsets, others), of_mended.offsets)
    offsets = np.where(levels >= 1 - tail, np.maximum(offsets, others), offsets)
    mended = of_mended._replace(offsets=offsets.astype(np.float32))
    return Prediction(*(np.where(is_mended, new.T, old.T).T for new, old in zip(mended, of_values, strict=True)))


def _moved(series: np.ndarray, period: int, ages: range) -> np.ndarray:
    """Move the rows before a jump by its size, or scale them by its ratio, whichever fits the rows since better."""
    changes = np.nan_to_num(series[period:] - series[:-period])
    largest = changes[-ages[-1] :][np.abs(changes[-ages[-1] :]).argmax()]
    # The first of the large changes, which may be one of the last few rows.
    age = ages[-1] - int((changes[-ages[-1] :] / largest > 1 / OVER_PRECEDENT).argmax())
    before, since = series[:-age], series[-age:]
    seasons = min(len(before) // period, max(4, FEWEST_ROWS_BEFORE // period))
    lately = before[-seasons * period :].reshape(seasons, period)
    if age < ages[0] or (~np.isnan(since)).sum() < ages[0] or np.isnan(lately).all(0).any() or not np.nanmedian(since):
        return series
    profile = np.nanmedian(lately, 0)
    usual = profile[np.arange(age) % period]
    jump = np.nanmedian(since - usual)
    ways = [(1.0, jump)] if np.nanmin(series) < 0 or np.nanmin(before) + jump >= 0 else []
    if np.nanmin(series) >= 0 and (base := usual[~np.isnan(since)].sum()) > 0:
        ways.append((np.nansum(since) / base, 0.0))
    if not ways:
        return series
    misses = [np.sqrt(observed_mean((since - (factor * usual + term)) ** 2)) for factor, term in ways]
    noise = max(min(misses), np.sqrt(np.nanmean((lately - profile) ** 2)))
    if abs(jump) < max(OVER_NOISE * noise, OVER_PRECEDENT * np.abs(changes[:-age]).max()):
        return series
    # Without a season both fit alike. A rise is then added, because scaling would blow up the old noise.
    prefers_scaling = len(ways) == 2 and (misses[1] < 0.8 * misses[0] or (jump < 0 and misses[1] < 1.25 * misses[0]))
    factor, term = ways[int(prefers_scaling)]
    return np.concatenate([factor * before + term, since])
