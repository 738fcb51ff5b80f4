"""Which code made a run, so that a result is never taken for that of other code."""

import ast
import hashlib
import logging
import shutil
import subprocess
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from mvforecast.models.registry import REVISIONS
from mvforecast.plugins import config_folders, source_files, targets_in
from mvforecast.runs.folder import RunFolder

log = logging.getLogger(__name__)


def code_of(config: Mapping[str, Any]) -> dict[str, Any]:
    """Return all beside the config and the data that decides a run's results. What is as it always was is left out."""
    names = [config["model"].get("kind"), *((config.get(part) or {}).get("name") for part in ("encoder", "emission"))]
    code: dict[str, Any] = {name: REVISIONS[name] for name in names if name in REVISIONS}
    if sources := _own_sources(config):
        code["own"] = _digest("\n".join(sorted(map(_without_comments, sources.values()))).encode())
    if (start := config.get("init_from")) and (weights := RunFolder(Path(start)).checkpoint).is_file():
        code["init_from"] = _digest(weights.read_bytes())
    return code


def has_same_code(folder: RunFolder, config: Mapping[str, Any]) -> bool:
    """Return whether the run was made by the code that would run the `config` today."""
    return folder.record().get("code", {}) == code_of(config)


def warn_of_other_code(folder: RunFolder, config: Mapping[str, Any]) -> dict[str, Any] | None:
    """If the user's model has been edited since the run began, say so, and return a `code` that stands for both."""
    stored = folder.record().get("code", {})
    if "own" not in stored or not all(map(source_files, _own_targets(config))):
        return None
    if (now := code_of(config).get("own")) == stored["own"]:
        return None
    log.warning("Your classes have changed since '%s' began, so these results belong to neither version.", folder.path)
    return stored | {"own": _digest(f"{stored['own']} {now}".encode())}


def repository_of(config: Mapping[str, Any]) -> dict[str, Any] | None:
    """Return the commit of the user's classes, or else of their config folder or the working folder."""
    files = list(_own_sources(config))
    for folder in (*(file.parent for file in files[:1]), *config_folders()[:1], Path()):
        if commit := _git(folder, "rev-parse", "--verify", "HEAD"):
            is_changed = _git(folder, "status", "--porcelain", "--untracked-files=no")
            is_untracked = any(_git(file.parent, "status", "--porcelain", "--", file.name) for file in files)
            return {"commit": commit, "dirty": bool(is_changed or is_untracked)}
    return None


def _own_sources(config: Mapping[str, Any]) -> dict[Path, bytes]:
    return {path: source for target in _own_targets(config) for path, source in source_files(target).items()}


def _own_targets(config: Mapping[str, Any]) -> list[str]:
    targets = targets_in({key: section for key, section in config.items() if key != "logger"})
    return [target for target in targets if not target.startswith(("torch.", "lightning."))]


def _without_comments(source: bytes) -> str:
    """Comments, docstrings and layout change no result."""
    tree = ast.parse(source)
    for node in _with_docstrings(tree):
        node.body = node.body[1:] or [ast.Pass()]
    return ast.unparse(tree)


def _with_docstrings(tree: ast.AST) -> Iterator[Any]:
    kinds = (ast.Module, ast.ClassDef, ast.FunctionDef)
    return (node for node in list(ast.walk(tree)) if isinstance(node, kinds) and ast.get_docstring(node) is not None)


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def _git(folder: Path, *arguments: str) -> str | None:
    if not shutil.which("git"):
        return None
    done = subprocess.run(["git", *arguments], cwd=folder, capture_output=True, text=True, check=False)
    return done.stdout.strip() if done.returncode == 0 else None
