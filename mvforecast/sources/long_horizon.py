"""The long-horizon benchmarks, which their publishers keep as plain tables."""

from pathlib import Path

import numpy as np
import pandas as pd

from mvforecast.data.panel import Panel
from mvforecast.errors import InputError
from mvforecast.sources.benchmark import PublishedData
from mvforecast.sources.download import download, find_archive, has_checksum

PROBTS_STRIDE = 96


class LongHorizon(PublishedData):
    """A CSV file with a header and a first column of dates, or with only numbers if `start` gives the first date."""

    checksum: str
    start: str | None = None

    def panel(self) -> Panel:
        path = find_archive(self.url) or download(self.url, self._require_checksum)
        try:
            self._require_checksum(path)
            table = pd.read_csv(path, header=None if self.start else 0, float_precision="round_trip")
            first = self.start or table.pop(table.columns[0]).iloc[0]
            index = pd.date_range(first, periods=len(table), freq=self.freq)
            return Panel(np.ascontiguousarray(table, np.float64), index, tuple(map(str, table.columns)), self.freq)
        except (OSError, ValueError) as error:
            raise InputError(f"'{path}' is not the expected data set: {error}. Replace it with {self.url}") from None

    def _require_checksum(self, path: Path) -> None:
        if not has_checksum(path, self.checksum):
            raise ValueError("its checksum differs")

    def origins_in(self, rows: range) -> range:
        """At its own stride, ProbTS leaves out a window that would end on the last row."""
        origins = super().origins_in(rows)
        ends_on_last_row = len(origins) > 1 and origins[-1] + self.horizon == rows.stop
        return origins[:-1] if self.stride == PROBTS_STRIDE and ends_on_last_row else origins
