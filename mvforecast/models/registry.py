"""From a preset's `kind`, or a user's `_target_`, to its class.

Checkpoints store a built-in model's kind, so its class is free to move.
"""

from collections.abc import Mapping
from importlib import import_module
from typing import Any

from mvforecast.data.schema import Schema
from mvforecast.errors import InputError, nearest
from mvforecast.models.base import Forecaster
from mvforecast.models.horizon.base import HorizonNetwork
from mvforecast.plugins import TARGET, outside_class

_KINDS = {
    "analog": ("analog.forecaster", "Analog"),
    "auto": ("auto.forecaster", "Auto"),
    "autoregressive": ("autoregressive.forecaster", "Autoregressive"),
    "best": ("best.forecaster", "Best"),
    "chronos": ("chronos.forecaster", "Chronos"),
    "constant": ("baselines.constant", "Constant"),
    "csdi": ("horizon.csdi", "Csdi"),
    "deepglo": ("baselines.deepglo", "DeepGlo"),
    "garch": ("baselines.garch", "Garch"),
    "kvae": ("state_space.kvae", "Kvae"),
    "nkf": ("state_space.nkf", "Nkf"),
    "mqcnn": ("baselines.mqcnn", "MqCnn"),
    "neuralforecast": ("adapters.neuralforecast", "NeuralForecastPoints"),
    "pretrained": ("pretrained.forecaster", "Pretrained"),
    "trmf": ("baselines.trmf", "Trmf"),
    "true_law": ("baselines.true_law", "TrueLaw"),
    "tsflow": ("horizon.tsflow", "Tsflow"),
    "var": ("baselines.var", "Var"),
    "var_lasso": ("baselines.var", "VarLasso"),
    "random_walk": ("naive", "RandomWalk"),
    "seasonal_ensemble": ("naive", "SeasonalEnsemble"),
}

# A change to what a kind, an encoder or an emission computes from the same settings raises its number here, from 1,
# so that sweeps and tables do not take earlier runs for its results.
REVISIONS = {
    "analog": 2, "autoregressive": 3, "best": 2, "chronos": 2, "deepglo": 2, "garch": 3, "kvae": 3, "mqcnn": 2,
    "nkf": 3, "seasonal_ensemble": 2, "trmf": 2, "var": 3, "var_lasso": 3,
}  # fmt: skip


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
    module, name = _KINDS[kind]
    return getattr(import_module(f"mvforecast.models.{module}"), name).class_for(settings)
