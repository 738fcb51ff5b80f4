"""`mvf score`"""

from fnmatch import fnmatchcase

from mvforecast.cli.console import print_run
from mvforecast.cli.what_happened import what_happened
from mvforecast.config.compose import compose
from mvforecast.config.overrides import key_of, parse, take
from mvforecast.errors import InputError, existing, nearest
from mvforecast.runs.stored import anchored

# How to read a table of forecasts: each means what the `data` key of its name does.
READING = ("id", "time", "value", "dayfirst", "timezone", "decimal", "delimiter", "encoding", "header", "sheet")
OWN_KEYS = ("forecasts", "actual", "name", *(f"forecasts.{key}" for key in READING))
RUN_KEYS = ("data", "data.*", "seed", "run_dir", "hydra.run.dir", "eval.save_samples", "eval.baseline", "totals.*")


def run(arguments: list[str]) -> None:
    parse([argument for argument in arguments if "=" not in argument])
    if "actual" in map(key_of, arguments):
        what_happened(arguments)
        return
    for key in map(key_of, arguments):
        if key not in OWN_KEYS and not any(fnmatchcase(key, pattern) for pattern in RUN_KEYS):
            hint = "Label the forecasts with name=..." if key == "model" else nearest(key, [*OWN_KEYS, *RUN_KEYS])
            raise InputError(f"mvf score takes no '{key}'. {hint}")
    path, arguments = take(arguments, "forecasts")
    name, arguments = take(arguments, "name")
    reading = {}
    for key in READING:
        value, arguments = take(arguments, f"forecasts.{key}")
        if value is not None:
            reading[key] = value
    if path is None:
        raise InputError("Name the forecasts to score: add forecasts=mine.npz, or a long table.")
    if "data" not in map(key_of, arguments):
        raise InputError(
            "Name the data that the forecasts are for: add data=exchange, data=demo or data=file. To see what of an"
            " earlier `mvf forecast` fell outside its bands, add actual=newer.csv."
        )
    file = existing(path, "forecasts")
    plain = anchored(compose([*arguments, "~model", "tuned=none", "logger=none", "trainer.progress=false"]))

    from mvforecast.external.result import score_file

    print_run(score_file(file, name, reading, plain))
