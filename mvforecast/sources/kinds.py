"""From the `data` section of a config to its class, by its `kind` or a user's `_target_`."""

from collections.abc import Mapping
from typing import Any

from mvforecast.errors import InputError, nearest
from mvforecast.plugins import TARGET, outside_class
from mvforecast.sources.base import Source
from mvforecast.sources.benchmark import Benchmark
from mvforecast.sources.long_horizon import LongHorizon
from mvforecast.sources.simulated import Simulated
from mvforecast.sources.user_file import File

_KINDS: dict[str, type[Source]] = {
    "simulator": Simulated,
    "archive": Benchmark,
    "long_horizon": LongHorizon,
    "file": File,
}


def parse_source(values: Mapping[str, Any]) -> Source:
    if TARGET in values:
        return outside_class(values, "data", Source).parse_own(values, "data")
    if "kind" not in values:
        raise InputError(f"data={values.get('name')} names no class. Add {TARGET}: module.Class to its file.")
    kind = str(values["kind"])
    if kind not in _KINDS:
        raise InputError(f"data.kind={kind} is not valid. {nearest(kind, _KINDS)}")
    return _KINDS[kind].parse(values, "data")
