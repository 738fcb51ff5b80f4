"""`mvf inspect`"""

from pathlib import Path

from mvforecast.cli.console import print_table
from mvforecast.cli.shorthand import with_file_named
from mvforecast.config.compose import compose
from mvforecast.config.overrides import take
from mvforecast.errors import InputError
from mvforecast.forecasts.outputs import check_outputs
from mvforecast.runs.stored import anchored


def run(arguments: list[str]) -> None:
    out, arguments = take(with_file_named(arguments), "out")
    windows_out, arguments = take(arguments, "windows_out")
    plain = anchored(compose(arguments))
    check_outputs([Path(path).expanduser() for path in (out, windows_out) if path], plain)

    from mvforecast.sources.files import describe, wide_frame, write_table
    from mvforecast.sources.kinds import parse_source
    from mvforecast.sources.user_file import with_declared_horizon

    horizon = with_declared_horizon(plain["data"]).get("horizon")
    if windows_out and not horizon:
        raise InputError("windows_out needs the windows' length: add data.horizon=STEPS.")

    # Reading a file needs no horizon.
    source = parse_source(plain["data"] | {"horizon": horizon or 1})
    reading = source.reading(quiet=True)
    print_table(["", ""], describe(reading).items(), numbers=False)
    if out:
        write_table(wide_frame(reading.panel), Path(out).expanduser())
        print(f"Clean table: {out}")
    if not horizon:
        print("Add data.horizon=STEPS to see the test windows.")
        return
    try:
        split = source.load(plain["seed"], panel=reading.panel)
    except InputError as error:
        if windows_out:
            raise
        print(f"No test windows: {error}")
        return
    windows = split.window_table()
    print_table(list(windows), windows.astype(str).to_numpy().tolist(), numbers=False)
    print(f"Training runs from {split.train.index[0]} to {split.train.index[-1]}.")
    print("A window's forecast may use the values up to its cutoff.")
    if windows_out:
        write_table(windows, Path(windows_out).expanduser())
        print(f"Windows: {windows_out}")
