"""First and last periods that the data covers only in part, as their timestamps or their values show."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from mvforecast.data.frequency import DAY, following, seasons, step_seconds, time_range
from mvforecast.data.holidays import with_holidays
from mvforecast.data.panel import Panel
from mvforecast.errors import InputError, listed
from mvforecast.planner.files.options import ReadOptions
from mvforecast.planner.files.table import NoRowsError
from mvforecast.planner.files.time.regular_steps import find_grid, period_starts
from mvforecast.planner.files.time.timestamp_column import parse_start
from mvforecast.sources.reading import DoubtError, Facts

# Irregular timestamps are judged only beside this many other periods.
FEWEST_OTHERS = 3
# Where other steps lack a row too, as holidays do, this share of a period may be bare.
EXCUSED = 1 / 15
# A sum falls short if it has under this share of its rows, or of its expected size.
SHORT = 0.8


def unfinished_rows(
    stamps: pd.DatetimeIndex, rows: np.ndarray, index: pd.DatetimeIndex, freq: str, facts: Facts
) -> list[int]:
    """Return the first or the last row of a sum if its `stamps` leave more of its period bare than other rows' do.

    The `stamps` are those that have a value, and are summed into the `rows` of `index`.
    """
    used, firsts = np.unique(rows, return_index=True)
    if len(used) < 2 or len(used) == len(stamps):
        return []
    starts = period_starts(index.append(following(index, freq, 1)), freq)
    lasts = np.r_[firsts[1:], len(stamps)] - 1
    own = _own_steps(stamps, starts)

    def distance(earlier: pd.DatetimeIndex, later: pd.DatetimeIndex) -> np.ndarray:
        if own is None:
            return np.asarray((later - earlier).total_seconds())
        return np.asarray(own.searchsorted(later) - own.searchsorted(earlier))

    begins, ends = starts[used], starts[used + 1]
    if step_seconds(freq) <= DAY:
        # A closure may come before the next step.
        latest = begins + pd.Timedelta(seconds=step_seconds(freq))
        ends = ends.where(ends < latest + pd.Timedelta(hours=2), latest)
    longest_gap = 0 if own is None else distance(stamps[:-1], stamps[1:]).max() - 1
    excused = np.minimum(longest_gap, EXCUSED * distance(begins, ends))
    found = []
    bare = distance(begins, stamps[firsts]), distance(stamps[lasts], ends) - (own is not None)
    for edge, word, margins in zip((0, -1), ("begin", "end"), bare, strict=True):
        if margins[edge] <= excused[edge]:
            continue
        if step_seconds(freq) == DAY:
            margins = _beyond_their_weekdays(margins, begins)
        others = np.delete(margins, edge)
        low, high = np.quantile(others, [0.1, 0.9], method="higher")
        if margins[edge] > high + (high - low) and (own is not None or len(others) >= FEWEST_OTHERS):
            found.append(int(used[edge]))
            period, stamp = shown_time(index[used[edge]]), shown_time(stamps[edge])
            facts.skip(f"the unfinished period {period}, since the rows {word} at {stamp} (data.partial=keep keeps it)")
    return found if len(found) < len(used) else found[:1]


def _beyond_their_weekdays(margins: np.ndarray, days: pd.DatetimeIndex) -> np.ndarray:
    """A Saturday may always end early."""
    by_weekday = pd.Series(margins).groupby(days.day_of_week)
    return margins - by_weekday.transform("median").to_numpy() if by_weekday.size().min() > FEWEST_OTHERS else margins


def drop_unfinished_cells(
    sums: np.ndarray, counts: np.ndarray, rows: np.ndarray, index: pd.DatetimeIndex, names: Sequence[str], facts: Facts
) -> None:
    """Blank the last of the `sums` of any series that has had a value at every timestamp, and there lacks many.

    `counts` [time, series] has the number of values in each sum, and `rows` has the row of each timestamp.
    """
    latest = np.flatnonzero(~np.isnan(sums).all(1))[-(FEWEST_OTHERS + 1) :]
    if len(latest) <= FEWEST_OTHERS or (stamps := np.bincount(rows, minlength=len(sums))[latest]).min() < 2:
        return
    shares = counts[latest] / stamps[:, None]
    is_short = (shares[:-1] == 1).all(0) & (shares[-1] > 0) & (shares[-1] < SHORT)
    if is_short.any():
        sums[latest[-1], is_short] = np.nan
        short = listed(names[column] for column in np.flatnonzero(is_short).tolist())
        facts.skip(f"the unfinished period {shown_time(index[latest[-1]])} of {short} (data.partial=keep keeps it)")


def _own_steps(stamps: pd.DatetimeIndex, starts: pd.DatetimeIndex) -> pd.DatetimeIndex | None:
    """Return the regular steps that the stamps are on, carried on over all the periods."""
    try:
        grid = find_grid(stamps, None, 1, Facts(), str, finds_calendars=True)
    except InputError:
        return None
    if not grid.index[grid.positions].equals(stamps):
        return None
    earlier, later = (
        1 + int(abs((edge - stamp).total_seconds()) / step_seconds(grid.freq) * 1.2)
        for edge, stamp in ((starts[0], stamps[0]), (starts[-1], stamps[-1]))
    )
    before = time_range(None, grid.freq, end=grid.index[0], periods=earlier + 1)[:-1]
    return before.append([grid.index, following(grid.index, grid.freq, later)])


def until_its_end(panel: Panel, options: ReadOptions, facts: Facts) -> Panel:
    """Return the panel without the values after `data.end`. Those rows keep their covariates."""
    if options.end is None:
        return panel
    end = parse_start(options.end, options, Facts(), "data.end")
    times = panel.index if end.tz and panel.index.tz else panel.index.tz_localize(None)
    end = end if times.tz else end.tz_localize(None)
    # A date stands for its whole day.
    is_later = (times if re.search(r"\d:\d", options.end) else times.normalize()) > end
    if not panel.observed[~is_later].any():
        raise NoRowsError(f"data.end={options.end} is before the first value, which is at {panel.index[0]} or later.")
    if panel.observed[is_later].any():
        facts.skip(f"the values after {options.end} (data.end)")
    return replace(panel, values=np.where(is_later[:, None], np.nan, panel.values))


def shown_time(time: pd.Timestamp) -> str:
    return str(time.tz_localize(None)).removesuffix(" 00:00:00")


# The last row is suspect if this share of the series fall short in it, and at most that share of rows fell as far.
NEARLY_ALL, RARELY = 0.75, 0.03
# The fall must also be an outlier by Hampel's test: this many standard deviations, as estimated from the MAD.
DEVIATIONS = 4
# Prices may crash, but not below this share. Above it, a single series may just have had a bad day or hour.
COLLAPSE = 0.6
FEWEST_ROWS, JUDGED_SERIES, JUDGED_ROWS, LONGER_ROWS = 8, 200, 400, 15


def without_plunge(panel: Panel, options: ReadOptions, facts: Facts) -> Panel:
    """Return the panel without its last values, if those look like sums over only a part of their period."""
    last = len(panel) - 1
    while last >= 0 and np.isnan(panel.values[last]).all():
        last -= 1
    if last + 1 < FEWEST_ROWS:
        return panel
    period = max((each for each in seasons(panel.freq) if each + 3 <= last), default=0)
    values = _largest_series(panel.values[: last + 1][-(JUDGED_ROWS + period) :])
    shares = _shares_of_expected(values, period)
    falls = np.log(shares.median(axis=1).clip(lower=1e-3))
    if not _is_plunge(shares, falls) or _has_precedent(panel.rows(0, last + 1), falls, options):
        return panel

    share, step, before = shares.iloc[-1].median(), shown_time(panel.index[last]), panel.index[last - 1]
    end = shown_time(before) if step_seconds(panel.freq) >= DAY else f"{before:%Y-%m-%dT%H:%M:%S}"
    fall = f"the values fall to {share:.0%} of the usual there"
    are_several = shares.iloc[-1].count() > 1
    if options.partial == "auto" and are_several and (share < COLLAPSE or not _wander(values[:-1], period)):
        facts.skip(f"the unfinished period {step}, since {fall} (data.partial=keep keeps it)")
        facts.decisions.unfinished.append(panel.index[last])
        return replace(panel, values=np.where((np.arange(len(panel)) == last)[:, None], np.nan, panel.values))
    is_grave = share < COLLAPSE or step_seconds(panel.freq) > DAY
    if options.partial == "auto" and (are_several or (is_grave and values.shape[1] == 1)):
        raise DoubtError(
            f"The last step is {step}, and {fall}. If it is unfinished, set data.end={end}. If the fall is real, set "
            "data.partial=keep."
        )
    facts.assume(f"the last step, {step}, is complete, although {fall} (data.end={end} leaves it out)")
    return panel


def _largest_series(values: np.ndarray) -> np.ndarray:
    """Return the largest of the series that may be sums, which those with negative values are not."""
    latest = values[-FEWEST_ROWS:]
    sizes = np.where((latest < 0).any(0), 0, np.nansum(latest, 0))
    return values[:, np.argsort(-sizes, kind="stable")[: min(JUDGED_SERIES, (sizes > 0).sum())]]


def _shares_of_expected(values: np.ndarray, period: int) -> pd.DataFrame:
    """Return each value over the lowest of what the last rows, some more and the last season lead one to expect."""
    frame = pd.DataFrame(values)
    expected = level = frame.rolling(3, min_periods=2).median().shift()
    if period:
        expected = np.fmin(level, level * (frame / level).shift(period))
        if len(frame) > 2 * period + 3:
            expected.iloc[: period + 3] = np.nan  # The first season's own troughs would pass for falls.
    # The first ordinary row after a promotion falls only against the last few.
    expected = np.minimum(expected, frame.rolling(LONGER_ROWS, min_periods=2).median().shift())
    return frame / expected.where(expected > 0)


def _is_plunge(shares: pd.DataFrame, falls: pd.Series) -> bool:
    """`falls` has the logarithm of each row's median share."""
    latest, earlier, fall = shares.iloc[-1].dropna(), falls.iloc[:-1].dropna(), falls.iloc[-1]
    if latest.empty or len(earlier) < FEWEST_ROWS / 2 or (latest < SHORT).mean() < NEARLY_ALL:
        return False
    # The square root steadies the variance of counts, whose logarithm would make an outlier of any low one.
    roots = (earlier / 2).map(np.exp)
    deviation = 1.4826 * (roots - roots.median()).abs().median()
    is_outlier = roots.median() - np.exp(fall / 2) > DEVIATIONS * deviation
    return bool(is_outlier and (earlier < 0.75 * fall).mean() <= RARELY)


def _has_precedent(panel: Panel, falls: pd.Series, options: ReadOptions) -> bool:
    """Return whether the values fell too a year ago, or whenever a flag or a holiday was as it is in the last row."""
    panel = panel.rows(len(panel) - len(falls))
    earlier = falls.to_numpy()[:-1]
    has_fallen = earlier < max(falls.iloc[-1] / 2, np.log(COLLAPSE))
    days_ago = np.asarray((panel.index[-1] - panel.index[:-1]) / pd.Timedelta(days=1))
    is_a_year_ago = np.abs(days_ago - 365) <= (8 if 1 < step_seconds(panel.freq) / DAY < 28 else 1)
    # Easter keeps its weekday, and moves by up to five weeks.
    may_be_easter = (step_seconds(panel.freq) == DAY) & (days_ago % 7 == 0) & (np.abs(days_ago - 364) <= 35)
    if has_fallen[is_a_year_ago | may_be_easter].any():
        return True
    for covariate in (with_holidays(panel, options.holidays) if options.holidays else panel).covariates:
        cells = covariate.values[:, 0]
        if covariate.scope == "static" or np.isnan(cells[-1]):
            continue
        if covariate.categories is not None or len(np.unique(cells)) <= 3:
            alike = has_fallen[(cells[:-1] == cells[-1]) & ~np.isnan(earlier)]
            if 2 * alike.sum() >= len(alike):
                return True
    return False


def _wander(values: np.ndarray, period: int) -> bool:
    """Return whether the series are random walks, as prices are, by the variance ratio of Lo and MacKinlay."""
    logs = pd.DataFrame(np.log(np.where(values > 0, values, np.nan)))
    single, *longer = (logs.diff(lag).var() for lag in (1, 4, period or 4))
    return bool((np.fmin(*longer) / single).median() > 2.5)
