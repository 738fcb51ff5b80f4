"""Why a forecast is what it is."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np

from mvforecast.data.levels import members_of_sums
from mvforecast.data.split import Query
from mvforecast.errors import listed
from mvforecast.planner.models.drivers.attribution import Profile, attributed, profiles, with_usual_covariates
from mvforecast.planner.models.drivers.design import unused
from mvforecast.planner.models.drivers.fitted import Drivers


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
    def of(
        cls,
        drivers: Drivers,
        query: Query,
        mean: np.ndarray,
        mean_for: Callable[[Query], np.ndarray],
        labels: Mapping[str, Sequence[str]] | None = None,
    ) -> Self:
        """`mean_for` gives the mean for another query, with the same random numbers. `labels` are for `profiles`."""
        usual = usual_query(query, drivers)
        baseline, parts = attributed(drivers, query, mean, usual or query, mean_for(usual) if usual else mean)
        found, sizes = profiles(drivers, query.history, labels), drivers.sizes_of(query.history)
        changes = [
            np.where(sizes == 0, baseline.mean(0) * np.expm1(each.linear), sizes * each.linear) for each in found
        ]
        for column, members in members_of_sums(query.history).items():
            for part in (baseline, *parts.values(), *changes):
                part[:, column] = part[:, members].sum(1)
        return cls(baseline, parts, found, changes, _closures(drivers, query))

    def columns(self, mean: np.ndarray) -> dict[str, np.ndarray]:
        """Return those of the table."""
        columns = {"mean": mean, "baseline": self.baseline}
        for name, part in self.parts.items():
            columns[unused(name, ["series", "timestamp", *columns])] = part
        return columns

    def arrays(self) -> dict[str, np.ndarray]:
        """Return all that differs between series, each as [..., series]."""
        arrays = {"baseline": self.baseline} | {f"part {name}": part for name, part in self.parts.items()}
        for number, (profile, changes) in enumerate(zip(self.profiles, self.changes, strict=True)):
            arrays[f"changes {number}"] = changes
            if profile.values is not None:
                arrays[f"values {number}"] = np.broadcast_to(profile.values, changes.shape)
        return arrays

    @staticmethod
    def adds_up(name: str) -> bool:
        """Return whether a sum of series has the sum of their arrays of that name."""
        return not name.startswith("values ")

    def with_arrays(self, arrays: Mapping[str, np.ndarray]) -> "Explanation":
        """Return the explanation of other series, or of sums, which lack the arrays that do not add up."""

        def values(number: int, profile: Profile) -> np.ndarray | None:
            if profile.values is None:
                return None
            of_sums = profile.values[:, :1] if profile.multiples is None else profile.multiples[:, None]
            return arrays.get(f"values {number}", of_sums)

        return self._replace(
            baseline=arrays["baseline"],
            parts={name: arrays[f"part {name}"] for name in self.parts},
            profiles=[each._replace(values=values(number, each)) for number, each in enumerate(self.profiles)],
            changes=[arrays[f"changes {number}"] for number in range(len(self.changes))],
        )

    def of_series(self, columns: np.ndarray) -> "Explanation":
        return self.with_arrays({name: each[:, columns] for name, each in self.arrays().items()})


def usual_query(query: Query, drivers: Drivers) -> Query | None:
    """Return the query with each future driver at its usual value. None if they are so already."""
    usual = with_usual_covariates(query, drivers)
    pairs = zip(query.future.covariates, usual.future.covariates, strict=True)
    return None if all(np.array_equal(one.values, other.values, equal_nan=True) for one, other in pairs) else usual


def _closures(drivers: Drivers, query: Query) -> dict[str, str]:
    categories = {covariate.name: covariate.categories for covariate in query.future.covariates}
    columns = drivers.design.columns_of(query.future)
    found: dict[str, list[str]] = {}
    for name, value, closes in drivers.design.closures:
        label = labels[int(value)] if (labels := categories[name]) else f"{value:g}"
        some = f"{closes[columns].mean():.0%} of the" if query.future.population else f"{closes[columns].sum():,}"
        series = "all series" if closes[columns].all() else f"{some} series"
        found.setdefault(drivers.design.drivers[name], []).append(f"{label} ({series})")
    return {name: f"It gives zero, as it always has, at {listed(values)}." for name, values in found.items()}
