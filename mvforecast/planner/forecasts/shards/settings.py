"""The `engine` keys, which say where and in what portions a forecast is computed. A run does not store them."""

from collections.abc import Sequence
from typing import Literal

from pydantic import PositiveInt

from mvforecast.config.overrides import key_of, take
from mvforecast.settings import Settings

# A shard has at most so many rows of a table for each of `shard_series`, and so many values of paths.
ROWS_FOR_A_SERIES, PATH_CELLS_FOR_A_SERIES = 1600, 3000


class EngineSettings(Settings):
    name: Literal["process", "dask"] = "process"
    address: str | None = None
    workers: PositiveInt | None = None
    shard_series: PositiveInt = 5000
    folder: str | None = None

    @property
    def uses_dask(self) -> bool:
        return self.name == "dask" or self.address is not None

    @property
    def shard_rows(self) -> int:
        return ROWS_FOR_A_SERIES * self.shard_series

    def is_large(self, series: int, cells: int) -> bool:
        """Return whether a panel has more than two shards of series, or twelve of cells."""
        return series > 2 * self.shard_series or (cells > 12 * self.shard_rows and series > self.shard_series / 10)

    def shards(self, series: int, cells: int, path_cells: int) -> int:
        """Return how many to make of a panel. `path_cells` are those of one series."""
        of_paths = series * path_cells / PATH_CELLS_FOR_A_SERIES
        # The number of series may be an estimate, whose error should not add a shard.
        return min(series, max(1, round(max(series, cells / ROWS_FOR_A_SERIES, of_paths) / self.shard_series)))


def take_engine(arguments: Sequence[str]) -> tuple[EngineSettings, list[str]]:
    """Return the engine's settings, and the other arguments."""
    keys, rest = {}, list(arguments)
    for key in dict.fromkeys(key for key in map(key_of, arguments) if key.partition(".")[0] == "engine"):
        text, rest = take(rest, key)
        if text is not None:
            keys[key.partition(".")[2] or "name"] = text
    return EngineSettings.parse(keys, "engine"), rest
