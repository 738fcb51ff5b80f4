"""Opening the run that a command names, with the changes that the command allows."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mvforecast.config.amend import amend
from mvforecast.config.compose import OUTSIDE, compose, take_folder
from mvforecast.config.overrides import as_overrides, flat, key_of, take
from mvforecast.errors import InputError
from mvforecast.runs.folder import EXTERNAL, RunFolder
from mvforecast.runs.upgrade import upgraded
from mvforecast.safe_text import has_hidden_secret
from mvforecast.sources.download import without_unknown_address
from mvforecast.sources.locations import absolute, is_url
from mvforecast.sources.published import PUBLISHED_KINDS

# How and where to compute, which never changes what a run is.
MACHINE_KEYS = (
    "trainer",
    "trainer.accelerator",
    "trainer.threads",
    "trainer.progress",
    "trainer.memory_gb",
    "trainer.compile",
    "model.checkpoint*",
)
SAMPLING_KEYS = (
    "seed", "eval.*", "totals.*", "emission.sampler*", "emission.kernel*", "model.sampling_*", "model.sampler*",
    "model.inflation",
)  # fmt: skip
# What a model has learned depends on these, so other data cannot change them.
_FIXED_DATA_KEYS = ("kind", "horizon", "windows", "stride", "ranges", "split", "domain", "missing_rate")


def open_to_evaluate(arguments: Sequence[str]) -> tuple[RunFolder, dict[str, Any]]:
    return _open(arguments, "run", [*SAMPLING_KEYS, "data.path", "data.url", "logger"])


def open_to_resume(arguments: Sequence[str]) -> tuple[RunFolder, dict[str, Any]]:
    return _open(arguments, "resume", ["logger", "logger.*", "callbacks.*._target_", "data.path", "data.url"])


def open_to_repeat(arguments: Sequence[str]) -> dict[str, Any]:
    run_dir, arguments = take(arguments, "run_dir")
    run_dir, arguments = take_folder(arguments, "run_dir", run_dir, "hydra.run.dir")
    _, config = _open(
        [*arguments, *as_overrides({"run_dir": run_dir})], "repeat", ["run_dir", "seed", "logger", "init_from", "*.*"]
    )
    return config


def open_for_use(arguments: Sequence[str], refit: bool = False) -> tuple[RunFolder, dict[str, Any]]:
    """A run to forecast or impute with. Whatever it was trained on, `data.path` may name a file to use instead."""
    folder, stored, rest = _stored(arguments, "run")
    data, file = stored["data"], compose(["data=file"])["data"]
    reads_its_own_path = data.get("kind") == OUTSIDE and "path" in data
    if data.get("kind") == "file":
        data = file | data
    if "data.path" in map(key_of, rest):
        if data.get("kind") != "file" and not reads_its_own_path:
            data = file | {name: data[name] for name in ("horizon", "domain", "lower", "upper") if name in data}
        # An end that was set for the run's own data says nothing of another file.
        data |= {"missing_rate": 0.0} | ({"end": None} if data.get("kind") == "file" else {})
    reading_keys = [f"data.{name}" for name in file if name not in _FIXED_DATA_KEYS and name in data]
    if data.get("kind") in PUBLISHED_KINDS:
        reading_keys.append("data.url")
    allowed = [*MACHINE_KEYS, *SAMPLING_KEYS, *reading_keys, *(("run_dir", "logger", "logger.*") if refit else ())]
    return folder, _amended(stored | {"data": data}, rest, allowed)


def _open(arguments: Sequence[str], key: str, allowed: Sequence[str]) -> tuple[RunFolder, dict[str, Any]]:
    folder, stored, rest = _stored(arguments, key)
    return folder, _amended(stored, rest, [*MACHINE_KEYS, *allowed])


def _amended(stored: dict[str, Any], arguments: Sequence[str], allowed: Sequence[str]) -> dict[str, Any]:
    """An address that was stored without its secret has to be given again, unless it is only a logger's."""
    hidden = [key for key, value in flat(stored).items() if has_hidden_secret(value) and not key.startswith("logger")]
    config = amend(stored, arguments, [*allowed, *hidden])
    for key in hidden:
        if has_hidden_secret(flat(config)[key]):
            raise InputError(f"A run does not store the password or signed query in {key}. Give it again: {key}=...")
    return anchored(config)


def _stored(arguments: Sequence[str], key: str) -> tuple[RunFolder, dict[str, Any], list[str]]:
    path, rest = take(arguments, key)
    if path is None:
        raise InputError(f"Name the run's folder: add {key}=outputs/...")
    folder = RunFolder.open(path, key)
    config = upgraded(folder.config())
    if config["model"].get("kind") == EXTERNAL:
        raise InputError(f"'{folder.path}' holds the scores of given forecasts, and no model. Use `mvf score` again.")
    if "url" in config["data"] and config["data"].get("kind") in PUBLISHED_KINDS:
        # A folder may be anyone's, so it does not get to choose where this machine connects to.
        config["data"]["url"] = without_unknown_address(str(config["data"]["url"]))
    if is_url(address := config["data"].get("path")) and "data.path" not in map(key_of, rest):
        raise InputError(
            f"This run's data is at an address, and a run's folder does not get to open one. If you trust it, add"
            f" data.path={address}"
        )
    if "download" in config["model"] and config["model"].get("kind") != OUTSIDE:
        config["model"]["download"] = False
    return folder, anchored(config, folder.path), rest


def anchored(config: dict[str, Any], base: Path = Path()) -> dict[str, Any]:
    """With absolute paths, a config works from any folder. A stored relative one starts at its run."""
    if path := config.get("data", {}).get("path"):
        config["data"]["path"] = absolute(str(path), base)
    if start := config.get("init_from"):
        config["init_from"] = str((base / Path(start).expanduser()).absolute())
    model = config.get("model", {})
    if "checkpoint" in model and model.get("kind") != OUTSIDE:
        folder = base / Path(str(model["checkpoint"])).expanduser()
        model["checkpoint"] = str(folder.absolute()) if folder.is_dir() else model["checkpoint"]
    return config
