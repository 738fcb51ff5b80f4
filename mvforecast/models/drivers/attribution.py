"""Splitting a mean forecast into its baseline and each driver's part."""

from dataclasses import replace

import numpy as np

from mvforecast.data.split import Query
from mvforecast.models.drivers.fitted import Drivers
from mvforecast.models.drivers.running_totals import accumulated


def with_usual_covariates(query: Query, drivers: Drivers) -> Query:
    """In its future."""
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
    """The baseline and the parts, which add up to the `mean`. Each is [step, series].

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
