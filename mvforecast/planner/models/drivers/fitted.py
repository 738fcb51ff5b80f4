"""A panel's fitted drivers, and what they do to any rows of it."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from scipy import sparse

from mvforecast.data.bounds import directions
from mvforecast.data.panel import Panel, observed_mean
from mvforecast.planner.models.drivers.design import Closure, Curve, Design, Indicators, Reference, Term
from mvforecast.planner.models.joint.prediction import Prediction


def with_increments(panel: Panel) -> tuple[Panel, np.ndarray]:
    """Return the panel with increments for its running totals, and which series those are.

    Their increments are moved to below zero, so their effects are terms. Those are in units of the mean increment,
    and so can be pooled with other series' factors.
    """
    accumulates = directions(panel.values) != 0
    if not accumulates.any():
        return panel, accumulates
    values, increments = panel.values.copy(), np.diff(panel.values[:, accumulates], axis=0, prepend=np.nan)
    values[:, accumulates] = increments - 2 * observed_mean(increments).clip(min=0)
    return replace(panel, values=values), accumulates


def accumulated(terms: np.ndarray, accumulates: np.ndarray, observed: np.ndarray | None = None) -> np.ndarray:
    """Return [..., time, series], added up over time in the running totals, and 0 there in the last `observed` row."""
    if not accumulates.any():
        return terms
    sums = terms.cumsum(-2)
    if observed is not None:
        so_far = np.logical_or.accumulate(observed[::-1])[::-1]
        sums = sums - (terms * so_far).sum(-2, keepdims=True)
    return np.where(accumulates, sums, terms)


class Effect(NamedTuple):
    """value = baseline × `factors` + `terms`. Each is [time, series]."""

    # The regression's linear predictor, as far as the covariates are within the ranges that it was fitted on.
    linear: np.ndarray
    factors: np.ndarray
    terms: np.ndarray
    # Where a value says too little about the baseline, as on a day when a shop is shut.
    is_hidden: np.ndarray

    def rows(self, start: int | None = None, stop: int | None = None) -> "Effect":
        return Effect(*(part[start:stop] for part in self))

    def removed(self, values: np.ndarray) -> np.ndarray:
        """Return [time, series] as it would have been with the drivers at their usual values."""
        return np.where(self.is_hidden, np.nan, values / np.where(self.is_hidden, 1, self.factors) - self.terms)

    def restored(self, values: np.ndarray) -> np.ndarray:
        """Return the inverse of `removed`, for [..., time, series]."""
        return values * self.factors + self.terms

    def of_series(self, baseline: Prediction) -> Prediction:
        """A closed cell is a certain zero, and keeps the baseline's quantiles for the aggregates' sake."""
        is_open = self.factors.T > 0
        factors = np.where(is_open, self.factors.T, 1)
        return baseline._replace(
            median=baseline.median * factors + self.terms.T,
            offsets=baseline.offsets * factors[..., None].astype(np.float32),
            zero_chance=np.where(is_open, baseline.zero_chance, 1),
        )

    def sums(self, series: Prediction, summing: sparse.csr_array) -> np.ndarray:
        """Return [4, step, aggregate], for `with_effects`. The `series` were predicted with their effects."""
        factors = self.factors.T
        if_open = series._replace(zero_chance=np.where(factors > 0, series.zero_chance, 0)).means
        plain = (if_open - self.terms.T) / np.where(factors > 0, factors, 1)
        return np.stack([(summing @ each).T for each in (series.means, plain, np.abs(plain), np.abs(plain) * factors)])


def with_effects(aggregates: Prediction, sums: np.ndarray) -> Prediction:
    """The `aggregates` were predicted without any effect.

    Each keeps its distance from the sum of its members, scaled by the mean of their factors.
    """
    means, plain, sizes, scaled_sizes = sums.swapaxes(1, 2)
    ratio = np.divide(scaled_sizes, sizes, out=np.ones_like(sizes), where=sizes > 0)
    median = means + ratio * (aggregates.median - plain)
    return aggregates._replace(median=median, offsets=aggregates.offsets * ratio[..., None].astype(np.float32))


# Under this factor a value is not used to judge the baseline by.
FAINT = 0.1
# Beyond its range, a covariate changes a series by at most e to this power.
GREATEST_CONTINUATION = 3.5
CHUNK_CELLS = 500_000


class DriverParts(NamedTuple):
    """Each driver's share of the linear predictor, [time, series]: within the covariates' ranges, and beyond them."""

    within: dict[str, np.ndarray]
    beyond: dict[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class Drivers:
    """A generalized additive model: value = baseline × exp(Σ f(x)), or baseline + size × Σ f(x) if it goes negative.

    Each array of series has one more row, for those that training never met.
    """

    design: Design
    coefficients: np.ndarray  # [series, regressor]
    variances: np.ndarray  # [series, regressor]: of the coefficients, given the panel's
    pooled_variances: np.ndarray  # [regressor]: of the panel's
    sizes: np.ndarray  # [series]: 0 where the effects are factors
    accumulates: np.ndarray  # [series]: whether it is a running total
    centre: np.ndarray  # [regressor]: that of the `PanelPrior`, with which other series can be fitted
    # The flags of events that happened once, with their values. Those rows say nothing of the level or the seasons.
    events: tuple[tuple[str, float], ...] = ()

    @property
    def names(self) -> list[str]:
        return [*dict.fromkeys(self.design.drivers.values()), *[self.design.calendar] * bool(self.design.days)]

    def sizes_of(self, panel: Panel) -> np.ndarray:
        return self.sizes[self.design.columns_of(panel)]

    def running_totals(self, panel: Panel) -> np.ndarray:
        return self.accumulates[self.design.columns_of(panel)]

    def shared_deviations(self, panel: Panel) -> np.ndarray:
        """Return, as [series, regressor], the error of the panel's coefficients, as far as each
        series goes by those.
        """
        reliance = (self.variances[self.design.columns_of(panel)] / self.variances[-1]).clip(max=1)
        return reliance * np.sqrt(self.pooled_variances)

    def parts(self, panel: Panel) -> DriverParts:
        """A product of two drivers counts half for each."""
        design, coefficients = self.design, self.coefficients[self.design.columns_of(panel)]
        within = {name: np.zeros(panel.values.shape, np.float32) for name in self.names}
        curves = design.curves(panel)
        for covariate, curve, reference in curves:
            of_curve = coefficients[:, design.main_span(covariate.name)]
            within[design.drivers[covariate.name]] += curve.effect(covariate.values, reference, of_curve)
        others = [
            (term, span)
            for term, span in design.spans()
            if not (term.is_main and isinstance(design.bases[term.covariate], Curve))
        ]
        blocks = replace(design, terms=tuple(term for term, _ in others)).blocks(panel)
        for (term, span), block in zip(others, blocks, strict=False):
            owners = [design.drivers[name] for name in (term.covariate, term.partner) if name]
            share = times(block, coefficients[:, span]) / len(owners)
            for owner in owners:
                within[owner] += share
        if design.days:
            within[design.calendar] = times(next(blocks), coefficients[:, -len(design.days) :])
        beyond: dict[str, np.ndarray] = {}
        greatest = np.where(self.sizes_of(panel) == 0, GREATEST_CONTINUATION, np.inf)
        for covariate, curve, reference in curves:
            if (excess := curve.excess(covariate.values, reference)).any():
                name = design.drivers[covariate.name]
                below, above = curve.end_slopes @ coefficients[:, design.main_span(covariate.name)].T
                continued = beyond.get(name, 0) + excess * np.where(excess < 0, below, above)
                beyond[name] = continued.clip(-greatest, greatest)
        return DriverParts(within, beyond)

    def on(self, panel: Panel, leaving: Collection[str] = ()) -> Effect:
        """The drivers that it is `leaving` in count only as far as they are beyond their ranges."""
        size = max(1, CHUNK_CELLS // len(panel))
        if len(panel.names) > size:
            chunks = np.array_split(np.arange(len(panel.names)), -(-len(panel.names) // size))
            effects = [self.on(panel.columns(columns), leaving) for columns in chunks]
            return Effect(*(np.concatenate(part, 1) for part in zip(*effects, strict=True)))
        parts, sizes = self.parts(panel), self.sizes_of(panel)
        within = (part for name, part in parts.within.items() if name not in leaving)
        linear = sum(within, np.zeros(panel.values.shape, np.float32))
        whole = sum(parts.beyond.values(), linear.astype(np.float64))
        is_open = self.design.is_open(panel)
        factors = np.where(sizes == 0, np.exp(whole.clip(-12, 12)), 1) * is_open
        terms = accumulated(sizes * whole * is_open, self.running_totals(panel), panel.observed)
        is_hidden, events = factors < FAINT, dict(self.events)
        for covariate in panel.covariates:
            if covariate.name in events:
                is_hidden |= covariate.values == events[covariate.name]
        return Effect(linear * is_open, factors, terms, is_hidden)

    def within_range(self, panel: Panel) -> Panel:
        """Return the panel with each covariate held to the range that was fitted.

        A model that reads them too then adds no guess.
        """
        held = {}
        for covariate, curve, reference in self.design.curves(panel):
            if (excess := curve.excess(covariate.values, reference)).any():
                ends = curve.values_at(curve.grid[np.where(excess < 0, 0, -1)], reference)
                held[covariate.name] = replace(covariate, values=np.where(excess != 0, ends, covariate.values))
        return replace(panel, covariates=tuple(held.get(each.name, each) for each in panel.covariates))

    def without(self, driver: str) -> Self:
        """Return the drivers as if that one had no effect."""
        design, coefficients = self.design, self.coefficients.copy()
        for term, span in design.spans():
            if driver in (design.drivers[term.covariate], design.drivers.get(term.partner or "")):
                coefficients[:, span] = 0
        if driver == design.calendar and design.days:
            coefficients[:, -len(design.days) :] = 0
        closures = tuple(closure for closure in design.closures if design.drivers[closure.covariate] != driver)
        return replace(self, design=replace(design, closures=closures), coefficients=coefficients)

    def state(self) -> dict[str, Any]:
        design = self.design
        return _plain(
            vars(self)
            | {
                "design": {
                    "names": design.names,
                    "drivers": dict(design.drivers),
                    "references": {name: tuple(each) for name, each in design.references.items()},
                    "bases": {name: vars(basis) for name, basis in design.bases.items()},
                    "closures": tuple(map(tuple, design.closures)),
                    "terms": tuple(map(tuple, design.terms)),
                    "days": design.days,
                }
            }
        )

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        stored = _arrays(state)
        design = stored["design"]
        design |= {
            "references": {name: Reference(*each) for name, each in design["references"].items()},
            "bases": {
                name: (Curve if "grid" in each else Indicators)(**each) for name, each in design["bases"].items()
            },
            "closures": tuple(Closure(*each) for each in design["closures"]),
            "terms": tuple(Term(*each) for each in design["terms"]),
        }
        return cls(**stored | {"design": Design(**design)})


def times(block: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """Return [time, series], from [time, series or 1, regressor] and [series, regressor]."""
    if block.shape[1] == 1:
        return block[:, 0] @ coefficients.T
    return np.einsum("tsr,sr->ts", block, coefficients)


def _plain(value: Any) -> Any:
    """Return the value with tensors for arrays, as a checkpoint needs."""
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, tuple):
        return tuple(map(_plain, value))
    return torch.tensor(value) if isinstance(value, np.ndarray) else value


def _arrays(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _arrays(each) for key, each in value.items()}
    if isinstance(value, tuple):
        return tuple(map(_arrays, value))
    return value.numpy() if isinstance(value, torch.Tensor) else value
