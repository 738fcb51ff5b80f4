"""`by_series.npz`: how the backtest went for each series, in windows that do not overlap."""

from pathlib import Path
from typing import NamedTuple, Self
from zipfile import BadZipFile

import numpy as np

from mvforecast.data.split import Split
from mvforecast.disk import atomic
from mvforecast.runs.scoring.backtest import Backtest
from mvforecast.runs.scoring.samples import window_timestamps

FILE_NAME = "by_series.npz"


class BySeries(NamedTuple):
    """Sums are over a series' observed targets. What the model or the run does not give is NaN."""

    series: np.ndarray  # [series]
    timestamps: np.ndarray  # [window, step], in UTC if the data has a time zone
    median: np.ndarray  # [window, step, series]
    median_of_total: np.ndarray  # [window, step]
    size: np.ndarray  # [series]: the sum of the absolute targets
    error: np.ndarray  # [series]: that of the median's absolute errors
    naive_error: np.ndarray  # [series]
    coverage_90: np.ndarray  # [series]

    @classmethod
    def of(cls, split: Split, own: Backtest, naive: Backtest | None) -> Self:
        targets = split.disjoint_targets

        def error(backtest: Backtest) -> np.ndarray:
            return np.nansum(np.abs(backtest.trace.median - targets), (0, 1))

        cells = (~np.isnan(targets)).sum((0, 1))
        return cls(
            series=np.array(split.panel.names),
            timestamps=window_timestamps(split)[split.disjoint_windows],
            median=own.trace.median.astype(np.float32),
            median_of_total=own.trace.median_of_total,
            size=np.nansum(np.abs(targets), (0, 1)),
            error=error(own),
            naive_error=error(naive) if naive else np.full(len(cells), np.nan),
            coverage_90=own.trace.inside_90 / np.where(cells > 0, cells, np.nan),
        )

    def save(self, folder: Path) -> None:
        with atomic(folder / FILE_NAME) as scratch:
            np.savez(scratch, **self._asdict())

    @classmethod
    def load(cls, folder: Path) -> Self | None:
        """None for a run that has no such file, or a damaged one: a forecast does not depend on it."""
        try:
            with np.load(folder / FILE_NAME) as stored:
                return cls(*(stored[name] for name in cls._fields))
        except (OSError, ValueError, KeyError, EOFError, BadZipFile):
            return None
