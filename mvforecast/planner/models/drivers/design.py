"""The design matrix of the drivers' regression: each covariate's basis, the closures, and the terms."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple, Self

import numpy as np

from mvforecast.data.frequency import DAY, step_seconds
from mvforecast.data.panel import Covariate, Panel, observed_mean
from mvforecast.data.schema import domains
from mvforecast.planner.models.drivers.calendar import clock, dates_of, days_in_steps

# What a curve is a function of: the value, its log over the series' usual one, or its ratio to the series' magnitude.
Scale = Literal["value", "log", "ratio"]

MOST_KNOTS, ROWS_PER_KNOT, MOST_COMPONENTS = 17, 12, 13
GRID_POINTS = 65
# Beyond its range, a curve goes on with the slope that it has over this outer share of it.
OUTER_SHARE = 0.25
MOST_CATEGORIES = 150
# A number that has one value in this share of the cells, such as no discount or the regular price, usually has it.
FREQUENT = 0.25


class Reference(NamedTuple):
    """What a covariate is like for each series. NaN for a series that has no value of it."""

    usual: np.ndarray
    magnitude: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, is_categorical: bool, zero_is_usual: bool | None = None) -> Self:
        """Find the usual value and the magnitude of [time, series or 1].

        The usual value is zero or the mode where that is frequent, and else the median.
        """
        if is_categorical:
            usual = np.full(values.shape[1], np.bincount(values[values >= 0].astype(int), minlength=1).argmax(), float)
        elif is_often_zero(values) if zero_is_usual is None else zero_is_usual:
            usual = np.zeros(values.shape[1])
        else:
            usual = _mode_or_median(values)
        magnitude = observed_mean(np.where(values != 0, np.abs(values), np.nan))
        return cls(usual, np.where(magnitude > 0, magnitude, np.nan))


def _mode_or_median(values: np.ndarray) -> np.ndarray:
    """A frequent value is one of a few evenly spaced quantiles."""
    known = (~np.isnan(values)).sum(0)
    ranks = (np.outer([0.5, 0.9, 0.7, 0.3, 0.1], (known - 1).clip(min=0))).astype(int)
    candidates = np.take_along_axis(np.sort(values, 0), ranks, 0)
    counts = np.array([(values == each).sum(0) for each in candidates])
    return np.take_along_axis(candidates, (counts * (counts >= FREQUENT * known)).argmax(0)[None], 0)[0]


def is_often_zero(values: np.ndarray) -> bool:
    return bool((values == 0).sum() >= FREQUENT * max(1, (~np.isnan(values)).sum()))


def scales_for(values: np.ndarray) -> list[Scale]:
    """Return those that suit [time, series or 1], with the one that is taken in doubt first."""
    if not (values <= 0).any():
        return ["log", "value"]
    is_flag = len(np.unique(values[~np.isnan(values)])) <= 2
    return ["value", "ratio"] if values.shape[1] > 1 and not is_flag else ["value"]


@dataclass(frozen=True, eq=False)
class Curve:
    """A penalized spline as a table. Its first component is a straight line, and the others bend more and more.

    Those are the Demmler-Reinsch basis of a P-spline (Eilers and Marx 1996, https://doi.org/10.1214/ss/1038425655):
    orthogonal on the data, and with the roughness penalty as the sum of their coefficients' squares.
    """

    scale: Scale
    grid: np.ndarray  # [point], on the scale
    table: np.ndarray  # [point, component]

    @classmethod
    def of(cls, values: np.ndarray, reference: Reference, scale: Scale) -> Self | None:
        """Return the curve, or None for a covariate that never leaves its usual value."""
        places = _on_scale(values, reference, scale, -np.inf)
        places = np.sort(places[~np.isnan(places)])
        distinct = np.unique(places)
        if len(distinct) < 2 or not (np.abs(values - reference.usual) > 0).any():
            return None
        # Places that differ only by rounding would make knots that cannot be told apart.
        distinct = distinct[np.diff(distinct, prepend=-np.inf) > 1e-7 * np.ptp(distinct)]
        evenly = np.linspace(0, 1, GRID_POINTS)
        grid = np.unique([*np.quantile(distinct, evenly), *np.linspace(distinct[0], distinct[-1], GRID_POINTS)])
        knots = min(MOST_KNOTS, len(distinct), len(places) // ROWS_PER_KNOT)
        if len(distinct) <= knots:
            grid = distinct
        typical = np.interp(np.linspace(0, len(places) - 1, 400), np.arange(len(places)), places)
        line = (grid - places.mean()) / places.std()
        bends = _bends(grid, distinct, typical, knots) if knots > 2 else np.zeros((len(grid), 0))
        return cls(scale, grid, np.column_stack([line, bends]).astype(np.float32))

    @property
    def width(self) -> int:
        return self.table.shape[1]

    def places(self, values: np.ndarray, reference: Reference) -> np.ndarray:
        """Return the values on the curve's scale. An unknown value is the usual one."""
        known = np.where(np.isnan(values), reference.usual, values)
        return np.nan_to_num(_on_scale(known, reference, self.scale, self.grid[0] - np.log(2)))

    def values_at(self, places: np.ndarray, reference: Reference) -> np.ndarray:
        """Return the inverse of `places`, within the range."""
        if self.scale == "log":
            return np.exp(places) * reference.usual
        return places * (reference.magnitude if self.scale == "ratio" else np.ones_like(reference.usual))

    def regressors(self, values: np.ndarray, reference: Reference) -> np.ndarray:
        """Return [time, series or 1, component], held at the ends of the range."""
        return self._at(self.places(values, reference)) - self._at(self.places(reference.usual, reference))

    def effect(self, values: np.ndarray, reference: Reference, coefficients: np.ndarray) -> np.ndarray:
        """Return, as [time, series], the `regressors` times `coefficients` [series, component], in a fraction of their
        time.
        """
        tables, starts = np.einsum("sc,pc->sp", coefficients, self.table), len(self.grid) * np.arange(len(coefficients))
        rises = np.diff(tables, append=tables[:, -1:])

        def at(given: np.ndarray) -> np.ndarray:
            below, share = self._position(self.places(given, reference))
            return tables.take(starts + below) + share * rises.take(starts + below)

        return at(values) - at(reference.usual)

    def excess(self, values: np.ndarray, reference: Reference) -> np.ndarray:
        """Return how far each place lies below or above the range."""
        extremes = np.vstack([each.reduce(values, initial=np.nan) for each in (np.fmin, np.fmax)])
        if self._excess(extremes, reference).any() or self._excess(reference.usual, reference).any():
            return self._excess(values, reference)
        return np.zeros(values.shape)

    def _excess(self, values: np.ndarray, reference: Reference) -> np.ndarray:
        places = self.places(values, reference)
        excess = places - places.clip(self.grid[0], self.grid[-1])
        return np.where(np.abs(excess) > 1e-6 * np.ptp(self.grid), excess, 0)

    @property
    def end_slopes(self) -> np.ndarray:
        """[2, component]: those with which it goes on below the range and above it."""
        low, high = self.grid[[0, -1]]
        reach = OUTER_SHARE * (high - low)
        return (self._at(np.array([low + reach, high])) - self._at(np.array([low, high - reach]))) / reach

    def _at(self, places: np.ndarray) -> np.ndarray:
        below, share = self._position(places)
        rises = np.diff(self.table, axis=0).take(below, 0)
        rises *= share[..., None]
        rises += self.table.take(below, 0)
        return rises

    def _position(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the point of the grid below each place, and the share of the way to the next."""
        position = np.interp(places, self.grid, np.arange(len(self.grid)))
        below = position.astype(np.intp).clip(max=len(self.grid) - 2)
        return below, (position - below).astype(np.float32)


def _on_scale(values: np.ndarray, reference: Reference, scale: Scale, lowest_log: float) -> np.ndarray:
    """Below `lowest_log` the log goes on along its tangent, so that zero and negative values have a place."""
    if scale == "value":
        return values
    if scale == "ratio":
        return values / np.nan_to_num(reference.magnitude, nan=1)
    ratios, least = values / reference.usual, max(np.exp(lowest_log), 1e-30)
    return np.log(ratios.clip(min=least)) + (ratios / least - 1).clip(max=0)


def _bends(grid: np.ndarray, distinct: np.ndarray, typical: np.ndarray, count: int) -> np.ndarray:
    """Return [point, component], from `count` knots among the `distinct` places. `typical` ones stand for the data."""
    from scipy.interpolate import BSpline  # It is slow to import.

    knots = np.quantile(distinct, np.linspace(0, 1, count))
    degree = 1 if count == len(distinct) else 3
    outward = np.arange(1, degree + 1)
    knots = np.r_[
        knots[0] - (knots[1] - knots[0]) * outward[::-1], knots, knots[-1] + (knots[-1] - knots[-2]) * outward
    ]
    splines = BSpline(knots, np.eye(count + degree - 1), degree)
    on_grid, on_data = splines(grid), splines(typical)
    # Second differences that are zero for a straight line, however the knots are spaced.
    gaps = np.diff(np.convolve(knots[1:-1], np.ones(degree) / degree, "valid"))
    slopes = np.diff(np.eye(len(gaps) + 1), axis=0) / gaps[:, None]
    unpenalized = np.linalg.pinv(np.diff(slopes, axis=0) * np.sqrt(gaps[1:] * gaps[:-1])[:, None])
    on_grid, on_data = on_grid @ unpenalized, on_data @ unpenalized
    slope, intercept = np.polyfit(typical - typical.mean(), on_data, 1)
    on_grid = on_grid - intercept - np.outer(grid - typical.mean(), slope)
    on_data = on_data - intercept - np.outer(typical - typical.mean(), slope)
    directions = np.linalg.svd(on_data, full_matrices=False).Vh[: MOST_COMPONENTS - 1]
    bends = on_grid @ directions.T
    return bends / np.abs(bends[:, 0]).max()


@dataclass(frozen=True, eq=False)
class Indicators:
    """One for each of the most frequent categories but the usual one."""

    codes: np.ndarray
    # For holidays: further ones, for the dates around a great feast.
    dates: tuple[int, ...] = ()

    @classmethod
    def of(cls, values: np.ndarray, reference: Reference) -> Self | None:
        codes, counts = np.unique(values[(values >= 0) & (values != reference.usual)], return_counts=True)
        return cls(np.sort(codes[np.argsort(-counts, kind="stable")[:MOST_CATEGORIES]])) if len(codes) else None

    @property
    def width(self) -> int:
        return len(self.codes) + len(self.dates)

    def regressors(self, values: np.ndarray, reference: Reference) -> np.ndarray:
        return (values[..., None] == self.codes).astype(np.float32)


FEWEST_ROWS = 2
# The chance that a series' ordinary zeros pass for a closure by one of a covariate's values.
FALSE_ALARMS = 0.005
# A flag that was on for more than this share of the rows marks a regime, and no event.
LONGEST_EVENT = 0.25


class Closure(NamedTuple):
    covariate: str
    value: float
    # [series], and last whether it holds for a series that training never met.
    closes: np.ndarray


def closures_of(train: Panel, covariate: Covariate) -> list[Closure]:
    """Return the closures among its categories, or at its lowest and highest number.

    What closes all series that met it closes the rest.
    """
    may_close = np.ones(len(train.names) + 1, bool)
    if covariate.from_calendar and covariate.name.startswith("holiday ") and step_seconds(train.freq) <= DAY:
        # Counts without rows on holidays are zero then. A price or a reading has no value either, but it is not zero.
        is_shut, counts = _without_rows_on_holidays(train, covariate), domains(train.values)[1]
        may_close[:-1] = counts | ~is_shut.any(0)
        train = replace(train, values=np.where(is_shut & counts, 0, train.values))
    is_zero, seen = train.values == 0, train.observed
    known = covariate.values[~np.isnan(covariate.values)]
    if not is_zero.any() or not len(known):
        return []
    candidates = np.unique(known[known >= 0] if covariate.categories else [known.min(), known.max()])
    all_rows, all_zeros, found = seen.sum(0), is_zero.sum(0), []
    for value in candidates:
        holds = covariate.values == value
        rows, zeros = (_count(cells, holds) for cells in (seen, is_zero))
        # By Laplace's rule, from the other rows.
        log_chance = rows * np.log((all_zeros - zeros + 1) / (all_rows - rows + 2))
        log_chance = np.where(all_zeros - zeros < all_rows - rows, log_chance, 0)
        threshold = np.log(FALSE_ALARMS / len(candidates))
        always = zeros == rows
        closes_all = always.all() and rows.max() >= FEWEST_ROWS and log_chance.sum() < threshold
        closes = np.r_[always & (rows >= FEWEST_ROWS) & (log_chance < threshold), False] | closes_all
        if closes.any():
            found.append(Closure(covariate.name, float(value), closes & may_close))
    return found


def _without_rows_on_holidays(train: Panel, holiday: Covariate) -> np.ndarray:
    """Return [time, series]: the holidays in the life of each series that has a gap on all of them and few others."""
    seen, is_holiday = train.observed, holiday.values > 0
    is_alive = np.logical_or.accumulate(seen) & np.logical_or.accumulate(seen[::-1])[::-1]
    return is_holiday & is_alive & ~(seen & is_holiday).any(0) & (seen.sum(0) > is_alive.sum(0) / 2)


def events_of(train: Panel) -> tuple[tuple[str, float], ...]:
    """Return the flags that were on for just one stretch, which is over, each with the value that marks it."""
    events = []
    for covariate in (each for each in train.covariates if each.scope != "static" and not each.from_calendar):
        values = covariate.values[train.observed.any(1)]
        distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
        if len(distinct) == 2:
            is_on = (values == distinct[counts.argmin()]).any(1)
            if np.count_nonzero(np.diff(is_on)) == 2 and not is_on[-1] and is_on.mean() <= LONGEST_EVENT:
                events.append((covariate.name, float(distinct[counts.argmin()])))
    return tuple(events)


def _count(cells: np.ndarray, holds: np.ndarray) -> np.ndarray:
    """Count for each series where `holds` [time, series or 1] is true."""
    return cells[holds[:, 0]].sum(0) if holds.shape[1] == 1 else (cells & holds).sum(0)


CALENDAR, HOLIDAYS = "calendar", "holidays"


def driver_names(panel: Panel) -> dict[str, str]:
    """Return the driver of each covariate that changes over time. Those of `data.holidays` are one driver."""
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
        """Return the column of each series, or -1 for one that training never met."""
        return np.array([self._columns.get(name, -1) for name in panel.names], np.intp)

    def spans(self) -> Iterator[tuple[Term, slice]]:
        """Yield each term, with its place among the regressors."""
        start = 0
        for term in self.terms:
            yield term, slice(start, start := start + term.width)

    def main_span(self, covariate: str) -> slice:
        """Return the place of its basis among the regressors."""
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
        """Return those of the panel that have a basis."""
        used = [covariate for covariate in panel.covariates if covariate.name in self.bases]
        return [(covariate, self.bases[covariate.name], self.reference(panel, covariate)) for covariate in used]

    def curves(self, panel: Panel) -> list[tuple[Covariate, Curve, Reference]]:
        return [(each, basis, usual) for each, basis, usual in self.covariates(panel) if isinstance(basis, Curve)]

    def closed(self, panel: Panel) -> dict[str, np.ndarray]:
        """Return [time, series] for each driver that closes any."""
        columns, values = self.columns_of(panel), {each.name: each.values for each in panel.covariates}
        closed: dict[str, np.ndarray] = {}
        for name, value, closes in self.closures:
            closed[self.drivers[name]] = (
                closed.get(self.drivers[name], False) | (values[name] == value) & closes[columns]
            )
        return closed

    def is_open(self, panel: Panel) -> np.ndarray:
        """Return [time, series]."""
        return ~np.any([np.zeros(panel.values.shape, bool), *self.closed(panel).values()], 0)

    def while_open(self, panel: Panel) -> Panel:
        """Return the panel with gaps where a series was closed."""
        return replace(panel, values=np.where(self.is_open(panel), panel.values, np.nan)) if self.closures else panel

    def blocks(self, panel: Panel) -> Iterator[np.ndarray]:
        """Yield [time, series or 1, regressor] for each term and then for the days, held at the ends of the ranges."""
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
            yield days_in_steps(panel.index, panel.freq, self.days).to_numpy()[:, None]

    def _components_used(self, covariate: str) -> int:
        """Return how many of its basis's first components the terms reach."""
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
    """Return [series or 1, time, regressor]."""
    series = max(block.shape[1] for block in blocks)
    return np.concatenate([np.broadcast_to(each.swapaxes(0, 1), (series, *each.shape[::2])) for each in blocks], -1)
