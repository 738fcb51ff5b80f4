"""Finding the runs in a folder, and reading what a report needs of each."""

import math
import os
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from mvforecast.config.overrides import Keys, flat
from mvforecast.disk import read_json
from mvforecast.errors import InputError
from mvforecast.reports.score_names import LOSSES
from mvforecast.runs.folder import RunFolder
from mvforecast.runs.upgrade import upgraded
from mvforecast.safe_text import config_without_secrets

# Superseded runs, and a run's later scorings.
SKIPPED = ("stale", "evaluations")
# A key beside those of a config, which keeps the runs of different code from being averaged.
CODE = "code"


@dataclass(frozen=True)
class Failure:
    """A failed job, with the labels that its grid or sweep gave it."""

    row: str
    column: str
    seed: int
    cause: str


@dataclass(frozen=True, eq=False)
class FoundRun:
    """A run that finished, or one that has a `failure` in place of scores and a fingerprint.

    `windows` gives a score's numerator and denominator in each window: [window, 2].
    """

    path: Path
    config: Keys
    data: str
    fingerprint: str = ""
    scores: dict[str, float] = field(default_factory=dict)
    windows: dict[str, np.ndarray] = field(default_factory=dict)
    naive_model: str | None = None
    naive_scores: dict[str, float] = field(default_factory=dict)
    ignored: tuple[str, ...] = ()
    stepped: bool = True
    finished_at: float = 0.0
    failure: Failure | None = None

    @property
    def model(self) -> str:
        return str(self.config["model.name"])

    @property
    def seed(self) -> int:
        return self.config["seed"]

    @property
    def overlap(self) -> float:
        """Return about how many windows a test row lies in."""
        return self.config["data.horizon"] / stride if (stride := self.config.get("data.stride")) else 1

    @property
    def budget(self) -> int | None:
        """None for a model that takes no optimizer steps."""
        return self.config["trainer.max_steps"] if self.stepped else None


@dataclass
class Found:
    """What lies under a folder. Folders that could not be used are named relative to it.

    `failures` holds those whose config is unknown, and the others are among the `runs`.
    """

    runs: list[FoundRun] = field(default_factory=list)
    failures: list[Failure] = field(default_factory=list)
    unfinished: list[str] = field(default_factory=list)
    unreadable: list[str] = field(default_factory=list)
    debug: list[str] = field(default_factory=list)


def find_runs(root: Path) -> Found:
    found = Found()
    for path in _folders(root):
        name = path.relative_to(root).as_posix()
        try:
            _add(found, RunFolder(path), name)
        except (InputError, OSError, LookupError, TypeError, ValueError, AttributeError):
            # One damaged folder must not cost the report of all the others.
            found.unreadable.append(name)
    # A failed job may not have got far enough to show whether its model takes optimizer steps.
    finished = [run for run in found.runs if not run.failure]
    stepless = {run.model for run in finished} - {run.model for run in finished if run.stepped}
    found.runs = [replace(run, stepped=False) if run.model in stepless else run for run in found.runs]
    codes = {run.model: run.config.get(CODE) for run in sorted(finished, key=lambda run: run.finished_at)}
    for run in found.runs:
        if run.failure and codes.get(run.model):
            run.config[CODE] = codes[run.model]
    return found


def _add(found: Found, folder: RunFolder, name: str) -> None:
    finished = folder.finished and (folder.path / "run.json").exists()
    told = None if finished else _optional(folder.path / "failure.json")
    if told and "config" in told:
        stored, data = told["config"], told["data"]
    elif finished or folder.started:
        stored, data = folder.config(), folder.record()["data"]
    else:
        found.failures += [_failure(told)] if told else []
        return

    config = flat(config_without_secrets(upgraded(stored)))
    if not {"seed", "model.name", "data.name", "data.kind"} <= config.keys():
        raise InputError(f"'{folder.path}' has an incomplete config.")
    if stored.get("debug"):
        found.debug.append(name)
    elif finished:
        found.runs.append(_run(folder, config))
    elif told:
        found.runs.append(FoundRun(folder.path, config, str(data), failure=_failure(told)))
    else:
        found.unfinished.append(name)


def _folders(root: Path) -> Iterator[Path]:
    """Links are followed, and each folder is visited once."""
    seen = set()
    for name, children, _ in os.walk(root, followlinks=True):
        path = Path(name)
        if path.resolve() in seen:
            children.clear()
            continue
        seen.add(path.resolve())
        children[:] = sorted(child for child in children if child not in SKIPPED and child[0] != ".")
        yield path


def _run(folder: RunFolder, config: Keys) -> FoundRun:
    record = folder.record()
    curves = record.get("curves") or {}
    if (reduced := record.get("reduced_steps")) is not None:
        config["trainer.max_steps"] = reduced
    ignored = tuple(record.get("ignored") or ())
    config = {key: value for key, value in config.items() if key not in ignored or not curves}
    # The weights that a run started from are named by its own key.
    if code := {name: each for name, each in (record.get("code") or {}).items() if name != "init_from"}:
        config[CODE] = "/".join(str(each)[:7] for each in code.values())
    naive = _optional(folder.path / "baseline.json") or {}
    tallies = _optional(folder.path / "windows.json") or []
    return FoundRun(
        path=folder.path,
        config=config,
        data=str(record["data"]),
        fingerprint=str(record["fingerprint"]),
        scores=_numbers(folder.metrics() | _losses(curves) | {"parameters": record.get("parameters")}),
        windows={
            # A window without an observed target has an empty tally.
            score: np.array([tally.get(score, (0, 0)) for tally in tallies], dtype=float)
            for score in set().union(*tallies)
        },
        naive_model=naive.get("model"),
        naive_scores=_numbers(naive.get("scores", {})),
        ignored=ignored,
        stepped=bool(curves) or reduced is not None,
        finished_at=(folder.path / "metrics.json").stat().st_mtime,
    )


def _failure(told: dict[str, Any]) -> Failure:
    return Failure(str(told["row"]), str(told["column"]), int(told["seed"]), str(told["cause"]))


def _losses(curves: dict[str, list[dict[str, float]]]) -> dict[str, float | None]:
    """The losses of the last stage of training, at the check whose weights were kept."""
    curve = next(reversed(curves.values()), [])
    kept = min(reversed(curve), key=lambda point: point.get("validation_loss", 0), default={})
    return {name: kept.get(name) for name in LOSSES}


def _numbers(scores: dict[str, Any]) -> dict[str, float]:
    return {
        name: float(value) for name, value in scores.items() if isinstance(value, int | float) and math.isfinite(value)
    }


def _optional(path: Path) -> Any:
    return read_json(path) if path.is_file() else None
