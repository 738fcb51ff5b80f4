"""A run's folder and the files in it."""

import platform
import shutil
import subprocess
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import metadata
from itertools import count
from pathlib import Path
from typing import Any, Self

import yaml
from filelock import FileLock, Timeout

from mvforecast.disk import PARTIAL, make_folder, read_json, write_json, write_text
from mvforecast.errors import InputError, existing
from mvforecast.safe_text import config_without_secrets

FORMAT = 3
LOCK = ".lock"
# The series of a large panel that a run was fitted and backtested on.
SAMPLE = "sample.npz"
# The names of all that panel's series.
POPULATION = "population.json"
DRIVER_GAINS = "drivers.json"
# The `model.kind` of a folder that holds the scores of forecasts made elsewhere.
EXTERNAL = "external"
PACKAGES = ("mvforecast", "torch", "lightning", "numpy", "pandas", "numba", "hydra-core")
_FILES = (
    "metrics.json", "config.yaml", "run.json", "checkpoint.pt", "baseline.json", "windows.json", DRIVER_GAINS,
    "by_series.npz", "samples.npz", "fan_chart.png", "training_curve.png", "curve.csv",
)  # fmt: skip
# No output of a command may take one of these names in a run's folder.
OWN_NAMES = (*_FILES, SAMPLE, POPULATION, "checkpoint_all_rows.pt", "data.parquet", "progress", "evaluations", "wandb")


@dataclass(frozen=True)
class RunFolder:
    path: Path

    @classmethod
    def open(cls, path: str | Path, key: str = "run") -> Self:
        folder = cls(existing(path, key))
        if not folder.started:
            raise InputError(f"{key}: '{folder.path}' is not a run folder: it has no run.json and config.yaml.")
        folder.record()
        return folder

    @property
    def started(self) -> bool:
        return (self.path / "run.json").is_file() and (self.path / "config.yaml").is_file()

    @property
    def finished(self) -> bool:
        return (self.path / "metrics.json").is_file()

    @property
    def has_work(self) -> bool:
        """Whether anything here could be taken for part of a run, even if the run is damaged."""
        kept = (self.path / "config.yaml", self.checkpoint, self.progress)
        return self.finished or any(path.exists() for path in kept)

    @property
    def checkpoint(self) -> Path:
        return self.path / "checkpoint.pt"

    @property
    def checkpoint_of_all_rows(self) -> Path:
        """Only a run of `mvf forecast` has it. `checkpoint` has not seen the test windows."""
        return self.path / "checkpoint_all_rows.pt"

    @property
    def latest_checkpoint(self) -> Path:
        return self.checkpoint_of_all_rows if self.checkpoint_of_all_rows.is_file() else self.checkpoint

    @property
    def progress(self) -> Path:
        return self.path / "progress"

    def config(self) -> dict[str, Any]:
        path = self.path / "config.yaml"
        try:
            config = yaml.safe_load(path.read_text(encoding="utf-8"))
        except (OSError, ValueError, yaml.YAMLError) as error:
            raise InputError(f"Cannot read '{path}': {error}") from None
        sections = ("data", "model", "trainer", "eval")
        if not isinstance(config, dict) or not all(isinstance(config.get(name), dict) for name in sections):
            raise InputError(f"'{path}' is not a run's config.")
        return config

    def record(self) -> dict[str, Any]:
        record = read_json(self.path / "run.json")
        require_format(record, self.path / "run.json")
        return record

    def record_of_latest_fit(self) -> dict[str, Any]:
        """The facts, such as `trained_until` and `chosen`, of the model in `latest_checkpoint`."""
        record = self.record()
        return record if self.latest_checkpoint == self.checkpoint else record.get("all_rows", {})

    def metrics(self) -> dict[str, float | None]:
        return read_json(self.path / "metrics.json")

    def start(self, config: Mapping[str, Any], facts: Mapping[str, Any]) -> None:
        """`run.json` comes first, so that a folder with a config is always one that can be resumed."""
        versions = {"python": platform.python_version()} | {name: _version(name) for name in PACKAGES}
        stored = config_without_secrets(config)
        write_json(self.path / "run.json", {"format": FORMAT, "versions": versions, "commit": _commit(), **facts})
        write_text(self.path / "config.yaml", yaml.safe_dump(stored, sort_keys=False, allow_unicode=True))

    def note(self, **facts: Any) -> None:
        write_json(self.path / "run.json", self.record() | facts)

    def finish(self, metrics: Mapping[str, float | None]) -> None:
        write_json(self.path / "metrics.json", metrics)
        shutil.rmtree(self.progress, ignore_errors=True)

    def clear_sampled_run(self) -> None:
        """Remove the files of an interrupted fit on a sample, and no others."""
        if not (self.path / SAMPLE).is_file():
            return
        with self.locked():
            shutil.rmtree(self.progress, ignore_errors=True)
            shutil.rmtree(self.path / "wandb", ignore_errors=True)
            for name in (*_FILES, SAMPLE, POPULATION, "data.parquet"):
                (self.path / name).unlink(missing_ok=True)

    def require_unused(self) -> None:
        if self.finished:
            raise InputError(f"'{self.path}' holds a finished run, which is never overwritten. Change run_dir.")
        if self.started:
            raise InputError(f"'{self.path}' holds an unfinished run. Use resume={self.path}, or change run_dir.")
        entries = self.path.iterdir() if self.path.is_dir() else ()
        names = {entry.name for entry in entries if not entry.name.startswith(".")}
        if names and not (names == {"run.json"} and self.has_own_record):
            raise InputError(f"run_dir: '{self.path}' has other files in it. Choose a new or empty folder.")

    @property
    def has_own_record(self) -> bool:
        """Whether its `run.json` is a run's, which is all that is left of one that was killed as it began."""
        try:
            return "mvforecast" in self.record()["versions"]
        except (InputError, KeyError, TypeError):
            return False

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Only one process works on a run. The system frees the lock however that process ends."""
        lock = FileLock(make_folder(self.path, "run_dir") / LOCK)
        try:
            lock.acquire(blocking=False)
        except Timeout:
            raise InputError(f"Another process is working on '{self.path}'. Wait for it, or stop it.") from None
        except OSError as error:
            raise InputError(f"Cannot write in '{self.path}': {error.strerror}.") from None
        try:
            for folder in (self.path, self.progress):
                for leftover in folder.glob(f"{PARTIAL}*"):
                    leftover.unlink()
            yield
        finally:
            lock.release()


def fresh_folder(parent: Path, name: str) -> Path:
    """A new folder, numbered if the name is taken."""
    make_folder(parent, "run_dir")
    for number in count(1):
        path = parent / (name if number == 1 else f"{name}-{number}")
        try:
            path.mkdir()
        except FileExistsError:
            continue
        except OSError as error:
            raise InputError(f"Cannot make a folder in '{parent}': {error.strerror}.") from None
        break
    return path


def require_format(content: Any, path: Path) -> None:
    version = content.get("format") if isinstance(content, dict) else None
    if not isinstance(version, int):
        raise InputError(f"'{path}' was not written by mvforecast.")
    if version > FORMAT:
        raise InputError(f"'{path}' has format {version}, and this release reads up to {FORMAT}. Upgrade mvforecast.")


def _version(package: str) -> str | None:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None


def _commit() -> str | None:
    """mvforecast's own commit, when it runs from a checkout."""
    root = Path(__file__).parents[2]
    if not (root / ".git").exists() or not shutil.which("git"):
        return None
    command = ["git", "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*"]
    return subprocess.run(command, cwd=root, capture_output=True, text=True, check=False).stdout.strip() or None
