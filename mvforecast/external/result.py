"""From a file of forecasts to a finished run folder."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mvforecast.data.names import file_label
from mvforecast.data.split import Split
from mvforecast.errors import InputError
from mvforecast.external.arrays import holds_arrays, read_arrays
from mvforecast.external.given_forecasts import GivenForecasts
from mvforecast.external.long_table import read_long_table
from mvforecast.planner.files import ReadOptions
from mvforecast.runs import experiment
from mvforecast.runs.config import RunConfig
from mvforecast.runs.folder import EXTERNAL, RunFolder, fresh_folder
from mvforecast.runs.scoring.score_files import score_into


def score_file(path: Path, name: str | None, reading: Mapping[str, Any], plain: dict[str, Any]) -> RunFolder:
    """`plain` is a composed config without a model, and `reading` has the keys that say how to read a table."""
    plain = plain | {"model": {"name": name or file_label(path), "kind": EXTERNAL}}
    config = RunConfig.parse(plain)
    options = ReadOptions.parse(reading, "forecasts")
    if config.run_dir:
        RunFolder(config.run_dir).require_unused()
    split = config.data.load(config.seed)
    given = _read(path, options, split)
    if given.output == "paths":
        config = RunConfig.parse(plain | {"eval": plain["eval"] | {"num_samples": given.values.shape[1]}})

    folder = RunFolder(config.run_dir or fresh_folder(Path("outputs"), experiment.run_name(config)))
    with folder.locked():
        folder.require_unused()
        scores = score_into(folder.path, given, experiment.schema_of(config, split), split, config)
        del scores["sample_seconds"]
        facts = {"fingerprint": split.fingerprint(), "data": config.data.label, "forecasts": path.name}
        folder.start(config.plain, facts)
        folder.finish(scores)
    return folder


def _read(path: Path, options: ReadOptions, split: Split) -> GivenForecasts:
    try:
        return read_arrays(path, split) if holds_arrays(path) else read_long_table(path, options, split)
    except OSError as error:
        raise InputError(f"forecasts: cannot read '{path}': {error.strerror}.") from None
    except InputError as error:
        raise InputError(f"In '{path.name}': {_about_forecasts(str(error))}") from None


def _about_forecasts(message: str) -> str:
    """The readers' advice names keys of the data's own file, and not all of them exist for forecasts."""
    message = re.sub(r"Correct it, list it in data\.na_values.*", "Correct it, or set data.decimal.", message)
    message = re.sub(r"\bdata\.(decimal|dayfirst|delimiter|encoding|header|sheet|timezone)\b", r"forecasts.\1", message)
    return message.removeprefix("data.path: ")
