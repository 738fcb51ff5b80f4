"""neuralforecast's networks (https://github.com/Nixtla/neuralforecast) as whole-horizon networks.

Only their modules are used. Windows, training and the checkpoint are ours, so a stored run holds only tensors.
"""

import inspect
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib import import_module
from importlib.util import find_spec
from typing import Any, ClassVar, Literal, cast
from unittest.mock import patch

import numpy as np
import torch
from torch import Tensor

from mvforecast.data.schema import Schema
from mvforecast.data.split import Query
from mvforecast.errors import InputError, as_sentence, nearest
from mvforecast.evaluation.quantiles import LEVELS
from mvforecast.models.base import Output
from mvforecast.models.horizon.base import HorizonNetwork, HorizonShape, Past
from mvforecast.models.horizon.forecaster import WholeHorizon
from mvforecast.nn.covariates import side_by_side
from mvforecast.nn.windows import filled_by_phase
from mvforecast.seeding import seeded
from mvforecast.settings import Settings
from mvforecast.stopwatch import not_timed
from mvforecast.training.settings import TrainerSettings

REFUSED = {
    "HINT": "it wraps another model to reconcile it. Use totals.levels",
    "TimeLLM": "it downloads a language model, which a stored run must not make you do",
    "DeepAR": "it forecasts step by step. Use model=deepar",
}
# The arguments that all their models share are for their own windows and trainer, except for these.
SHARED_AND_USED = ("scaler_type",)


class NeuralForecastSettings(Settings):
    architecture: str
    arguments: dict[str, Any]
    loss: Literal["mse", "mae", "quantiles"]


def architecture_of(settings: NeuralForecastSettings) -> Any:
    """Return the library's class, after refusing any argument that it would ignore."""
    if not find_spec("neuralforecast"):
        raise InputError("This model needs an extra. Install it with: pip install 'mvforecast[neuralforecast]'")
    with not_timed():
        models, name = import_module("neuralforecast.models"), settings.architecture
    if name not in models.__all__:
        raise InputError(f"model.architecture={name} is not in neuralforecast. {nearest(name, models.__all__)}")
    if name in REFUSED:
        raise InputError(f"model.architecture={name} cannot be run here, because {REFUSED[name]}.")
    cls = getattr(models, name)
    shared = inspect.signature(import_module("neuralforecast.common._base_model").BaseModel.__init__).parameters
    own = [key for key in inspect.signature(cls.__init__).parameters if key not in shared or key in SHARED_AND_USED]
    for key in sorted(settings.arguments.keys() - own):
        if key in shared:
            raise InputError(f"model.arguments.{key} is not used here. Set trainer.*, model.context or model.loss.")
        raise InputError(f"{name} has no argument '{key}'. {nearest(key, own)}")
    if settings.arguments.get("recurrent"):
        raise InputError("model.arguments.recurrent cannot be run here. Use an autoregressive model, such as deepar.")
    return cls


@contextmanager
def _own_seeding() -> Iterator[None]:
    """Their constructor would seed every generator, and FEDformer draws modes from numpy's that it does not store."""
    before = np.random.get_state()
    np.random.seed(0)
    try:
        with patch("pytorch_lightning.seed_everything"):
            yield
    finally:
        np.random.set_state(before)


class AdaptedModule(HorizonNetwork):
    """A model of one series at a time gets each series of a window as an item of its batch."""

    settings_class = NeuralForecastSettings
    levels: Tensor

    def __init__(self, shape: HorizonShape, settings: NeuralForecastSettings) -> None:
        super().__init__()
        cls, losses = architecture_of(settings), import_module("neuralforecast.losses.pytorch")
        self.shape, self.loss_name = shape, settings.loss
        self.register_buffer("levels", torch.tensor(LEVELS, dtype=torch.float32)[:, None, None], persistent=False)
        # Their loss only sets the width of the last layer.
        loss = losses.MQLoss(quantiles=LEVELS.tolist()) if settings.loss == "quantiles" else losses.MSE()
        ours = {"h": shape.horizon, "input_size": shape.context, "loss": loss, "valid_loss": loss}
        if cls.MULTIVARIATE:
            ours["n_series"] = shape.series
        self.reads_features = bool(cls.EXOGENOUS_FUTR and shape.features + shape.series_features)
        if self.reads_features:
            ours["futr_exog_list"] = [str(number) for number in range(shape.features + shape.series_features)]
        try:
            with _own_seeding():
                self.module = cls(**ours, **settings.arguments)
        except Exception as error:  # They refuse with a bare Exception.
            raise InputError(f"neuralforecast refuses this {settings.architecture}: {as_sentence(error)}") from None

    def forward(self, past: Past) -> Tensor:
        """Return the point or the quantiles, [batch, draw, step, series]."""
        batch, _, series = past.values.shape
        values, mask, features = past.values, past.observed.to(past.values.dtype), None
        # Most of their models ignore the mask, and would take the rows before a series' start for zeros.
        has_begun = past.observed.cumsum(1) > 0
        values = filled_by_phase(values.mT, has_begun.mT).mT
        if self.reads_features:
            features = side_by_side([past.features[:, :, None], past.series_features], series)
            features = (
                features.permute(0, 3, 1, 2) if self.module.MULTIVARIATE else features.transpose(1, 2).flatten(0, 1)
            )
        if not self.module.MULTIVARIATE:
            values, mask = values.mT.flatten(0, 1)[..., None], mask.mT.flatten(0, 1)[..., None]
        # Their scalers need an observed value, and the last row always holds the last one seen.
        mask = torch.cat([mask[:, :-1], torch.ones_like(mask[:, -1:])], 1)
        scaler = self.module.scaler
        inputs = {"insample_y": scaler.transform(values[:, :, None], mask[:, :, None])[:, :, 0], "insample_mask": mask}
        output = self.module(inputs | {"futr_exog": features, "hist_exog": None, "stat_exog": None})
        output = scaler.inverse_transform(output.reshape(len(values), self.shape.horizon, -1, values.shape[-1]))
        scaler.x_shift = scaler.x_scale = (
            None  # They would keep the graph alive, and stop the module from being copied.
        )
        if self.module.MULTIVARIATE:
            return output.transpose(1, 2)
        return output[..., 0].unflatten(0, (batch, series)).permute(0, 3, 2, 1)

    def loss(self, past: Past, target: Tensor, observed: Tensor) -> Tensor:
        error = target[:, None] - self(past)
        if self.loss_name == "quantiles":
            return self.mean_over_observed(2 * (error * (self.levels - (error < 0).float())).mean(1), observed)
        return self.mean_over_observed(error[:, 0].square() if self.loss_name == "mse" else error[:, 0].abs(), observed)

    def sample(self, past: Past, samples: int) -> Tensor:
        return self(past).expand(-1, samples, -1, -1)


class NeuralForecastPoints(WholeHorizon):
    network_class = AdaptedModule
    output: ClassVar[Output] = "point"

    def __init__(self, settings: Mapping[str, Any], schema: Schema) -> None:
        super().__init__(settings, schema)
        self.uses_covariates = architecture_of(cast(NeuralForecastSettings, self.network_settings)).EXOGENOUS_FUTR

    def check(self, training: TrainerSettings) -> None:
        """The library finds fault with some sizes only once it runs."""
        rows = self.context + self.schema.horizon
        with seeded(torch.device("cpu")), torch.no_grad():
            network = self.build().network.eval()
            shape = cast(AdaptedModule, network).shape
            values = torch.randn(2, self.context, shape.series)
            features = torch.zeros(2, rows, shape.features), torch.zeros(2, rows, shape.series, shape.series_features)
            try:
                network(Past(values, torch.ones_like(values, dtype=torch.bool), *features))
            except (RuntimeError, ValueError, IndexError, TypeError) as error:
                raise InputError(
                    f"model={self.settings.name} fails in neuralforecast on a context of {self.context} and a horizon"
                    f" of {shape.horizon}: {as_sentence(error)} Change model.context or model.arguments."
                ) from None

    def draw_all(self, queries: Sequence[Query], samples: int, seed: int) -> Iterator[np.ndarray]:
        return super().draw_all(queries, 1, seed)


class NeuralForecastQuantiles(NeuralForecastPoints):
    output = "quantiles"

    def __init__(self, settings: Mapping[str, Any], schema: Schema) -> None:
        super().__init__(settings, schema)
        if self.settings.stop_on == "forecast":
            raise InputError("model.loss=quantiles is a score of the forecast already. Set model.stop_on=loss.")

    def draw_all(self, queries: Sequence[Query], samples: int, seed: int) -> Iterator[np.ndarray]:
        for query in queries:
            with torch.no_grad(), seeded(self.device, seed):
                quantiles = self.network.eval().sample(self.window(query), len(LEVELS))
            yield quantiles[0].cpu().numpy()
