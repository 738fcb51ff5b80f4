"""TimeGrad, the conditioned flows, GP-Copula, the Vec-LSTM family and DeepAR: one class, three parts."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Annotated, Any

import torch
from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt

from mvforecast.data.frequency import (
    HOUR,
    WEEK,
    default_lags,
    seasons,
    step_seconds,
)
from mvforecast.data.panel import Panel
from mvforecast.data.schema import Schema
from mvforecast.data.split import Query
from mvforecast.errors import InputError, listed
from mvforecast.models.autoregressive.emissions.base import Emission, Shape
from mvforecast.models.autoregressive.emissions.shared_error import SharedError
from mvforecast.models.autoregressive.location_scale import LocationScale, OwnPast
from mvforecast.models.autoregressive.network import AutoregressiveNetwork, Layout
from mvforecast.models.autoregressive.parts import EMISSIONS, ENCODERS, choose
from mvforecast.models.autoregressive.residual_network import ResidualNetwork
from mvforecast.models.awkward import with_history_of
from mvforecast.models.memory import batch_parts
from mvforecast.models.scaled import BYTES_OF_A_WEIGHT, FLOAT_BYTES, ScaledForecaster, WindowSettings
from mvforecast.models.seasonal import seasonal_features, seasonal_reach
from mvforecast.models.training_rows import require_rows, usable_lags, warn_of_dropped
from mvforecast.nn.covariates import Covariates
from mvforecast.nn.objective import Loss
from mvforecast.nn.precision import AUTOCAST_TYPES, Speedups
from mvforecast.nn.window_objective import WindowObjective
from mvforecast.nn.windows import PanelTensors, Window
from mvforecast.seeding import seeded
from mvforecast.training.settings import TrainerSettings


class AutoregressiveSettings(WindowSettings):
    kind: str
    encoder: dict[str, Any]
    emission: dict[str, Any]
    lags: Annotated[tuple[PositiveInt, ...], Field(min_length=1)] | None
    loss_on_context: bool
    weekly_lag: bool = False
    structural_zeros: bool = False
    pooled_inputs: bool = False
    log_scale: bool = False
    shared_error: bool = False
    inflation: PositiveFloat = 1.0
    location_scale: NonNegativeInt = 0
    encoder_pace: PositiveFloat = 1.0


class Autoregressive(ScaledForecaster[AutoregressiveNetwork]):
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
        self.batches_windows = self.emission.cls.batches_windows
        self.take_window_settings()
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
        if self.settings.log_scale and self.settings.normalizer != "mean":
            raise InputError("model.log_scale is that of model.normalizer=mean. Set model.log_scale=false.")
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

    def check(self, training: TrainerSettings) -> None:
        warn_of_dropped(self.wanted_lags, self.lags, self.schema)
        self._batch_parts(training, gaps=False)

    def _batch_parts(self, training: TrainerSettings, gaps: bool) -> int:
        series = min(self.schema.series, self.subset or self.schema.series)
        steps = self.schema.horizon
        if self.settings.loss_on_context or self.encoder.cls.per_series:
            steps += self.context
        weight_bytes = BYTES_OF_A_WEIGHT * self._weight_count()
        device, factor = training.device(), 1.0
        if device.type != "cpu":
            factor = self.emission.cls.gpu_memory_factor(self.precision(training) != "32-true", gaps)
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

    def _cell_widths(self) -> tuple[int, int]:
        return OwnPast.widths(len(self.lags), profiles=2 * len(self.periods))

    def build(self) -> AutoregressiveNetwork:
        schema, settings = self.schema, self.settings
        normalizer = self.normalizer()
        covariates = Covariates(schema, self.cycles, self.encoder.cls.embedding_size(self.encoder.settings))
        corrections, cell_features = self._cell_widths()
        features_of_a_series = (cell_features if settings.location_scale else len(self.lags)) + covariates.series_width
        features_of_a_series += settings.log_scale
        series_read_together = 1 if self.encoder.cls.per_series or settings.pooled_inputs else schema.series
        encoder = self.encoder.build(features_of_a_series * series_read_together + covariates.shared_width)
        emission = self._emission(Shape(encoder.width, schema.series, encoder.per_series, normalizer.standardize))
        switches = settings.pooled_inputs, settings.structural_zeros, settings.log_scale
        layout = Layout(self.lags, self.context, self.periods, *switches)
        parts = schema, layout, normalizer, covariates, encoder, emission
        if not settings.location_scale:
            return AutoregressiveNetwork(*parts)
        head = LocationScale(
            corrections, cell_features + covariates.width + settings.log_scale, encoder.width, settings.location_scale
        )
        return ResidualNetwork(*parts, location_scale=head)

    def _emission(self, shape: Shape) -> Emission:
        if not self.settings.shared_error:
            return self.emission.build(shape)
        rest = self.emission.build(shape._replace(width=shape.width + 1))
        return SharedError(shape.width, rest, self.settings.inflation)

    def loss_on(
        self, data: PanelTensors, train: Panel, training: TrainerSettings
    ) -> tuple[Callable[[Window], Loss], int]:
        if self.periods:
            data.add_known(seasonal_features(train, self.periods))
        first = -self.context if self.settings.loss_on_context else 0
        loss = partial(self.network.loss, first=first, complete=data.complete)
        return loss, self._batch_parts(training, gaps=not data.complete or self.settings.structural_zeros)

    def objective(self, train: Panel, training: TrainerSettings) -> WindowObjective:
        objective = super().objective(train, training)
        objective.paces = {"network.encoder.": self.settings.encoder_pace}
        return objective

    def tensors(self, query: Query, reach: int) -> PanelTensors:
        made_up = max(0, reach - len(query.history))
        data = super().tensors(with_history_of(query, reach), reach)
        data.observed[:made_up] = False
        if self.periods:
            earlier = min(seasonal_reach(self.periods), max(len(query.history) - reach, 0))
            data.add_known(seasonal_features(query.tail(earlier + reach), self.periods, first=earlier))
        return data

    def path_bytes(self, device: torch.device) -> int:
        return self._row_bytes(self.schema.series, device, training=False)

    def speed_up_sampling(self, training: TrainerSettings) -> None:
        super().speed_up_sampling(training)
        self.network.emission.speedups = Speedups(AUTOCAST_TYPES.get(self.precision(training)), training.compile)

    def summary(self) -> dict[str, Any]:
        return {"lags": list(self.lags), "context": self.context, "calendar": self.cycles}
