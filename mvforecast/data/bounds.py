"""The limits that forecasts keep: those that the user states, and those that a history shows."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy.special import bdtrc

from mvforecast.data.names import respelled
from mvforecast.data.panel import Panel, forward_fill
from mvforecast.errors import listed

# For all series, or for some by name.
Limit = float | dict[str, float] | None

# A history piles up at a value that it has come back to this often, and twice as often as to the next one.
FEWEST_RETURNS = 5
# The expected number of a panel's series that do so by chance.
FALSE_CEILINGS = 0.02
# A series with this many distinct values that has reached a ceiling of its peers' has that ceiling too.
MANY_VALUES = 10
# A series is taken never to fall once it has only risen, this often and over this many steps.
FEWEST_RISES, FEWEST_STEPS = 10, 24


class Bounds(NamedTuple):
    """Each is [series]. `direction` is 1 for a series that cannot fall, −1 for one that cannot rise, and else 0."""

    lower: np.ndarray
    upper: np.ndarray
    direction: np.ndarray

    @classmethod
    def stated(cls, names: Sequence[str], lower: Limit, upper: Limit) -> Self:
        return cls(_by_series(names, lower, -np.inf), _by_series(names, upper, np.inf), np.zeros(len(names), int))

    @classmethod
    def shown_by(cls, values: np.ndarray) -> Self:
        """From [time, series]. That a series is never negative is a part of its domain, and is left out."""
        lower, upper = -_ceilings(-values, but=0), _ceilings(values)
        return cls(lower, upper, directions(values))

    def within(self, stated: "Bounds") -> "Bounds":
        """A stated limit replaces one that was only shown."""
        lower = np.where(np.isfinite(stated.lower), stated.lower, np.minimum(self.lower, stated.upper))
        upper = np.where(np.isfinite(stated.upper), stated.upper, np.maximum(self.upper, stated.lower))
        return Bounds(lower, upper, self.direction)

    @property
    def limited(self) -> np.ndarray:
        return np.isfinite(self.lower) | np.isfinite(self.upper) | (self.direction != 0)

    def keep(self, forecast: np.ndarray, history: np.ndarray, counts: np.ndarray) -> None:
        """Change [draw, step, series] in place. A path that may not turn is sorted, which keeps its mean."""
        lower, upper = self.lower.copy(), self.upper.copy()
        for sign, limit, tighter in ((1, lower, np.fmax), (-1, upper, np.fmin)):
            if len(columns := np.flatnonzero(self.direction == sign)):
                forecast[..., columns] = sign * np.sort(sign * forecast[..., columns], 1)
                last = forward_fill(history[:, columns])[-1].clip(self.lower[columns], self.upper[columns])
                limit[columns] = tighter(limit[columns], last)
        has_whole_numbers = counts & (np.ceil(lower) <= np.floor(upper))
        lower, upper = np.where(has_whole_numbers, [np.ceil(lower), np.floor(upper)], [lower, upper])
        columns = np.flatnonzero(self.limited)
        # In float32 a limit such as 0.1 must be rounded inwards.
        least, most = lower[columns].astype(forecast.dtype), upper[columns].astype(forecast.dtype)
        least = np.where(least < lower[columns], np.nextafter(least, np.inf), least)
        most = np.where(most > upper[columns], np.nextafter(most, -np.inf), most)
        forecast[..., columns] = forecast[..., columns].clip(least, most)

    def in_words(self, panel: Panel) -> list[str]:
        """For bounds that are `shown_by` the panel."""
        found = []
        for word, limits in (("below", self.lower), ("above", self.upper)):
            if len(columns := np.flatnonzero(np.isfinite(limits))):
                each = listed(f"{limits[column]:.10g} for {panel.names[column]}" for column in columns)
                found.append(f"no value can be {word} the one that its history piles up at: {each}")
        for sign, turn in ((1, "fall"), (-1, "rise")):
            if len(columns := np.flatnonzero(self.direction == sign)):
                found.append(
                    f"series that have never done so cannot {turn}: {listed(panel.names[at] for at in columns)}"
                )
        return found


def _by_series(names: Sequence[str], limit: Limit, otherwise: float) -> np.ndarray:
    if not isinstance(limit, Mapping):
        return np.full(len(names), otherwise if limit is None else limit, float)
    by_name = dict(zip(respelled(list(limit), names), limit.values(), strict=True))
    return np.array([by_name.get(name, otherwise) for name in names], float)


def _ceilings(values: np.ndarray, but: float = np.nan) -> np.ndarray:
    """[series]: the highest value if the series piles up at it, and else infinity."""
    highest = np.fmax.reduce(values)
    piles = ((values == highest).sum(0) >= FEWEST_RETURNS) & (highest != but)
    candidates = forward_fill(values[:, piles])
    at_top = candidates == highest[piles]
    at_next = candidates == np.fmax.reduce(np.where(at_top, np.nan, candidates))
    returns, to_next = (at[0] + (at[1:] & ~at[:-1]).sum(0) for at in (at_top, at_next))
    # Among thousands of series, some would pass the first test by chance.
    is_significant = bdtrc(returns - 1, returns + to_next, 0.5) <= FALSE_CEILINGS / max(1, piles.sum())
    piles[piles] = (returns >= np.maximum(FEWEST_RETURNS, 2 * to_next + 3)) & is_significant
    peers = np.flatnonzero(~piles & np.isin(highest, highest[piles]))
    distinct = (np.diff(np.sort(values[:, peers], 0), axis=0) > 0).sum(0)
    # Small counts reach the same highest value by chance.
    piles[peers] = (distinct >= MANY_VALUES) & (piles.mean() >= 0.25)
    return np.where(piles, highest, np.inf)


def directions(values: np.ndarray) -> np.ndarray:
    """[series]: 1 for one that has only ever risen, −1 for one that has only fallen, and else 0."""
    changes = np.diff(values[-FEWEST_STEPS:], axis=0)
    candidates = ~((changes > 0).any(0) & (changes < 0).any(0))
    changes = np.diff(forward_fill(values[:, candidates]), axis=0)
    rises, falls = (changes > 0).sum(0), (changes < 0).sum(0)
    is_long = (~np.isnan(values[:, candidates])).sum(0) > FEWEST_STEPS
    found = np.zeros(values.shape[1], int)
    found[candidates] = np.sign(rises - falls) * (is_long & (rises * falls == 0) & (rises + falls >= FEWEST_RISES))
    return found
