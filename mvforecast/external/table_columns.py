"""What each column of a long table of forecasts is for."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from mvforecast.errors import InputError, listed, nearest
from mvforecast.evaluation.quantiles import level_of
from mvforecast.planner.files import ReadOptions

# Our own name first, then those of other forecasting libraries.
SERIES = ("series", "unique_id", "item_id", "id")
TIME = ("timestamp", "ds", "time", "date", "datetime")
CUT_OFF = ("cutoff", "cut_off")
SAMPLE = ("sample", "sample_id")
LEVEL = ("quantile", "level")
VALUE = ("value", "forecast", "prediction", "mean")


@dataclass(frozen=True)
class ForecastColumns:
    """Either each of `values` is one draw, or there is one and the column `draw` says which draw a row is."""

    series: str | None
    time: str
    cut_off: str | None
    output: str
    values: list[str]
    draw: str | None = None


def find_columns(header: Sequence[str], options: ReadOptions) -> ForecastColumns:
    series = _chosen(header, options.id, "id") or _named(header, SERIES)
    time = _chosen(header, options.time, "time") or _named(header, TIME)
    value = _chosen(header, options.value, "value") or _named(header, VALUE)
    cut_off = _named(header, CUT_OFF)
    if time is None:
        raise InputError(f"no column is named timestamp, among {listed(header)}. Name it with forecasts.time=COLUMN.")
    samples = [name for name in header if re.fullmatch(r"sample[_ ]?\d+", name, re.I)]
    quantiles = [name for name in header if level_of(name) is not None]
    if samples and not options.value:
        return ForecastColumns(series, time, cut_off, "paths", samples)
    if quantiles and not options.value:
        return ForecastColumns(series, time, cut_off, "quantiles", quantiles)
    if value is None:
        raise InputError(
            f"no column holds forecasts, among {listed(header)}. Name them sample_0, sample_1 …, or q0.05 … q0.95,"
            " or name one with forecasts.value=COLUMN."
        )
    if draw := _named(header, SAMPLE):
        return ForecastColumns(series, time, cut_off, "paths", [value], draw)
    if draw := _named(header, LEVEL):
        return ForecastColumns(series, time, cut_off, "quantiles", [value], draw)
    return ForecastColumns(series, time, cut_off, "point", [value])


def _named(header: Sequence[str], names: Sequence[str]) -> str | None:
    spellings = {re.sub(r"[ -]", "_", column.lower()): column for column in header}
    return next((spellings[name] for name in names if name in spellings), None)


def _chosen(header: Sequence[str], chosen: Sequence[str], key: str) -> str | None:
    if len(chosen) > 1:
        raise InputError(f"forecasts.{key} takes one column.")
    if chosen and chosen[0] not in header:
        raise InputError(f"there is no column '{chosen[0]}' (forecasts.{key}). {nearest(chosen[0], header)}")
    return chosen[0] if chosen else None
