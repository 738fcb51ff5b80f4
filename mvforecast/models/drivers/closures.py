"""Values of a covariate under which a series has always been zero, as on the days when a shop is shut."""

from typing import NamedTuple

import numpy as np

from mvforecast.data.panel import Covariate, Panel

FEWEST_ROWS = 2
# The chance that a series' ordinary zeros pass for a closure by one of a covariate's values.
FALSE_ALARMS = 0.005


class Closure(NamedTuple):
    covariate: str
    value: float
    # [series], and last whether it holds for a series that training never met.
    closes: np.ndarray


def closures_of(train: Panel, covariate: Covariate) -> list[Closure]:
    """Of its categories, or of its lowest and highest number. What closes all series that met it closes the rest."""
    is_zero, seen = train.values == 0, train.observed
    known = covariate.values[~np.isnan(covariate.values)]
    if not is_zero.any() or not len(known):
        return []
    candidates = np.unique(known[known >= 0] if covariate.categories else [known.min(), known.max()])
    all_rows, all_zeros, found = seen.sum(0), is_zero.sum(0), []
    for value in candidates:
        holds = covariate.values == value
        rows, zeros = (_count(cells, holds) for cells in (seen, is_zero))
        # By Laplace's rule, from the other rows.
        log_chance = rows * np.log((all_zeros - zeros + 1) / (all_rows - rows + 2))
        log_chance = np.where(all_zeros - zeros < all_rows - rows, log_chance, 0)
        threshold = np.log(FALSE_ALARMS / len(candidates))
        always = zeros == rows
        closes_all = always.all() and rows.max() >= FEWEST_ROWS and log_chance.sum() < threshold
        closes = np.r_[always & (rows >= FEWEST_ROWS) & (log_chance < threshold), False] | closes_all
        if closes.any():
            found.append(Closure(covariate.name, float(value), closes))
    return found


def _count(cells: np.ndarray, holds: np.ndarray) -> np.ndarray:
    """[series], for `holds` [time, series or 1]."""
    return cells[holds[:, 0]].sum(0) if holds.shape[1] == 1 else (cells & holds).sum(0)
