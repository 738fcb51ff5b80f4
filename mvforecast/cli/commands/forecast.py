"""`mvf forecast`"""

import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mvforecast.cli.console import figure, print_table
from mvforecast.cli.shorthand import with_file_named
from mvforecast.config.compose import compose
from mvforecast.config.overrides import key_of, take
from mvforecast.errors import InputError
from mvforecast.forecasts.outputs import beside, check_outputs
from mvforecast.runs.folder import RunFolder, fresh_folder
from mvforecast.runs.stored import anchored, open_for_use

if TYPE_CHECKING:
    import pandas as pd

    from mvforecast.data.levels import TotalsSettings
    from mvforecast.forecasts.forecast import Forecast

# Without `out`, the files of a new run go into its folder.
DEFAULT_NAME = "forecast.csv"
SHOWN_ROWS = 24
_DEFAULTS = (("model", "auto"), ("logger", "none"))


def run(arguments: list[str]) -> None:
    out, arguments = take(with_file_named(arguments), "out")
    samples_out, arguments = take(arguments, "samples_out")
    refit, arguments = _take_refit(arguments)
    stored, plain = _open(arguments, refit)
    if stored and not refit and not out:
        raise InputError("Name the file to write: add out=next.csv")
    paths = _table_paths(Path(out).expanduser(), plain["totals"]) if out else {}
    further = _further_paths(paths["Quantiles"]) if out else {}
    of_samples = {"Sample paths": Path(samples_out).expanduser()} if samples_out else {}
    check_outputs([*paths.values(), *of_samples.values()], plain, stored, list(further.values()))

    from mvforecast.forecasts import trained
    from mvforecast.forecasts.fresh import forecast_anew
    from mvforecast.forecasts.page import verdict
    from mvforecast.runs.config import RunConfig
    from mvforecast.training.ddp.ranks import lead

    config = RunConfig.parse(plain)
    if stored and not refit:
        result = trained.forecast(stored, config)
    elif new := lead(config.trainer, lambda: forecast_anew(config, earlier=stored)):
        result = new
    else:
        return
    if not out:
        default = (result.run_dir or fresh_folder(Path("outputs"), "forecast")) / DEFAULT_NAME
        paths, further = _table_paths(default, plain["totals"]), _further_paths(default)
    _write(result, config.totals, paths | of_samples | further)
    if result.run_dir:
        print(f"Run folder: {result.run_dir}")
        for sentence in verdict(RunFolder(result.run_dir)):
            print(f"\n{textwrap.fill(sentence, 100)}")


def _take_refit(arguments: list[str]) -> tuple[bool, list[str]]:
    text, rest = take(arguments, "refit")
    if text not in (None, "True", "False"):
        raise InputError(f"refit={text} is not valid: it should be true or false.")
    return text == "True", rest


def _open(arguments: list[str], refit: bool) -> tuple[RunFolder | None, dict[str, Any]]:
    """The run to forecast with, if one is named, and the config."""
    keys = set(map(key_of, arguments))
    if "run" in keys:
        return open_for_use(arguments, refit)
    if not keys & {"data", "experiment"}:
        raise InputError("Name the data, as in `mvf forecast sales.csv data.horizon=14`, or a run: add run=outputs/...")
    # An experiment's file may choose its own model.
    defaults = [] if "experiment" in keys else [f"{group}={choice}" for group, choice in _DEFAULTS if group not in keys]
    return None, anchored(compose([*defaults, *arguments]))


def _table_paths(out: Path, totals: Mapping[str, Any]) -> dict[str, Path]:
    by, levels = (totals.get(key) not in (None, []) for key in ("by", "levels"))
    over = totals.get("over") is not None
    sums = {"Total": True, "Groups": by, "Levels": levels, "Over time": over, "Total over time": over}
    sums |= {"Groups over time": by and over, "Levels over time": levels and over}
    asked = [name for name, is_asked in sums.items() if is_asked]
    return {"Quantiles": out} | {name: beside(out, "_" + name.lower().replace(" ", "_")) for name in asked}


def _further_paths(out: Path) -> dict[str, Path]:
    return {"Fan chart": beside(out, "_fan_chart", ".png"), "Page": beside(out, "_report", ".html")}


def _write(result: "Forecast", totals: "TotalsSettings", paths: dict[str, Path]) -> None:
    from mvforecast.forecasts.forecast import levels_table, paths_table
    from mvforecast.sources.files import write_table

    makers = {
        "Total": result.total,
        "Groups": lambda: result.total(by=totals.by),
        "Levels": lambda: levels_table(result, totals.levels),
        "Over time": lambda: result.quantiles(over=totals.over),
        "Total over time": lambda: result.total(over=totals.over),
        "Groups over time": lambda: result.total(by=totals.by, over=totals.over),
        "Levels over time": lambda: levels_table(result, totals.levels, totals.over),
        "Sample paths": lambda: paths_table(result),
    }
    tables = {"Quantiles": result.quantiles()}
    if tables["Quantiles"]["mean"].isna().all():
        del makers["Total"]  # Quantiles do not add up.
    tables |= {name: make() for name, make in makers.items() if name in paths}
    for name, table in tables.items():
        write_table(table, paths[name])
    result.plot(paths["Fan chart"])
    result.report(paths["Page"])
    if "Total" in tables:
        _print_total(tables["Total"])
    for name in (*tables, "Fan chart", "Page"):
        print(f"{name}: {paths[name]}")


def _print_total(total: "pd.DataFrame") -> None:
    """The mean, the median and the outermost quantiles."""
    levels = [name for name in total if name.startswith("q")]
    columns = [name for name in total if name in ("mean", "q0.5", *levels[:1], *levels[-1:])]
    rows = total.set_index("timestamp")[columns].head(SHOWN_ROWS)
    print_table(["total at", *columns], ([str(time), *map(figure, row)] for time, *row in rows.itertuples()))
