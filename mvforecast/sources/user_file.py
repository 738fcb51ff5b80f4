"""`data=file`: a user's own file as a source."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mvforecast.data.names import file_label
from mvforecast.data.panel import Panel
from mvforecast.sources.base import Source
from mvforecast.sources.files import Reading, ReadOptions, declared_horizon, read
from mvforecast.sources.locations import WILDCARD, is_glob, located

log = logging.getLogger(__name__)


def with_declared_horizon(section: dict[str, Any]) -> dict[str, Any]:
    """The `data` section with the horizon that its file states, unless the user has set one."""
    if section.get("kind") != "file" or section.get("horizon") is not None or not isinstance(section.get("path"), str):
        return section
    return section | {"horizon": declared_horizon(Path(section["path"]).expanduser())}


def log_doubts(facts: Mapping[str, str], place: str) -> None:
    for kind in ("assumed", "skipped"):
        if kind in facts:
            log.warning("%s in %s: %s", kind.capitalize(), place, facts[kind])


class File(Source, ReadOptions):
    path: str

    @property
    def label(self) -> str:
        """The name of the file without its endings, or of a glob's folder, unless data.name gives another."""
        path = WILDCARD.split(self.path)[0].rpartition("/")[0] if is_glob(self.path) else self.path
        return self.name if self.name != "file" else file_label(path) or "file"

    def panel(self) -> Panel:
        return self.reading().panel

    def reading(self, quiet: bool = False) -> Reading:
        reading = self.with_bounds(read(located(self.path), self))
        if not quiet:
            log_doubts(reading.facts, f"'{Path(self.path).name}'")
        return reading
