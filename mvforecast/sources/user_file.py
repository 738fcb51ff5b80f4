"""`data=file`: a user's own file as a source."""

import logging
import re
from pathlib import Path
from typing import Any

from mvforecast.data.panel import Panel
from mvforecast.errors import existing
from mvforecast.sources.base import Source
from mvforecast.sources.files import Reading, ReadOptions, declared_horizon, read

log = logging.getLogger(__name__)


def file_label(path: str | Path) -> str:
    """A file's name without its endings: sales.csv.gz is sales."""
    return re.sub(r"(?<=.)\.\w+(\.(gz|bz2|xz|zip|zst))?$", "", Path(path).name)


def with_declared_horizon(section: dict[str, Any]) -> dict[str, Any]:
    """The `data` section with the horizon that its file states, unless the user has set one."""
    if section.get("kind") != "file" or section.get("horizon") is not None or not isinstance(section.get("path"), str):
        return section
    return section | {"horizon": declared_horizon(Path(section["path"]).expanduser())}


def log_doubts(reading: Reading, place: str) -> None:
    for kind in ("assumed", "skipped"):
        if kind in reading.facts:
            log.warning("%s in %s: %s", kind.capitalize(), place, reading.facts[kind])


class File(Source, ReadOptions):
    path: str

    @property
    def label(self) -> str:
        """The file's name without its endings, unless data.name gives another."""
        return self.name if self.name != "file" else file_label(self.path)

    def panel(self) -> Panel:
        return self.reading().panel

    def reading(self, quiet: bool = False) -> Reading:
        reading = self.with_bounds(read(existing(self.path, "data.path"), self))
        if not quiet:
            log_doubts(reading, f"'{Path(self.path).name}'")
        return reading
