"""The scores of sums over groups of series and over periods."""

import numpy as np

from mvforecast.data.levels import Sums
from mvforecast.evaluation.quantiles import INTERVALS, MEDIAN, pinball, quantiles
from mvforecast.evaluation.scores import Tally


def tally_of_sums(sums: Sums, level: str, forecast: np.ndarray, target: np.ndarray, output: str) -> Tally:
    """For one window's paths or point forecast. An unobserved target is left out of the sums on both sides."""
    observed = ~np.isnan(target)
    counted = sums.of(observed) > 0
    if not counted.any():
        return {}
    actual = sums.of(np.nan_to_num(target))[counted]
    levels = quantiles(sums.of(forecast if observed.all() else forecast * observed)[:, counted])
    size = float(np.abs(actual).sum())
    tally = {f"nd_{level}": (float(np.abs(levels[:, MEDIAN] - actual).sum()), size)}
    if output == "point":
        return tally
    tally[f"crps_{level}"] = (float(pinball(levels, actual).sum()), size)
    for percent, (low, high) in INTERVALS.items():
        inside = (levels[:, low] <= actual) & (actual <= levels[:, high])
        tally[f"coverage_{level}_{percent}"] = (float(inside.sum()), float(len(inside)))
    return tally
