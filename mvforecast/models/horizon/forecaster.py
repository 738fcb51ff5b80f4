"""A `HorizonNetwork` as a forecaster."""

from collections.abc import Callable, Mapping
from typing import Any

import torch
from torch import Tensor
from torch.autograd.graph import saved_tensors_hooks

from mvforecast.data.panel import Panel
from mvforecast.data.schema import Schema
from mvforecast.errors import InputError
from mvforecast.models.horizon.base import HorizonNetwork, HorizonShape, Past
from mvforecast.models.memory import batch_parts
from mvforecast.models.scaled import BYTES_OF_A_WEIGHT, FLOAT_BYTES, ScaledForecaster, WindowSettings
from mvforecast.models.training_rows import require_rows
from mvforecast.nn.covariates import Covariates, side_by_side
from mvforecast.nn.normalizers import Affine, Normalizer, Transform
from mvforecast.nn.objective import Loss, terms_of
from mvforecast.nn.scaled_network import ScaledNetwork
from mvforecast.nn.windows import PanelTensors, Window
from mvforecast.seeding import seeded
from mvforecast.training.settings import TrainerSettings


class WindowedNetwork(ScaledNetwork):
    """Stands between windows in the data's units and a `HorizonNetwork`, whose sampler never gets a target."""

    def __init__(
        self, schema: Schema, context: int, normalizer: Normalizer, covariates: Covariates, network: HorizonNetwork
    ) -> None:
        super().__init__(schema, context, normalizer)
        self.covariates, self.network = covariates, network

    def past(self, window: Window, transform: Transform) -> Past:
        values, observed = (self.span(each, -self.context, self.context) for each in (window.values, window.observed))
        inputs = list(zip(self.covariates(window), self.covariates.shared, strict=True))
        features = torch.cat([each[:, :, 0] for each, is_shared in inputs if is_shared], -1)
        own = [features[:, :, None, :0], *(each for each, is_shared in inputs if not is_shared)]
        return Past(transform.forward(values), observed, features, side_by_side(own, values.shape[-1]))

    def loss(self, window: Window) -> Loss:
        transform = self.transform(window)
        values, observed = (self.span(each, 0, self.horizon) for each in (window.values, window.observed))
        target = transform.forward(self.dequantized(values, window.columns))
        terms = terms_of(self.network.loss(self.past(window, transform), target, observed))
        if shaped := [name for name, term in terms.items() if not isinstance(term, Tensor) or term.ndim]:
            raise InputError(f"{type(self.network).__name__}.loss must give '{shaped[0]}' as a tensor of one number.")
        return terms

    def sample(self, window: Window, samples: int, quickly: bool = False) -> Tensor:
        transform = self.transform(window)
        paths = self.network.sample(self.past(window, transform), samples)
        shape = (len(window.values), samples, self.horizon, window.values.shape[-1])
        if paths.shape != shape:
            raise InputError(
                f"{type(self.network).__name__}.sample must give [batch, sample, step, series], which here is"
                f" {list(shape)}, and not {list(paths.shape)}."
            )
        return transform.inverse(paths.to(window.values.dtype).flatten(1, 2)).reshape(shape)

    def nll(self, window: Window) -> Tensor | None:
        transform = self.transform(window)
        if not (self.network.likelihood and isinstance(transform, Affine)):
            return None
        (target, of_scaling), observed = (
            self.exact_target(window, transform),
            self.span(window.observed, 0, self.horizon),
        )
        return (
            terms_of(self.network.loss(self.past(window, transform), target, observed))["loss"] * observed.sum()
            + of_scaling
        )


class WholeHorizon(ScaledForecaster[WindowedNetwork]):
    derived = ("context", "cycles", "window_bytes")
    # A user's class is passed in, and a built-in model states its own.
    network_class: type[HorizonNetwork]
    # Whether the network's sampler bounds its own memory, so that it is asked for all paths at once.
    portions_itself = False

    def __init__(
        self, settings: Mapping[str, Any], schema: Schema, network_class: type[HorizonNetwork] | None = None
    ) -> None:
        super().__init__(settings, schema)
        network_class = network_class or self.network_class
        if hasattr(network_class, "configure_optimizers"):
            raise InputError(f"{network_class.__name__}.configure_optimizers is never called. Use optimizer=NAME.")
        self.network_class, shared = network_class, WindowSettings.model_fields
        own = network_class.settings_class
        self.settings = WindowSettings.parse({key: settings[key] for key in settings if key in shared}, "model")
        keys = {key: value for key, value in settings.items() if key not in shared or key in own.model_fields}
        self.network_settings = own.parse_own(keys, "model")
        self.take_window_settings()
        self.reach = self.context
        self.window_bytes = FLOAT_BYTES * schema.series * (self.context + schema.horizon)
        require_rows(schema, self.reach + schema.horizon, self.settings.name, "data.horizon, model.context")

    def build(self) -> WindowedNetwork:
        schema, covariates = self.schema, Covariates(self.schema, self.cycles)
        shape = HorizonShape(
            self.context, schema.horizon, schema.series, covariates.shared_width, covariates.series_width
        )
        network = self.network_for(shape)
        return WindowedNetwork(schema, self.context, self.normalizer(), covariates, network)

    def network_for(self, shape: HorizonShape) -> HorizonNetwork:
        construct: Callable[..., HorizonNetwork] = self.network_class
        return construct(shape, self.network_settings)

    def loss_on(
        self, data: PanelTensors, train: Panel, training: TrainerSettings
    ) -> tuple[Callable[[Window], Loss], int]:
        # The backward pass takes about as much again as the forward pass keeps for it.
        one, two = (self._bytes_kept(data, windows) for windows in (1, 2))
        self.window_bytes = max(self.window_bytes, 2 * (two - one))
        what = f"Training model={self.settings.name} on {self.schema.series:,} series"
        weights = BYTES_OF_A_WEIGHT * (self.parameter_count() or 0)
        parts = batch_parts(training, training.batch_size, self.window_bytes, weights, what, "Lower model.context.")
        return self.network.loss, parts

    def _bytes_kept(self, data: PanelTensors, windows: int) -> int:
        """Measure what autograd keeps of a batch, so that a network's author need not estimate it."""
        network, sizes = self.network.train(), {}
        # Dropout stays on, since attention then keeps far more. Batch normalization must not learn from this.
        for module in network.modules():
            if getattr(module, "track_running_stats", False):
                module.eval()

        def keep(tensor: Tensor) -> Tensor:
            sizes[tensor.untyped_storage().data_ptr()] = tensor.untyped_storage().nbytes()
            return tensor.detach()

        window = data.gather(torch.full((windows,), self.reach), network.rows, network.steps)
        with torch.enable_grad(), seeded(torch.device("cpu")), saved_tensors_hooks(keep, lambda tensor: tensor):
            network.loss(window)
        network.eval()
        return sum(sizes.values())

    def path_bytes(self, device: torch.device) -> int:
        cells = self.schema.series * (self.context + self.schema.horizon)
        return FLOAT_BYTES * cells if self.portions_itself else self.window_bytes

    def summary(self) -> dict[str, Any]:
        return {"context": self.context, "calendar": self.cycles}
