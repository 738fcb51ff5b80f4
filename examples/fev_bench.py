"""Scores mvforecast on the tasks of a fev benchmark, with fev's own scorer.

python examples/fev_bench.py TASKS.yaml --model best --out summaries.csv
"""

import argparse
import tempfile
import time
from pathlib import Path

import fev
import numpy as np
import pandas as pd

import mvforecast


def long_table(task: fev.Task, window: fev.EvaluationWindow) -> pd.DataFrame:
    """A row for each series and time, up to the end of the horizon.

    fev cuts each item at its own end, so all are given the timestamps of the longest.
    """
    past, future = (part.with_format("numpy") for part in window.get_input_data())
    longest = max(range(len(past)), key=lambda at: len(past[at][task.timestamp_column]))
    times = np.concatenate([part[longest][task.timestamp_column] for part in (past, future)])
    tables = []
    for number, (before, ahead) in enumerate(zip(past, future, strict=True)):
        table = pd.DataFrame({"time": times[-len(before[task.timestamp_column]) - task.horizon :]})
        for at, name in enumerate(task.known_dynamic_columns):
            table[f"known{at}"] = pd.Series(np.concatenate([before[name], ahead[name]])).ffill().bfill().fillna(0)
        for at, name in enumerate(task.past_dynamic_columns):
            table[f"past{at}"] = pd.Series(before[name])
        for at, name in enumerate(task.target_columns):
            tables.append(table.assign(series=f"item{number}_target{at}", value=pd.Series(before[name], dtype=float)))
    return pd.concat(tables, ignore_index=True)


def predictions(task: fev.Task, table: pd.DataFrame, forecast: mvforecast.Forecast) -> dict[str, list[dict]]:
    """A series that has ended, and so has no forecast, keeps its last value."""
    paths = dict(zip(forecast.series, forecast.samples.T, strict=True))
    last_values = table.groupby("series", sort=False)["value"].last().fillna(0)
    levels = {"predictions": 0.5} | {str(level): level for level in task.quantile_levels}
    rows = []
    for series, last in last_values.items():
        samples = paths.get(series, np.full((task.horizon, 1), last))
        rows.append({name: np.quantile(samples, level, axis=1) for name, level in levels.items()})
    return {name: rows[at :: len(task.target_columns)] for at, name in enumerate(task.target_columns)}


def evaluate(task: fev.Task, model: str, run_dir: Path) -> dict:
    """The model is fitted once, on the first window's past."""
    start, predicted, run = time.perf_counter(), [], None
    for window in task.iter_windows():
        table = long_table(task, window)
        if run:
            forecast = run.forecast(table)
        else:
            options = {"data.time": "time", "data.id": "series", "data.value": "value", "eval.baseline": False}
            options["data.covariates"] = [name for name in table if name.startswith("known")]
            options["data.past_covariates"] = [name for name in table if name.startswith("past")]
            forecast = mvforecast.forecast(table, horizon=task.horizon, model=model, run_dir=run_dir, options=options)
            run = forecast.run_dir and mvforecast.load(forecast.run_dir)
        predicted.append(predictions(task, table, forecast))
    return task.evaluation_summary(predicted, f"mvforecast-{model}", inference_time_s=time.perf_counter() - start)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tasks", help="the path or address of a benchmark's YAML file")
    parser.add_argument("--model", default="auto")
    parser.add_argument("--out", type=Path, default=Path("summaries.csv"), help="tasks that it holds are skipped")
    options = parser.parse_args()
    summaries = pd.read_csv(options.out).to_dict("records") if options.out.exists() else []
    done = {(summary["task_name"], summary["model_name"]) for summary in summaries}
    for task in fev.Benchmark.from_yaml(options.tasks).tasks:
        if (task.task_name, f"mvforecast-{options.model}") not in done:
            with tempfile.TemporaryDirectory() as scratch:
                summaries.append(evaluate(task, options.model, Path(scratch) / "run"))
            pd.DataFrame(summaries).to_csv(options.out, index=False)
            print(f"{task.task_name}: {task.eval_metric} {summaries[-1]['test_error']:.4f}")


if __name__ == "__main__":
    main()
