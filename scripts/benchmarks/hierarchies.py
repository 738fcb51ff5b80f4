"""The hierarchies of Rangapuram et al. 2021, and the score that is published for them."""

from typing import NamedTuple

import numpy as np

from mvforecast.data.levels import Sums, groups_of
from mvforecast.data.panel import Panel

PERCENTILES = np.arange(1, 100) / 100


class Hierarchy(NamedTuple):
    """`levels` are those between the grand total and the series, each as its columns joined by commas."""

    horizon: int
    levels: tuple[str, ...]
    best_published: float

    @property
    def overrides(self) -> tuple[str, ...]:
        return (f"totals.levels=[{','.join(f'[{level}]' for level in self.levels)}]",)

    def score(self, panel: Panel, paths: np.ndarray, target: np.ndarray) -> float:
        """The mean over all levels of twice the pinball loss over the summed absolute target."""
        groups = [groups_of(panel, names).codes for names in [(), *(level.split(",") for level in self.levels)]]
        losses = []
        for sums in (Sums(), *map(Sums, groups)):
            actual = sums.of(target)
            errors = np.moveaxis(actual - np.quantile(sums.of(paths), PERCENTILES, axis=0), 0, -1)
            losses.append(2 * (errors * (PERCENTILES - (errors < 0))).mean(-1).sum() / np.abs(actual).sum())
        return float(np.mean(losses))


HIERARCHIES = {
    "tourism_small": Hierarchy(4, ("purpose", "state,purpose"), 0.0536),
    "tourism_large": Hierarchy(12, ("state", "zone", "region", "purpose", "state,purpose", "zone,purpose"), 0.1197),
    "wiki2": Hierarchy(7, ("language", "language,access", "language,access,agent"), 0.2447),
}
