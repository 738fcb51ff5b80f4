"""The one shape that every source of data ends in."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

Scope = Literal["global", "series", "static"]
# No source makes a larger panel.
MOST_CELLS = 500_000_000


@dataclass(frozen=True, eq=False)
class Covariate:
    """A column that is known ahead of time.

    `values` is [time, 1] for the scope `global`, [time, series] for `series` and [1, series] for `static`.
    A categorical covariate holds positions in `categories`. NaN marks an unknown value.

    >>> Covariate("holiday", "global", is_holiday[:, None].astype(float), ("no", "yes"))
    """

    name: str
    scope: Scope
    values: np.ndarray
    categories: tuple[str, ...] | None = None
    # Whether it follows from the timestamps, and so is no part of the data.
    from_calendar: bool = False

    def rows(self, rows: slice | np.ndarray) -> "Covariate":
        return self if self.scope == "static" else replace(self, values=self.values[rows])

    def columns(self, columns: np.ndarray) -> "Covariate":
        return self if self.scope == "global" else replace(self, values=self.values[:, columns])

    def followed_by(self, later: "Covariate") -> "Covariate":
        if self.scope == "static":
            return self
        return replace(self, values=np.concatenate([self.values, later.values]))

    def padded(self, before: int, after: int) -> "Covariate":
        """With that many unknown rows."""
        return self if self.scope == "static" else replace(self, values=_padded(self.values, (before, after), (0, 0)))

    def with_blank_series(self, series: int) -> "Covariate":
        """With that many more series, for which it is unknown."""
        return self if self.scope == "global" else replace(self, values=_padded(self.values, (0, 0), (0, series)))

    def recoded(self, categories: tuple[str, ...]) -> tuple["Covariate", list[str]]:
        """As positions in `categories`, and the labels that are not among them. Those become -1, and have no effect."""
        present = ~np.isnan(self.values)
        codes, places = np.unique(self.values[present], return_inverse=True)
        labels = [self.categories[int(code)] if self.categories else f"{code:g}" for code in codes]
        values = self.values.astype(np.float64)
        values[present] = pd.Index(categories).get_indexer(pd.Index(labels))[places]
        known = set(categories)
        unmet = [label for label in labels if label not in known]
        return replace(self, values=values, categories=categories), unmet


class SumSeries(NamedTuple):
    """A series that is the sum of its `members`."""

    name: str
    members: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Panel:
    """Related series on one regular time grid. `values` is [time, series], float64, NaN where unobserved.

    >>> days = pd.date_range("2024-01-01", periods=100, freq="D")
    >>> Panel(np.ones((100, 2)), days, ("north", "south"), "D")
    """

    values: np.ndarray
    index: pd.DatetimeIndex
    names: tuple[str, ...]
    freq: str
    covariates: tuple[Covariate, ...] = ()
    # Known only as far as the values are. They stand apart, so that no model can take them for known ahead.
    past_covariates: tuple[Covariate, ...] = ()
    # Static categories that series can be summed by. Models do not read them.
    groupings: tuple[Covariate, ...] = ()
    # The series that are sums of others, and so are in no total.
    sums: tuple[SumSeries, ...] = ()
    # If these series are a sample of a larger panel's, the number of those.
    population: int | None = None

    def __post_init__(self) -> None:
        if self.values.shape != (len(self.index), len(self.names)):
            raise ValueError(f"{self.values.shape} values for {len(self.index)} × {len(self.names)} labels")

    def __len__(self) -> int:
        return len(self.index)

    @property
    def observed(self) -> np.ndarray:
        return ~np.isnan(self.values)

    def rows(self, start: int | None = None, stop: int | None = None) -> "Panel":
        rows = slice(start, stop)
        return self.at_rows(rows, self.index[rows])

    def at_rows(self, rows: slice | np.ndarray, index: pd.DatetimeIndex) -> "Panel":
        """Those rows, under the timestamps `index`."""
        return self._changed(lambda covariate: covariate.rows(rows), values=self.values[rows], index=index)

    def columns(self, columns: Sequence[int] | np.ndarray) -> "Panel":
        chosen = np.asarray(columns)
        names = tuple(self.names[column] for column in chosen)
        return self._changed(lambda covariate: covariate.columns(chosen), values=self.values[:, chosen], names=names)

    def padded(self, earlier: pd.DatetimeIndex, later: pd.DatetimeIndex) -> "Panel":
        """With rows at those timestamps, of which nothing is known."""
        rows = len(earlier), len(later)
        values, index = _padded(self.values, rows, (0, 0)), earlier.append([self.index, later])
        return self._changed(lambda covariate: covariate.padded(*rows), values=values, index=index)

    def with_blank_series(self, names: Sequence[str]) -> "Panel":
        """With more series, of which nothing is known."""
        values = _padded(self.values, (0, 0), (0, len(names)))
        return self._changed(
            lambda each: each.with_blank_series(len(names)), values=values, names=(*self.names, *names)
        )

    def blank(self) -> "Panel":
        """The same timestamps and covariates with every value, and every past covariate, unobserved."""
        unknown = tuple(replace(past, values=np.full(past.values.shape, np.nan)) for past in self.past_covariates)
        return replace(self, values=np.full(self.values.shape, np.nan), past_covariates=unknown)

    def followed_by(self, later: "Panel") -> "Panel":
        def joined(first: tuple[Covariate, ...], second: tuple[Covariate, ...]) -> tuple[Covariate, ...]:
            return tuple(earlier.followed_by(then) for earlier, then in zip(first, second, strict=True))

        return replace(
            self,
            values=np.concatenate([self.values, later.values]),
            index=self.index.append(later.index),
            covariates=joined(self.covariates, later.covariates),
            past_covariates=joined(self.past_covariates, later.past_covariates),
        )

    def _changed(self, change: Callable[[Covariate], Covariate], **fields: Any) -> "Panel":
        """With `change` made to the covariates of every kind."""
        for kind in ("covariates", "past_covariates", "groupings"):
            fields[kind] = tuple(map(change, getattr(self, kind)))
        return replace(self, **fields)


def _padded(values: np.ndarray, rows: tuple[int, int], columns: tuple[int, int]) -> np.ndarray:
    return np.pad(values.astype(np.float64, copy=False), (rows, columns), constant_values=np.nan)


def forward_fill(values: np.ndarray) -> np.ndarray:
    """[time, series] with each gap taking the last value seen; gaps before the first stay NaN."""
    return pd.DataFrame(values).ffill().to_numpy() if np.isnan(values).any() else values


def observed_mean(values: np.ndarray, axis: int = 0) -> np.ndarray:
    """The mean of the observed cells along `axis`, and 0 where there is none."""
    observed = ~np.isnan(values)
    return values.sum(axis, where=observed) / observed.sum(axis).clip(min=1)


def filled(values: np.ndarray) -> np.ndarray:
    """[time, series] without gaps: the last value seen, else the series' mean, else 0."""
    values = forward_fill(values)
    gaps = np.isnan(values)
    return np.where(gaps, observed_mean(values), values) if gaps.any() else values
