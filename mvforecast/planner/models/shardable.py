"""What a model must do so that a large panel can be forecast a shard of series at a time."""

from collections.abc import Callable
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from mvforecast.data.panel import Panel
from mvforecast.data.split import Query
from mvforecast.models.base import Forecaster
from mvforecast.planner.models.joint.joiner import Joiner
from mvforecast.planner.models.joint.prediction import Prediction


class Generators(NamedTuple):
    """`shared` starts alike for all shards, and is drawn from in a way that does not depend on the series."""

    shared: np.random.Generator
    own: np.random.Generator


class ShardPaths(NamedTuple):
    """`paths` [sample, step, series] are joint with those of other shards, and are not reconciled yet."""

    paths: np.ndarray
    # What they were drawn from, if the model has a `Reconciler`.
    prediction: Prediction | None = None


class Reconciler(NamedTuple):
    joiner: Joiner
    # It is given the last `rows` of the aggregates' baselines. Without it, they are only the sums of the series.
    of_aggregates: Callable[[Query], Prediction] | None
    rows: int | None

    def recent(self, query: Query) -> Query:
        """Return the query with only the rows that the aggregates need."""
        return Query(query.history.rows(-self.rows), query.future) if self.rows else query


@runtime_checkable
class Shardable(Protocol):
    """Its state serves any series, so it can be loaded under the schema of each shard."""

    def runs_in_shards(self) -> bool:
        """Return whether it does with its settings, and with what it has learned if it has been fitted."""

    def fit_series(self, history: Panel) -> None:
        """Having learned from a sample, learn whatever these series have of their own."""

    def draw_shard(self, query: Query, samples: int, generators: Generators) -> ShardPaths: ...

    def reconciler(self) -> Reconciler | None: ...


def may_run_in_shards(model_class: type) -> bool:
    return issubclass(model_class, Shardable) or getattr(model_class, "replays_rows", False)


def runs_in_shards(model: Forecaster) -> bool:
    return model.runs_in_shards() if isinstance(model, Shardable) else model.replays_rows
