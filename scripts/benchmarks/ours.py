"""mvforecast's side of each case. The last line printed is the answer: seconds, unless it is a count."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np


def _prepared(model: str, series: str, *overrides: str) -> tuple:
    from mvforecast.config.compose import compose
    from mvforecast.runs.config import RunConfig
    from mvforecast.runs.experiment import prepare
    from mvforecast.training.job import TrainingJob

    shape = [
        "data.horizon=24",
        "data.windows=7",
        f"data.series={series}",
        f"data.steps={4169 if int(series) < 1000 else 1500}",
    ]
    config = RunConfig.parse(compose([f"model={model}", *shape, "trainer.progress=false", *overrides]))
    split = config.data.load(0)
    return prepare(config, split), split, TrainingJob(config.trainer, 0)


def weights(model: str, series: str, *overrides: str) -> int:
    return _prepared(model, series, *overrides)[0].parameter_count()


def step(model: str, series: str, *overrides: str) -> float:
    """The median time from one optimizer step to the next, in the real training loop."""
    import torch
    from torch.optim.optimizer import register_optimizer_step_post_hook

    forecaster, split, job = _prepared(model, series, "trainer.max_steps=10", "trainer.patience=null", *overrides)
    times: list[float] = []

    def note(*_: object) -> None:
        if torch.cuda.is_initialized():
            torch.cuda.synchronize()
        times.append(time.perf_counter())

    register_optimizer_step_post_hook(note)
    forecaster.fit(split.train, job)
    return float(np.median(np.diff(times)))


def sample(model: str, series: str, windows: str, *overrides: str) -> float:
    """The time per window of 100 paths. One training step comes first, which also loads the kernels.

    A GPU also draws the windows once before, to compile and warm up. Its peak of memory starts after that step.
    """
    import torch

    from mvforecast.models.neural import place_for_sampling

    quick = ("trainer.max_steps=1", "trainer.batch_size=2", "trainer.patience=null")
    forecaster, split, job = _prepared(model, series, *quick, f"data.windows={windows}", *overrides)
    trainer = job.settings
    job.settings = trainer.model_copy(update={"compile": False})
    forecaster.fit(split.train, job)
    place_for_sampling(forecaster, trainer)
    if trainer.device().type == "cuda":
        torch.cuda.reset_peak_memory_stats()
        list(forecaster.forecast(split.queries(), 100, 0))
    start = time.perf_counter()
    list(forecaster.forecast(split.queries(), 100, 0))
    return (time.perf_counter() - start) / int(windows)


def scores() -> float:
    from mvforecast.evaluation.scores import Scorer, combine

    rng = np.random.default_rng(0)
    samples, targets = rng.random((7, 100, 24, 963), np.float32), rng.random((7, 24, 963))
    start = time.perf_counter()
    scorer = Scorer(targets, further=False)
    combine(scorer.tally(window, paths) for window, paths in enumerate(samples))
    return time.perf_counter() - start


def write(path: str, layout: str, steps: str, series: str) -> float:
    import pandas as pd

    start = time.perf_counter()
    index = pd.date_range("2020-01-01", periods=int(steps), freq="h", name="timestamp")
    names = [f"series_{number}" for number in range(int(series))]
    values = np.random.default_rng(0).random((len(names), len(index)))
    if layout == "wide":
        pd.DataFrame(values.T, index, names).reset_index().to_parquet(path)
    else:
        ids = pd.Categorical.from_codes(np.repeat(np.arange(len(names)), len(index)), names)
        pd.DataFrame({"id": ids, "timestamp": np.tile(index, len(names)), "value": values.ravel()}).to_parquet(path)
    return time.perf_counter() - start


def read(path: str) -> float:
    from mvforecast.planner.files import ReadOptions, read_panel

    start = time.perf_counter()
    usual = ReadOptions(calendar="auto", partial="auto", copies="one", absent="auto", codes="auto", coarse="auto")
    read_panel(Path(path), usual)
    return time.perf_counter() - start


def write_sales(path: str) -> float:
    """Daily counts with a week, a year, and a level that wanders partly in common."""
    import pandas as pd

    start = time.perf_counter()
    rng, days, series = np.random.default_rng(0), np.arange(3 * 365)[:, None], 1000
    week = rng.normal(0, 0.15, (7, series)) + rng.normal(0, 0.2, (7, 1))
    year = rng.uniform(0, 0.4, series) * np.sin(2 * np.pi * days / 365.25)
    level = (rng.normal(0, 0.01, (len(days), series)) + rng.normal(0, 0.005, (len(days), 1))).cumsum(0)
    sales = rng.poisson(np.exp(rng.normal(3, 1, series) + week[days[:, 0] % 7] + year + level))
    index = pd.date_range("2022-01-01", periods=len(days), name="date")
    pd.DataFrame(sales, index, [f"item_{number}" for number in range(series)]).to_csv(path)
    return time.perf_counter() - start


def write_chain(folder: str, series: str) -> float:
    """Two years of daily counts, 1,000 items to a shop and a file, with a shock of 10% that all share on each day.

    `FOLDER.json` gets the true 90% band of the total on each of the next seven days.
    """
    import pandas as pd
    import pyarrow as pa
    import pyarrow.parquet

    start, rng, items = time.perf_counter(), np.random.default_rng(0), 1000
    days, expected = pd.date_range("2022-01-01", periods=730).date, np.zeros(7)
    shock, week = rng.normal(-0.005, 0.1, len(days)), rng.normal(0, 0.15, 7)
    of_items = rng.normal(1.5, 0.8, items)[:, None] + week + rng.normal(0, 0.05, (items, 7))
    names = pa.array([f"item_{number}" for number in range(items)])
    labels = {
        "item": pa.DictionaryArray.from_arrays(np.arange(items, dtype=np.int32).repeat(len(days)), names),
        "date": pa.array(days).take(np.tile(np.arange(len(days)), items)),
    }
    for shop in range(int(series) // items):
        rates = np.exp(of_items + rng.normal(0, 0.3) + rng.normal(0, 0.3, (items, 1)))
        units = rng.poisson(rates[:, np.arange(len(days)) % 7] * np.exp(shock)).astype(np.int32)
        (path := Path(folder) / f"shop={shop}" / "part-0.parquet").parent.mkdir(parents=True)
        pyarrow.parquet.write_table(pa.table(labels | {"units": units.ravel()}), path)
        expected += rates.sum(0)
    # Beside the shock, the Poisson noise of such a total is nothing.
    band = np.exp(-0.005 + 0.1 * np.array([-1.645, 1.645]))
    Path(f"{folder}.json").write_text(json.dumps(np.outer(np.roll(expected, -len(days)), band).tolist()))
    return time.perf_counter() - start


def write_priced_sales(sales: str, path: str) -> float:
    """The same sales as a long table, with prices that change from week to week and run 28 days further."""
    import pandas as pd

    start, rng = time.perf_counter(), np.random.default_rng(1)
    wide = pd.read_csv(sales, index_col=0, parse_dates=True)
    days, series = pd.date_range(wide.index[0], periods=len(wide) + 28, name="date"), wide.shape[1]
    cuts = rng.uniform(0.6, 1, (len(days), series)) ** (rng.random((len(days), series)) < 0.3)
    cuts = cuts.repeat(7, 0)[: len(days)]
    units = wide + rng.poisson(wide * (cuts[: len(wide)] ** -rng.uniform(1, 2.5, series) - 1))
    prices = pd.DataFrame((cuts * rng.lognormal(2, 1, series)).round(2), days, wide.columns)
    table = pd.DataFrame({"units": units.reindex(days).unstack(), "price": prices.unstack()})
    table.rename_axis(["item", "date"]).to_csv(path)
    return time.perf_counter() - start


def fit_and_forecast(path: str, *overrides: str) -> float:
    """From the panel in memory to 100 paths of one window. Training imports Lightning, and that time counts."""
    from mvforecast.config.compose import compose
    from mvforecast.runs.config import RunConfig
    from mvforecast.runs.experiment import prepare
    from mvforecast.training.job import TrainingJob

    shape = ("data=file", f"data.path={path}", "data.horizon=28", "data.windows=1", "trainer.progress=false")
    config = RunConfig.parse(compose([*overrides, *shape]))
    split = config.data.load(0)
    start = time.perf_counter()
    forecaster = prepare(config, split)
    forecaster.fit(split.train, TrainingJob(config.trainer, 0))
    list(forecaster.forecast(split.queries(), 100, 0))
    return time.perf_counter() - start


def one_command(path: str, *overrides: str) -> float:
    start = time.perf_counter()
    data = [] if "run=run" in overrides else [path, "data.horizon=28"]
    command = [sys.executable, "-m", "mvforecast", "forecast", *data, "out=next.csv", *overrides]
    subprocess.run(command, check=True, stdout=sys.stderr, cwd=Path(path).parent)
    return time.perf_counter() - start


def run(*overrides: str) -> float:
    """A whole `mvf train`, from the start of its process to the end. Its output goes to standard error."""
    start = time.perf_counter()
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "mvforecast", "train", "logger=none", f"run_dir={folder}", *overrides]
        subprocess.run(command, check=True, stdout=sys.stderr)
    return time.perf_counter() - start


if __name__ == "__main__":
    print(globals()[sys.argv[1]](*sys.argv[2:]))
