"""The scores that a report can show."""

from collections.abc import Iterable

from mvforecast.errors import InputError, nearest

# The share of targets that each interval should hold.
COVERAGES = {f"coverage{part}_{percent}": percent / 100 for part in ("", "_sum") for percent in (50, 90)}
TIMES = ("train_seconds", "sample_seconds")
LOSSES = ("train_loss", "validation_loss")
# What a model takes, as opposed to how well it forecasts.
COSTS = (*TIMES, "parameters")
# These may be negative, and other units shift them by a constant. So their differences mean something, but no ratio.
WITHOUT_RATIOS = ("nll", *LOSSES)
# Each score with its heading in a paper's table.
TITLES = {
    "crps": "CRPS",
    "crps_sum": "CRPS-sum",
    "crps_sum_n": "CRPS-sum-N",
    "mse": "MSE",
    "mse_sum": "MSE-sum",
    "nd": "ND",
    "mae": "MAE",
    "mse_standardized": "MSE, standardized",
    "mae_standardized": "MAE, standardized",
    "crps_unbiased": "Unbiased CRPS",
    "crps_sum_unbiased": "Unbiased CRPS-sum",
    "energy": "Energy",
    "variogram": "Variogram",
    "energy_path": "Energy, path",
    "variogram_path": "Variogram, path",
    "nll": "NLL",
    "coverage_50": "50% coverage",
    "coverage_90": "90% coverage",
    "coverage_sum_50": "50% coverage, sum",
    "coverage_sum_90": "90% coverage, sum",
    "train_seconds": "Training",
    "sample_seconds": "Sampling",
    "train_loss": "Training loss",
    "validation_loss": "Validation loss",
    "parameters": "Parameters",
}
SCORES = tuple(TITLES)


def checked(names: Iterable[str]) -> tuple[str, ...]:
    scores = tuple(dict.fromkeys(names))
    for name in scores:
        if name not in SCORES:
            raise InputError(f"'{name}' is not a score. {nearest(name, SCORES)}")
    return scores


def badness(score: str, value: float) -> float:
    """What ranks are taken of: lower is better, and a coverage is best at its nominal level."""
    return round(abs(value - COVERAGES[score]), 12) if score in COVERAGES else value
