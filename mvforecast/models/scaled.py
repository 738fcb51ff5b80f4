"""The base of autoregressive and whole-horizon models, which cut, scale, validate and batch their windows alike."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import Annotated, Any, Generic, Literal, TypeVar

import numpy as np
import torch
from pydantic import Field, PositiveInt

from mvforecast.data.frequency import DAY, HOUR, is_business_daily, step_seconds
from mvforecast.data.panel import Panel
from mvforecast.data.split import Query
from mvforecast.models.memory import portions, sampling_bytes
from mvforecast.models.neural import NeuralForecaster
from mvforecast.models.training_rows import fitting_rows, window_origins
from mvforecast.nn.forecast_objective import ForecastObjective
from mvforecast.nn.normalizers import GaussianCopula, MeanScaler, Normalizer, StandardScaler
from mvforecast.nn.objective import Loss
from mvforecast.nn.scaled_network import ScaledNetwork
from mvforecast.nn.window_objective import WindowObjective
from mvforecast.nn.windows import PanelTensors, Window, stack
from mvforecast.seeding import seeded
from mvforecast.settings import Settings
from mvforecast.training.settings import Precision, TrainerSettings

Network = TypeVar("Network", bound=ScaledNetwork)

FLOAT_BYTES = 4
# Weights stand ten times in training: with their gradient, Adam's state, and the averaged and saved copies.
BYTES_OF_A_WEIGHT = 10 * FLOAT_BYTES
CONTEXT_HORIZONS = {"horizon": 1, "long": 3, "longer": 4}
# `longest` is so many horizons, or half of the rows that are left beside one horizon if that is less.
MOST_HORIZONS = 14


class WindowSettings(Settings):
    name: str
    normalizer: Literal["none", "mean", "standard", "copula"] = "mean"
    standardize: bool = True
    copula_length: Annotated[int, Field(ge=2)] = 100
    copula_tails: bool = False
    context: PositiveInt | Literal["horizon", "long", "longer", "longest"] = "horizon"
    calendar: bool = True
    stop_on: Literal["loss", "forecast"] = "loss"
    sampling_megabytes: PositiveInt | None = None


class ScaledForecaster(NeuralForecaster[Network], Generic[Network]):
    # The rows before an origin that a training window needs, and how many series it has if not all.
    reach: int
    subset: int | None = None
    # Whether windows may be sampled together.
    batches_windows = True
    # The `trainer.memory_gb` that sampling on a GPU keeps to.
    memory_gb: float | None = None

    def take_window_settings(self) -> None:
        """Set `context` and `cycles` from the settings and the data's shape."""
        horizon, freq, context = self.schema.horizon, self.schema.freq, self.settings.context
        hourly_or_daily = step_seconds(freq) in (HOUR, DAY) and not is_business_daily(freq)
        may_be_long = hourly_or_daily and fitting_rows(self.schema) >= 8 * horizon
        if context == "longest":
            context = max(1, min(MOST_HORIZONS * horizon, (fitting_rows(self.schema) - horizon) // 2))
        self.context: int = context if isinstance(context, int) else horizon * CONTEXT_HORIZONS[context] ** may_be_long
        self.divides_by_mean = self.settings.normalizer == "mean" and self.settings.standardize
        if not self.settings.calendar:
            self.cycles = []

    def normalizer(self) -> Normalizer:
        settings = self.settings
        if settings.normalizer == "mean":
            return MeanScaler(self.schema.series, self.context, settings.standardize)
        if settings.normalizer == "standard":
            return StandardScaler(self.schema.series)
        if settings.normalizer == "copula":
            return GaussianCopula(settings.copula_length, settings.copula_tails)
        return Normalizer()

    @abstractmethod
    def loss_on(
        self, data: PanelTensors, train: Panel, training: TrainerSettings
    ) -> tuple[Callable[[Window], Loss], int]:
        """Return the loss of a batch of the data's windows, and the number of parts in which a batch fits in memory."""

    @abstractmethod
    def path_bytes(self, device: torch.device) -> int:
        """Return about the memory that drawing one path takes."""

    def objective(self, train: Panel, training: TrainerSettings) -> WindowObjective:
        network = self.network
        data = PanelTensors(train, self.schema, self.cycles)
        origins = window_origins(train, self.schema, self.reach, training)
        if isinstance(network.normalizer, MeanScaler):
            network.normalizer.calibrate(data, origins.training, self.schema.horizon, network.dequantized)
        if isinstance(network.normalizer, StandardScaler):
            network.normalizer.calibrate(data, origins.validation.start)
        loss, parts = self.loss_on(data, train, training)
        arguments = network, loss, data, origins, training.batch_size, self.subset, parts
        if self.settings.stop_on == "forecast":
            paths = self._paths_at_once(training.device(), training.memory_gb)
            return ForecastObjective(*arguments, paths_at_once=paths)
        return WindowObjective(*arguments)

    def _paths_at_once(self, device: torch.device, memory_gb: float | None) -> int:
        return sampling_bytes(device, self.settings.sampling_megabytes, memory_gb) // self.path_bytes(device)

    def speed_up_sampling(self, training: TrainerSettings) -> None:
        self.memory_gb = training.memory_gb

    def precision(self, training: TrainerSettings) -> Precision:
        """Raw values overflow float16 and lose their small changes in bfloat16."""
        raw = training.precision == "auto" and not self.normalizer().standardize
        return "32-true" if raw else training.resolved_precision()

    def training_changes(self, training: TrainerSettings) -> dict[str, Any]:
        return {"precision": self.precision(training)}

    def draw_all(self, queries: Sequence[Query], samples: int, seed: int) -> Iterator[np.ndarray]:
        network = self.network.eval()
        rows = self._paths_at_once(self.device, self.memory_gb)
        together = rows // samples if self.batches_windows else 1
        waiting = iter(queries)
        for batch, size in enumerate(portions(len(queries), together)):
            window = stack([self.window(query) for query in islice(waiting, size)])
            with torch.no_grad(), seeded(self.device, seed, batch):
                paths = torch.cat([network.sample(window, count).cpu() for count in portions(samples, rows)], 1)
            yield from paths.numpy()

    def own_nll(self, query: Query, target: np.ndarray) -> float | None:
        with torch.no_grad(), seeded(self.device, 0):
            nll = self.network.eval().nll(self.window_with(query, target))
        return None if nll is None else nll.item()
