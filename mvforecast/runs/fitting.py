"""Fitting a model as a config says, and fitting it again during a backtest."""

import logging
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial

import numpy as np

from mvforecast.data.panel import Panel
from mvforecast.data.schema import Schema
from mvforecast.data.split import Query
from mvforecast.models.base import Forecaster
from mvforecast.models.neural import place_for_sampling
from mvforecast.models.registry import build_model
from mvforecast.runs.config import RunConfig
from mvforecast.training.ddp.local_ranks import helped
from mvforecast.training.job import TrainingJob
from mvforecast.training.threads import limited_threads

log = logging.getLogger(__name__)


def fit_with_helpers(config: RunConfig, model: Forecaster, train: Panel, job: TrainingJob) -> None:
    """Under DDP, the other ranks are called once there is a stage to train."""
    order = partial(_fit_copy, config, model.schema, train)
    with ExitStack() as stack:
        job.enlist = lambda: stack.enter_context(helped(config.trainer, order))
        model.fit(train, job)


def _fit_copy(config: RunConfig, schema: Schema, train: Panel) -> None:
    """What the helper ranks of DDP do."""
    with limited_threads(config.trainer.threads):
        build_model(config.model, schema).fit(train, TrainingJob(config.trainer, config.seed))


def fitted_anew(config: RunConfig, train: Panel, windows: int) -> Forecaster:
    """A model with the run's settings that has learned from all of `train`. Nothing is saved on the way."""
    model = build_model(config.model, config.schema_of(train, config.data.horizon, windows))
    model.check(config.trainer)
    fit_with_helpers(config, model, train, TrainingJob(config.trainer, config.seed))
    place_for_sampling(model, config.trainer)
    return model


@dataclass
class Refitting:
    """Forecasts `every` windows with `first`, and each further `every` with a model fitted on all rows before them."""

    first: Forecaster
    config: RunConfig
    every: int
    seconds: float = 0.0

    @property
    def output(self) -> str:
        return self.first.output

    def forecast(self, queries: Sequence[Query], samples: int, seed: int) -> Iterator[np.ndarray]:
        yield from self.first.forecast(queries[: self.every], samples, seed)
        for window in range(self.every, len(queries), self.every):
            history = queries[window].history
            log.info("Refitting on %s rows, before window %d.", f"{len(history):,}", window + 1)
            start = time.perf_counter()
            model = fitted_anew(self.config, history, len(queries))
            self.seconds += time.perf_counter() - start
            own_seed = int(np.random.default_rng([seed, window]).integers(2**31))
            yield from model.forecast(queries[window : window + self.every], samples, own_seed)
