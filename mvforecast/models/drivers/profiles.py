"""Each driver's effect at a range of its values, for a reader to look at."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from mvforecast.data.panel import Covariate, Panel
from mvforecast.models.drivers.bases import Curve, Reference
from mvforecast.models.drivers.calendar import WAVES, clock, days_of_the_month
from mvforecast.models.drivers.design import side_by_side
from mvforecast.models.drivers.fitted import Drivers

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
    """None for a driver that has no effect, or only closes series. It keeps these `labels`, or else the strongest."""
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
    """Each occasion's mean effect on the days on which it fell."""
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
    """Each kind of day that was found; or, if there is a wave over the month, every day's mean effect."""
    days = drivers.design.days
    if not days:
        return []
    of_days = coefficients[:, -len(days) :].T
    if not set(days) & set(WAVES):
        return [Profile(drivers.design.calendar, of_days, days)]
    means = days_of_the_month(history.index, history.freq, days).groupby(history.index.day.to_numpy()).mean()
    return [Profile(drivers.design.calendar, means.to_numpy() @ of_days, values=means.index.to_numpy(float)[:, None])]


def _with_labels(profile: Profile, wanted: Sequence[str] | None) -> Profile:
    if not profile.labels:
        return profile
    strongest = np.argsort(-np.abs(profile.linear).mean(1), kind="stable")[:MOST_LABELS]
    kept = [profile.labels.index(label) for label in wanted] if wanted else strongest
    return profile._replace(linear=profile.linear[kept], labels=tuple(profile.labels[at] for at in kept))
