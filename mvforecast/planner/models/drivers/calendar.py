"""Regressors that follow from the timestamps alone, and the search for the days of the month that matter."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import ndtri

from mvforecast.data.frequency import DAY, WEEK, step_seconds

HARMONICS = 4
WAVES = tuple(f"{wave} {number} of the month" for number in range(1, HARMONICS + 1) for wave in ("sine", "cosine"))
WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
ORDINALS = ("first", "second", "third", "fourth", "fifth")
# Pay and bills that fall due on these days often move to a business day.
DUE_DAYS = (1, 5, 10, 15, 20, 25, 26, 27, 28)
FEWEST_OCCURRENCES, MOST_DAYS = 3, 12
# The chance of finding a day in a panel that has none.
FALSE_ALARMS = 0.01
# A score counts as no more than this, so that a holiday in one month does not pass for a day of every month.
GREATEST_SCORE = 2.5
# A day that only one series shows needs this mean score, or a few lumpy sales that fell on it would do.
LEAST_OWN_SCORE = 1.25
# A holiday that changes the log of a panel by this much is given so many days on either side, so that the
# yearly season has none of it to count again.
GREAT_EFFECT, FEAST_DAYS = 0.15, 7


def has_days(freq: str) -> bool:
    return step_seconds(freq) <= WEEK


def days_of_the_month(index: pd.DatetimeIndex, freq: str, names: Sequence[str] | None = None) -> pd.DataFrame:
    """Return how many of each step's days are of each kind. A week starts on a Monday, and ends on any other day."""
    days = index.tz_localize(None).normalize().to_numpy().astype("datetime64[D]")
    length = max(1, round(step_seconds(freq) / DAY))
    offsets = np.arange(length) * (1 if length < 7 or index[0].day_of_week == 0 else -1)
    distinct, places = np.unique(days[:, None] + offsets, return_inverse=True)
    kinds = _kinds_of(distinct)
    names = list(kinds if names is None else names)
    table = np.column_stack([kinds[name] for name in names]).astype(np.float32)
    return pd.DataFrame(table[places.reshape(len(days), length)].sum(1), columns=names)


def _kinds_of(days: np.ndarray) -> dict[str, np.ndarray]:
    """Checkpoints hold these names. Of two kinds that explain the data equally well, the earlier is taken."""
    months = days.astype("datetime64[M]")
    first, last = months.astype("datetime64[D]"), (months + 1).astype("datetime64[D]") - 1
    gone, left, weekday = (days - first).astype(int), (last - days).astype(int), (days.astype(int) + 3) % 7
    kinds = {f"day {number}": gone == number - 1 for number in range(1, 32)}
    for back, word in enumerate(("last", "second last", "third last")):
        kinds[f"{word} day"] = left == back
        kinds[f"{word} business day"] = days == np.busday_offset(last, -back, "backward")
    for ahead, word in enumerate(ORDINALS):
        kinds[f"{word} business day"] = days == np.busday_offset(first, ahead, "forward")
    for number in DUE_DAYS:
        due = (first + number - 1, last + number)
        kinds[f"day {number} or the Friday before"] = np.any([days == np.busday_offset(due, 0, "backward")], (0, 1))
        kinds[f"day {number} or the Monday after"] = days == np.busday_offset(due[0], 0, "forward")
    for number, name in enumerate(WEEKDAYS):
        kinds |= {f"{word} {name}": (weekday == number) & (gone // 7 == n) for n, word in enumerate(ORDINALS[:4])}
        kinds[f"last {name}"] = (weekday == number) & (left < 7)
    for name in ("last day", "last business day"):
        kinds[f"{name} of a quarter"] = kinds[name] & (months.astype(int) % 3 == 2)
    angles = 2 * np.pi * gone / (gone + left + 1)
    waves = (wave(number * angles) for number in range(1, HARMONICS + 1) for wave in (np.sin, np.cos))
    return kinds | dict(zip(WAVES, waves, strict=True))


def significant_days(scores: np.ndarray, index: pd.DatetimeIndex, freq: str) -> list[str]:
    """Return the kinds of day on which residual `scores` [time, series] stand out, in the panel's mean or in any one
    series.

    They are found by forward selection, each at a Bonferroni level. A gap has a score of 0.
    """
    days = index.tz_localize(None).normalize()
    firsts = np.flatnonzero(np.r_[True, days[1:] != days[:-1]])
    kinds = days_of_the_month(index[firsts], freq)
    if step_seconds(freq) != DAY:
        # Finer data has had so slow a wave taken out with its level, and weeks are too coarse for it.
        kinds = kinds.drop(columns=list(WAVES))
    scores = _winsorized(np.add.reduceat(scores.astype(np.float64), firsts))
    scores = np.column_stack([_winsorized(scores.sum(1, keepdims=True)), scores])
    seen = scores != 0
    occurrences = (kinds.to_numpy() != 0).T @ seen.astype(np.float32)
    kinds -= kinds.groupby(days[firsts].day_of_week).transform("mean")

    lasting = max(0.0, (scores[1:, 0] * scores[:-1, 0]).sum() / ((scores[:, 0] ** 2).sum() or 1))
    scores, regressors = (each[1:] - lasting * each[:-1] for each in (scores, kinds.to_numpy(np.float64)))
    seen = seen[1:]
    variances = (scores**2 * seen).sum(0) / seen.sum(0).clip(min=1)
    tests = regressors.shape[1] * np.r_[1, np.full(scores.shape[1] - 1, scores.shape[1] - 1)]
    thresholds = -ndtri(FALSE_ALARMS / (4 * tests))
    found: list[str] = []
    while len(found) < MOST_DAYS:
        information = (regressors**2).T @ seen
        products = np.abs(regressors.T @ (scores * seen))
        statistics = products / np.sqrt(information * variances + 1e-9)
        statistics[:, 1:] *= products[:, 1:] > LEAST_OWN_SCORE * information[:, 1:]
        margins = np.where(occurrences >= FEWEST_OCCURRENCES, statistics / thresholds, 0).max(1).round(6)
        best = int(margins.argmax())
        if margins[best] <= 1:
            break
        found.append(str(kinds.columns[best]))
        chosen = regressors[:, best, None].copy()
        scores = scores - chosen * (chosen.T @ (scores * seen)) / information[best].clip(min=1e-9)
        regressors = regressors - chosen * (chosen.T @ regressors) / (chosen**2).sum()
    return found


def _winsorized(scores: np.ndarray) -> np.ndarray:
    """Return each column over its mean absolute value, scaled as a Gaussian's standard deviation, and cut."""
    sizes = np.abs(scores).sum(0) / (scores != 0).sum(0).clip(min=1) * np.sqrt(np.pi / 2)
    return (scores / np.where(sizes > 0, sizes, 1)).clip(-GREATEST_SCORE, GREATEST_SCORE)


def dates_of(index: pd.DatetimeIndex) -> np.ndarray:
    """Return each date as a number, in which 24 December is 1224."""
    return np.asarray(100 * index.month + index.day)


def dates_around_feasts(index: pd.DatetimeIndex, effects: np.ndarray) -> tuple[int, ...]:
    """Return the dates near one on which the holidays' `effects` [time] have been great in most
    years, and in several.
    """
    is_great = pd.Series(np.abs(effects) > GREAT_EFFECT).groupby([dates_of(index), index.year]).any()
    years = is_great.groupby(level=0).agg(["sum", "mean"])
    feasts = years.index[(years["sum"] > 1) & (years["mean"] > 0.5)]
    year = dates_of(pd.date_range("2001-01-01", "2001-12-31"))
    near = np.flatnonzero(np.isin(year, feasts))[:, None] + np.arange(-FEAST_DAYS, FEAST_DAYS + 1)
    return tuple(np.unique(year[near % len(year)]).tolist())


def clock(index: pd.DatetimeIndex, name: str) -> np.ndarray:
    """Return, as [time, regressor], a cycle over which a driver's effect may vary."""
    if name == "weekend":
        return np.column_stack([index.day_of_week >= 5]).astype(np.float32)
    if name == "time of day":
        angles = 2 * np.pi * np.outer((index.hour * 60 + index.minute) / (24 * 60), [1, 2])
    else:
        angles = 2 * np.pi * np.outer((index.day_of_year - 1) / 365.25, [1])
    return np.column_stack([np.sin(angles), np.cos(angles)]).astype(np.float32)
