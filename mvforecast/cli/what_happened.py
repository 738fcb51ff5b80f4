"""`mvf score forecasts=next.csv actual=newer.csv`"""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from mvforecast.cli.console import figure, print_table
from mvforecast.config.compose import compose
from mvforecast.config.overrides import as_overrides, key_of, take
from mvforecast.errors import InputError, existing
from mvforecast.planner.forecasts.outputs import SUM_TABLES, check_outputs, deliver_tables, table_path
from mvforecast.runs.folder import RunFolder
from mvforecast.runs.overwriting import data_of
from mvforecast.runs.stored import anchored, open_for_use

if TYPE_CHECKING:
    from mvforecast.planner.forecasts.actual import Misses

SHOWN_ROWS = 20


def what_happened(arguments: list[str]) -> None:
    forecasts, arguments = take(arguments, "forecasts")
    actual, arguments = take(arguments, "actual")
    out, arguments = take(arguments, "out")
    if forecasts is None or actual is None:
        raise InputError("Name the forecast and what happened, as in forecasts=next.csv actual=newer.csv.")
    if others := [key for key in map(key_of, arguments) if key != "run" and not key.startswith("data.")]:
        raise InputError(f"With actual=, mvf score takes forecasts, run, out and data.* keys, and no '{others[0]}'.")
    path, newer = existing(forecasts, "forecasts"), existing(actual, "actual")
    run, plain = _config([*arguments, *as_overrides({"data.path": newer})])
    outputs = [Path(out).expanduser()] if out else []
    check_outputs(outputs, [*data_of(plain, run), path, *(table_path(path, title) for title in SUM_TABLES)])

    from mvforecast.planner.forecasts.written import misses_of_written

    found = misses_of_written(path, newer, plain["data"])
    _print(found)
    for each in outputs:
        deliver_tables({each: found.worst})
        print(f"All of them: {each}")


def _config(arguments: list[str]) -> tuple[RunFolder | None, dict[str, Any]]:
    """The newer file is read as the run's data was, if a run is named."""
    if "run" in map(key_of, arguments):
        return open_for_use(arguments)
    return None, anchored(compose(["data=file", *arguments]))


def _print(found: "Misses") -> None:
    low, high = found.band
    print(f"Values outside the band from q{low:g} to q{high:g}:")
    rows = (
        [level, f"{outside:,}", f"{values:,}", f"{expected:,.1f}"]
        for _, level, outside, values, expected in found.counts.itertuples()
    )
    print_table(["level", "outside", "of", "expected by chance"], rows)
    if found.worst.empty:
        return
    print_table(
        ["worst first", "level", "outside", "of", "expected", "furthest at", "actual", "low", "high"],
        (
            [
                name,
                level,
                str(outside),
                str(values),
                f"{expected:.1f}",
                str(time).removesuffix(" 00:00:00"),
                *map(figure, band),
            ]
            for _, level, name, outside, values, expected, _, time, *band in found.worst.head(SHOWN_ROWS).itertuples()
        ),
    )
    if (more := len(found.worst) - SHOWN_ROWS) > 0:
        print(f"And {more:,} more; out=misses.csv writes them all.")
    print("Errors last from step to step and are shared by series, so misses come in bunches even by chance.")
