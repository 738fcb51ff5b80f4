"""The lags and products that a design may gain."""

from itertools import combinations, product

import numpy as np

from mvforecast.data.frequency import DAY, YEAR, is_business_daily, step_seconds
from mvforecast.data.panel import Panel
from mvforecast.models.drivers.bases import Curve
from mvforecast.models.drivers.calendar import clock
from mvforecast.models.drivers.design import Design, Term
from mvforecast.models.drivers.smoothing import Smoother

# A curve takes part with its first components, and a covariate of more categories than that with its fitted effect.
CURVE_COMPONENTS, FEW_CATEGORIES = 3, 6
LONG_LAG = 3


def interactions(design: Design, names: list[str], pooled: np.ndarray, panel: Panel, smoother: Smoother) -> list[Term]:
    """For those covariates, whose coefficients so far are `pooled`. Holidays need no lags and no year."""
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
    """Each of its regressors with each of the `others`."""
    if term.weights:
        return term._replace(partner_components=tuple(others))
    own, partners = zip(*product(term.components, others), strict=True)
    return term._replace(components=own, partner_components=partners)
