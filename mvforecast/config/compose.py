"""From command-line overrides to a plain config."""

import logging
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, cast

from omegaconf import DictConfig, OmegaConf

from mvforecast.config.mistakes import check_single_run, require_key
from mvforecast.config.overrides import Keys, as_overrides, flat, key_of, literal, parse
from mvforecast.config.presets import GROUPS, INSTEAD_OF_ARGUMENTS, LIGHTNING_ARGUMENTS, preset_files
from mvforecast.config.session import HYDRA_ERRORS, own_hydra, whole_config
from mvforecast.errors import InputError
from mvforecast.plugins import TARGET, targets_in, typed_targets

log = logging.getLogger(__name__)

# The `data.kind` of a user's own source.
OUTSIDE = "outside"
ARGUMENTS = "model.arguments."
# Hydra's keys that name a run's folder, or that such a name may refer to.
_HONOURED = ("hydra.run.dir", "hydra.job.name", "hydra.job.config.")


def compose(arguments: Sequence[str]) -> dict[str, Any]:
    """`configs/train.yaml` with the overrides applied and every interpolation resolved."""
    arguments = checked(arguments)
    with own_hydra():
        config = _train_config(arguments)
        plain = _job_config(config)
        hydra_run_dir = config.hydra.run.dir
    for key in map(key_of, arguments):
        if key.startswith(("hydra.", "hydra/")) and not key.startswith(_HONOURED):
            log.warning("%s has no effect on a single run.", key)
    if hydra_run_dir and plain["run_dir"]:
        log.warning("run_dir names the folder, so hydra.run.dir has no effect.")
    elif hydra_run_dir:
        plain["run_dir"] = hydra_run_dir
    return plain


def checked(arguments: Sequence[str]) -> list[str]:
    """The overrides of one run, as Hydra is to see them."""
    arguments = [_added_if_optional(literal(argument)) for argument in arguments]
    overrides = parse(arguments)
    check_single_run(overrides)
    typed_targets(targets_in({each.key_or_group: each.value() for each in overrides}))
    typed_targets(str(each.value()) for each in overrides if each.key_or_group.endswith(f".{TARGET}"))
    return arguments


def _added_if_optional(argument: str) -> str:
    """Lightning's arguments and an adapted model's are in no config until they are given, and need no + for that."""
    section, _, name = key_of(argument).partition(".")
    if section == "trainer" and name in INSTEAD_OF_ARGUMENTS:
        raise InputError(f"trainer.{name} is not passed on to Lightning. Use {INSTEAD_OF_ARGUMENTS[name]}.")
    is_optional = name in LIGHTNING_ARGUMENTS if section == "trainer" else f"{section}.{name}".startswith(ARGUMENTS)
    return "++" + argument.lstrip("+") if is_optional and not argument.startswith("~") else argument


def take_folder(
    arguments: Sequence[str], key: str, given: str | None, hydra_key: str, context: Sequence[str] | None = None
) -> tuple[str | None, list[str]]:
    """The folder that is `given` as our `key` or else by Hydra's, and the arguments without Hydra's.

    Hydra's may hold interpolations. With the overrides of a run as `context`, they can refer to that run's keys, and
    one of its config files may set the folder.
    """
    own = [argument for argument in arguments if key_of(argument) == hydra_key]
    rest = [argument for argument in arguments if argument not in own]
    if given and own:
        raise InputError(f"{key} names the folder, and so does {hydra_key}. Leave one of them out.")
    if given or (context is None and not own):
        return given, rest
    with own_hydra():
        config = whole_config("launch", checked(own)) if context is None else _train_config(checked([*context, *own]))
        return OmegaConf.select(config, hydra_key) or None, rest


def preset_keys(settings: Mapping[str, Any]) -> Keys:
    """The flat config of a run with `settings`, in which a group's name chooses its preset.

    The settings may come from a stored run, so Hydra is given only the names of presets that exist, and never a
    value. A group whose preset is unknown here is left out.
    """
    arguments, files, unknown = [], [], []
    for group in GROUPS:
        if group not in settings:
            continue
        if file := preset_files(group).get(str(settings[group])):
            arguments += as_overrides({group: settings[group]})
            files.append((file, file.stat().st_mtime_ns))
        elif group in ("model", "data"):
            arguments += [f"~{group}", "tuned=none"]
        else:
            unknown.append(f"{group}.")
    presets = _preset_keys(tuple(arguments), tuple(files))
    known = {key: value for key, value in presets.items() if not f"{key}.".startswith(tuple(unknown))}
    others = {key.lstrip("+"): value for key, value in settings.items() if key not in GROUPS}
    return known | others


@lru_cache(maxsize=1024)
def _preset_keys(arguments: tuple[str, ...], files: object) -> Keys:
    """Composing is slow. `files` is there to tell the presets of one name in different folders apart."""
    with own_hydra():
        return flat(_job_config(whole_config("train", arguments), allow_missing=True))


def _train_config(arguments: Sequence[str]) -> DictConfig:
    try:
        return whole_config("train", arguments)
    except HYDRA_ERRORS:
        _require_known_keys(arguments)
        raise


def _job_config(config: DictConfig, allow_missing: bool = False) -> dict[str, Any]:
    """Without the `hydra` section. A user's file need not repeat its own name inside."""
    plain: dict[str, Any] = {}
    for key in map(str, config):
        if key == "hydra":
            continue
        value = config[key]
        is_section = OmegaConf.is_config(value)
        plain[key] = (
            OmegaConf.to_container(value, resolve=True, throw_on_missing=not allow_missing) if is_section else value
        )
    choices = cast(Mapping[str, str], config.hydra.runtime.choices)
    for group in ("model", "encoder", "emission", "data", "optimizer", "scheduler"):
        if isinstance(plain.get(group), dict) and choices.get(group):
            plain[group].setdefault("name", choices[group])
    if choices.get("debug"):
        plain["debug"] = {"name": choices["debug"]} | (plain["debug"] or {})
    if TARGET in plain.get("data", ()):
        plain["data"]["kind"] = OUTSIDE
    return plain


def _require_known_keys(arguments: Sequence[str]) -> None:
    """Finds the key that Hydra stumbled over, by composing with the choices in groups alone."""
    overrides = parse(arguments)
    choices = [
        str(override.input_line)
        for override in overrides
        if override.key_or_group in GROUPS or (override.is_add() and preset_files(override.key_or_group))
    ]
    known = list(flat(_job_config(whole_config("train", choices), allow_missing=True)))
    for override in overrides:
        if not override.is_add():
            require_key(override.key_or_group, known)
