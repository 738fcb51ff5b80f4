"""Regressors that follow from the timestamps alone, and the search for the kinds of day that matter."""

import re
from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.special import ndtri

from mvforecast.data.frequency import DAY, WEEK, step_seconds
from mvforecast.data.holidays import MOVING_FEASTS, first_days_of, working_days

HARMONICS = 4
WAVES = tuple(f"{wave} {number} of the month" for number in range(1, HARMONICS + 1) for wave in ("sine", "cosine"))
WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
ORDINALS = ("first", "second", "third", "fourth", "fifth")
# Pay and bills that fall due on these days often move to a business day.
DUE_DAYS = (1, 5, 10, 15, 20, 25, 26, 27, 28)
# A moving feast's windows run between any two of these distances from it, in days.
FEAST_EDGES = (-30, -21, -14, -10, -7, -5, -4, -3, -2, -1, 0, 1, 2, 3, 4, 5, 7, 10, 14, 21)
FEWEST_OCCURRENCES, MOST_DAYS = 3, 16
# The chance of finding a day in a panel that has none.
FALSE_ALARMS = 0.01
# A score counts as no more than this, so that a holiday in one month does not pass for a day of every month.
GREATEST_SCORE = 2.5
# A day that only one series shows needs this mean score, or a few lumpy sales that fell on it would do.
LEAST_OWN_SCORE = 1.25
# A holiday that changes the log of a panel by this much is given so many days on either side, so that the
# yearly season has none of it to count again.
GREAT_EFFECT, FEAST_DAYS = 0.15, 7


_WINDOW = re.compile(r"(.+) \((.+)\), days ([-+]\d+) to ([-+]\d+)")
_WORKING = re.compile(r"working days \((.+)\)")
_DATES = {f"{day.day} {day.month_name()}": 100 * day.month + day.day for day in pd.date_range("2001", "2001-12-31")}
WEEKS = {f"week {number}": number for number in range(1, 54)}
_WEEKDAY_COUNTS = {f"{name}s": (number,) for number, name in enumerate(WEEKDAYS)} | {"weekdays": (0, 1, 2, 3, 4)}


def has_days(freq: str) -> bool:
    return step_seconds(freq) <= WEEK or _is_monthly(freq)


def _is_monthly(freq: str) -> bool:
    return freq in ("MS", "ME", "BMS", "BME")


def days_in_steps(index: pd.DatetimeIndex, freq: str, names: Sequence[str]) -> pd.DataFrame:
    """Return how many of each step's days are of each kind. A week starts on a Monday, and ends on any other day."""
    days = index.tz_localize(None).normalize().to_numpy().astype("datetime64[D]")
    if _is_monthly(freq):
        months = days.astype("datetime64[M]")[:, None]
        covered = months.astype("datetime64[D]") + np.arange(31)
        counts = covered.astype("datetime64[M]") == months
    else:
        length = max(1, round(step_seconds(freq) / DAY))
        covered = days[:, None] + np.arange(length) * (1 if length < 7 or index[0].day_of_week == 0 else -1)
        counts = np.ones(covered.shape, bool)
    distinct, places = np.unique(covered, return_inverse=True)
    of_month = _kinds_of(distinct)
    table = np.column_stack([of_month[name] if name in of_month else _is_of_kind(name, distinct) for name in names])
    sums = table.astype(np.float32)[places.reshape(covered.shape)].sum(1, where=counts[..., None])
    # A month's working days count from their usual number, so that the baseline is an ordinary month's.
    return pd.DataFrame(sums - np.array([_usual_count(name) for name in names], np.float32), columns=list(names))


def _usual_count(name: str) -> float:
    days_a_week = 5 if _WORKING.fullmatch(name) else len(_WEEKDAY_COUNTS.get(name, ()))
    return days_a_week * 365.25 / 12 / 7


def _is_of_kind(name: str, days: np.ndarray) -> np.ndarray:
    """Checkpoints hold these names too."""
    first, last = days[[0, -1]].astype("datetime64[Y]").astype(int) + 1970
    years = range(first - 1, last + 2)
    if name in _DATES:
        months = days.astype("datetime64[M]")
        return 100 * (months.astype(int) % 12 + 1) + (days - months).astype(int) + 1 == _DATES[name]
    if name in WEEKS:
        # A week is counted once, by its Thursday.
        stamps = pd.DatetimeIndex(days)
        return (stamps.isocalendar()["week"].to_numpy(int) == WEEKS[name]) & (stamps.day_of_week == 3)
    if name in _WEEKDAY_COUNTS:
        return np.isin((days.astype(int) + 3) % 7, _WEEKDAY_COUNTS[name])
    if working := _WORKING.fullmatch(name):
        return np.is_busday(days, busdaycal=working_days(working[1], years))
    feast, code, start, end = _WINDOW.findall(name)[0]
    distances = (days[:, None] - first_days_of(feast, code, years)).astype(int)
    return ((distances >= int(start)) & (distances <= int(end))).any(1)


def _candidates(index: pd.DatetimeIndex, freq: str, code: str | None) -> list[list[str]]:
    """Return the kinds of day to search among, in families that each have their own chance of a false alarm.

    Working days are the trading-day regressors of X-13ARIMA-SEATS, and a feast's windows are those of Bell and Hillmer
    (1983, https://doi.org/10.1080/01621459.1983.10478005), whose length is chosen by the data.
    """
    years, windows = range(index[0].year, index[-1].year + 1), []
    for feast in MOVING_FEASTS:
        if code and len(first_days_of(feast, code, years)) >= FEWEST_OCCURRENCES:
            windows += [f"{feast} ({code}), days {a:+d} to {b - 1:+d}" for a, b in combinations(FEAST_EDGES, 2)]
    if _is_monthly(freq):
        return [[*[f"working days ({code})"] * bool(code), *_WEEKDAY_COUNTS], windows]
    # Finer data has had so slow a wave taken out with its level, and weeks are too coarse for it.
    of_month = [
        name for name in _kinds_of(np.zeros(0, "datetime64[D]")) if step_seconds(freq) == DAY or name not in WAVES
    ]
    of_year = [list(WEEKS) * (step_seconds(freq) == WEEK), list(_DATES)] if len(years) >= FEWEST_OCCURRENCES else []
    return [of_month, *of_year, windows]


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


def significant_days(scores: np.ndarray, index: pd.DatetimeIndex, freq: str, code: str | None = None) -> list[str]:
    """Return the kinds of day on which residual `scores` [time, series] stand out, in their mean or in one series.

    They are found by forward selection, each at a Bonferroni level. A gap has a score of 0. `code` names a calendar.
    """
    days = index.tz_localize(None).normalize()
    firsts = np.flatnonzero(np.r_[True, days[1:] != days[:-1]])
    families = _candidates(index, freq, code)
    kinds = days_in_steps(index[firsts], freq, [name for family in families for name in family])
    scores = np.add.reduceat(scores.astype(np.float64), firsts)
    uncut, scores = scores.sum(1), _winsorized(scores)
    scores = np.column_stack([_winsorized(scores.sum(1, keepdims=True)), scores])
    seen = scores != 0
    occurrences = (kinds.to_numpy() != 0).T @ seen.astype(np.float32)
    kinds -= kinds.groupby(days[firsts].month if _is_monthly(freq) else days[firsts].day_of_week).transform("mean")

    lasting = max(0.0, (scores[1:, 0] * scores[:-1, 0]).sum() / ((scores[:, 0] ** 2).sum() or 1))
    uncut, scores, regressors = (each[1:] - lasting * each[:-1] for each in (uncut, scores, kinds.to_numpy(np.float64)))
    seen = seen[1:]
    variances = (scores**2 * seen).sum(0) / seen.sum(0).clip(min=1)
    sizes = [len(family) for family in families]
    tests = np.outer(np.repeat(sizes, sizes), np.r_[1, np.full(scores.shape[1] - 1, scores.shape[1] - 1)])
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
        if _is_monthly(freq):
            # A month has only a part of a window, so the sizes of the scores tell which of the windows it is.
            fits = np.abs(regressors.T @ uncut) / np.sqrt(information[:, 0] + 1e-9)
            best = int(np.where(margins > 1, fits, -1).argmax())
        found.append(str(kinds.columns[best]))
        chosen = regressors[:, best, None].copy()
        scores = scores - chosen * (chosen.T @ (scores * seen)) / information[best].clip(min=1e-9)
        uncut = uncut - chosen[:, 0] * (chosen[:, 0] @ uncut) / (chosen**2).sum()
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
