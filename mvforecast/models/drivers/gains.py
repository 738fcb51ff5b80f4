"""What each driver gains in a backtest."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from mvforecast.data.panel import Panel
from mvforecast.data.split import Query
from mvforecast.data.wall_clock import WallQuery
from mvforecast.models.drivers.fitted import Drivers
from mvforecast.models.joint.calibration import quantile_loss
from mvforecast.models.joint.prediction import Prediction

GAINS_SERIES, GAINS_WINDOWS = 128, 12


def gains(
    drivers: Drivers,
    predict: Callable[[Drivers, Query], Prediction],
    queries: Sequence[Query],
    targets: np.ndarray,
    most_series: int = GAINS_SERIES,
) -> dict[str, float]:
    """The share of the series' quantile loss that each saves, against forecasts from which it is withheld."""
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
