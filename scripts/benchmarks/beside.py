"""The suite that times the same work in mvforecast and in the reference code, with networks of equal size."""

import argparse
import os

from measuring import Measured, header, our_count, ours, row, their_count, theirs

SERIES, WINDOWS = 963, 7
# The reference takes its loss over context and horizon, at batch 64.
EQUAL_WORK = ("model.loss_on_context=true", "trainer.batch_size=64")
# Ours are widened until the weights are as many. The reference's coupling layer is two networks over all the series,
# where ours is one over half of them, and the hidden layer of its TimeGrad's conditioning grows with the series.
WIDENED = {"timegrad": ("emission.conditioning=668",), "gru_realnvp": ("emission.width=257",), "gru_maf": ()}
# glibc otherwise hands large tensors back to the system, and the reference loses much of its time to page faults.
KEEP_MEMORY = {"MALLOC_TRIM_THRESHOLD_": "4000000000", "MALLOC_MMAP_THRESHOLD_": "4000000000"}


def _compare(work: str, weights: str, batching: str, other: Measured, own: Measured) -> None:
    ratio = other.seconds / own.seconds
    row(work, weights, batching, other, own, f"{ratio:,.0f}×" if ratio > 10 else f"{ratio:.1f}×")


def _weights(their_model: str, our_model: str) -> str:
    other = their_count("pytorchts", "weights", their_model)
    own = our_count("weights", our_model, SERIES, *WIDENED[our_model])
    return f"{other / 1e6:.2f}, {own / 1e6:.2f}"


def _training(work: str, their_model: str, our_model: str) -> None:
    batch = their_count("pytorchts", "fastest_batch", their_model)
    other = theirs("pytorchts", "step", their_model, batch)
    own = ours("step", our_model, SERIES, *EQUAL_WORK, *WIDENED[our_model])
    _compare(work, _weights(their_model, our_model), f"{batch} windows", other, own)


def _sampling(their_model: str, our_model: str, variants: dict[str, tuple[str, ...]]) -> None:
    paths = their_count("pytorchts", "fastest_paths", their_model)
    other = theirs("pytorchts", "sample", their_model, paths)
    weights = _weights(their_model, our_model)
    for work, overrides in variants.items():
        own = ours("sample", our_model, SERIES, WINDOWS, *WIDENED[our_model], *overrides)
        _compare(work, weights, f"{paths} paths", other, own)


def reference(_: argparse.Namespace) -> None:
    os.environ.update(KEEP_MEMORY)
    header("Work", "Million weights: its, ours", "Its fastest batch", "Reference", "mvforecast", "Ratio")
    _training("TimeGrad training, 64 windows", "timegrad", "timegrad")
    few_steps = {
        f"The same with `sde2`, {steps} steps": ("emission.sampler=sde2", f"emission.sampler_steps={steps}")
        for steps in (12, 10)
    }
    _sampling("timegrad", "timegrad", {"TimeGrad sampling, per window": (), **few_steps})
    _sampling("MAF", "gru_maf", {"MAF sampling, per window": ()})
    _training("RealNVP training, 64 windows", "RealNVP", "gru_realnvp")
    _compare("The papers' scores, 7 windows", "", "", theirs("gluonts", "scores"), ours("scores"))
