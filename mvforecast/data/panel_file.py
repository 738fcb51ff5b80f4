"""A panel on disk, as arrays and plain values."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mvforecast.data.frequency import time_range
from mvforecast.data.panel import Covariate, Panel, SumSeries
from mvforecast.disk import read_arrays, write_arrays

_KINDS = ("covariates", "past_covariates", "groupings")


def save_panel(path: Path, panel: Panel) -> None:
    content: dict[str, Any] = {
        "values": narrowest(panel.values),
        "names": panel.names,
        "time": (stored_time(panel.index[0]), panel.freq),
        "sums": panel.sums,
        "population": panel.population,
    }
    for kind in _KINDS:
        content[kind] = [vars(each) | {"values": None} for each in getattr(panel, kind)]
        content |= {f"{kind} {number}": narrowest(each.values) for number, each in enumerate(getattr(panel, kind))}
    write_arrays(path, content)


def load_panel(path: Path) -> Panel:
    content = read_arrays(path)

    def covariate(kind: str, number: int) -> Covariate:
        stored, values = content[kind][number], content[f"{kind} {number}"].astype(np.float64)
        categories = None if stored["categories"] is None else tuple(stored["categories"])
        return Covariate(**stored | {"values": values, "categories": categories})

    first, freq = time_of(content["time"][0]), content["time"][1]
    known, past, groupings = (tuple(covariate(kind, at) for at in range(len(content[kind]))) for kind in _KINDS)
    return Panel(
        content["values"].astype(np.float64),
        time_range(first, freq, periods=len(content["values"])),
        tuple(content["names"]),
        freq,
        known,
        past,
        groupings,
        tuple(SumSeries(name, tuple(members)) for name, members in content["sums"]),
        content["population"],
    )


def stored_time(time: pd.Timestamp) -> tuple[str, str | None]:
    """The text has the offset from UTC, so only a named zone needs more."""
    return time.isoformat(), getattr(time.tz, "key", None) or getattr(time.tz, "zone", None)


def time_of(stored: Sequence[Any]) -> pd.Timestamp:
    text, zone = stored
    return pd.Timestamp(text).tz_convert(zone) if zone else pd.Timestamp(text)


def narrowest(values: np.ndarray) -> np.ndarray:
    """In the smallest of a few types that holds every value exactly."""
    with np.errstate(invalid="ignore", over="ignore"):
        for kind in (np.uint16, np.float32):
            narrow = values.astype(kind)
            if np.array_equal(narrow, values, equal_nan=kind is np.float32):
                return narrow
    return values
