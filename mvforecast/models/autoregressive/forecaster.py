"""TimeGrad, the conditioned flows, GP-Copula, the Vec-LSTM family and DeepAR: one class, three parts."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import islice
from typing import Annotated, Any, Literal

import numpy as np
import torch
from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt

from mvforecast.data.frequency import (
    DAY,
    HOUR,
    WEEK,
    default_lags,
    is_business_daily,
    seasons,
    step_seconds,
)
from mvforecast.data.panel import Panel
from mvforecast.data.schema import Schema
from mvforecast.data.split import Query
from mvforecast.errors import InputError, listed
from mvforecast.models.autoregressive.emissions.base import Emission, Shape
from mvforecast.models.autoregressive.emissions.shared_error import SharedError
from mvforecast.models.autoregressive.forecast_objective import ForecastObjective
from mvforecast.models.autoregressive.location_scale import LocationScale, OwnPast
from mvforecast.models.autoregressive.network import AutoregressiveNetwork, Layout
from mvforecast.models.autoregressive.parts import EMISSIONS, ENCODERS, choose
from mvforecast.models.autoregressive.residual_network import ResidualNetwork
from mvforecast.models.autoregressive.seasonal import seasonal_features, seasonal_reach
from mvforecast.models.base import ModelSettings
from mvforecast.models.memory import batch_parts, portions
from mvforecast.models.neural import NeuralForecaster
from mvforecast.models.training_rows import fitting_rows, require_rows, usable_lags, warn_of_dropped, window_origins
from mvforecast.nn.covariates import Covariates
from mvforecast.nn.normalizers import GaussianCopula, MeanScaler, Normalizer
from mvforecast.nn.precision import AUTOCAST_TYPES, Speedups
from mvforecast.nn.window_objective import WindowObjective
from mvforecast.nn.windows import PanelTensors, stack
from mvforecast.seeding import seeded
from mvforecast.training.settings import Precision, TrainerSettings

FLOAT_BYTES = 4
CONTEXT_HORIZONS = {"horizon": 1, "long": 3, "longer": 4}


class AutoregressiveSettings(ModelSettings):
    encoder: dict[str, Any]
    emission: dict[str, Any]
    normalizer: Literal["none", "mean", "copula"]
    standardize: bool
    copula_length: Annotated[int, Field(ge=2)]
    context: PositiveInt | Literal["horizon", "long", "longer"]
    lags: Annotated[tuple[PositiveInt, ...], Field(min_length=1)] | None
    loss_on_context: bool
    sampling_megabytes: PositiveInt
    weekly_lag: bool = False
    copula_tails: bool = False
    stop_on: Literal["loss", "forecast"] = "loss"
    structural_zeros: bool = False
    pooled_inputs: bool = False
    shared_error: bool = False
    inflation: PositiveFloat = 1.0
    location_scale: NonNegativeInt = 0
    calendar: bool = True
    encoder_pace: PositiveFloat = 1.0


class Autoregressive(NeuralForecaster[AutoregressiveNetwork]):
    """p(x_1 … x_T) = ∏ p(x_t | h_t): a normalizer scales x, an encoder gives h_t, and an emission gives p."""

    has_parts = True
    derived = ("lags", "context", "cycles", "periods")

    def __init__(self, settings: Mapping[str, Any], schema: Schema) -> None:
        super().__init__(settings, schema)
        self.settings = AutoregressiveSettings.parse(settings, "model")
        self.encoder = choose(ENCODERS, self.settings.encoder, "encoder")
        self.emission = choose(EMISSIONS, self.settings.emission, "emission")
        self._refuse_mismatches()
        self.takes_new_series = self.encoder.cls.per_series
        self.subset = self.encoder.cls.subset_size(self.encoder.settings)
        self.context = self._context()
        if not self.settings.calendar:
            self.cycles = []
        self.wanted_lags = self._wanted_lags()
        self.lags = usable_lags(self.wanted_lags, schema, self.context + schema.horizon)
        reads_seasons = self.settings.structural_zeros or self.settings.location_scale
        self.periods = (seasons(schema.freq) or (1,)) if reads_seasons else ()
        self.reach = self.context + max(self.lags)
        require_rows(schema, self.reach + schema.horizon, self.settings.name, "data.horizon, model.context")

    def _refuse_mismatches(self) -> None:
        encoder, emission = self.encoder.name, self.emission.name
        if self.encoder.cls.per_series and not self.emission.cls.subsets:
            fitting = [name for name, cls in EMISSIONS.items() if cls.subsets]
            raise InputError(
                f"encoder={encoder} trains on subsets of the series, but emission={emission} needs them all."
                f" Use encoder=lstm, or one of these emissions: {listed(fitting)}."
            )
        for key in ("pooled_inputs", "shared_error", "location_scale"):
            if getattr(self.settings, key) and self.encoder.cls.per_series:
                raise InputError(f"model.{key} needs all series at once, unlike encoder={encoder}. Use encoder=lstm.")
        for key in ("shared_error", "location_scale"):
            if getattr(self.settings, key) and self.emission.cls.discrete:
                raise InputError(f"model.{key} leaves real residuals, but emission={emission} models raw counts.")
        if self.settings.inflation != 1 and not self.settings.shared_error:
            raise InputError(
                "model.inflation widens the shared error. Set model.shared_error=true or model.inflation=1."
            )
        if self.settings.location_scale and not (self.settings.normalizer == "mean" and self.settings.standardize):
            raise InputError("model.location_scale needs model.normalizer=mean and model.standardize=true.")
        if self.settings.loss_on_context and not self.encoder.cls.causal_context:
            raise InputError(f"encoder={encoder} reads its context all at once. Set model.loss_on_context=false.")
        if self.emission.cls.discrete and self.settings.normalizer == "copula":
            raise InputError(f"emission={emission} models raw counts, not a copula. Set model.normalizer=mean.")
        if self.emission.cls.discrete and not all(self.schema.counts):
            others = [name for name, counts in zip(self.schema.names, self.schema.counts, strict=True) if not counts]
            raise InputError(f"emission={emission} needs counts, unlike {listed(others)}. Use emission=student_t.")

    def _wanted_lags(self) -> tuple[int, ...]:
        lags, step = self.settings.lags or default_lags(self.schema.freq), step_seconds(self.schema.freq)
        if self.settings.location_scale:
            lags = (1, *lags)
        return (*lags, round(WEEK / step)) if self.settings.weekly_lag and step < HOUR else lags

    def _context(self) -> int:
        horizon, freq = self.schema.horizon, self.schema.freq
        if isinstance(self.settings.context, int):
            return self.settings.context
        hourly_or_daily = step_seconds(freq) in (HOUR, DAY) and not is_business_daily(freq)
        enough_rows = fitting_rows(self.schema) >= 8 * horizon
        return CONTEXT_HORIZONS[self.settings.context] * horizon if hourly_or_daily and enough_rows else horizon

    def check(self, training: TrainerSettings) -> None:
        warn_of_dropped(self.wanted_lags, self.lags, self.schema)
        self._batch_parts(training, gaps=False)

    def _batch_parts(self, training: TrainerSettings, gaps: bool) -> int:
        series = min(self.schema.series, self.subset or self.schema.series)
        steps = self.schema.horizon
        if self.settings.loss_on_context or self.encoder.cls.per_series:
            steps += self.context
        # Weights stand ten times: with their gradient, Adam's state, and the averaged and saved copies.
        weight_bytes = 10 * FLOAT_BYTES * self._weight_count()
        device, factor = training.device(), 1.0
        if device.type != "cpu":
            factor = self.emission.cls.gpu_memory_factor(self._precision(training) != "32-true", gaps)
        return batch_parts(
            training,
            training.batch_size,
            steps * self._row_bytes(series, device, training=True, emission_factor=factor),
            weight_bytes,
            f"Training model={self.settings.name} on {self.schema.series:,} series",
            "Use a model that trains on subsets of the series, such as gp_copula.",
        )

    def _weight_count(self) -> int:
        """Counted without allocating the weights, unless a user's part needs real values to be built."""
        try:
            with torch.device("meta"):
                network = self.build()
        except (RuntimeError, TypeError):
            with seeded(torch.device("cpu")):
                network = self.build()
        return sum(parameter.numel() for parameter in network.parameters())

    def _row_bytes(self, series: int, device: torch.device, training: bool, emission_factor: float = 1) -> int:
        """About the memory that one step of one window takes in the network."""
        floats = 16 + 2 * len(self.lags)
        floats += 20 * len(self.periods)
        if self.settings.location_scale:
            floats += 8 * sum(self._cell_widths()) + 6 * self.settings.location_scale
        floats += self.encoder.cls.floats_per_series(self.encoder.settings)
        emission_floats = self.emission.cls.floats_per_series(self.emission.settings, series, device, training)
        floats += round(emission_factor * emission_floats)
        if not training:
            floats += 2 * self.schema.horizon  # The path so far, in the data's units and normalized.
        return FLOAT_BYTES * series * floats

    def _normalizer(self) -> Normalizer:
        settings = self.settings
        if settings.normalizer == "mean":
            return MeanScaler(self.schema.series, self.context, settings.standardize)
        if settings.normalizer == "copula":
            return GaussianCopula(settings.copula_length, settings.copula_tails)
        return Normalizer()

    def _cell_widths(self) -> tuple[int, int]:
        return OwnPast.widths(len(self.lags), profiles=2 * len(self.periods))

    def build(self) -> AutoregressiveNetwork:
        schema, settings = self.schema, self.settings
        normalizer = self._normalizer()
        covariates = Covariates(schema, self.cycles, self.encoder.cls.embedding_size(self.encoder.settings))
        corrections, cell_features = self._cell_widths()
        features_of_a_series = (cell_features if settings.location_scale else len(self.lags)) + covariates.series_width
        series_read_together = 1 if self.encoder.cls.per_series or settings.pooled_inputs else schema.series
        encoder = self.encoder.build(features_of_a_series * series_read_together + covariates.shared_width)
        emission = self._emission(Shape(encoder.width, schema.series, encoder.per_series, normalizer.standardize))
        layout = Layout(self.lags, self.context, self.periods, settings.pooled_inputs, settings.structural_zeros)
        parts = schema, layout, normalizer, covariates, encoder, emission
        if not settings.location_scale:
            return AutoregressiveNetwork(*parts)
        head = LocationScale(corrections, cell_features + covariates.width, encoder.width, settings.location_scale)
        return ResidualNetwork(*parts, location_scale=head)

    def _emission(self, shape: Shape) -> Emission:
        if not self.settings.shared_error:
            return self.emission.build(shape)
        rest = self.emission.build(shape._replace(width=shape.width + 1))
        return SharedError(shape.width, rest, self.settings.inflation)

    def objective(self, train: Panel, training: TrainerSettings) -> WindowObjective:
        network = self.network
        data = PanelTensors(train, self.schema, self.cycles)
        origins = window_origins(train, self.schema, self.reach, training)
        if isinstance(network.normalizer, MeanScaler):
            network.normalizer.calibrate(data, origins.training, self.schema.horizon, network.dequantized)
        if self.periods:
            data.add_known(seasonal_features(train, self.periods))
        first = -self.context if self.settings.loss_on_context else 0
        loss = partial(network.loss, first=first, complete=data.complete)
        batches = self._batch_parts(training, gaps=not data.complete or self.settings.structural_zeros)
        parts = network, loss, data, origins, training.batch_size, self.subset, batches
        if self.settings.stop_on == "forecast":
            objective: WindowObjective = ForecastObjective(*parts, paths_at_once=self._paths_at_once(training.device()))
        else:
            objective = WindowObjective(*parts)
        objective.paces = {"network.encoder.": self.settings.encoder_pace}
        return objective

    def tensors(self, query: Query, reach: int) -> PanelTensors:
        data = super().tensors(query, reach)
        if self.periods:
            earlier = min(seasonal_reach(self.periods), max(len(query.history) - reach, 0))
            data.add_known(seasonal_features(query.tail(earlier + reach), self.periods, first=earlier))
        return data

    def _paths_at_once(self, device: torch.device) -> int:
        return self.settings.sampling_megabytes * 10**6 // self._row_bytes(self.schema.series, device, training=False)

    def _precision(self, training: TrainerSettings) -> Precision:
        """Raw values overflow float16 and lose their small changes in bfloat16."""
        raw = training.precision == "auto" and not self._normalizer().standardize
        return "32-true" if raw else training.resolved_precision()

    def training_changes(self, training: TrainerSettings) -> dict[str, Any]:
        return {"precision": self._precision(training)}

    def speed_up_sampling(self, training: TrainerSettings) -> None:
        self.network.emission.speedups = Speedups(AUTOCAST_TYPES.get(self._precision(training)), training.compile)

    def summary(self) -> dict[str, Any]:
        return {"lags": list(self.lags), "context": self.context, "calendar": self.cycles}

    def draw_all(self, queries: Sequence[Query], samples: int, seed: int) -> Iterator[np.ndarray]:
        network = self.network.eval()
        rows = self._paths_at_once(self.device)
        together = rows // samples if self.emission.cls.batches_windows else 1
        waiting = iter(queries)
        for batch, size in enumerate(portions(len(queries), together)):
            window = stack([self.window(query) for query in islice(waiting, size)])
            with torch.no_grad(), seeded(self.device, seed, batch):
                paths = torch.cat([network.sample(window, count).cpu() for count in portions(samples, rows)], 1)
            yield from paths.numpy()
