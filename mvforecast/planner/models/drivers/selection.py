"""Which of the drivers' terms validation windows support, and what each driver gains in a backtest."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple, TypeVar

import numpy as np

from mvforecast.data.frequency import DAY, seasons, step_seconds
from mvforecast.data.panel import Panel
from mvforecast.data.split import Query
from mvforecast.data.wall_clock import WallQuery
from mvforecast.planner.models.drivers.calendar import days_in_steps
from mvforecast.planner.models.drivers.fitted import Drivers, Effect
from mvforecast.planner.models.drivers.fitting import NOTHING, Fitter, Plan, shuffled_columns
from mvforecast.planner.models.drivers.second_estimate import SecondEstimate
from mvforecast.planner.models.holdout import Holdout
from mvforecast.planner.models.joint.calibration import quantile_loss
from mvforecast.planner.models.joint.prediction import Prediction

# The user's covariates are left out only if they raise the loss by this share, and by more than its standard error.
HARMFUL = 0.01
# What they did not ask for must lower it by this share.
HELPFUL = 0.005
# A covariate that explains this share of the changes is kept, if the windows fall in its off-season.
PLAIN = 0.25
# The terms are judged on as many series as they are learned from.
JUDGED_SERIES = 128
WEIGHTS = np.linspace(0, 1, 11)
# For a second estimate, equal weights are worth so many windows, unless they raise the loss by that share.
EQUAL_WEIGHTS_WORTH, GREATEST_HARM = 16, 0.1

Estimate = TypeVar("Estimate", bound=SecondEstimate)


class Selection(NamedTuple):
    plan: Plan
    # Fitted on the rows before the holdout.
    drivers: Drivers | None
    # The windows' predictions with them, if the choice has made those for all of the holdout's series.
    predictions: list[Prediction] | None
    report: dict[str, str]


def select(
    holdout: Holdout, predict: Callable[[Drivers | None, Query], Prediction], period: int | None = None
) -> Selection:
    """The covariates, their lags and interactions, and the calendar are tried in turn.

    The windows may lack the event that a covariate or a day of the month stands for, so those need not gain there.
    What the earlier rows give no sign of is left to the fit on all of them.
    """
    fitter = Fitter(holdout.before, period)
    judged = replace(holdout, columns=np.sort(holdout.columns[shuffled_columns(holdout.sample)[:JUDGED_SERIES]]))
    targets = judged.targets()

    @cache
    def predictions_under(plan: Plan) -> list[Prediction]:
        drivers = fitter.drivers(plan, judged.sample)
        return [predict(drivers, query) for query in judged.queries()]

    # The plan may be larger than the one last `kept`, by kinds that have no terms here.
    plan = kept = NOTHING
    report = {}
    for kind in Plan._fields:
        larger = plan._replace(**{kind: True})
        if fitter.width(larger) == fitter.width(plan):
            plan = plan if kind == "interactions" else larger
            continue
        predictions, tried = predictions_under(kept), predictions_under(larger)
        change = quantile_loss(tried, targets) / (quantile_loss(predictions, targets) or 1) - 1
        if kind == "covariates":
            is_kept = change < max(HARMFUL, _standard_error(tried, predictions, judged))
            is_kept = is_kept or _is_off_season(judged, fitter.drivers(larger, judged.sample))
        else:
            is_untested = kind == "calendar" and not _has_days(holdout, fitter.days(larger))
            is_kept = change < (HARMFUL if is_untested else -HELPFUL)
        report[kind] = f"{'used' if is_kept else 'left out'}, for a change of {change:+.1%} in the validation loss"
        if is_kept:
            plan = kept = larger
    has_all = report and len(judged.columns) == len(holdout.columns)
    return Selection(plan, fitter.drivers(plan), predictions_under(kept) if has_all else None, report)


def weighed(
    estimate: Estimate, drivers: Drivers | None, predictions: list[Prediction], holdout: Holdout
) -> tuple[Estimate | None, list[Prediction]]:
    """Return the estimate with its best weight, shrunk towards a half, and the `predictions` averaged with it.

    It is left out if equal weights raise the loss by more than their standard error.
    """
    quantiles, targets = [estimate.quantiles(query, drivers) for query in holdout.queries()], holdout.targets()

    def averaged(weight: float) -> list[Prediction]:
        return list(map(replace(estimate, weight=weight).averaged, predictions, quantiles))

    losses = np.array([quantile_loss(averaged(weight), targets) for weight in WEIGHTS])
    change = quantile_loss(averaged(0.5), targets) / (losses[0] or 1) - 1
    if change >= min(_standard_error(averaged(0.5), predictions, holdout), GREATEST_HARM):
        return None, predictions
    trust = holdout.evidence / (holdout.evidence + EQUAL_WEIGHTS_WORTH)
    weight = round(0.5 + trust * float(WEIGHTS[losses.argmin()] - 0.5), 2)
    return replace(estimate, weight=weight), averaged(weight)


def _standard_error(tried: list[Prediction], before: list[Prediction], holdout: Holdout) -> float:
    """Return the standard error of the relative change in the loss. One window says nothing of it."""
    if len(before) < 2:
        return np.inf
    losses = np.array(
        [
            [quantile_loss([prediction], [target]) for prediction, target in zip(each, holdout.targets(), strict=True)]
            for each in (tried, before)
        ]
    )
    return float((losses[0] - losses[1]).std(ddof=1) / np.sqrt(holdout.evidence) / (losses[1].mean() or 1))


def _is_off_season(holdout: Holdout, drivers: Drivers | None) -> bool:
    """Whether the windows lack most of a covariate's values, as summer does of heating, while its effect is plain.

    It is plain if it explains much of the earlier rows' changes, which a covariate that merely drifts with the
    series does not.
    """
    if drivers is None:
        return False
    before, held_back = holdout.sample.rows(0, holdout.origins[0]), holdout.sample.rows(holdout.origins[0])
    values, season = before.values, next(iter(seasons(before.freq)), 1) if step_seconds(before.freq) <= DAY else 1

    def error(effect: Effect) -> float:
        """Return how far the rows are from those of a season before, with the effects moved along."""
        expected = effect.rows(season).restored(effect.removed(values)[:-season])
        return float(np.nansum(np.abs(values[season:] - expected)))

    unmet = []
    for earlier, later in zip(before.covariates, held_back.covariates, strict=True):
        is_met = (earlier.values >= np.fmin.reduce(later.values)) & (earlier.values <= np.fmax.reduce(later.values))
        name = drivers.design.drivers.get(earlier.name)
        if name and is_met.sum() < np.count_nonzero(~np.isnan(earlier.values)) / 2:
            unmet.append(name)
    if not unmet:
        return False
    with_all = error(drivers.on(before))
    return any(with_all < (1 - PLAIN) * error(drivers.on(before, leaving=[name])) for name in unmet)


def _has_days(holdout: Holdout, days: tuple[str, ...]) -> bool:
    futures = [query.future for query in holdout.queries()]
    return any(days_in_steps(future.index, future.freq, days).to_numpy().any() for future in futures)


GAINS_SERIES, GAINS_WINDOWS = 128, 12


def gains(
    drivers: Drivers,
    predict: Callable[[Drivers, Query], Prediction],
    queries: Sequence[Query],
    targets: np.ndarray,
    most_series: int = GAINS_SERIES,
) -> dict[str, float]:
    """Return the share of the series' quantile loss that each saves, against forecasts from which it is withheld."""
    windows, columns = _spread(len(queries), GAINS_WINDOWS), _spread(targets.shape[-1], most_series)
    sampled = [Query(queries[at].history.columns(columns), queries[at].future.columns(columns)) for at in windows]
    sampled = [WallQuery.of(query).query for query in sampled]
    actual = [targets[at][:, columns] for at in windows]
    informed, found = quantile_loss([predict(drivers, query) for query in sampled], actual), {}
    for name in drivers.names:
        others = drivers.without(name)
        withheld = [
            Query(*(_withheld(part, drivers, name) for part in (each.history, each.future))) for each in sampled
        ]
        loss = quantile_loss([predict(others, query) for query in withheld], actual)
        found[name] = 1 - informed / loss if loss else 0.0
    return found


def _spread(count: int, most: int) -> np.ndarray:
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int))


def _withheld(panel: Panel, drivers: Drivers, name: str) -> Panel:
    """The model may read the driver's covariates itself, so they are made unknown."""
    covariates = tuple(
        replace(each, values=np.full(each.values.shape, np.nan))
        if drivers.design.drivers.get(each.name) == name
        else each
        for each in panel.covariates
    )
    return replace(panel, covariates=covariates)
