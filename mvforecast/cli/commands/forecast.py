"""`mvf forecast`"""

import logging
import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mvforecast.cli.console import figure, print_table
from mvforecast.cli.shorthand import with_file_named
from mvforecast.config.compose import compose
from mvforecast.config.overrides import key_of, take, take_paths
from mvforecast.errors import InputError, existing, listed
from mvforecast.forecasts.outputs import SUM_TABLES, asked_sums, beside, check_outputs, table_path
from mvforecast.runs.folder import RunFolder, fresh_folder
from mvforecast.runs.stored import anchored, open_for_use

if TYPE_CHECKING:
    import pandas as pd

    from mvforecast.data.levels import TotalsSettings
    from mvforecast.forecasts.forecast import Forecast

log = logging.getLogger(__name__)

# Without `out`, the files of a new run go into its folder.
DEFAULT_NAME = "forecast.csv"
SHOWN_ROWS = 24
_DEFAULTS = (("model", "auto"), ("logger", "none"))


def run(arguments: list[str]) -> None:
    scenarios, arguments = take_paths(arguments, "scenarios")
    out, arguments = take(with_file_named(arguments), "out")
    samples_out, arguments = take(arguments, "samples_out")
    refit, arguments = _take_refit(arguments)
    stored, plain = _open(arguments, refit)
    if stored and not refit and not out:
        raise InputError("Name the file to write: add out=next.csv")
    paths = _table_paths(Path(out).expanduser(), plain["totals"], bool(scenarios)) if out else {}
    further = _further_paths(paths["Quantiles"]) if out else {}
    of_samples = {"Sample paths": Path(samples_out).expanduser()} if samples_out else {}
    inputs = [existing(path, "scenarios") for path in scenarios]
    check_outputs([*paths.values(), *of_samples.values()], plain, stored, list(further.values()), inputs)

    from mvforecast.forecasts import trained
    from mvforecast.forecasts.fresh import forecast_anew
    from mvforecast.forecasts.page import verdict
    from mvforecast.forecasts.scenarios import named
    from mvforecast.runs.config import RunConfig
    from mvforecast.training.ddp.ranks import lead

    config = RunConfig.parse(plain)
    if stored and not refit:
        result = trained.forecast(stored, config, None, named(inputs))
    elif new := lead(config.trainer, lambda: forecast_anew(config, None, named(inputs), stored)):
        result = new
    else:
        return
    if not out:
        default = (result.run_dir or fresh_folder(Path("outputs"), "forecast")) / DEFAULT_NAME
        paths, further = _table_paths(default, plain["totals"], bool(scenarios)), _further_paths(default)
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


def _table_paths(out: Path, totals: Mapping[str, Any], has_scenarios: bool) -> dict[str, Path]:
    titles = ["Quantiles", *asked_sums(totals)]
    of_scenarios = map(_of_scenarios, titles) if has_scenarios else ()
    return {title: table_path(out, title) for title in (*titles, "Drivers", *of_scenarios)}


def _of_scenarios(title: str) -> str:
    return "Scenarios" if title == "Quantiles" else f"Scenarios, {title.lower()}"


def _further_paths(out: Path) -> dict[str, Path]:
    return {"Fan chart": beside(out, "_fan_chart", ".png"), "Page": beside(out, "_report", ".html")}


def _write(result: "Forecast", totals: "TotalsSettings", paths: dict[str, Path]) -> None:
    from mvforecast.forecasts.forecast import drivers_table, paths_table
    from mvforecast.forecasts.tables import stacked, tables_of
    from mvforecast.sources.files import write_table

    tables = tables_of(result, totals)
    if by_scenario := {name: tables_of(scenario, totals) for name, scenario in result.scenarios.items()}:
        for title in list(tables):
            tables[_of_scenarios(title)] = stacked(
                {name: each[title] for name, each in by_scenario.items()}, "scenario"
            )
    if (drivers := drivers_table(result)) is not None:
        tables["Drivers"] = drivers
    if "Sample paths" in paths:
        tables["Sample paths"] = paths_table(result)
    for name, table in tables.items():
        write_table(table, paths[name])
    result.plot(paths["Fan chart"])
    result.report(paths["Page"])
    if "Total" in tables:
        _print_total(tables["Total"])
    if result.scenarios:
        _print_scenarios(
            stacked({name: each.total(over="horizon") for name, each in result.scenarios.items()}, "scenario")
        )
    for name in (*tables, "Fan chart", "Page"):
        print(f"{name}: {paths[name]}")
    titles = ("Drivers", *SUM_TABLES, *map(_of_scenarios, ("Quantiles", *SUM_TABLES)))
    others = (table_path(paths["Quantiles"], title) for title in titles if title not in tables)
    if earlier := [path for path in others if path.exists()]:
        log.warning("These are from an earlier forecast, and no part of this one: %s.", listed(earlier))


def _print_total(total: "pd.DataFrame") -> None:
    """The mean, the median and the outermost quantiles."""
    levels = [name for name in total if name.startswith("q")]
    columns = [name for name in total if name in ("mean", "q0.5", *levels[:1], *levels[-1:])]
    rows = total.set_index("timestamp")[columns].head(SHOWN_ROWS)
    print_table(["total at", *columns], ([str(time), *map(figure, row)] for time, *row in rows.itertuples()))


def _print_scenarios(sums: "pd.DataFrame") -> None:
    """The total over the horizon, and the mean and the outermost quantiles of its difference from the base."""
    levels = [name for name in sums if name.startswith("difference_q")]
    columns = list(dict.fromkeys(["mean", "difference_mean", *levels[:1], *levels[-1:]]))
    rows = sums.set_index("scenario")[columns].itertuples()
    print_table(["total over the horizon if", *columns], ([name, *map(figure, row)] for name, *row in rows))
