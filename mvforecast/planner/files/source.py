"""`data=file`: a user's own file as a source."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mvforecast.data.names import file_label
from mvforecast.data.panel import Panel
from mvforecast.planner.files import ReadOptions, declared_horizon, read
from mvforecast.sources.base import Source
from mvforecast.sources.locations import WILDCARD, is_glob, located
from mvforecast.sources.reading import Reading

log = logging.getLogger(__name__)


def log_doubts(facts: Mapping[str, str], place: str) -> None:
    for kind in ("assumed", "skipped"):
        if kind in facts:
            log.warning("%s in %s: %s", kind.capitalize(), place, facts[kind])


def read_options(data: Source) -> ReadOptions:
    """Return how to read a DataFrame or a file that stands in for a run's data."""
    return data if isinstance(data, ReadOptions) else ReadOptions()


class File(ReadOptions, Source):
    path: str

    @classmethod
    def completed(cls, section: dict[str, Any]) -> dict[str, Any]:
        """Return the section with the horizon that its file states, unless the user has set one."""
        if section.get("horizon") is not None or not isinstance(section.get("path"), str):
            return section
        return section | {"horizon": declared_horizon(Path(section["path"]).expanduser())}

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
