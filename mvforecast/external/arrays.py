"""Forecasts in an `.npz` file, laid out like a run's own `samples.npz`."""

import logging
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd

from mvforecast.data.split import Split
from mvforecast.errors import InputError, listed
from mvforecast.evaluation.quantiles import LEVELS
from mvforecast.external.given_forecasts import (
    WHERE_TO_LOOK,
    GivenForecasts,
    complete,
    level_positions,
    series_positions,
)
from mvforecast.runs.scoring.samples import ARRAY_NAMES, window_timestamps

log = logging.getLogger(__name__)

LABELS = ("series", "timestamps", "levels", "target")


def holds_arrays(path: Path) -> bool:
    if not zipfile.is_zipfile(path):
        return path.suffix.lower() in (".npz", ".npy")
    with zipfile.ZipFile(path) as archive:
        return all(name.endswith(".npy") for name in archive.namelist())


def read_arrays(path: Path, split: Split) -> GivenForecasts:
    arrays = _load(path)
    output = next((output for output, name in ARRAY_NAMES.items() if name in arrays), None)
    if output is None:
        raise InputError("there is no array named samples, quantiles or point. Use np.savez(path, samples=...).")
    values = _four_axes(arrays[ARRAY_NAMES[output]], output, split)
    if "timestamps" in arrays:
        _check_times(arrays["timestamps"], split)
    _check_windows(values, split)
    columns = _columns(arrays, values.shape[-1], split)
    if "target" in arrays:
        _check_targets(arrays["target"], columns, split)
    elif unlabelled := [name for name in ("series", "timestamps") if name not in arrays]:
        log.warning(
            "'%s' has no %s, so they are taken to be the data's, in its order.", path.name, " or ".join(unlabelled)
        )
    if output == "quantiles":
        values = values[:, _levels(arrays, values.shape[1])]
    return complete(_in_data_order(values, columns, len(split.panel.names)), output, split)


def _load(path: Path) -> dict[str, np.ndarray]:
    if not zipfile.is_zipfile(path):
        raise InputError("it is not an .npz file. Write it with np.savez(path, samples=...).")
    arrays = {}
    with np.load(path, allow_pickle=False) as archive:
        for name in set(archive) & {*ARRAY_NAMES.values(), *LABELS}:
            try:
                arrays[name] = archive[name]
            except (ValueError, OSError, EOFError, zipfile.BadZipFile):
                raise InputError(
                    f"'{name}' is damaged, or holds Python objects, which are never loaded."
                    " Save names as np.array(names, dtype=str), and times as datetime64."
                ) from None
    return arrays


def _four_axes(values: np.ndarray, output: str, split: Split) -> np.ndarray:
    name = ARRAY_NAMES[output]
    if values.dtype.kind not in "fiu":
        raise InputError(f"'{name}' holds {values.dtype}, not numbers.")
    if output == "point" and values.ndim == 3:
        values = values[:, None]
    if values.ndim != 4 or not values.size or (output == "point" and values.shape[1] > 1):
        raise InputError(f"'{name}' has the shape {values.shape}. {_shape_wanted(split)}")
    return values if values.dtype in (np.float32, np.float64) else values.astype(np.float64)


def _shape_wanted(split: Split) -> str:
    windows, steps, series = split.targets.shape
    return f"It needs [window, sample or level, step, series], here ({windows}, any, {steps}, {series})."


def _check_windows(values: np.ndarray, split: Split) -> None:
    windows, _, steps, _ = values.shape
    if (windows, steps) != split.targets.shape[:2]:
        raise InputError(f"the forecasts have the shape {values.shape}. {_shape_wanted(split)} {WHERE_TO_LOOK}")


def _check_times(given: np.ndarray, split: Split) -> None:
    wanted = window_timestamps(split)
    if given.dtype.kind not in "MU":
        raise InputError(f"'timestamps' holds {given.dtype}. Save it as datetime64, [window, step].")
    try:
        times = pd.to_datetime(given.ravel(), utc=True, format="ISO8601").tz_convert(None).to_numpy()
    except ValueError:
        raise InputError("'timestamps' holds text that is not like 2024-01-31T09:00. Save it as datetime64.") from None
    shared = min(times.size, wanted.size)
    if (differs := times[:shared] != wanted.ravel()[:shared]).any():
        first = int(differs.argmax())
        window, step = divmod(first, split.horizon)
        zone = " UTC" if split.panel.index.tz else ""
        raise InputError(
            f"step {step + 1} of window {window + 1} is at {pd.Timestamp(times[first])}, but in the data it is at"
            f" {pd.Timestamp(wanted[window, step])}{zone}. {WHERE_TO_LOOK}"
        )
    if times.size != wanted.size:
        raise InputError(f"'timestamps' has the shape {given.shape}, and the windows {wanted.shape}. {WHERE_TO_LOOK}")


def _columns(arrays: dict[str, np.ndarray], count: int, split: Split) -> np.ndarray:
    """The data's column for each of the `count` series in the file."""
    if "series" not in arrays:
        if count != len(split.panel.names):
            raise InputError(f"the forecasts are for {count:,} series. {_shape_wanted(split)}")
        return np.arange(count)
    names = [name.decode(errors="replace") if isinstance(name, bytes) else str(name) for name in arrays["series"].flat]
    columns = series_positions(names, split)
    if len(names) != count:
        raise InputError(f"'series' has {len(names):,} names ({listed(names, 3)}), but the last axis has {count:,}.")
    return columns


def _check_targets(given: np.ndarray, columns: np.ndarray, split: Split) -> None:
    wanted = split.targets[..., columns]
    if given.shape != wanted.shape or given.dtype.kind not in "fiu":
        raise InputError(f"'target' must be numbers in the shape {wanted.shape}, [window, step, series], or left out.")
    # The tolerance is for targets that went through float32.
    differs = ~np.isclose(given, wanted, rtol=1e-5, atol=0) & ~np.isnan(wanted)
    if differs.any():
        window, step, position = place = tuple(np.argwhere(differs)[0])
        raise InputError(
            f"'target' is {given[place]:g} for '{split.panel.names[columns[position]]}' at"
            f" {split.panel.index[split.origins[window] + step]}, but the data has {wanted[place]:g}."
            f" These forecasts are for other data. {WHERE_TO_LOOK}"
        )


def _levels(arrays: dict[str, np.ndarray], count: int) -> np.ndarray:
    levels = arrays.get("levels")
    if levels is None or levels.shape != (count,) or levels.dtype.kind != "f":
        raise InputError(f"'quantiles' needs 'levels' beside it, with its {count} levels, such as {LEVELS[0]}.")
    return level_positions(levels)


def _in_data_order(values: np.ndarray, columns: np.ndarray, series: int) -> np.ndarray:
    if np.array_equal(columns, np.arange(series)):
        return values
    ordered = np.full((*values.shape[:-1], series), np.nan, values.dtype)
    ordered[..., columns] = values
    return ordered
