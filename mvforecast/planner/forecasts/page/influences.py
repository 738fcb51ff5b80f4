"""What the page shows of the drivers and the scenarios, for each of its charts.

A record goes on with these values, in this order: the baseline and each driver's part at every step; each profile's
changes and then its covariate's values; and for each scenario the mean and `DIFFERENCE_BAND` of its difference from the
base, at every step and then for the sum over the horizon.
"""

from typing import Any

import numpy as np

from mvforecast.disk import read_json
from mvforecast.evaluation.quantiles import column_name, summarized
from mvforecast.planner.forecasts.outlook import Outlook
from mvforecast.planner.forecasts.page.wording import percent
from mvforecast.runs.folder import DRIVER_GAINS

DIFFERENCE_BAND = (0.05, 0.95)
# A gain within this share of the error is called none.
NO_GAIN = 0.005


def influence_values(outlook: Outlook, columns: np.ndarray) -> np.ndarray:
    """Return the drivers' and the scenarios' values as [column, value]."""
    rows = [np.zeros((0, len(columns)))]
    if explanation := outlook.explanation and outlook.explanation.of_series(columns):
        rows += [explanation.baseline, *explanation.parts.values()]
        for profile, changes in zip(explanation.profiles, explanation.changes, strict=True):
            rows += [changes, np.zeros_like(changes) if profile.values is None else profile.values]
    for draws in outlook.scenarios.values():
        difference = draws[..., columns] - outlook.draws[..., columns]
        with_sum = np.concatenate([difference, difference.sum(1, keepdims=True)], 1)
        summary = summarized(with_sum, "paths", DIFFERENCE_BAND)
        rows += [summary[name] for name in ("mean", *map(column_name, DIFFERENCE_BAND))]
    return np.concatenate(rows).T


def influence_layout(outlook: Outlook) -> dict[str, Any]:
    """Return the names and the lengths that go with those values."""
    explanation, layout = outlook.explanation, {"drivers": [], "profiles": [], "scenarios": list(outlook.scenarios)}
    if explanation is None:
        return layout
    path = outlook.folder.path / DRIVER_GAINS if outlook.folder else None
    gains = read_json(path) if path and path.is_file() else {}
    drivers = [
        {"name": name, "remark": f"{_gain(gains.get(name))} {explanation.closures.get(name, '')}".strip()}
        for name in explanation.parts
    ]
    profiles = [
        {
            "driver": each.driver,
            "points": len(each.linear),
            "labels": each.labels,
            "isRelative": each.multiples is not None,
        }
        for each in explanation.profiles
    ]
    return layout | {"drivers": drivers, "profiles": profiles}


def _gain(gain: float | None) -> str:
    if gain is None:
        return "The backtest has no word on it."
    if abs(gain) < NO_GAIN:
        return "In the backtest it made no difference."
    change = f"{percent(abs(gain))} {'smaller' if gain > 0 else 'larger'}"
    return f"In the backtest it made the error over all series {change}."
