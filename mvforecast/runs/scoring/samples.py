"""`samples.npz`, written one window at a time."""

import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from numpy.lib import format as npy

from mvforecast.data.split import Split
from mvforecast.disk import atomic
from mvforecast.evaluation.quantiles import LEVELS

# Quantiles and point forecasts are not sample paths, so they are never stored under that name.
ARRAY_NAMES = {"paths": "samples", "quantiles": "quantiles", "point": "point"}


def window_timestamps(split: Split) -> np.ndarray:
    """[window, step], in UTC if the data has a time zone."""
    index = split.panel.index
    return (index.tz_convert(None) if index.tz else index).to_numpy()[split.target_rows]


@contextmanager
def sample_writer(path: Path, split: Split, output: str) -> Iterator[Callable[[int, np.ndarray], None]]:
    arrays = {
        "target": split.targets,
        "series": np.array(split.panel.names),
        "timestamps": window_timestamps(split),
    }
    if output == "quantiles":
        arrays["levels"] = LEVELS

    with atomic(path) as scratch, zipfile.ZipFile(scratch, "w") as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                npy.write_array(member, array, allow_pickle=False)
        with archive.open(f"{ARRAY_NAMES[output]}.npy", "w", force_zip64=True) as member:

            def write(window: int, forecast: np.ndarray) -> None:
                if window == 0:
                    shape = (len(split.origins), *forecast.shape[output == "point" :])
                    npy.write_array_header_1_0(
                        member, {"descr": forecast.dtype.str, "fortran_order": False, "shape": shape}
                    )
                member.write(forecast.tobytes())

            yield write
