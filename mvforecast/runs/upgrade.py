"""What earlier releases stored, turned into today's form as it is opened: a config, a checkpoint and `progress/`.

What cannot be converted is frozen in `planner/models/frozen/`.
"""

from copy import deepcopy
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mvforecast.disk import read_tensors
from mvforecast.errors import InputError

if TYPE_CHECKING:
    from torch import Tensor

    from mvforecast.training.progress import Progress
    from mvforecast.training.settings import TrainerSettings

_LATER_KEYS: dict[str, dict[str, Any]] = {
    "data": {"past_covariates": [], "holidays": None, "absent": "missing"}
    | {"end": None, "calendar": "regular", "partial": "keep", "copies": "keep"}
    | {"codes": "keep", "coarse": "keep"},
    "eval": {"quantiles": None, "refit_every": None, "constrain": True, "context": None},
    "totals": {"by": [], "levels": [], "over": None},
}
_LATER_MODEL_KEYS: dict[str, dict[str, Any]] = {
    "auto": {"fine_tune_steps": 200},
    "chronos": {"bfloat16": False},
    "best": {"fine_tune_steps": 200, "bfloat16": False},
}
DEFAULT_OPTIMIZER = {"name": "adam", "betas": [0.9, 0.999], "eps": 1e-8}
# Until `data.codes` came, `auto` meant these.
_EARLIER_AUTO = {"partial": "dates", "sums": "exact"}


def upgraded(stored: dict[str, Any]) -> dict[str, Any]:
    """Return the config with each key that came later at the value under which the run was made."""
    config = deepcopy(stored)
    if (data := config["data"]).get("kind") == "file" and "codes" not in data:
        data |= {key: value for key, value in _EARLIER_AUTO.items() if data.get(key) == "auto"}
    for section, defaults in deepcopy(_LATER_KEYS).items():
        if section != "data" or config["data"].get("kind") == "file":
            given = config.get(section) or {}
            config[section] = given | defaults | given
    config["model"] = _upgraded_model(config["model"])
    config.setdefault("optimizer", deepcopy(DEFAULT_OPTIMIZER))
    if "domain" in config["data"]:
        config["data"] |= {"lower": None, "upper": None, "stride": None, "ranges": None} | config["data"]
    return config


def _upgraded_model(section: dict[str, Any]) -> dict[str, Any]:
    return section | _LATER_MODEL_KEYS.get(str(section.get("kind")), {}) | section


def upgraded_checkpoint(content: dict[str, Any]) -> tuple[dict[str, Any], bool]:
    """Return the content in today's format, and whether it holds anything that only a frozen class can read."""
    if content["format"] > 2:
        return content, False
    return _from_format_2(content) if content["format"] == 2 else _from_format_1(content)


def _from_format_2(content: dict[str, Any]) -> tuple[dict[str, Any], bool]:
    """With steps of under a day, `pretrained` and its pools read the unusual stretches that today's leave out."""
    from mvforecast.data.frequency import DAY, step_seconds

    kind, state = content["settings"].get("kind"), content["state"]
    if kind not in ("pretrained", "auto", "best") or step_seconds(content["schema"]["freq"]) >= DAY:
        return content, False
    if of_network := state if kind == "pretrained" else state["learned"]["members"].get("pretrained"):
        of_network["frozen"] = {"skips wild rows": True}
    return content, True


def _from_format_1(content: dict[str, Any]) -> tuple[dict[str, Any], bool]:
    kind, state = content["settings"].get("kind"), content["state"]
    method = "sums" if content["schema"].get("population") else "errors"
    if kind in ("auto", "best"):
        learned = state["learned"]
        members = learned["members"] | ({"chronos": learned["chronos"]} if kind == "best" else {})
        members = {name: _upgraded_state(name, each, method) for name, each in members.items()}
        weights = {"chronos": learned["weight"]} if kind == "best" else {}
        learned = {
            "shares": learned["shares"],
            "weights": weights,
            "members": members,
            "drivers": learned.get("drivers"),
        }
        state, is_frozen = state | {"learned": learned}, True
    else:
        state = _upgraded_state(kind, state, method)
        is_frozen = "frozen" in state
    return content | {"settings": _upgraded_model(content["settings"]), "state": state}, is_frozen


def _upgraded_state(kind: str | None, state: dict[str, Any], method: str) -> dict[str, Any]:
    state = {"awkward": {}} | state
    if kind == "pretrained":
        state = _upgraded_pretrained(state)
    if "joiner" in state:
        state = {"drivers": None, "estimates": {}} | state | {"joiner": state["joiner"] | {"method": method}}
    return state


def _upgraded_pretrained(state: dict[str, Any]) -> dict[str, Any]:
    """Its state used to hold the pipeline's parts too."""
    learned = state["learned"]
    frozen = {name: learned[name] for name in ("spread", "effects") if learned.get(name)}
    if not learned.get("finds_level_shifts"):
        frozen["without level shifts"] = True
    estimates = {"Gaussian process": dict(learned.get("process") or {}), "lag network": learned.get("lag_network")}
    if (process := estimates["Gaussian process"]) and not process.pop("averages_bands", False):
        frozen["median process"] = True
    parts = {
        "learned": {"sizes": learned["sizes"]}
        | {name: learned.get(name) and widened(learned[name]) for name in ("weights", "aggregates_weights")},
        "joiner": learned.get("joiner", {}),
        "drivers": learned.get("drivers"),
        "estimates": {name: each for name, each in estimates.items() if each},
    }
    # Even with no part of its own, it is frozen: it reads the unusual rows that today's model leaves out.
    return state | parts | {"frozen": frozen}


# The logit that gives an alternative no weight.
_NEVER = -30.0
# What the pretrained network has gained, as: the weight, its axis, the old position, how many entries and their value.
_NEW_ENTRIES = (
    ("read_series.0.weight", 1, 192, 17, 0.0),
    *(("read_step.weight", 1, at, count, 0.0) for at, count in ((52, 4), (37, 3), (21, 5))),
    *(("head.weight", 0, at, count, 0.0) for at, count in ((115, 5), (93, 7), (35, 6))),
    *(("head.bias", 0, *entries) for entries in ((115, 5, 0.0), (93, 7, _NEVER), (35, 6, _NEVER))),
)


def widened(stored: dict[str, "Tensor"]) -> dict[str, "Tensor"]:
    """Return format 1's pretrained network with weights of zero for today's further inputs, so that it is unchanged."""
    import torch

    weights = dict(stored)
    for name, axis, at, count, value in _NEW_ENTRIES:
        before, after = weights[f"pretrained.{name}"].tensor_split([at], axis)
        entries = torch.full_like(before.narrow(axis, 0, count), value)
        weights[f"pretrained.{name}"] = torch.cat([before, entries, after], axis)
    matching = weights["pretrained.match_series.weight"]
    analog_width, series_width = matching.shape
    for name, shape in (("kernel", (72, series_width)), ("noise", (2, analog_width))):
        weights[f"pretrained.regression.{name}.weight"] = matching.new_zeros(shape)
        weights[f"pretrained.regression.{name}.bias"] = matching.new_zeros(shape[0])
    return weights


def upgrade_progress(folder: Path, settings: "TrainerSettings") -> None:
    """Turn each stage's `.pt` into a `.ckpt`. Of a damaged one, loading will say that the stage starts again."""
    for path in folder.glob("*.pt"):
        try:
            _converted(read_tensors(path), settings).save(path.with_suffix(".ckpt"))
        except (InputError, KeyError, TypeError):
            path.replace(path.with_suffix(".ckpt"))
        path.unlink(missing_ok=True)


def _converted(stored: dict[str, Any], settings: "TrainerSettings") -> "Progress":
    import torch

    from mvforecast.training.progress import Progress

    progress = Progress(stored["seconds"], stored["finished"], stored["curve"], stored["best"])
    best = progress.best_point
    patience = {
        "wait_count": len(progress.curve) - 1 - progress.curve.index(best),
        "best_score": torch.tensor(best.get("validation_loss", torch.inf)),
        "stopped_epoch": 0,
        "patience": settings.patience,
    }
    weights = {f"objective.{name}": tensor for name, tensor in stored["weights"].items()}
    progress.checkpoint = {
        "pytorch-lightning_version": "2.6.0",
        "global_step": stored["step"],
        "state_dict": weights | ({"unused": torch.zeros(1)} if settings.distributed else {}),
        "optimizer_states": [stored["optimizer"]],
        "lr_schedulers": [{"last_epoch": stored["step"], "lr_lambdas": []}],
        "callbacks": {"Averaging": stored["averaged"], "Patience": patience},
    } | ({"MixedPrecision": stored["scaler"]} if stored["scaler"] else {})
    return progress
