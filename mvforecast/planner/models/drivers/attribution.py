"""Each driver's part in a forecast, and the profile of its effect."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from mvforecast.data.panel import Covariate, Panel
from mvforecast.data.split import Query
from mvforecast.planner.models.drivers.calendar import WAVES, clock, days_in_steps
from mvforecast.planner.models.drivers.design import Curve, Reference, side_by_side
from mvforecast.planner.models.drivers.fitted import Drivers, accumulated


def with_usual_covariates(query: Query, drivers: Drivers) -> Query:
    """Return the query with each future covariate at its usual value."""
    whole, covariates = query.history.followed_by(query.future), []
    for ahead, covariate in zip(query.future.covariates, whole.covariates, strict=True):
        if covariate.name in drivers.design.drivers:
            usual = drivers.design.reference(whole, covariate).usual
            ahead = replace(ahead, values=np.where(np.isnan(usual), ahead.values, usual))
        covariates.append(ahead)
    return Query(query.history, replace(query.future, covariates=tuple(covariates)))


def attributed(
    drivers: Drivers, query: Query, mean: np.ndarray, usual: Query, mean_if_usual: np.ndarray
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Return the baseline and the parts, which add up to the `mean`. Each is [step, series].

    Factors are split by the logarithmic mean Divisia index (Ang 2005, https://doi.org/10.1016/j.enpol.2003.10.010),
    which does not depend on their order. What the model makes of the covariates itself goes to those that act most.
    """
    rows, steps = max(drivers.design.longest_lag, 1), len(query.future)
    left = drivers.on(usual.tail(rows)).rows(-steps)
    baseline = np.divide(mean_if_usual - left.terms, left.factors, out=np.zeros_like(mean), where=left.factors > 0)

    within, beyond = drivers.parts(query.tail(rows))
    linear = {name: (part + beyond.get(name, 0))[-steps:].astype(np.float64) for name, part in within.items()}
    whole, sizes = np.clip(sum(linear.values()), -12, 12), drivers.sizes_of(query.future)
    logarithmic_mean = baseline * np.divide(np.expm1(whole), whole, out=np.ones_like(mean), where=whole != 0)
    parts = {name: each * np.where(sizes == 0, logarithmic_mean, sizes) for name, each in linear.items()}
    parts = {name: accumulated(part, drivers.running_totals(query.future)) for name, part in parts.items()}

    weights = {name: np.zeros_like(mean) for name in parts}
    for actual, if_usual in zip(query.future.covariates, usual.future.covariates, strict=True):
        if name := drivers.design.drivers.get(actual.name):
            is_unusual = np.abs(actual.values - if_usual.values) > 0
            weights[name] = np.maximum(weights[name], is_unusual * (np.abs(linear[name]) + 1e-9))
    if closed := drivers.design.closed(query.future):
        is_open = drivers.design.is_open(query.future)
        parts = {name: part * is_open for name, part in parts.items()}
        weights = {name: np.where(is_open, weight, closed.get(name, False)) for name, weight in weights.items()}
    rest, every = mean - baseline - sum(parts.values()), sum(weights.values())
    parts = {name: part + rest * weights[name] / np.where(every > 0, every, 1) for name, part in parts.items()}
    return mean - sum(parts.values()), parts


POINTS, MOST_LABELS = 25, 12


class Profile(NamedTuple):
    """The lasting effect, with the other drivers at their usual values. It has `labels`, or else `values`."""

    driver: str
    linear: np.ndarray  # [point, series]: the linear predictor
    labels: tuple[str, ...] = ()
    values: np.ndarray | None = None  # [point, series or 1]
    # [point]: the same as multiples of each series' own value, if the series differ in that.
    multiples: np.ndarray | None = None


def profiles(drivers: Drivers, history: Panel, labels: Mapping[str, Sequence[str]] | None = None) -> list[Profile]:
    """Return a profile for each driver, unless it has no effect or only closes series.

    It keeps these `labels`, or else the strongest.
    """
    return [_with_labels(each, (labels or {}).get(each.driver)) for each in _with_every_label(drivers, history)]


def _with_every_label(drivers: Drivers, history: Panel) -> list[Profile]:
    design, found = drivers.design, []
    coefficients = drivers.coefficients[design.columns_of(history)]
    for covariate, basis, reference in design.covariates(history):
        if covariate.from_calendar:
            continue
        lasting = np.zeros((len(history.names), basis.width))
        for term, span in design.spans():
            if term.covariate == covariate.name and not term.partner:
                means = clock(history.index, term.cycle).mean(0).take(term.partner_components) if term.cycle else 1
                own = coefficients[:, span] * means
                own = own.sum(1, keepdims=True) * term.weights if term.weights else own
                np.add.at(lasting.T, list(term.components), own.T)
        if isinstance(basis, Curve):
            found.append(_of_curve(covariate, basis, reference, lasting))
        else:
            labels = [(covariate.categories or ())[int(code)] for code in basis.codes]
            found.append(Profile(covariate.name, lasting.T, tuple(labels)))
    return found + _of_holidays(drivers, history, coefficients) + _of_calendar(drivers, history, coefficients)


def _of_curve(covariate: Covariate, curve: Curve, reference: Reference, coefficients: np.ndarray) -> Profile:
    places = curve.grid if len(curve.grid) <= POINTS else np.linspace(curve.grid[0], curve.grid[-1], POINTS)
    values = curve.values_at(places[:, None], reference)
    linear = (curve.regressors(values, reference) * coefficients).sum(-1)
    if len(places) == 2 and curve.scale == "value":
        return Profile(covariate.name, linear, tuple(f"{place:g}" for place in places))
    is_relative = covariate.scope == "series" and curve.scale != "value"
    multiples = (np.exp(places) if curve.scale == "log" else places) if is_relative else None
    return Profile(covariate.name, linear, values=values, multiples=multiples)


def _of_holidays(drivers: Drivers, history: Panel, coefficients: np.ndarray) -> list[Profile]:
    """Return each occasion's mean effect on the days on which it fell."""
    design = drivers.design
    occasions = next((each for each in history.covariates if each.from_calendar and each.categories), None)
    own = {each.name for each in history.covariates if each.from_calendar}
    terms = zip(design.spans(), design.blocks(history.columns([0])), strict=False)
    used = [(span, block) for (term, span), block in terms if term.covariate in own and not term.partner]
    if occasions is None or not used:
        return []
    means = pd.DataFrame(side_by_side([block for _, block in used])[0]).groupby(occasions.values[:, 0]).mean()
    means = means[(means.index >= 0) & (means.index != design.references[occasions.name].usual[0])]
    linear = means.to_numpy() @ np.hstack([coefficients[:, span] for span, _ in used]).T
    labels = [(occasions.categories or ())[int(code)] for code in means.index]
    return [Profile(design.drivers[occasions.name], linear, tuple(labels))] if labels else []


def _of_calendar(drivers: Drivers, history: Panel, coefficients: np.ndarray) -> list[Profile]:
    """Return each kind of day that was found; or, if there is a wave over the month, every day's mean effect."""
    days = drivers.design.days
    if not days:
        return []
    of_days = coefficients[:, -len(days) :].T
    if not set(days) & set(WAVES):
        return [Profile(drivers.design.calendar, of_days, days)]
    means = days_in_steps(history.index, history.freq, days).groupby(history.index.day.to_numpy()).mean()
    return [Profile(drivers.design.calendar, means.to_numpy() @ of_days, values=means.index.to_numpy(float)[:, None])]


def _with_labels(profile: Profile, wanted: Sequence[str] | None) -> Profile:
    if not profile.labels:
        return profile
    strongest = np.argsort(-np.abs(profile.linear).mean(1), kind="stable")[:MOST_LABELS]
    kept = [profile.labels.index(label) for label in wanted] if wanted else strongest
    return profile._replace(linear=profile.linear[kept], labels=tuple(profile.labels[at] for at in kept))
