"""From the `data` section of a config to its class, by its `kind` or a user's `_target_`."""

from collections.abc import Mapping
from pkgutil import resolve_name
from typing import Any

from mvforecast.errors import InputError, nearest
from mvforecast.plugins import TARGET, outside_class
from mvforecast.sources.base import Source

_KINDS = {
    "simulator": "sources.simulated:Simulated",
    "archive": "sources.benchmark:Benchmark",
    "long_horizon": "sources.long_horizon:LongHorizon",
    "file": "planner.files.source:File",
}


def parse_source(values: Mapping[str, Any]) -> tuple[Source, dict[str, Any]]:
    """Return the source, and its section with any keys that the data itself states."""
    if TARGET in values:
        return outside_class(values, "data", Source).parse_own(values, "data"), dict(values)
    if "kind" not in values:
        raise InputError(f"data={values.get('name')} names no class. Add {TARGET}: module.Class to its file.")
    kind = str(values["kind"])
    if kind not in _KINDS:
        raise InputError(f"data.kind={kind} is not valid. {nearest(kind, _KINDS)}")
    source: type[Source] = resolve_name(f"mvforecast.{_KINDS[kind]}")
    section = source.completed(dict(values))
    return source.parse(section, "data"), section
