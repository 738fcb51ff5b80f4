"""Training on a DataFrame, which is kept in the run's folder."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import pyarrow.parquet

from mvforecast.runs import experiment
from mvforecast.runs.config import RunConfig
from mvforecast.runs.folder import RunFolder
from mvforecast.sources.files import Reading, read
from mvforecast.sources.files.formats.typed import as_arrow

STORED_FRAME = "data.parquet"


@contextmanager
def stored_copy(frame: pd.DataFrame, config: RunConfig) -> Iterator[tuple[Path, Reading]]:
    """The frame as a Parquet file, and as that gives it back, so that the copy is exactly what is trained on."""
    read(frame, config.read_options)  # A mistake is named in the frame's terms, before any copy exists.
    with tempfile.TemporaryDirectory() as scratch:
        copy = Path(scratch) / STORED_FRAME
        pyarrow.parquet.write_table(as_arrow(frame), copy)
        yield copy, config.data.model_copy(update={"path": str(copy)}).reading()


def train_on_frame(frame: pd.DataFrame, config: RunConfig) -> RunFolder:
    with stored_copy(frame, config) as (copy, reading):
        return experiment.train(config, config.data.load(config.seed, panel=reading.panel), attachments=[copy])
