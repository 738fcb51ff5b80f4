"""The regressors of a panel: each driver's own, their lags, and their products with each other and with the clock."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mvforecast.data.panel import Covariate, Panel
from mvforecast.models.drivers.bases import Curve, Indicators, Reference
from mvforecast.models.drivers.calendar import clock, dates_of, days_of_the_month
from mvforecast.models.drivers.closures import Closure

CALENDAR, HOLIDAYS = "calendar", "holidays"


def driver_names(panel: Panel) -> dict[str, str]:
    """The driver of each covariate that changes over time. Those of `data.holidays` are one driver."""
    changing = [covariate for covariate in panel.covariates if covariate.scope != "static"]
    own = [covariate.name for covariate in changing if not covariate.from_calendar]
    return {each.name: unused(HOLIDAYS, own) if each.from_calendar else each.name for each in changing}


def unused(name: str, taken: list[str]) -> str:
    return unused(name + "_", taken) if name in taken else name


class Term(NamedTuple):
    """A block of regressors that share a prior variance: some `components` of a covariate's basis.

    With a `lag`, they are averaged over that many rows before. With a `partner`, which is another covariate or else a
    cycle of the `clock`, each is multiplied by one of the partner's components. With `weights`, they are first added
    up into one, as in Tukey's interaction of one degree of freedom.
    """

    covariate: str
    components: tuple[int, ...]
    lag: int = 0
    partner: str | None = None
    cycle: str | None = None
    partner_components: tuple[int, ...] = ()
    weights: tuple[float, ...] = ()

    @property
    def width(self) -> int:
        return len(self.partner_components if self.weights else self.components)

    @property
    def is_main(self) -> bool:
        return not (self.lag or self.partner or self.cycle)


@dataclass(frozen=True, eq=False)
class Design:
    """The regressors are those of the `terms`, and then the kinds of `days`."""

    names: tuple[str, ...]
    drivers: Mapping[str, str]  # by covariate
    references: Mapping[str, Reference]  # for each series, or one for all
    bases: Mapping[str, Curve | Indicators]
    closures: tuple[Closure, ...]
    terms: tuple[Term, ...] = ()
    days: tuple[str, ...] = ()

    @property
    def calendar(self) -> str:
        return unused(CALENDAR, list(self.drivers.values()))

    @property
    def width(self) -> int:
        return sum(term.width for term in self.terms) + len(self.days)

    @cached_property
    def _columns(self) -> dict[str, int]:
        return {name: column for column, name in enumerate(self.names)}

    def columns_of(self, panel: Panel) -> np.ndarray:
        """-1 for a series that training never met."""
        return np.array([self._columns.get(name, -1) for name in panel.names], np.intp)

    def spans(self) -> Iterator[tuple[Term, slice]]:
        """Each term, with its place among the regressors."""
        start = 0
        for term in self.terms:
            yield term, slice(start, start := start + term.width)

    def main_span(self, covariate: str) -> slice:
        """The place of its basis among the regressors."""
        spans = [span for term, span in self.spans() if term.covariate == covariate and term.is_main]
        return slice(spans[0].start, spans[-1].stop)

    @property
    def longest_lag(self) -> int:
        return max((term.lag for term in self.terms), default=0)

    def reference(self, panel: Panel, covariate: Covariate) -> Reference:
        """A series that had no value of the covariate in training goes by its values in the panel's observed rows."""
        stored = self.references[covariate.name]
        if covariate.scope == "global":
            return stored
        columns = self.columns_of(panel)
        usual, magnitude = (np.where(columns >= 0, each[columns], np.nan) for each in stored)
        if (lacking := np.isnan(usual) | np.isnan(magnitude)).any():
            values, seen = covariate.values[:, lacking], panel.observed[:, lacking]
            values = np.where(seen | np.isnan(values).all(0, where=seen), values, np.nan)
            basis = self.bases.get(covariate.name)
            if isinstance(basis, Curve) and basis.scale == "log":
                values = np.where(values > 0, values, np.nan)
            found = Reference.of(values, is_categorical=False, zero_is_usual=not np.nan_to_num(stored.usual).any())
            is_shared = covariate.categories is not None
            usual[lacking] = np.where(
                np.isnan(usual[lacking]), stored.usual[0] if is_shared else found.usual, usual[lacking]
            )
            magnitude[lacking] = np.where(np.isnan(magnitude[lacking]), found.magnitude, magnitude[lacking])
        return Reference(usual, magnitude)

    def covariates(self, panel: Panel) -> list[tuple[Covariate, Curve | Indicators, Reference]]:
        """Those of the panel that have a basis."""
        used = [covariate for covariate in panel.covariates if covariate.name in self.bases]
        return [(covariate, self.bases[covariate.name], self.reference(panel, covariate)) for covariate in used]

    def curves(self, panel: Panel) -> list[tuple[Covariate, Curve, Reference]]:
        return [(each, basis, usual) for each, basis, usual in self.covariates(panel) if isinstance(basis, Curve)]

    def closed(self, panel: Panel) -> dict[str, np.ndarray]:
        """[time, series] for each driver that closes any."""
        columns, values = self.columns_of(panel), {each.name: each.values for each in panel.covariates}
        closed: dict[str, np.ndarray] = {}
        for name, value, closes in self.closures:
            closed[self.drivers[name]] = (
                closed.get(self.drivers[name], False) | (values[name] == value) & closes[columns]
            )
        return closed

    def is_open(self, panel: Panel) -> np.ndarray:
        """[time, series]."""
        return ~np.any([np.zeros(panel.values.shape, bool), *self.closed(panel).values()], 0)

    def while_open(self, panel: Panel) -> Panel:
        """With gaps where a series was closed."""
        return replace(panel, values=np.where(self.is_open(panel), panel.values, np.nan)) if self.closures else panel

    def blocks(self, panel: Panel) -> Iterator[np.ndarray]:
        """[time, series or 1, regressor] for each term and then for the days, held at the ends of the ranges."""
        own = {}
        for covariate, basis, usual in self.covariates(panel):
            if not (used := self._components_used(name := covariate.name)):
                continue
            leading = replace(basis, table=basis.table[:, :used]) if isinstance(basis, Curve) else basis
            own[name] = leading.regressors(covariate.values, usual)
            if isinstance(basis, Indicators) and basis.dates:
                own[name] = np.concatenate([own[name], dates_of(panel.index)[:, None, None] == basis.dates], -1)
        for term in self.terms:
            block = own[term.covariate].take(term.components, -1)
            if term.weights:
                block = block @ np.array(term.weights, np.float32)[:, None]
            if term.lag:
                block = _mean_before(block, term.lag)
            if term.partner or term.cycle:
                other = own[term.partner] if term.partner else clock(panel.index, str(term.cycle))[:, None]
                block = block * other.take(term.partner_components, -1)
            yield block
        if self.days:
            yield days_of_the_month(panel.index, panel.freq, self.days).to_numpy()[:, None]

    def _components_used(self, covariate: str) -> int:
        """How many of its basis's first components the terms reach."""
        as_own = [max(term.components) for term in self.terms if term.covariate == covariate]
        as_partner = [max(term.partner_components) for term in self.terms if term.partner == covariate]
        return 1 + max(as_own + as_partner, default=-1)


def _mean_before(values: np.ndarray, rows: int) -> np.ndarray:
    """The first row stands in for those before it."""
    padded = np.concatenate([np.repeat(values[:1], rows + 1, 0), values[:-1]])
    if rows == 1:
        return padded[1:]
    sums = padded.cumsum(0, dtype=np.float64)
    return ((sums[rows:] - sums[:-rows]) / rows).astype(np.float32)


def side_by_side(blocks: list[np.ndarray]) -> np.ndarray:
    """[series or 1, time, regressor]."""
    series = max(block.shape[1] for block in blocks)
    return np.concatenate([np.broadcast_to(each.swapaxes(0, 1), (series, *each.shape[::2])) for each in blocks], -1)
