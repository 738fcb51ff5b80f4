"""The one check that stands before a command writes: no output may replace an input or a run's file.

Files are compared by their identity on the disk, so that links, globs and other spellings make no difference.
"""

import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from mvforecast.errors import InputError
from mvforecast.runs.folder import OWN_NAMES, RunFolder
from mvforecast.runs.stored import anchored
from mvforecast.sources.locations import WILDCARD, is_glob, local_path

_TABLES = (".csv", ".tsv", ".gz", ".parquet", ".xlsx")


def data_of(config: Mapping[str, Any], run: RunFolder | None = None) -> list[str]:
    """Return the `data.path` of the config, and that of the run which it amends."""
    configs = [config, anchored(run.config(), run.path)] if run else [config]
    return [str(each["data"]["path"]) for each in configs if each["data"].get("path")]


def require_harmless(outputs: Sequence[Path], inputs: Iterable[str | Path] = (), run_dir: Path | None = None) -> None:
    """Refuse outputs that would do harm. Each of the `inputs` is a file, a folder, a glob or a URL.

    An output that is a folder stands for all that is in it. `run_dir` is a run that the command is yet to make.
    """
    from mvforecast.sources.listing import local_files

    targets = {output: _real(output) for output in outputs}
    if len({_identity(target) or target for target in targets.values()}) < len(outputs):
        raise InputError("Two of the outputs are the same file. Choose different names.")
    paths = {location: path for location in map(str, set(inputs)) if (path := local_path(location))}
    files = {location: local_files(str(path)) for location, path in paths.items()}
    existing = {identity: output for output, target in targets.items() if (identity := _identity(target))}
    real_files = {_real(file) for each in files.values() for file in each} if existing else set()
    for place in real_files.union(*(file.parents for file in real_files)):
        if output := existing.get(_identity(place) or ()):
            what = "holds" if output.is_dir() else "is"
            raise InputError(f"'{output}' {what} an input, and writing there would destroy it. Choose another name.")
    for output, target in targets.items():
        if run := _run_owning(target, run_dir):
            raise InputError(f"'{output}' belongs to the run in '{run}', and is never overwritten. Write elsewhere.")
        for location in files if output.name.lower().endswith(_TABLES) else ():
            if _would_be_read(target, paths[location], files[location]):
                raise InputError(f"'{output}' would be among the data at '{location}' from then on. Write elsewhere.")


def _real(path: Path) -> Path:
    """Unlike `Path.resolve`, this does not raise for links that form a loop."""
    return Path(os.path.realpath(path))


def _identity(path: Path) -> tuple[int, ...] | None:
    with suppress(OSError):
        status = path.stat()
        return status.st_dev, status.st_ino
    return None


def _run_owning(target: Path, run_dir: Path | None) -> Path | None:
    """Return the run that keeps this name for itself. A forecast's tables may lie beside a run's own files."""
    for place in (target, *target.parents):
        is_run = RunFolder(place.parent).started or (run_dir and place.parent == _real(run_dir))
        if place.name.lower() in OWN_NAMES and is_run:
            return place.parent
    return None


def _would_be_read(target: Path, source: Path, files: Sequence[Path]) -> bool:
    """Whether it would be a match of that glob, or a file of that folder or of one that it links to."""
    if not is_glob(source):
        folders = {source, *(file.parent for file in files)} if source.is_dir() else ()
        return not set(map(_identity, folders)).isdisjoint(filter(None, map(_identity, target.parents)))
    fixed = next(folder for folder in source.absolute().parents if folder.is_dir() or not WILDCARD.search(str(folder)))
    if not target.is_relative_to(root := fixed.resolve()):
        return False
    return _begins_with(target.relative_to(root).parts, source.absolute().relative_to(fixed).parts)


def _begins_with(parts: Sequence[str], pattern: Sequence[str]) -> bool:
    """Whether the path, or a folder above it, matches the pattern."""
    if not pattern or not parts:
        return not pattern
    if pattern[0] == "**":
        return _begins_with(parts, pattern[1:]) or _begins_with(parts[1:], pattern)
    return fnmatchcase(parts[0], pattern[0]) and _begins_with(parts[1:], pattern[1:])
