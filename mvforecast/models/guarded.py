"""The base of models that fix each series' scaling in training, and so need guarding against awkward series."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import asdict

import numpy as np

from mvforecast.data.lazy import LazySequence
from mvforecast.data.panel import Panel, filled
from mvforecast.data.schema import Schema
from mvforecast.data.split import Query
from mvforecast.errors import listed
from mvforecast.evaluation.quantiles import quantiles
from mvforecast.models.awkward import Awkward, cut_keeping_means
from mvforecast.models.base import Forecaster, State
from mvforecast.models.naive import RandomWalk, best_on_validation, naive_candidates
from mvforecast.models.seasonal import certain_zeros

log = logging.getLogger(__name__)

NAIVE_SAMPLES = 200


class Guarded(Forecaster):
    """It sees some series shifted. One that was flat in training and has moved since is left to the naive baseline.

    Such a series would get a band of no width, and as an input that training never met, it would spoil the others.
    """

    awkward = Awkward()
    # Whether it scales a window by its mean absolute value, which says nothing of a series that crosses zero.
    divides_by_mean = False

    @property
    def recent_rows(self) -> int:
        """Return how many of a history's last rows a forecast reads."""
        return self.schema.horizon

    def guard(self, train: Panel, learned_rows: int) -> Panel:
        """Note the awkward series, and return the panel to learn from."""
        self.awkward = Awkward.of(train.values, learned_rows, self.divides_by_mean)
        return self.awkward.shifted(train)

    def dump(self) -> State:
        return super().dump() | {"awkward": asdict(self.awkward)}

    def load(self, dumped: State) -> None:
        self.awkward = Awkward(**dumped["awkward"])
        super().load(dumped)

    def unchecked(self, queries: Sequence[Query], samples: int, seed: int) -> Iterator[np.ndarray]:
        moving = [self.awkward.moving(query.history, self.recent_rows) for query in queries]
        if columns := sorted(set().union(*moving)):
            names = listed(self.schema.names[column] for column in columns)
            log.warning("The naive baseline forecasts what was flat in training and has moved since: %s.", names)
        as_trained = LazySequence(lambda at: self.awkward.as_trained(queries[at], moving[at]), range(len(queries)))
        forecasts = super().unchecked(as_trained, samples, seed)

        def restored(forecast: np.ndarray, window: int) -> np.ndarray:
            if self.awkward.offsets:
                forecast = forecast + self.awkward.shift(self.schema.series)
            if moving[window]:
                forecast, rng = forecast.copy(), np.random.default_rng([seed, window])
                for together, query in self.awkward.since_moving(queries[window], moving[window]):
                    forecast[..., together] = self._naive(query, samples, rng)
            if self.awkward.keeps_means and self.constrains and self.output == "paths":
                domain = self.schema.after(queries[window].history)
                forecast = cut_keeping_means(forecast, domain, np.random.default_rng([seed, window, 1]))
            if self.awkward.has_zeros and self.constrains and (zeros := certain_zeros(queries[window])).any():
                forecast = np.where(zeros, 0, forecast)
            return forecast

        return map(restored, forecasts, range(len(queries)))

    def _naive(self, query: Query, samples: int, rng: np.random.Generator) -> np.ndarray:
        schema = Schema.of(query.history, self.schema.horizon, self.schema.windows)
        model = best_on_validation(naive_candidates(schema), query.history, 0)
        paths = model.draw(query, samples if self.output == "paths" else NAIVE_SAMPLES, rng)
        if isinstance(model, RandomWalk):
            # Every other path is mirrored, or the few changes since a move would be taken for a trend.
            paths[::2] = 2 * filled(query.history.values)[-1] - paths[::2]
        if self.output == "quantiles":
            return np.moveaxis(quantiles(paths), -1, 0)
        return paths if self.output == "paths" else paths.mean(0, keepdims=True)

    def nll(self, query: Query, target: np.ndarray) -> float | None:
        if self.awkward.moving(query.history, self.recent_rows):
            return None
        return self.own_nll(self.awkward.as_trained(query, []), target - self.awkward.shift(self.schema.series))

    def own_nll(self, query: Query, target: np.ndarray) -> float | None:
        """Return what `nll` does, for a query and a target in the model's own terms."""
        return None
