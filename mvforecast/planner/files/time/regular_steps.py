"""The regular grid behind a set of timestamps, which may have fiscal periods or regular closures."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import product

import numpy as np
import pandas as pd
from pandas.tseries import offsets
from pandas.tseries.frequencies import to_offset

from mvforecast.data.calendars import PATTERNS, FiscalPeriods, OpenSteps, calendar_range, own_calendar
from mvforecast.data.frequency import DAY, WEEK, is_fiscal, normalize, step_seconds, time_range
from mvforecast.errors import InputError
from mvforecast.planner.files import limits
from mvforecast.sources.reading import Facts

# The chance that steps which are only missing now and then are taken for a closure.
FALSE_ALARMS = 0.01
# A closure has come round this many times, and a fiscal calendar has this many periods.
FEWEST_CLOSURES, FEWEST_PERIODS = 3, 7
# The share of a calendar's steps that must have a row.
LEAST_FILLED = 0.5


def open_steps(stamps: pd.DatetimeIndex, seconds: float) -> OpenSteps | None:
    """Return the steps of the week that have rows, if the others lack them too regularly for chance.

    Where the weeks are too few to tell, all open days are taken to have the same hours.
    """
    wall = stamps.tz_localize(None)
    if len(np.unique(np.diff(stamps.asi8))) < 2:
        return None
    clock = np.asarray((wall - wall.normalize()) / pd.Timedelta(seconds=1))
    if seconds % 60 or not 0 < seconds <= DAY or (clock % (DAY if seconds == DAY else 60)).any():
        return None
    days, times = np.asarray(wall.day_of_week) * DAY, clock.astype(int)
    weeks, dates = (wall[-1] - wall[0]).total_seconds() / WEEK, wall.normalize().nunique()
    own_hours = np.unique(days + times)
    same_hours = np.add.outer(np.unique(days), np.unique(times)).ravel()
    every_day = np.add.outer(np.arange(7) * DAY, np.unique(times)).ravel()
    # A whole day without a row counts once for each of its steps.
    in_a_day = len(np.unique(times))
    for slots, closures in (
        (own_hours, weeks),
        (same_hours, min(dates, weeks * in_a_day) * (weeks > 1)),
        (every_day, dates),
    ):
        is_crowded = np.diff(slots, append=slots[0] + WEEK).min() < seconds
        if is_crowded or len(slots) >= WEEK / seconds or closures < FEWEST_CLOSURES:
            continue
        calendar = OpenSteps(int(seconds), tuple(slots.tolist()))
        steps = len(calendar_range(calendar, stamps[0], stamps[-1], None))
        missing = (steps - len(stamps) + 1) / (steps + 2)
        if missing < 1 - LEAST_FILLED and missing**closures * WEEK / seconds < FALSE_ALARMS:
            return calendar
    return None


def fiscal_periods(stamps: pd.DatetimeIndex) -> FiscalPeriods | None:
    """Return the fiscal periods of dates that are whole weeks apart, though not evenly."""
    days = stamps.tz_localize(None)
    gaps = np.diff(days) / np.timedelta64(7, "D")
    if len(days) < FEWEST_PERIODS or (gaps % 1).any() or gaps.min() < 4 or not (gaps % gaps.min()).any():
        return None
    if not days.is_normalized:
        return None
    for calendar in _candidates(days, _has_long_year(gaps)):
        steps = calendar_range(calendar, days[0], days[-1], None)
        if len(days) > LEAST_FILLED * len(steps) and days.isin(steps).all():
            return calendar
    return None


def _has_long_year(gaps: np.ndarray) -> bool:
    """Without a 53rd week, a period starts 52 weeks after each, and none a week after that."""
    weeks = np.r_[0, gaps.cumsum()]
    return bool(np.isin(weeks + 53, weeks).any())


def _candidates(days: pd.DatetimeIndex, has_long_year: bool) -> Iterator[FiscalPeriods]:
    """Yield the possible calendars, the likeliest first.

    Until a 53rd week shows where years end, they start with the file, or in winter.
    """
    weekday = days[0].day_of_week
    labels = (True, False) if weekday in (4, 5) else (False, True)
    firsts = [(day.date() + timedelta(ends), ends) for ends in labels[: 1 + has_long_year] for day in days[:13]]
    for long in (None, *range(1, 13)) if has_long_year else (None,):
        for start, ends in firsts:
            if has_long_year or start == firsts[0][0] or start.month in (12, 1, 2):
                for pattern, earliest in product(PATTERNS, _usual_rules(start)):
                    if (long or 0) < len(PATTERNS[pattern]):
                        yield FiscalPeriods(pattern, earliest, start.weekday(), long, ends)
    for (start, ends), pattern in product(firsts[:1], PATTERNS):
        yield FiscalPeriods(pattern, start, None, None, ends)
    for (start, ends), pattern, before in product(firsts, PATTERNS, range(7)):
        yield FiscalPeriods(pattern, _in_any_year(start - timedelta(before)), start.weekday(), None, ends)


def _usual_rules(start: date) -> list[date]:
    """A year ends on the day nearest to a month's end, or on the month's last; or it starts on a month's first."""
    month = (start + timedelta(7)).replace(day=1)
    rules = (month - timedelta(before) for before in (3, 6, 0))
    return [_in_any_year(each) for each in rules if 0 <= (start - each).days < 7]


def _in_any_year(day: date) -> date:
    return date(2001, day.month, min(day.day, 28) if day.month == 2 else day.day)


Place = Callable[[int], str]

_MONTH_STARTS = {1: offsets.MonthBegin, 3: offsets.QuarterBegin, 12: offsets.YearBegin}
_MONTH_ENDS = {1: offsets.MonthEnd, 3: offsets.QuarterEnd, 12: offsets.YearEnd}
_MONTHS_IN = {kind: months for table in (_MONTH_STARTS, _MONTH_ENDS) for months, kind in table.items()}


@dataclass(frozen=True)
class Grid:
    """Timestamp `i` is at `index[positions[i]]`."""

    index: pd.DatetimeIndex
    freq: str
    positions: np.ndarray


def find_grid(
    stamps: pd.DatetimeIndex, freq: str | None, series: int, facts: Facts, place: Place, finds_calendars: bool = False
) -> Grid:
    """Return the grid for distinct, ordered `stamps`. `place` names the row of a stamp, for messages.

    If it `finds_calendars`, the steps may be fiscal periods, or leave out regular closures.
    """
    given = freq is not None
    _check_strays(stamps, given, place)
    if freq is None:
        freq = (_own_calendar(stamps, facts) if finds_calendars else None) or _infer(stamps, place)
    grid = _grid_of(stamps, normalize(freq), series, given, facts, place)
    if given and finds_calendars and not own_calendar(grid.freq):
        filled = grid.index[np.unique(grid.positions)]
        if (open_freq := _open_freq(filled, step_seconds(grid.freq), facts)) is not None:
            index = time_range(filled[0], open_freq, end=filled[-1])
            return Grid(index, open_freq, index.get_indexer(grid.index[grid.positions]))
    return grid


def _grid_of(stamps: pd.DatetimeIndex, freq: str, series: int, given: bool, facts: Facts, place: Place) -> Grid:
    _check_size(stamps, freq, series, given, place)
    for candidate in (_anchored(freq, stamps[0]), freq):
        index = time_range(stamps[0], candidate, end=stamps[-1])
        positions = index.get_indexer(stamps)
        if (positions >= 0).all():
            return Grid(index, candidate, positions)
    facts.assume(f"each row belongs to the step of {freq} that it falls in (data.freq)")
    return _on_calendar(stamps, freq, place) if own_calendar(freq) else _enclosing(stamps, freq)


def _own_calendar(stamps: pd.DatetimeIndex, facts: Facts) -> str | None:
    if len(stamps) < 2:
        return None
    if fiscal := fiscal_periods(stamps):
        years = "every year has 52 weeks" if fiscal.weekday is None else "a year has a 53rd week when it is due"
        facts.assume(f"the steps are the fiscal periods '{fiscal}', in which {years} (data.freq)")
        return str(fiscal)
    wall = stamps.tz_localize(None)
    gaps, counts = np.unique(np.diff(wall) / np.timedelta64(1, "s"), return_counts=True)
    usual = gaps[counts.argmax()]
    return _open_freq(stamps, DAY if wall.is_normalized and usual < WEEK else usual, facts)


def _open_freq(stamps: pd.DatetimeIndex, seconds: float, facts: Facts) -> str | None:
    if (calendar := open_steps(stamps, seconds)) is None:
        return None
    if str(calendar) == "D open Mon-Fri":
        return "B"
    facts.assume(f"times that never have a row are no steps, so the steps are '{calendar}' (data.calendar=regular)")
    return str(calendar)


def period_starts(index: pd.DatetimeIndex, freq: str) -> pd.DatetimeIndex:
    """Return the first instant of each step. A week, a month's end and the like are named by their last day."""
    if _starts_period(freq):
        return index
    earlier = time_range(None, freq, end=index[0], periods=2)[:1].append(index[:-1])
    days = earlier.tz_localize(None).normalize() + pd.Timedelta(days=1)
    return days.tz_localize(index.tz, ambiguous=np.ones(len(days), bool), nonexistent="shift_forward")


def _on_calendar(stamps: pd.DatetimeIndex, freq: str, place: Place) -> Grid:
    """Return each stamp in the open step or the fiscal period that it falls in."""
    margin = pd.Timedelta(days=100)
    index = time_range(stamps[0] - margin, freq, end=stamps[-1] + margin)
    positions = period_starts(index, freq).searchsorted(stamps, side="right") - 1
    into = (stamps.tz_localize(None) - index[positions].tz_localize(None)).total_seconds()
    if not is_fiscal(freq) and (closed := np.asarray(into >= step_seconds(freq))).any():
        stray = int(closed.argmax())
        raise InputError(
            f"{place(stray)}: {stamps[stray]} is outside the steps '{freq}'. Remove it, or change data.freq."
        )
    return Grid(index[positions[0] : positions[-1] + 1], freq, positions - positions[0])


def steps_from(start: pd.Timestamp, steps: int, freq: str, zone: str | None = None) -> pd.DatetimeIndex:
    """Return `steps` timestamps, of which the first is the step that `start` is in."""
    freq = _anchored(normalize(freq), start)
    if steps > limits.STEPS or start.year + steps * step_seconds(freq) / (365 * DAY) > 9999:
        raise InputError(
            f"{steps:,} steps of {freq} from {start} go past the limit of {limits.STEPS:,} steps or past the "
            "year 9999. Check data.freq."
        )
    if zone and start.tz is None:
        start = start.tz_localize(zone, ambiguous=True, nonexistent="shift_forward")
    is_rolled_back = _starts_period(freq) and not own_calendar(freq)
    return time_range(to_offset(freq).rollback(start) if is_rolled_back else start, freq, periods=steps)


def _starts_period(freq: str) -> bool:
    """Return whether a step is labelled by its beginning, unlike weeks and month, quarter or year ends."""
    if calendar := own_calendar(freq):
        return not (isinstance(calendar, FiscalPeriods) and calendar.ends)
    name = to_offset(freq).rule_code.split("-")[0]
    return name != "W" and not name.endswith("E")


def _monthly(months: int, ends: bool, month: int) -> str:
    """Return the frequency of every `months` months that passes through `month`."""
    kinds = _MONTH_ENDS if ends else _MONTH_STARTS
    if months % 12 == 0:
        return str(kinds[12](months // 12, month=month).freqstr)
    if months % 3 == 0:
        anchor = (month - 1) % 3 + (10 if ends else 1)
        return str(kinds[3](months // 3, startingMonth=anchor).freqstr)
    return str(kinds[1](months).freqstr)


def _anchored(freq: str, first: pd.Timestamp) -> str:
    """Return `freq` moved to the data's own weekday, or to its own end of the month."""
    if own_calendar(freq):
        return freq
    offset = to_offset(freq)
    if isinstance(offset, offsets.Week):
        return str(offsets.Week(offset.n, weekday=first.day_of_week).freqstr)
    if type(offset) in _MONTHS_IN and (first.day == 1 or first.is_month_end):
        return _monthly(offset.n * _MONTHS_IN[type(offset)], first.is_month_end, first.month)
    return freq


def _infer(stamps: pd.DatetimeIndex, place: Place) -> str:
    if len(stamps) < 2:
        raise InputError("One timestamp does not show a frequency. Set data.freq.")
    wall = stamps.tz_localize(None)
    days = wall.normalize()
    gaps = np.diff(days) // np.timedelta64(1, "D")
    if gaps.min() == 0 or ((gaps.min() < 28 or stamps.tz) and (wall - days).nunique() > 1):
        step = _common_step(stamps, np.diff(stamps.as_unit("us").asi8), place)
        return str(to_offset(pd.Timedelta(microseconds=step)).freqstr)
    return _calendar_step(stamps, gaps, place)


def _calendar_step(stamps: pd.DatetimeIndex, gaps: np.ndarray, place: Place) -> str:
    """Return the frequency of stamps that are `gaps` whole days apart."""
    wall = stamps.tz_localize(None)
    days = wall.normalize()
    months = np.diff(wall.year * 12 + wall.month)
    if months.min() > 0 and gaps.min() >= 25 and (wall.day.nunique() == 1 or (gaps % 7).any() or gaps.min() > 56):
        step = int(np.gcd.reduce(months))
        for freq in () if (wall.day == 1).all() or wall.is_month_end.all() else ("BME", "BMS"):
            if step == 1 and all(map(to_offset(freq).is_on_offset, days)):
                return freq
        if len(set(gaps)) > 1 or wall.day.nunique() == 1 or wall.is_month_end.all():
            return _monthly(step, wall.day.min() > 24, wall[0].month)
    for freq in ("SMS-15", "SME-15"):
        if len(days) > 3 and gaps.min() > 12 and all(map(to_offset(freq).is_on_offset, days)):
            return freq
    if gaps.min() == 1 and wall.day_of_week.max() < 5 and (np.diff(wall.day_of_week) < 0).any():
        return "B"
    step = _common_step(stamps, gaps, place)
    return _anchored(f"{step // 7}W", wall[0]) if step % 7 == 0 else normalize(f"{step}D")


def _common_step(stamps: pd.DatetimeIndex, gaps: np.ndarray, place: Place) -> int:
    """Return the step that all gaps are multiples of, provided that it is not the work of a few stray rows."""
    sizes, counts = np.unique(gaps, return_counts=True)
    usual, step = int(sizes[counts.argmax()]), int(np.gcd.reduce(sizes))
    if step == usual or (step == sizes[0] and counts[0] > max(2, counts.max() / 4)):
        return step
    phases = np.concatenate([[0], gaps.cumsum()]) % usual
    stray = int((phases != pd.Series(phases).mode()[0]).argmax())
    raise InputError(
        f"{place(stray)}: {stamps[stray]} is out of step with the other timestamps. Correct it, or set "
        "data.freq (such as h, D or W) to put each row in the step that it falls in. If the steps follow "
        "a local clock, set data.timezone."
    )


def _enclosing(stamps: pd.DatetimeIndex, freq: str) -> Grid:
    """Return the grid of steps that the stamps fall in. Stamps that jitter around a step go to the nearest."""
    offset = to_offset(freq)
    if isinstance(offset, offsets.Tick) and step_seconds(freq) < DAY:
        step = pd.Timedelta(offset)
        midnight = stamps[0].normalize()
        exact = np.asarray((stamps - midnight) / step)
        steps = (exact.round() if np.abs(exact - exact.round()).max() < 0.1 else exact // 1).astype(int)
        index = time_range(midnight + steps[0] * step, freq, periods=int(steps[-1] - steps[0]) + 1)
        return Grid(index, freq, steps - steps[0])
    days = stamps.normalize()
    if _starts_period(freq):
        index = time_range(offset.rollback(days[0]), freq, end=stamps[-1])
        return Grid(index, freq, index.searchsorted(stamps, side="right") - 1)
    index = time_range(offset.rollforward(days[0]), freq, end=days[-1] + offset)
    positions = index.searchsorted(days)
    return Grid(index[: positions[-1] + 1], freq, positions)


def _check_strays(stamps: pd.DatetimeIndex, given: bool, place: Place) -> None:
    """A row or two far from all the others have a mistyped date. A `given` frequency excuses some."""
    at = stamps.as_unit("us").asi8
    if len(at) < 5:
        return
    gaps = np.diff(at)
    split = int(gaps.argmax()) + 1
    early = split < len(at) / 2
    rest = at[split:] if early else at[:split]
    remote = gaps.max() > max(2 * (rest[-1] - rest[0]), 100 * np.median(gaps))
    if len(at) - len(rest) <= 2 and (remote or (not given and gaps.max() > 300 * np.median(gaps))):
        alternative = "" if remote else ", or set data.freq to keep it"
        stray, neighbour = (split - 1, split) if early else (split, split - 1)
        raise InputError(
            f"{place(stray)}: {stamps[stray]} is far from the other timestamps, the nearest of which is "
            f"{stamps[neighbour]}. Correct or remove the row{alternative}."
        )


def _check_size(stamps: pd.DatetimeIndex, freq: str, series: int, given: bool, place: Place) -> None:
    at = stamps.as_unit("us").asi8
    calendar = own_calendar(freq)
    steps = round((at[-1] - at[0]) / 1e6 / (calendar.mean_seconds if calendar else step_seconds(freq))) + 1
    sparse = steps > 20 * len(stamps) and (not given or steps * series > limits.SPARSE_CELLS)
    if sparse or steps > limits.STEPS:
        after = int(np.diff(at).argmax()) + 1
        limit = "20 steps for each timestamp" if sparse else f"{limits.STEPS:,} steps"
        raise InputError(
            f"{len(stamps):,} timestamps spread over {steps:,} steps of {freq}, over the limit of {limit}. "
            f"{place(after)} follows the longest gap, from {stamps[after - 1]} to {stamps[after]}. "
            "Correct its date, or set data.freq to the step that you mean."
        )
    limits.check_cells(steps, series, limits.PANEL_CELLS, f"At steps of {freq}, the panel")
