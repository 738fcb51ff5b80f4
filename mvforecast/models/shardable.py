"""What a model must do so that a large panel can be forecast a shard of series at a time."""

from collections.abc import Callable
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from mvforecast.data.panel import Panel
from mvforecast.data.schema import Schema
from mvforecast.data.split import Query
from mvforecast.models.joint.joiner import Joiner
from mvforecast.models.joint.paths import draw_paths
from mvforecast.models.joint.prediction import Prediction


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
    rows: int | None = None


@runtime_checkable
class Shardable(Protocol):
    """Its state serves any series, so it can be loaded under the schema of each shard."""

    def runs_in_shards(self) -> bool:
        """With its settings, and with what it has learned if it has been fitted."""

    def fit_series(self, history: Panel) -> None:
        """Having learned from a sample, learn whatever these series have of their own."""

    def draw_shard(self, query: Query, samples: int, generators: Generators) -> ShardPaths: ...

    def reconciler(self) -> Reconciler | None: ...


def runs_in_shards(model: object) -> bool:
    return isinstance(model, Shardable) and model.runs_in_shards()


def joined_shard(
    joiner: Joiner, prediction: Prediction, schema: Schema, samples: int, generators: Generators
) -> ShardPaths:
    """The series go together as their past changes did, since next to none of them has been validated."""
    prediction = joiner.calibrated(prediction)
    paths = draw_paths(prediction, prediction.changes, np.array(schema.counts), samples, *generators)
    return ShardPaths(paths, prediction)
