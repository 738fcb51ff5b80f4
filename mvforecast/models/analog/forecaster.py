"""`analog` as a forecaster. Its cost is linear in the number of series, and its training step does not grow."""

import logging
import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Annotated, Any

import numpy as np
import torch
from pydantic import Field, PositiveInt

from mvforecast.data.frequency import seasons
from mvforecast.data.panel import Panel
from mvforecast.data.schema import Schema
from mvforecast.data.split import Query
from mvforecast.data.wall_clock import by_wall_clock
from mvforecast.errors import listed
from mvforecast.models.analog.augment import AugmentedWindows
from mvforecast.models.analog.network import AnalogNetwork
from mvforecast.models.analog.noise import draw_shared
from mvforecast.models.analog.panel_mean import TensorsWithMean
from mvforecast.models.analog.past import Geometry
from mvforecast.models.base import ModelSettings
from mvforecast.models.neural import NeuralForecaster
from mvforecast.models.training_rows import require_rows, window_origins
from mvforecast.nn.covariates import Covariates
from mvforecast.nn.windows import mean_over
from mvforecast.seeding import seeded
from mvforecast.training.settings import TrainerSettings

log = logging.getLogger(__name__)

# The context is the fewest whole periods that hold SHORTEST_CONTEXT rows, cut at LONGEST_CONTEXT.
SHORTEST_CONTEXT, LONGEST_CONTEXT = 12, 96
# Training takes at most FEWEST_STEPS, and one more step for every CELLS_PER_STEP pairs of an origin and a series.
FEWEST_STEPS, CELLS_PER_STEP = 40, 8
# A panel narrower than the subset leaves room for up to this many times the windows in a batch.
LARGEST_BATCH_GROWTH = 4
# Series are sampled in groups of about this many values. A cell's features take the memory of FEATURE_SAMPLES of them.
SAMPLING_CELLS, FEATURE_SAMPLES = 500_000, 50


class AnalogSettings(ModelSettings):
    period: PositiveInt | None
    seasons: PositiveInt
    width: PositiveInt
    subset: PositiveInt
    draws: Annotated[int, Field(ge=3)]


class Analog(NeuralForecaster[AnalogNetwork]):
    """Learned corrections and noise around earlier seasons. It has no paper; `AnalogNetwork` gives its formula."""

    derived = ("shape",)
    reads_wall_clock = True
    takes_new_series = True

    def __init__(self, settings: Mapping[str, Any], schema: Schema) -> None:
        super().__init__(settings, schema)
        self.settings = AnalogSettings.parse(settings, "model")
        periods = [period for period in seasons(schema.freq) if 2 * period + schema.horizon <= schema.steps]
        self.dropped = [period for period in seasons(schema.freq) if period not in periods]
        period = self.settings.period or min(periods, default=1)
        analogs = max(1, min(self.settings.seasons, schema.steps // period + 1))
        cycle, remainder = divmod(max(periods, default=1), period)
        if remainder or cycle > analogs:
            cycle = 1
        context = min(period * math.ceil(SHORTEST_CONTEXT / period), LONGEST_CONTEXT)
        self.shape = (period, cycle, analogs, context)
        self.first_origin = max(2, period * cycle)
        require_rows(schema, self.first_origin + schema.horizon, self.settings.name, "data.horizon, model.period")

    @property
    def geometry(self) -> Geometry:
        return Geometry(*self.shape, self.schema.horizon)

    def check(self, training: TrainerSettings) -> None:
        if self.dropped and not self.settings.period:
            log.warning(
                "Dropped the season of %s steps: two of them and a horizon must fit in the %d rows before the"
                " test windows. A lower data.horizon or data.windows frees rows.",
                listed(self.dropped),
                self.schema.steps,
            )

    @cached_property
    def cycles(self) -> list[str]:
        """No calendar: a few weeks are too few to learn one from, and the analogs carry it."""
        return []

    def build(self) -> AnalogNetwork:
        covariates = Covariates(self.schema, self.cycles)
        nonnegative = torch.tensor(self.schema.nonnegative)
        return AnalogNetwork(self.geometry, covariates, nonnegative, self.settings.width, self.settings.draws)

    def objective(self, train: Panel, training: TrainerSettings) -> AugmentedWindows:
        network, data = self.network, TensorsWithMean(by_wall_clock(train), self.schema, self.cycles)
        network.typical.copy_(mean_over(data.values.abs(), data.observed, 0))
        data.add_mean(network.typical)
        origins = window_origins(train, self.schema, self.first_origin, training)
        growth = min(LARGEST_BATCH_GROWTH, max(1, self.settings.subset // self.schema.series))
        batch = training.batch_size * growth
        return AugmentedWindows(self.geometry, network, network.loss, data, origins, batch, self.settings.subset)

    def training_changes(self, training: TrainerSettings) -> dict[str, Any]:
        """A small panel gets few steps, or it would be learned by heart and its intervals would collapse."""
        origins = self.schema.steps - self.first_origin - self.schema.horizon + 1
        return {"max_steps": min(training.max_steps, FEWEST_STEPS + origins * self.schema.series // CELLS_PER_STEP)}

    def tensors(self, query: Query, reach: int) -> TensorsWithMean:
        data = TensorsWithMean.before(query, reach, self.schema, self.cycles)
        data.add_mean(self.network.typical.cpu())
        return data

    def draw(self, query: Query, samples: int, rng: np.random.Generator) -> np.ndarray:
        horizon = self.schema.horizon
        series_at_once = max(1, SAMPLING_CELLS // (max(samples, FEATURE_SAMPLES) * horizon))
        paths = np.empty((samples, horizon, self.schema.series), dtype=np.float32)
        with torch.no_grad(), seeded(self.device, int(rng.integers(2**32))):
            shared = draw_shared(1, samples, horizon, self.device)
            for group, window in enumerate(self.windows_by_series(query, series_at_once)):
                columns = slice(group * series_at_once, (group + 1) * series_at_once)
                drawn = self.network.eval().sample(window, shared).cpu().numpy()
                paths[..., columns] = _with_whole_counts(drawn, self.schema.counts[columns], rng)
        return paths

    def summary(self) -> dict[str, Any]:
        return {
            "period": self.geometry.period,
            "seasons": min(self.geometry.analogs, self.schema.steps // self.geometry.period),
        }


def _with_whole_counts(paths: np.ndarray, counts: Sequence[bool], rng: np.random.Generator) -> np.ndarray:
    """The series that are `counts`, rounded up or down at random so that their means stay.

    Rounding to the nearest would lose the mass below a half, which adds up over sparse series.
    """
    if not any(counts):
        return paths
    return np.where(counts, np.floor(paths + rng.random(paths.shape)), paths)
