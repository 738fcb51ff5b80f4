"""Scores a model on public tasks and panels, and prints Markdown tables beside the published figures.

FOLDER holds any of `tasks/` (with `tasks.csv` and `published.csv`), `panels/`, `hierarchies/` and `drivers/`.
Finished cases are kept in --results, so the same command carries on after an interruption.
"""

import argparse
import json
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from chronos_alone import ChronosAlone
from driven import DRIVEN
from hierarchies import HIERARCHIES, Hierarchy
from tasks import DECILES, Task, published_scores, read_tasks

from mvforecast.config.compose import compose
from mvforecast.data.levels import Sums, in_total
from mvforecast.data.panel import Panel
from mvforecast.data.split import Split, split_end
from mvforecast.disk import atomic
from mvforecast.runs.config import RunConfig
from mvforecast.runs.experiment import prepare
from mvforecast.runs.scoring.backtest import backtest
from mvforecast.training.job import TrainingJob

# The panels of docs/datasets.md: horizon, windows, and the keys that say how to read a long file.
PANELS = {
    "los_speed_5min": (12, 24),
    "montevideo_bus_hourly": (24, 7),
    "pjm_load_hourly": (24, 14),
    "favorita_transactions_daily": (28, 5),
    "pasta_promotions_daily_long": (28, 5, "data.covariates=promo"),
    "avocado_weekly_long": (8, 4, "data.value=volume"),
    "us_states_flu_weekly": (4, 13),
    "us_stocks_daily": (20, 10),
    "aus_retail_monthly": (12, 5),
    "tourism_trips_quarterly": (8, 2),
    "solar_ny": (24, 7),
    "electricity_5w": (24, 7),
    "traffic_melbourne": (24, 7),
    "taxi_grid": (24, 7),
    "wiki_1000": (30, 5),
}
PANEL_SCORES = ["crps", "crps_sum", "coverage_90", "coverage_sum_90"]
HORIZON_SCORES = ["crps_over_time", "coverage_over_time_90"]


class Case(NamedTuple):
    name: str
    overrides: tuple[str, ...]
    task: Task | None = None
    hierarchy: Hierarchy | None = None
    is_driven: bool = False


def file_case(name: str, path: Path, horizon: int, windows: int, *reading: str) -> Case:
    return Case(
        name, ("data=file", f"data.path={path}", f"data.horizon={horizon}", f"data.windows={windows}", *reading)
    )


def task_case(task: Task, scratch: Path) -> Case:
    """Covariates that are known ahead come in a file of their own, which is joined to the task's in `scratch`."""
    path, reading = task.path, []
    if (known := path.with_name(f"{task.name}.covariates.csv.gz")).exists():
        values, covariates = (pd.read_csv(each, index_col=0) for each in (path, known))
        path, reading = scratch / f"{task.name}.csv", [f"data.covariates=[{','.join(covariates)}]"]
        with atomic(path) as joined:
            values.join(covariates).to_csv(joined)
    return file_case(task.name, path, task.horizon, task.windows, *reading)._replace(task=task)


def find_cases(options: argparse.Namespace) -> list[Case]:
    cases = []
    for folder in options.folders:
        for task in read_tasks(folder / "tasks") if (folder / "tasks" / "tasks.csv").is_file() else ():
            if task.core or options.all_tasks:
                cases.append(task_case(task, options.results.parent))
        for name, protocol in PANELS.items():
            paths = [
                path for path in (folder / "panels" / f"{name}.csv.gz", folder / f"{name}.csv.gz") if path.exists()
            ]
            cases += [file_case(name, path, *protocol) for path in paths[:1]]
        for name, hierarchy in HIERARCHIES.items():
            if (path := folder / "hierarchies" / f"{name}.csv.gz").exists():
                case = file_case(name, path, hierarchy.horizon, 1, *hierarchy.overrides)
                cases.append(case._replace(hierarchy=hierarchy))
        for name, driven in DRIVEN.items() if options.drivers else ():
            if (path := folder / driven.file).exists():
                case = file_case(name, path, driven.horizon, driven.windows, *driven.reading)
                cases.append(case._replace(task=driven.task(name, path), is_driven=True))
    if options.exchange:
        cases.append(Case("exchange", ("data=exchange",)))
    return [case for case in cases if not options.only or any(part in case.name for part in options.only)]


def of_total(split: Split) -> Split:
    """One series: the sum of the observed values in each row, which is also what `crps_sum` is scored on."""

    def summed(panel: Panel) -> Panel:
        members = panel.columns(np.flatnonzero(in_total(panel)))
        total = np.where(members.observed.any(1), np.nansum(members.values, 1), np.nan)
        return Panel(total[:, None], panel.index, ("total",), panel.freq)

    return Split.at(summed(split.train), summed(split.panel), split.origins, split.horizon)


def measure(case: Case, overrides: list[str], seed: int, earlier: int, total_alone: bool, chronos_alone: bool) -> dict:
    config = RunConfig.parse(compose([*overrides, *case.overrides, f"seed={seed}", "trainer.progress=false"]))
    split = config.data.load(seed)
    for _ in range(earlier):
        windows = max(1, min(len(split.origins), 10, len(split.train) // (3 * split.horizon)))
        split = split_end(split.train, split.horizon, windows)
    if total_alone:
        split = of_total(split)
    deciles, found = [], {}

    def score_window(window: int, paths: np.ndarray) -> None:
        if case.task:
            levels = np.quantile(paths, DECILES, axis=0) if model.output == "paths" else paths[1::2]
            deciles.append(np.moveaxis(levels, 0, -1))
        if case.hierarchy:
            found["score"] = case.hierarchy.score(split.panel, paths, split.targets[window])

    start = time.perf_counter()
    model = prepare(config, split)
    if chronos_alone:
        model = ChronosAlone(config.model, model.schema)
        model.check(config.trainer)
    model.fit(split.train, TrainingJob(config.trainer, seed))
    fit_seconds = time.perf_counter() - start
    over_time = [{"over_time": Sums(starts=np.zeros(1, int))}] * len(split.origins) if model.output == "paths" else []
    result = backtest(model, split, config.eval.num_samples, seed, score_window, over_time)
    found |= {name: result.scores.get(name) for name in (*PANEL_SCORES, *HORIZON_SCORES)}
    if case.task:
        panel = split.panel
        found["score"] = case.task.score(panel.values, list(panel.names), list(split.origins), np.array(deciles))
    return found | {"seconds": fit_seconds + result.sample_seconds, "chosen": model.summary()}


def print_table(frame: pd.DataFrame) -> None:
    rows = [["", *frame.columns], ["---"] * (frame.shape[1] + 1)]
    for name, row in frame.iterrows():
        rows.append([str(name), *("–" if np.isnan(value) else f"{value:#.4g}".rstrip(".") for value in row)])
    print("\n" + "\n".join("| " + " | ".join(row) + " |" for row in rows))


def report(cases: list[Case], results: pd.DataFrame, earlier: bool) -> None:
    if driven := [case.name for case in cases if case.is_driven]:
        table = results.set_index("case").loc[driven].reindex(columns=["seed", "score", *PANEL_SCORES, "seconds"])
        print_table(table.rename(columns={"score": "SQL"}).astype(float))
    cases = [case for case in cases if not case.is_driven]
    tasks = [case.task for case in cases if case.task]
    if tasks:
        scores = results.pivot(index="case", columns="seed", values="score").add_prefix("seed ")
        published = pd.concat(published_scores(folder, tasks) for folder in {task.path.parent for task in tasks})
        print("\nEach task's own metric" + ("." if earlier else ", over the published seasonal naive's."))
        if not earlier:
            scores = scores.join(published.drop(columns="seasonal_naive").add_suffix(" (published)"))
            scores = scores.div(published["seasonal_naive"], axis=0)
        for core in (True, False):
            if names := [task.name for task in tasks if task.core == core]:
                table = scores.loc[names].copy()
                table.loc["Geometric mean"] = np.exp(np.log(table).mean(skipna=False))
                print_table(table)
    if best := {case.name: case.hierarchy.best_published for case in cases if case.hierarchy}:
        table = results.pivot(index="case", columns="seed", values="score").add_prefix("seed ").loc[list(best)]
        if not earlier:
            table["Best (published)"] = best
        table.loc["Geometric mean"] = np.exp(np.log(table).mean())
        print_table(table)
    if panels := [case.name for case in cases if not case.task and not case.hierarchy]:
        table = results.set_index("case").loc[panels]
        table.index = [f"{name}, seed {seed}" for name, seed in table["seed"].items()]
        print_table(table.reindex(columns=[*PANEL_SCORES, *HORIZON_SCORES, "seconds"]).astype(float))


def main(arguments: list[str]) -> None:
    parser = argparse.ArgumentParser(prog="scripts/benchmark accuracy", description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path, metavar="FOLDER")
    parser.add_argument("--set", nargs="+", default=[], metavar="KEY=VALUE", help="overrides, after model=auto")
    parser.add_argument("--seeds", nargs="+", type=int, default=[0])
    parser.add_argument("--only", nargs="+", help="the cases with one of these in their names")
    parser.add_argument("--all-tasks", action="store_true", help="the tasks outside the core too")
    parser.add_argument("--drivers", action="store_true", help="the sets with known drivers too")
    parser.add_argument("--exchange", action="store_true", help="data=exchange too")
    earlier = "score the windows before the test windows, to develop on; given twice, the ones before those"
    parser.add_argument("--earlier", action="count", default=0, help=earlier)
    parser.add_argument("--total-alone", action="store_true", help="forecast each panel's total as one series")
    parser.add_argument("--chronos-alone", action="store_true", help="score Chronos's own quantiles, not our paths")
    parser.add_argument("--results", type=Path, default=Path("outputs/accuracy.jsonl"))
    options = parser.parse_args(arguments)
    options.results.parent.mkdir(parents=True, exist_ok=True)
    cases = find_cases(options)
    if options.total_alone:
        cases = [case for case in cases if not case.task and not case.hierarchy]
    if options.chronos_alone:
        cases = [case for case in cases if not case.hierarchy]
        options.set = ["model=chronos", *options.set]
    if not cases:
        parser.error("these folders hold no task or panel to run")
    overrides = options.set if any(key.startswith("model=") for key in options.set) else ["model=auto", *options.set]

    lines = options.results.read_text(encoding="utf-8").splitlines() if options.results.exists() else []
    stored, wanted = [json.loads(line) for line in lines], []
    variant = {name: getattr(options, name) for name in ("earlier", "total_alone", "chronos_alone")}
    for seed in options.seeds:
        for case in cases:
            key = {"case": case.name, "seed": seed, "overrides": overrides} | variant
            result = next((result for result in stored if key.items() <= result.items()), None)
            if result is None:
                result = key | measure(case, overrides, seed, **variant)
                with options.results.open("a", encoding="utf-8") as file:
                    print(json.dumps(result), file=file)
            wanted.append(result)
    report(cases, pd.DataFrame(wanted), bool(options.earlier))
