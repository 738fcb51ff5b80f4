"""Scores the authors' code, pytorch-ts, on the windows of an hourly data set, as `mvf train` scores ours."""

import argparse
import os
import tempfile
from pathlib import Path

import numpy as np
from accuracy import PANEL_SCORES
from beside import KEEP_MEMORY
from measuring import header, row, their_forecasts

from mvforecast.config.compose import compose
from mvforecast.evaluation.scores import Scorer, combine
from mvforecast.runs.config import RunConfig

# The steps of the reference's own examples, or else of its defaults or the model's paper.
STEPS = {
    "timegrad": 2000,
    "gru_maf": 2500,
    "gru_realnvp": 2500,
    "transformer_maf": 1400,
    "deepar": 5000,
    "vec_lstm_lowrank_copula": 10000,
}
SCORES = (*PANEL_SCORES, "crps_sum_n")


def main(arguments: list[str]) -> None:
    parser = argparse.ArgumentParser(prog="scripts/benchmark authors", description=__doc__)
    parser.add_argument("model", choices=STEPS)
    parser.add_argument("overrides", nargs="+", metavar="KEY=VALUE", help="the data, such as data=solar")
    parser.add_argument("--steps", type=int)
    parser.add_argument("--seeds", nargs="+", type=int, default=[0])
    options = parser.parse_args(arguments)
    os.environ.update(KEEP_MEMORY)
    split = RunConfig.parse(compose(options.overrides)).data.load(0)
    if split.panel.freq != "h" or np.isnan(split.panel.values).any():
        raise SystemExit("The data must be hourly, and without gaps.")

    header(options.model, *SCORES, "Run")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        rows = {"train": split.train.values, "panel": split.panel.values, "start": str(split.panel.index[0])}
        np.savez(folder / "split.npz", **rows, origins=split.origins, horizon=split.horizon)
        for seed in options.seeds:
            run = their_forecasts(folder, options.model, options.steps or STEPS[options.model], seed)
            scorer = Scorer(split.targets)
            scores = combine(scorer.tally(window, paths) for window, paths in enumerate(np.load(folder / "paths.npy")))
            row(f"seed {seed}", *(f"{scores[score]:.4f}" for score in SCORES), run)
