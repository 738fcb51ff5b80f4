"""Numbers that stand for a missing value, such as 9999 or -200."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np

from mvforecast.errors import listed
from mvforecast.sources.reading import DoubtError, Facts

Role = Literal["values", "amounts", "covariate"]
Verdict = Literal["code", "doubtful", "apart"]


def _in_both_precisions(codes: Sequence[float]) -> np.ndarray:
    return np.union1d(codes, np.array(codes, np.float32))


_NINES = [float("9" * digits + end) for digits in range(3, 10) for end in ("", "8", ".9", ".99", ".999", ".25")]
# The limits of integer types, and the fill values of netCDF and of climate models.
_FILLS = [32767, 32768, 65535, 2**31 - 1, 2**31, 2**32 - 1, 1e20, 9.96921e36]
_USUAL = _in_both_precisions([sign * code for code in _NINES + _FILLS for sign in (1, -1)] + [-99, -99.9, -99.99])
# These are as often real values, so they need more evidence.
_ROUND = [-int(digit + rest * more) for digit in "123456789" for rest in ("0", digit) for more in range(2, 6)]
_OCCASIONAL = _in_both_precisions([99, 99.9, 99.99, -1, -9, -9.9, -9.99, -127, 6553.5, 8888, *_ROUND])
_CANDIDATES = np.union1d(_USUAL, _OCCASIONAL)
# These are looked for inside a series' range too, where a glitch may have put them.
_COMMONEST = (-9999, -999, 9999, 99999)
# With fewer distinct values, as in a list of prices, their range does not show how far the next one may lie.
_FEWEST_LEVELS = 10


def blank_missing_codes(
    rows: np.ndarray, ids: np.ndarray | None, names: Sequence[str], role: Role, facts: Facts
) -> None:
    """Replace the codes in `rows` [row, column] by NaN. Each series, of which `ids` has each row's, is judged alone.

    The series are `names`, counted through [id, column]. Rows that are summed hold `amounts`.
    """
    found: dict[float, list[tuple[Verdict, int, np.ndarray]]] = defaultdict(list)
    for series, places, extremes in _suspects(rows, ids, len(names)):
        cells = rows[places, series % rows.shape[1]]
        is_usual = _USUAL.take(_USUAL.searchsorted(cells), mode="clip") == cells
        rest = cells[~is_usual & ~np.isnan(cells)]
        for code in {*cells[is_usual].tolist(), *extremes.tolist()}:
            matches = places[cells == code]
            if verdict := _judged(code, len(matches), rest[rest != code], role):
                found[code].append((verdict, series, matches))
    for code, cases in sorted(found.items()):
        verdicts, text = {verdict for verdict, _, _ in cases}, f"{code:.7g}" if code % 1 else f"{code:.10g}"
        if "code" in verdicts:
            for _, series, matches in cases:
                rows[matches, series % rows.shape[1]] = np.nan
            where = listed(names[series] for _, series, _ in cases)
            facts.assume(f"a code marks missing values in {where}: {text} (data.codes=keep reads it as a value)")
        elif "doubtful" in verdicts and role != "covariate":
            where = listed(names[series] for verdict, series, _ in cases if verdict == "doubtful")
            raise DoubtError(
                f"{text} repeats far outside the other values of {where}. If it marks a missing value, set "
                f"data.na_values={code!r}. If it is a real value, set data.codes=keep."
            )


def _suspects(rows: np.ndarray, ids: np.ndarray | None, count: int) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """Yield each series whose lowest or highest value may be a code, with its rows and those values."""
    width = rows.shape[1]
    if ids is None:
        extremes = np.stack([np.fmin.reduce(rows), np.fmax.reduce(rows)])
    else:
        extremes = np.full((2, count), np.nan)
        for column in range(width):
            np.fmin.at(extremes[0, column::width], ids, rows[:, column])
            np.fmax.at(extremes[1, column::width], ids, rows[:, column])
    is_candidate = np.isin(extremes, _CANDIDATES)
    is_suspect = np.asarray(is_candidate.any(0))
    for code in _COMMONEST:
        if ((extremes[0] < code) & (code < extremes[1])).any():
            at, columns = np.nonzero(rows == code)
            is_suspect[columns if ids is None else ids[at] * width + columns] = True
    suspects = np.flatnonzero(is_suspect)
    if not len(suspects):
        return
    if ids is None:
        ids = np.zeros(len(rows), np.int8)
    places = np.flatnonzero(np.isin(np.arange(count // width), suspects // width)[ids])
    places = places[ids[places].argsort(kind="stable")]
    starts = np.searchsorted(ids[places], np.arange(count // width + 1))
    for series in suspects.tolist():
        own = places[starts[series // width] : starts[series // width + 1]]
        yield series, own, extremes[is_candidate[:, series], series]


def _judged(code: float, repeats: int, rest: np.ndarray, role: Role) -> Verdict | None:
    """Judge a number by the `rest` of its series. One that is only `apart` is a code if another series shows it."""
    is_usual = code in _USUAL
    if not len(rest):
        return "code" if is_usual and code < 0 else "apart" if is_usual or code <= -99 else None
    is_beyond = rest > code if code > np.median(rest) else rest < code
    if repeats > is_beyond.sum() and is_beyond.mean() <= 0.02:
        rest = rest[~is_beyond]
    low, high = rest.min(), rest.max()
    if role == "amounts" and -code in rest:
        return None  # It is a refund.
    gap, spread = max(low - code, code - high), high - low
    lone_negative = code <= -99 and low >= 0
    if gap <= spread / 2 and not lone_negative:
        return None
    levels = len(np.unique(rest[:1000]))
    if levels < _FEWEST_LEVELS:
        spread = max(spread, 3 * abs(low), 3 * abs(high))
    if is_usual:
        if gap <= spread / 2 and not lone_negative:
            return None
        if role == "amounts" and gap <= 3 * spread and not (code <= -999 and lone_negative):
            return "doubtful" if repeats > 1 and levels > 1 else "apart"
        if code < 0 or code >= 9999:
            return "code" if repeats > 1 or gap > 3 * spread or (lone_negative and role != "amounts") else "apart"
        # Something may cost 999.
        return "apart" if repeats < 2 or levels < 2 else "doubtful" if role == "amounts" else "code"
    if code <= -99:
        if lone_negative and role != "amounts":
            return "code" if repeats > 1 and levels > 2 and gap > np.ptp(np.quantile(rest, [0.25, 0.75])) else "apart"
        return "doubtful" if repeats > 1 and levels > 2 and gap > spread else "apart"
    # Small numbers are returns or prices among amounts, and have meanings of their own in a covariate.
    if role != "values" or repeats < 2 or levels < 3 or gap <= spread * (2 if code > 0 else 1):
        return None
    if code < 0:
        return "code" if low >= 0 else None
    return "code" if code != 99 or (rest % 1).any() else "doubtful" if repeats > 2 else None
