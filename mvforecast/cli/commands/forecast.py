"""`mvf forecast`"""

import logging
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mvforecast.cli.console import figure, print_table, say
from mvforecast.cli.shorthand import with_file_named
from mvforecast.config.compose import compose
from mvforecast.config.overrides import key_of, take, take_paths
from mvforecast.delivery import delivered
from mvforecast.errors import InputError, existing, listed
from mvforecast.planner.forecasts.outputs import (
    SUM_TABLES,
    asked_sums,
    beside,
    check_outputs,
    is_of_series,
    of_scenarios,
    table_path,
)
from mvforecast.planner.forecasts.shards.settings import take_engine
from mvforecast.runs.folder import RunFolder, fresh_folder
from mvforecast.runs.overwriting import data_of, require_harmless
from mvforecast.runs.stored import anchored, open_for_use
from mvforecast.sources.locations import is_collection

if TYPE_CHECKING:
    import pandas as pd

    from mvforecast.planner.forecasts.forecast import Forecast
    from mvforecast.planner.forecasts.shards.gathering import SeriesTables

log = logging.getLogger(__name__)

SHOWN_ROWS = 24
_DEFAULTS = (("model", "auto"), ("logger", "none"))


def run(arguments: list[str]) -> None:
    scenarios, arguments = take_paths(arguments, "scenarios")
    engine, arguments = take_engine(with_file_named(arguments))
    out, arguments = take(arguments, "out")
    samples_out, arguments = take(arguments, "samples_out")
    refit, arguments = _take_refit(arguments)
    stored, plain = _open(arguments, refit)
    if stored and not refit and not out:
        raise InputError("Name the file to write: add out=next.csv")
    paths = _table_paths(Path(out).expanduser(), plain["totals"], bool(scenarios)) if out else {}
    further = _further_paths(paths["Quantiles"]) if out else {}
    of_samples = {"Sample paths": Path(samples_out).expanduser()} if samples_out else {}
    inputs = [existing(path, "scenarios") for path in scenarios]
    read = [*data_of(plain, stored), *map(str, inputs)]
    run_dir = Path(plain["run_dir"]).expanduser() if plain.get("run_dir") else None
    check_outputs([*dict.fromkeys(paths.values()), *of_samples.values()], read, list(further.values()), run_dir)

    from mvforecast.planner.forecasts.page import verdict
    from mvforecast.planner.forecasts.scenarios import named
    from mvforecast.planner.forecasts.sequence import Request, forecasting
    from mvforecast.runs.config import RunConfig
    from mvforecast.training.ddp.ranks import lead

    config, titles = RunConfig.parse(plain), (*_titles(plain["totals"], bool(scenarios)), *of_samples)
    request = Request(config, engine, named(inputs), stored, refit, None, titles, paths | of_samples)

    def forecast_and_write() -> Path | None:
        with forecasting(request) as (result, of_shards):
            # A Parquet table of the series is a folder if the data is not one local file.
            partitioned = (
                bool(of_shards) and plain["data"].get("kind") == "file" and is_collection(plain["data"]["path"])
            )
            places = paths | further
            if not out:
                name = "forecast.parquet" if partitioned else "forecast.csv"
                default = (result.run_dir or fresh_folder(Path("outputs"), "forecast")) / name
                places = _table_paths(default, plain["totals"], bool(scenarios)) | _further_paths(default)
                require_harmless([*places.values(), *of_samples.values()], inputs)
            _write(result, of_shards, partitioned, titles, places | of_samples)
        return result.run_dir

    if folder := forecast_and_write() if stored and not refit else lead(config.trainer, forecast_and_write):
        say(f"Run folder: {folder}")
        for sentence in verdict(RunFolder(folder)):
            say(f"\n{textwrap.fill(sentence, 100)}")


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


def _titles(totals: Mapping[str, Any], has_scenarios: bool) -> list[str]:
    titles = ["Quantiles", *asked_sums(totals)]
    return [*titles, *(map(of_scenarios, titles) if has_scenarios else ()), "Drivers"]


def _table_paths(out: Path, totals: Mapping[str, Any], has_scenarios: bool) -> dict[str, Path]:
    return {title: table_path(out, title) for title in _titles(totals, has_scenarios)}


def _further_paths(out: Path) -> dict[str, Path]:
    return {"Fan chart": beside(out, "_fan_chart", ".png"), "Page": beside(out, "_report", ".html")}


def _write(
    result: "Forecast",
    of_shards: "SeriesTables | None",
    partitioned: bool,
    titles: Sequence[str],
    paths: dict[str, Path],
) -> None:
    import pandas as pd

    from mvforecast.planner.files.writing import is_workbook, write_in_blocks, write_partitioned, write_workbook
    from mvforecast.planner.forecasts.forecast import tables_of, write_pictures

    tables = tables_of(result, [title for title in titles if not (of_shards and is_of_series(title))])
    parts = {title: list(chain(*of_shards.parts(title))) for title in titles} if of_shards else {}
    written = [title for title in titles if title in tables or parts.get(title)]
    in_workbook = [title for title in written if paths[title] == paths["Quantiles"] and is_workbook(paths[title])]

    def blocks(title: str) -> Iterable[pd.DataFrame]:
        return of_shards.blocks(title) if of_shards and parts[title] else tables[title]

    with delivered(paths.values()) as drafts:
        if in_workbook:
            sheets = {title: pd.concat(blocks(title), ignore_index=True) for title in in_workbook}
            write_workbook(sheets, drafts[paths["Quantiles"]])
        for title in set(written) - set(in_workbook):
            if partitioned and parts[title] and paths[title].suffix.lower() == ".parquet":
                write_partitioned(parts[title], drafts[paths[title]])
            else:
                write_in_blocks(blocks(title), drafts[paths[title]])
        write_pictures(result, chart=drafts[paths["Fan chart"]], page=drafts[paths["Page"]])
    if "Total" in tables:
        _print_total(tables["Total"][0])
    if result.scenarios:
        _print_scenarios(pd.concat({name: each.total(over="horizon") for name, each in result.scenarios.items()}))
    for name in (*written, "Fan chart", "Page"):
        say(f"{name}: {paths[name]}")
    possible = ("Drivers", *SUM_TABLES, *map(of_scenarios, ("Quantiles", *SUM_TABLES)))
    others = (table_path(paths["Quantiles"], title) for title in possible if title not in written)
    if earlier := [path for path in others if path.exists() and not in_workbook]:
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
    rows = sums.droplevel(1)[columns].itertuples()
    print_table(["total over the horizon if", *columns], ([name, *map(figure, row)] for name, *row in rows))
