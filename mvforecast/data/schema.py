"""What a model knows of its data before it sees the values: every size is derived from this."""

from collections.abc import Iterable
from typing import Literal

import numpy as np

from mvforecast.data.bounds import Bounds, Limit
from mvforecast.data.panel import Covariate, Panel, Scope, observed_mean
from mvforecast.settings import Settings

Domain = Literal["auto", "real", "nonnegative", "counts"]

_OF_EACH_SERIES = ("names", "nonnegative", "counts")


class CovariateSchema(Settings):
    name: str
    scope: Scope
    categories: tuple[str, ...] | None
    mean: float
    deviation: float

    @classmethod
    def of(cls, covariate: Covariate) -> "CovariateSchema":
        values = covariate.values.ravel()
        mean = float(observed_mean(values))
        deviation = float(np.sqrt(observed_mean((values - mean) ** 2))) or 1.0
        return cls(
            name=covariate.name, scope=covariate.scope, categories=covariate.categories, mean=mean, deviation=deviation
        )


class Schema(Settings):
    """The shape of the training data: `steps` rows of `series` series, to be forecast `horizon` steps ahead.

    `nonnegative` and `counts` give each series' domain, and `windows` counts the disjoint test windows.

    >>> nn.Linear(schema.series, schema.horizon * schema.series)
    """

    names: tuple[str, ...]
    freq: str
    timezone: str | None
    steps: int
    horizon: int
    windows: int
    nonnegative: tuple[bool, ...]
    counts: tuple[bool, ...]
    covariates: tuple[CovariateSchema, ...]
    # Whether the domains were read off the training rows, and so give way to a history that contradicts them.
    inferred: bool = False
    past_covariates: tuple[CovariateSchema, ...] = ()
    # The columns that make the groups of each level that `totals` asks for.
    levels: tuple[tuple[str, ...], ...] = ()
    # The user's limits, and whether forecasts also keep the bounds that their history shows.
    lower: Limit = None
    upper: Limit = None
    finds_bounds: bool = False
    # If the model learns from a sample of a larger panel's series, the number of those.
    population: int | None = None
    # How many of the last `steps` are for validation, where `data.ranges` states it.
    validation_rows: int | None = None

    @property
    def series(self) -> int:
        return len(self.names)

    @classmethod
    def of(
        cls, train: Panel, horizon: int, windows: int, domain: Domain = "auto", levels: Iterable[tuple[str, ...]] = ()
    ) -> "Schema":
        if domain == "auto":
            nonnegative, counts = domains(train.values)
        else:
            nonnegative = np.full(len(train.names), domain != "real")
            counts = np.full(len(train.names), domain == "counts")
        return cls(
            names=train.names,
            freq=train.freq,
            timezone=str(train.index.tz) if train.index.tz else None,
            steps=len(train),
            horizon=horizon,
            windows=windows,
            nonnegative=tuple(nonnegative.tolist()),
            counts=tuple(counts.tolist()),
            covariates=tuple(map(CovariateSchema.of, train.covariates)),
            past_covariates=tuple(map(CovariateSchema.of, train.past_covariates)),
            inferred=domain == "auto",
            levels=tuple(levels),
            finds_bounds=domain == "auto",
            population=train.population,
        )

    def of_series(self, columns: np.ndarray) -> "Schema":
        """With only the series at `columns`."""
        of_each = {name: getattr(self, name) for name in _OF_EACH_SERIES}
        return self.model_copy(update={name: tuple(each[at] for at in columns) for name, each in of_each.items()})

    def joined_by(self, other: "Schema") -> "Schema":
        """With the series of `other` after its own."""
        return self.model_copy(update={name: getattr(self, name) + getattr(other, name) for name in _OF_EACH_SERIES})

    def with_series_of(self, other: "Schema") -> "Schema":
        """With the series of `other` in place of its own."""
        return self.model_copy(update={name: getattr(other, name) for name in _OF_EACH_SERIES})

    def after(self, history: Panel) -> "Schema":
        """The domains that hold for a forecast from `history`."""
        return self.admitting(history.values) if self.inferred else self

    def limited_to(self, lower: Limit, upper: Limit) -> "Schema":
        return self.model_copy(update={"lower": lower, "upper": upper})

    def bounds(self, history: Panel) -> Bounds:
        """Those that hold for a forecast from `history`."""
        stated = Bounds.stated(history.names, self.lower, self.upper)
        return Bounds.shown_by(history.values).within(stated) if self.finds_bounds else stated

    def admitting(self, values: np.ndarray) -> "Schema":
        """With the domain of any series that [time, series] contradicts made wide enough."""
        nonnegative = np.array(self.nonnegative) & ~(values < 0).any(0)
        counts = np.array(self.counts) & nonnegative
        candidates = values[:, counts]
        counts[counts] = ~(np.floor(candidates) < candidates).any(0)
        return self.model_copy(update={"nonnegative": tuple(nonnegative.tolist()), "counts": tuple(counts.tolist())})

    def constrain(self, forecast: np.ndarray) -> np.ndarray:
        """A copy of [..., series] with non-negative series cut at zero and counts rounded."""
        forecast = np.maximum(forecast, np.where(self.nonnegative, 0, -np.inf).astype(forecast.dtype))
        return np.rint(forecast, out=forecast, where=np.array(self.counts)) if any(self.counts) else forecast


def domains(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which series of [time, series] are never negative, and which of those hold only whole numbers.

    A series of zeros and gaps proves nothing, and is given only what holds for all the others.
    """
    nonnegative = np.asarray(~(values < 0).any(0))
    counts = nonnegative & ~(np.floor(values) < values).any(0)
    blank = nonnegative & ~(values > 0).any(0)
    return np.where(blank, nonnegative.all(), nonnegative), np.where(blank, counts.all(), counts)
