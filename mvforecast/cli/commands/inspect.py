"""`mvf inspect`"""

from pathlib import Path
from typing import TYPE_CHECKING

from mvforecast.cli.console import print_table
from mvforecast.cli.shorthand import with_file_named
from mvforecast.config.compose import compose
from mvforecast.config.overrides import take
from mvforecast.errors import InputError
from mvforecast.planner.forecasts.outputs import check_outputs, deliver_tables
from mvforecast.runs.overwriting import data_of
from mvforecast.runs.stored import anchored

if TYPE_CHECKING:
    import pandas as pd

    from mvforecast.data.split import Split


def run(arguments: list[str]) -> None:
    out, arguments = take(with_file_named(arguments), "out")
    windows_out, arguments = take(arguments, "windows_out")
    plain = anchored(compose(arguments))
    paths = {title: Path(path).expanduser() for title, path in (("Clean table", out), ("Windows", windows_out)) if path}
    check_outputs(list(paths.values()), data_of(plain))

    from mvforecast.planner.files import describe, wide_frame
    from mvforecast.planner.files.source import File
    from mvforecast.sources.kinds import parse_source

    horizon = (File.completed(plain["data"]) if plain["data"].get("kind") == "file" else plain["data"]).get("horizon")
    if windows_out and not horizon:
        raise InputError("windows_out needs the windows' length: add data.horizon=STEPS.")

    # Reading a file needs no horizon.
    source, _ = parse_source(plain["data"] | {"horizon": horizon or 1})
    reading = source.reading(quiet=True)
    print_table(["", ""], describe(reading).items(), numbers=False)
    tables = {"Clean table": wide_frame(reading.panel)} if out else {}
    if horizon:
        try:
            tables["Windows"] = _print_windows(source.load(plain["seed"], panel=reading.panel))
        except InputError as error:
            if windows_out:
                raise
            print(f"No test windows: {error}")
    else:
        print("Add data.horizon=STEPS to see the test windows.")
    deliver_tables({path: tables[title] for title, path in paths.items()})
    for title, path in paths.items():
        print(f"{title}: {path}")


def _print_windows(split: "Split") -> "pd.DataFrame":
    windows = split.window_table()
    print_table(list(windows), windows.astype(str).to_numpy().tolist(), numbers=False)
    print(f"Training runs from {split.train.index[0]} to {split.train.index[-1]}.")
    print("A window's forecast may use the values up to its cutoff.")
    return windows
