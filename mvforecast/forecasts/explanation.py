"""Why a forecast is what it is."""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from mvforecast.data.levels import members_of_sums
from mvforecast.data.split import Query
from mvforecast.errors import listed
from mvforecast.models.drivers.attribution import attributed, with_usual_covariates
from mvforecast.models.drivers.fitted import Drivers
from mvforecast.models.drivers.profiles import Profile, profiles


class Explanation(NamedTuple):
    """The `baseline` and the drivers' `parts` are [step, series], and add up to the mean forecast."""

    baseline: np.ndarray
    parts: dict[str, np.ndarray]
    profiles: list[Profile]
    # [point, series] for each profile: the change from the mean baseline, in the data's units.
    changes: list[np.ndarray]
    # By driver, words on the series that it closes.
    closures: dict[str, str]

    @classmethod
    def of(cls, drivers: Drivers, query: Query, draws: np.ndarray, forecast: Callable[[Query], np.ndarray]) -> Self:
        """`forecast` gives the draws for another query, with the same random numbers."""
        mean, usual = draws.mean(0, dtype=np.float64), with_usual_covariates(query, drivers)
        pairs = zip(query.future.covariates, usual.future.covariates, strict=True)
        is_usual = all(np.array_equal(one.values, other.values, equal_nan=True) for one, other in pairs)
        if_usual = mean if is_usual else forecast(usual).mean(0, dtype=np.float64)
        baseline, parts = attributed(drivers, query, mean, usual, if_usual)
        found, sizes = profiles(drivers, query.history), drivers.sizes_of(query.history)
        changes = [
            np.where(sizes == 0, baseline.mean(0) * np.expm1(each.linear), sizes * each.linear) for each in found
        ]
        for column, members in members_of_sums(query.history).items():
            for part in (baseline, *parts.values(), *changes):
                part[:, column] = part[:, members].sum(1)
        return cls(baseline, parts, found, changes, _closures(drivers, query))

    def of_series(self, columns: np.ndarray) -> "Explanation":
        def own(values: np.ndarray | None) -> np.ndarray | None:
            return values if values is None or values.shape[1] == 1 else values[:, columns]

        return self._replace(
            baseline=self.baseline[:, columns],
            parts={name: part[:, columns] for name, part in self.parts.items()},
            profiles=[each._replace(linear=each.linear[:, columns], values=own(each.values)) for each in self.profiles],
            changes=[each[:, columns] for each in self.changes],
        )


def _closures(drivers: Drivers, query: Query) -> dict[str, str]:
    categories = {covariate.name: covariate.categories for covariate in query.future.covariates}
    columns = drivers.design.columns_of(query.future)
    found: dict[str, list[str]] = {}
    for name, value, closes in drivers.design.closures:
        label = labels[int(value)] if (labels := categories[name]) else f"{value:g}"
        series = "all series" if closes[columns].all() else f"{closes[columns].sum():,} series"
        found.setdefault(drivers.design.drivers[name], []).append(f"{label} ({series})")
    return {name: f"It gives zero, as it always has, at {listed(values)}." for name, values in found.items()}
