"""From a panel to its drivers: which terms there are, and then each series' coefficients."""

from dataclasses import replace
from itertools import combinations, product
from typing import NamedTuple
from zlib import crc32

import numpy as np

from mvforecast.data.frequency import DAY, WEEK, YEAR, is_business_daily, step_seconds
from mvforecast.data.holidays import calendar_code
from mvforecast.data.panel import Covariate, Panel
from mvforecast.planner.models.drivers.calendar import (
    WAVES,
    WEEKS,
    clock,
    dates_around_feasts,
    has_days,
    significant_days,
)
from mvforecast.planner.models.drivers.design import (
    Curve,
    Design,
    Indicators,
    Reference,
    Term,
    closures_of,
    driver_names,
    events_of,
    scales_for,
)
from mvforecast.planner.models.drivers.fitted import Drivers, with_increments
from mvforecast.planner.models.drivers.regression import Fit, PanelPrior, Smoother, regress, sizes_of_terms, wide_prior
from mvforecast.threads import on_threads

# A curve takes part with its first components, and a covariate of more categories than that with its fitted effect.
CURVE_COMPONENTS, FEW_CATEGORIES = 3, 6
LONG_LAG = 3


def interactions(design: Design, names: list[str], pooled: np.ndarray, panel: Panel, smoother: Smoother) -> list[Term]:
    """Return the lags and products to try for those covariates, whose coefficients so far are `pooled`.

    Holidays need no lags and no year.
    """
    step = step_seconds(panel.freq)
    weekly = ["weekend"] * (step <= DAY and not is_business_daily(panel.freq))
    short_cycles = weekly + ["time of day"] * (step < DAY)
    cycles = short_cycles + ["time of year"] * (step < YEAR / 4 and len(panel) * step >= 2 * YEAR)
    lags = (1, smoother.periods[0] if smoother.periods and step <= DAY else LONG_LAG)
    of_calendar = {covariate.name for covariate in panel.covariates if covariate.from_calendar}
    terms, leading = [], {name: _leading(design, name, pooled) for name in names}
    for name, term in leading.items():
        terms += [term._replace(lag=lag) for lag in lags if name not in of_calendar]
        for cycle in short_cycles if name in of_calendar else cycles:
            terms.append(_crossed(term, range(clock(panel.index[:1], cycle).shape[1]))._replace(cycle=cycle))
    for pair in combinations(leading.values(), 2):
        second, first = sorted(pair, key=lambda term: bool(term.weights))
        if not second.weights and design.drivers[first.covariate] != design.drivers[second.covariate]:
            terms.append(_crossed(first, range(len(second.components)))._replace(partner=second.covariate))
    return terms


def _leading(design: Design, name: str, pooled: np.ndarray) -> Term:
    basis = design.bases[name]
    if isinstance(basis, Curve):
        return Term(name, tuple(range(min(basis.width, CURVE_COMPONENTS))))
    if basis.width <= FEW_CATEGORIES:
        return Term(name, tuple(range(basis.width)))
    weights = tuple(pooled[design.main_span(name)].tolist())
    return Term(name, tuple(range(basis.width)), partner_components=(0,), weights=weights)


def _crossed(term: Term, others: range) -> Term:
    """Return each of its regressors with each of the `others`."""
    if term.weights:
        return term._replace(partner_components=tuple(others))
    own, partners = zip(*product(term.components, others), strict=True)
    return term._replace(components=own, partner_components=partners)


# The terms and the prior are learned from this many series, or as many as have about that many cells.
SAMPLED_SERIES, SAMPLED_CELLS = 128, 250_000
CHUNK_CELLS = 1_500_000
MOST_ROWS = 40_000
# Only the strongest covariates get lags and products.
MOST_INTERACTING = 4
FEWEST_ROWS_FOR_INTERACTIONS = 60
# A term is dropped if it explains less than this share of a sampled series' noise variance.
NEGLIGIBLE = 0.001
# In Akaike's criterion.
CLEARLY_BETTER = 4.0


class Plan(NamedTuple):
    """The kinds of term that may be fitted. Closures always are."""

    covariates: bool = True
    interactions: bool = True
    calendar: bool = True


NOTHING = Plan(covariates=False, interactions=False, calendar=False)


class Fitter:
    """Fits a panel under one plan after another, and keeps what they have in common."""

    def __init__(self, train: Panel, period: int | None = None) -> None:
        self.train, self.accumulates = with_increments(train.rows(max(0, len(train) - MOST_ROWS)))
        self.smoother = Smoother.of(train.freq, len(self.train), period)
        self.sample = self.train.columns(sampled_columns(self.train))
        self.bare = _bare_design(self.train)
        self._found: dict[Plan, tuple[Design, Fit]] = {}

    def width(self, plan: Plan) -> int:
        """Return the number of regressors."""
        return self._of_sample(plan)[0].width if self._may_have_terms(plan) else 0

    def scores(self) -> np.ndarray:
        """Return, as [time, sampled series], the standardized residuals from the level and the seasons alone."""
        return self._of_sample(NOTHING)[1].scores

    def days(self, plan: Plan) -> tuple[str, ...]:
        return self._of_sample(plan)[0].days

    def _may_have_terms(self, plan: Plan) -> bool:
        return bool(self.bare.drivers) or (plan.calendar and has_days(self.train.freq))

    def drivers(self, plan: Plan, panel: Panel | None = None) -> Drivers | None:
        """Return the drivers of the series of `panel`, which has some of the training panel's, or else of all.

        None without a driver.
        """
        if not self._may_have_terms(plan):
            return None
        design, fit = self._of_sample(plan)
        if not design.width and not design.drivers:
            return None
        wanted = np.arange(len(design.names)) if panel is None else design.columns_of(panel)
        coefficients = np.tile(fit.prior.pooled, (len(design.names), 1))
        variances = np.tile(fit.prior.own, (len(design.names), 1))
        sampled = design.columns_of(self.sample)
        coefficients[sampled], variances[sampled] = fit.coefficients, fit.variances
        others = np.setdiff1d(wanted, sampled)
        coefficients[others], variances[others] = _given(fit.prior, self.train, others, design, self.smoother)
        return Drivers(
            design,
            np.vstack([coefficients, fit.prior.pooled]).astype(np.float32),
            np.vstack([variances, fit.prior.own]).astype(np.float32),
            fit.prior.pooled_variances.astype(np.float32),
            np.r_[sizes_of_terms(self.train.values), 0],
            np.r_[self.accumulates, False],
            fit.prior.centre,
            events_of(self.train),
        )

    def _of_sample(self, plan: Plan) -> tuple[Design, Fit]:
        if plan not in self._found:
            if plan.calendar:
                self._found[plan] = self._with_calendar(*self._of_sample(plan._replace(calendar=False)))
            elif plan.covariates and plan.interactions:
                self._found[plan] = self._with_interactions(*self._of_sample(plan._replace(interactions=False)))
            elif plan.covariates:
                self._found[plan] = self._with_feast_seasons(*self._with_main_terms())
            else:
                self._found[plan] = self.bare, self._regress(self.bare)
        return self._found[plan]

    def _regress(self, design: Design) -> Fit:
        return regress(self.sample, design, self.smoother)

    def _with_main_terms(self) -> tuple[Design, Fit]:
        best = {each.name: self._best_basis(each) for each in self.train.covariates if each.name in self.bare.drivers}
        design = _with_bases(self.bare, {name: basis for name, (basis, _) in best.items() if basis})
        fits_alone = [fit for basis, fit in best.values() if basis]
        return design, (fits_alone[0] if len(fits_alone) == 1 else None) or self._regress(design)

    def _best_basis(self, covariate: Covariate) -> tuple[Curve | Indicators | None, Fit | None]:
        """Return the covariate's best basis, and its fit as the only one if that was needed to choose it."""
        reference, values = self.bare.references[covariate.name], _while_open(self.train, self.bare, covariate)
        if covariate.categories is not None:
            return Indicators.of(values, reference), None
        curves = [curve for scale in scales_for(values) if (curve := Curve.of(values, reference, scale))]
        if len(curves) < 2:
            return curves[0] if curves else None, None
        fits = [self._regress(_with_bases(self.bare, {covariate.name: each})) for each in curves]
        best = fits[1].criterion < fits[0].criterion - CLEARLY_BETTER
        return curves[best], fits[best]

    def _with_feast_seasons(self, design: Design, fit: Fit) -> tuple[Design, Fit]:
        """A great feast on a fixed date takes the days around it too.

        Otherwise its run-up would stay in the baseline with a notch where the feast was taken out, and a yearly season
        that goes by the weekday would put that run-up on top of the feast.
        """
        for covariate, basis, reference in design.covariates(self.sample):
            if covariate.from_calendar and isinstance(basis, Indicators) and step_seconds(self.train.freq) <= DAY:
                effects = (
                    basis.regressors(covariate.values, reference)[:, 0]
                    @ fit.prior.pooled[design.main_span(covariate.name)]
                )
                if dates := dates_around_feasts(self.train.index, effects):
                    design = _with_bases(design, {**design.bases, covariate.name: replace(basis, dates=dates)})
                    return design, self._regress(design)
        return design, fit

    def _with_interactions(self, design: Design, fit: Fit) -> tuple[Design, Fit]:
        # With more main terms than rows, a series has nothing left to tell of further ones.
        if len(self.train) < max(FEWEST_ROWS_FOR_INTERACTIONS, design.width):
            return design, fit
        strengths = dict.fromkeys(design.bases, 0.0)
        for term, span in design.spans():
            strengths[term.covariate] += fit.explained[span].sum()
        strongest = sorted((name for name in strengths if strengths[name] > NEGLIGIBLE), key=lambda at: -strengths[at])
        added = interactions(design, strongest[:MOST_INTERACTING], fit.prior.pooled, self.sample, self.smoother)
        if not added:
            return design, fit
        larger = replace(design, terms=design.terms + tuple(added))
        explained = self._regress(larger).explained
        kept = tuple(term for term, span in larger.spans() if term.is_main or explained[span].sum() > NEGLIGIBLE)
        if kept == design.terms:
            return design, fit
        design = replace(design, terms=kept)
        return design, self._regress(design)

    def _with_calendar(self, design: Design, fit: Fit) -> tuple[Design, Fit]:
        index, freq, code = self.train.index, self.train.freq, calendar_code(self.train)
        days = significant_days(fit.scores, index, freq, code) if has_days(freq) else []
        if code and step_seconds(freq) == WEEK:
            # A week of the year mostly has the same holiday, which would hide it. The regression tells the two apart.
            days += [
                name for name in significant_days(self.scores(), index, freq) if name in WEEKS and name not in days
            ]
        if not days:
            return design, fit
        if set(days) & set(WAVES):
            days = [*(name for name in days if name not in WAVES), *WAVES]
        design = replace(design, days=tuple(days))
        return design, self._regress(design)


def for_series(drivers: Drivers, history: Panel, period: int | None) -> Drivers:
    """Return the terms and the prior that were learned from a sample, with the own coefficients of the `history`'s
    series.
    """
    train, accumulates = with_increments(history.rows(max(0, len(history) - MOST_ROWS)))
    known = drivers.design
    covariates = [covariate for covariate in train.covariates if covariate.name in known.drivers]
    closures = tuple(closure for covariate in covariates for closure in closures_of(train, covariate))
    references = {each.name: known.reference(train, each) for each in covariates}
    design = replace(known, names=train.names, references=references, closures=closures)
    pooled, own = drivers.coefficients[-1], drivers.variances[-1]
    prior = replace(wide_prior(design, 1), own=own, pooled=pooled, centre=drivers.centre)
    every, smoother = np.arange(len(train.names)), Smoother.of(train.freq, len(train), period)
    coefficients, variances = _given(prior, train, every, design, smoother)
    return replace(
        drivers,
        design=design,
        coefficients=np.vstack([coefficients, pooled]).astype(np.float32),
        variances=np.vstack([variances, own]).astype(np.float32),
        sizes=np.r_[sizes_of_terms(train.values), 0],
        accumulates=np.r_[accumulates, False],
    )


def _given(prior: PanelPrior, train: Panel, columns: np.ndarray, design: Design, smoother: Smoother) -> np.ndarray:
    """Return, as [2, series, regressor], the coefficients of the series at `columns`, and their variances."""
    found = np.empty((2, len(columns), design.width))
    size = max(1, CHUNK_CELLS // (len(train) * max(design.width, 10)))

    def fit_chunk(start: int) -> None:
        fit = regress(train.columns(columns[start : start + size]), design, smoother, prior)
        found[:, start : start + size] = fit.coefficients, fit.variances

    on_threads(fit_chunk, range(0, len(columns) if design.width else 0, size))
    return found


def sampled_columns(train: Panel) -> np.ndarray:
    return shuffled_columns(train)[: int(np.clip(SAMPLED_CELLS // len(train), 8, SAMPLED_SERIES))]


def shuffled_columns(panel: Panel) -> np.ndarray:
    """Return the columns by a hash of their names, so that their order does not matter. Blank series come last."""
    hashes = [crc32(name.encode(errors="replace")) for name in panel.names]
    return np.lexsort((hashes, ~(np.abs(panel.values) > 0).any(0)))


def _bare_design(train: Panel) -> Design:
    """Return the design without any term."""
    drivers = driver_names(train)
    covariates = [covariate for covariate in train.covariates if covariate.name in drivers]
    closures = tuple(closure for covariate in covariates for closure in closures_of(train, covariate))
    design = Design(train.names, drivers, {}, {}, closures)
    references = {
        each.name: Reference.of(_while_open(train, design, each), each.categories is not None) for each in covariates
    }
    return replace(design, references=references)


def _while_open(train: Panel, design: Design, covariate: Covariate) -> np.ndarray:
    """Return the covariate in the cells that it is fitted on, and NaN in the others."""
    seen = design.while_open(train).observed
    return np.where(seen.any(1, keepdims=True) if covariate.scope == "global" else seen, covariate.values, np.nan)


def _with_bases(design: Design, bases: dict[str, Curve | Indicators]) -> Design:
    terms = []
    for name, basis in bases.items():
        components = tuple(range(basis.width))
        parts = [components[:1], components[1:]] if isinstance(basis, Curve) else [components]
        terms += [Term(name, part) for part in parts if part]
    return replace(design, bases=bases, terms=tuple(terms))
