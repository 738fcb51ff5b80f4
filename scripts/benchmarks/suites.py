"""Runs each case in a process of its own, on equal threads, and prints Markdown tables of time and peak memory."""

import argparse
import json
import os
import sys
import tempfile
from importlib import import_module
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from beside import reference
from measuring import header, our_count, ours, row


def scaling(_: argparse.Namespace) -> None:
    header("Work", "963 series", "9,630 series", "Time ratio")
    few = ("emission.sampler=dpm2", "emission.sampler_steps=4")
    cases = {
        "TimeGrad training step, batch 16": ("step", "timegrad", "trainer.batch_size=16"),
        "TimeGrad sampling, 1 window, 4 `dpm2` steps": ("sample", "timegrad", 1, *few),
        "RealNVP training step": ("step", "gru_realnvp"),
        "MAF sampling, 1 window": ("sample", "gru_maf", 1),
    }  # fmt: skip
    for work, (case, model, *rest) in cases.items():
        small, large = (ours(case, model, series, *rest) for series in (963, 9630))
        row(work, small, large, f"{large.seconds / small.seconds:.1f}")


def parquet(_: argparse.Namespace) -> None:
    header("Parquet file", "5 million cells", "50 million cells")
    with tempfile.TemporaryDirectory() as folder:
        for layout in ("wide", "long"):
            path, results = Path(folder) / "panel.parquet", []
            for steps in (1000, 10_000):
                ours("write", path, layout, steps, 5000)
                results.append(ours("read", path))
            row(layout, *results)


def gp(_: argparse.Namespace) -> None:
    header("Series", "`gp_copula` training step")
    for series in (100, 10_000):
        row(f"{series:,}", ours("step", "gp_copula", series))


def nkf(_: argparse.Namespace) -> None:
    header("Series", "Steps in a window", "`nkf` training step")
    for series, context in ((963, 168), (3852, 168), (963, 744)):
        row(f"{series:,}", context + 24, ours("step", "nkf", series, f"model.context={context}"))
    shape = ("data.horizon=24", "data.windows=7", "data.series=963", "data.steps=4169")
    nkf_run = ("model=nkf", "model.context=168", "trainer.max_steps=100")
    row("963", "a whole run of 100 steps", ours("run", *nkf_run, *shape))


def denoising(_: argparse.Namespace) -> None:
    """Sampling takes the same time for each call of the network, so two calls are timed."""
    header("Model", "Series", "Horizon", "Weights", "Training step", "One call of the network for 100 paths")
    presets = {"csdi": ("model.random_masks=0", "model.sampler=ddim"), "tsflow": ()}
    for (model, keys), (series, horizon) in product(presets.items(), ((7, 96), (137, 24))):
        shape = (f"data.horizon={horizon}", *keys)
        two_calls = ours("sample", model, series, 1, *shape, "model.sampler_steps=2")
        weights = our_count("weights", model, series, *shape)
        step = ours("step", model, series, *shape, "trainer.max_steps=30")
        row(model, series, horizon, f"{weights:,}", step, two_calls._replace(seconds=two_calls.seconds / 2))


def analog(_: argparse.Namespace) -> None:
    header("Series of 1,000 steps", "`analog`: fit, forecast and score 1 window")
    for series in (1000, 10_000, 100_000):
        shape = ("data.horizon=24", f"data.series={series}", "data.steps=1000", "data.windows=1")
        row(f"{series:,}", ours("run", "model=analog", *shape, "eval.baseline=false"))


def auto(_: argparse.Namespace) -> None:
    header("1,000 daily series of three years, horizon 28", "Time and memory")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "sales.csv"
        ours("write_sales", path)
        row("`auto`: fit and forecast", ours("fit_and_forecast", path, "model=auto"))
        row("`pretrained` as shipped", ours("fit_and_forecast", path, "model=pretrained", "model.fine_tune=false"))
        row("`mvf forecast sales.csv`, from its start to the page", ours("one_command", path))
        pd.read_csv(path).iloc[:200, :4].to_csv(path, index=False)
        row("The same for 3 series of 200 rows", ours("one_command", path, "run_dir=run"))
        row("The same from that run", ours("one_command", path, "run=run"))


def drivers(_: argparse.Namespace) -> None:
    header("1,000 daily series of three years, horizon 28", "Without their prices", "With them", "Time ratio")
    with tempfile.TemporaryDirectory() as folder:
        sales, path = Path(folder) / "sales.csv", Path(folder) / "priced.csv"
        ours("write_sales", sales)
        ours("write_priced_sales", sales, path)
        works = {
            "`auto`: fit and forecast": ("fit_and_forecast", path, "model=auto"),
            "`mvf forecast`": ("one_command", path),
        }
        for work, case in works.items():
            plain, priced = (ours(*case, key) for key in ("data.ignore=price", "data.covariates=price"))
            row(work, plain, priced, f"{priced.seconds / plain.seconds:.2f}")


def wide(_: argparse.Namespace) -> None:
    header("Series of 1,000 hours", "`auto`: a whole run with 2 windows of 24 and the baseline")
    row(
        "100,000",
        ours("run", "model=auto", "data.horizon=24", "data.series=100000", "data.steps=1000", "data.windows=2"),
    )


def shards(options: argparse.Namespace) -> None:
    """The first override may be series=N."""
    overrides = list(options.overrides)
    series = int(overrides.pop(0).removeprefix("series=")) if "".join(overrides).startswith("series=") else 100_000
    header("Daily series of two years", "`mvf forecast`, and its largest process", "The total's 90% band over the true")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch) / "sales"
        ours("write_chain", folder, series)
        measured = ours("one_command", folder, "totals.by=shop", "out=next.parquet", *overrides)
        total = pd.read_parquet(folder.with_name("next_total.parquet"))
        truth = np.resize(np.diff(json.loads(folder.with_suffix(".json").read_text())), len(total))
        row(f"{series:,}", measured, f"{((total['q0.95'] - total['q0.05']) / truth).mean():.2f}")


def run(options: argparse.Namespace) -> None:
    header("Run", "Whole command")
    row(" ".join(options.overrides), ours("run", *options.overrides))


def main() -> None:
    if sys.argv[1:2] in (["accuracy"], ["authors"]):
        return import_module(sys.argv[1]).main(sys.argv[2:])
    suites = {
        suite.__name__: suite
        for suite in (reference, scaling, parquet, gp, nkf, denoising, analog, auto, drivers, wide, shards, run)
    }
    scores = "The suites `accuracy` and `authors` measure scores, and each has a --help of its own."
    parser = argparse.ArgumentParser(prog="scripts/benchmark", description=__doc__, epilog=scores)
    parser.add_argument("suite", nargs="?", choices=suites, default="reference")
    parser.add_argument(
        "overrides", nargs="*", help="for the suites `run` and `shards`: the overrides of their command"
    )
    parser.add_argument("--threads", type=int, default=os.cpu_count())
    options = parser.parse_args()
    os.environ.update(
        dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"), str(options.threads))
    )
    suites[options.suite](options)


if __name__ == "__main__":
    main()
