"""From a preset's `kind`, or a user's `_target_`, to its class.

Checkpoints store a built-in model's kind, so its class is free to move.
"""

from collections.abc import Mapping
from pkgutil import resolve_name
from typing import Any

from mvforecast.data.schema import Schema
from mvforecast.errors import InputError, nearest
from mvforecast.models.base import Forecaster
from mvforecast.models.horizon.base import HorizonNetwork
from mvforecast.plugins import TARGET, outside_class

_KINDS = {
    "analog": "models.analog.forecaster:Analog",
    "auto": "planner.models.pool.forecaster:Pool",
    "autoregressive": "models.autoregressive.forecaster:Autoregressive",
    "best": "planner.models.pool.forecaster:Pool",
    "chronos": "planner.models.chronos:Chronos",
    "constant": "models.baselines.constant:Constant",
    "csdi": "models.horizon.csdi:Csdi",
    "deepglo": "models.baselines.deepglo:DeepGlo",
    "garch": "models.baselines.garch:Garch",
    "kvae": "models.state_space.kvae:Kvae",
    "nkf": "models.state_space.nkf:Nkf",
    "mqcnn": "models.baselines.mqcnn:MqCnn",
    "neuralforecast": "models.adapters.neuralforecast:NeuralForecastPoints",
    "pretrained": "planner.models.pretrained.forecaster:Pretrained",
    "trmf": "models.baselines.trmf:Trmf",
    "true_law": "models.baselines.true_law:TrueLaw",
    "tsflow": "models.horizon.tsflow:Tsflow",
    "var": "models.baselines.var:Var",
    "var_lasso": "models.baselines.var:VarLasso",
    "random_walk": "models.naive:RandomWalk",
    "seasonal_ensemble": "models.naive:SeasonalEnsemble",
}
_JOINED_NEURALFORECAST = "planner.models.neuralforecast_paths:NeuralForecastPaths"

# A change to what a kind, an encoder or an emission computes from the same settings raises its number here, from 1,
# so that sweeps and tables do not take earlier runs for its results.
REVISIONS = {
    "analog": 2, "auto": 4, "autoregressive": 3, "best": 5, "chronos": 4, "deepglo": 2, "garch": 3, "kvae": 3,
    "mqcnn": 2, "nkf": 3, "pretrained": 4, "seasonal_ensemble": 2, "trmf": 2, "var": 3, "var_lasso": 3,
}  # fmt: skip


def frozen_class(kind: str) -> type[Forecaster]:
    """Return the class that forecasts with what a stored run of that kind holds and today's class has no place for."""
    name = "FrozenPretrained" if kind == "pretrained" else "FrozenPool"
    return resolve_name(f"mvforecast.planner.models.frozen.forecasters:{name}")


def build_model(settings: Mapping[str, Any], schema: Schema) -> Forecaster:
    """`settings` is the `model` section, with the `encoder` and `emission` sections inside it if it has any."""
    cls: type[Any] = model_class(settings)
    for part in ("encoder", "emission"):
        if part in settings and not getattr(cls, "has_parts", False):
            raise InputError(
                f"model={settings.get('name')} has no {part}. Leave out {part}=..., or use model=timegrad."
            )
    if issubclass(cls, HorizonNetwork):
        from mvforecast.models.horizon.forecaster import WholeHorizon

        return WholeHorizon(settings, schema, cls)
    return cls(settings, schema)


def model_class(settings: Mapping[str, Any]) -> type[Forecaster | HorizonNetwork]:
    if TARGET in settings:
        return outside_class(settings, "model", Forecaster, HorizonNetwork)
    if "kind" not in settings:
        raise InputError(
            f"model={settings.get('name')} names no class. Add {TARGET}: module.Class to its file, or if that has"
            " sections such as model: and trainer:, start it with `# @package _global_`."
        )
    kind = str(settings["kind"])
    if kind not in _KINDS:
        raise InputError(f"model.kind={kind} is not valid. {nearest(kind, _KINDS)}")
    is_joined = kind == "neuralforecast" and settings.get("loss") == "quantiles"
    return resolve_name(f"mvforecast.{_JOINED_NEURALFORECAST if is_joined else _KINDS[kind]}")
