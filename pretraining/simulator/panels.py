"""A whole simulated panel: a family's values, with the blemishes of real records."""

import numpy as np

from pretraining.simulator.families import shares
from pretraining.simulator.panel_draws import PanelDraws, Rhythm


def simulate_panel(rhythm: Rhythm, steps: int, series: int, rng: np.random.Generator) -> np.ndarray:
    """Return [series, time] in float32, with NaN in gaps."""
    draws = PanelDraws(rng, series, steps)
    families = shares(rhythm)
    weights = np.array(list(families.values()))
    family = list(families)[rng.choice(len(weights), p=weights / weights.sum())]
    values = family(draws, rhythm).astype(np.float32)
    return _with_gaps(draws, rhythm, _with_faults(draws, rhythm, values))


def _spells(draws: PanelDraws, rate: float, length: float) -> np.ndarray:
    """Return True in stretches of about `length` steps, which start at `rate` of the steps."""
    starts = draws.events(rate)
    ends = np.where(starts > 0, draws.time + length * draws.rng.exponential(size=draws.steps), -1)
    return np.maximum.accumulate(ends, axis=1) >= draws.time


def _with_faults(draws: PanelDraws, rhythm: Rhythm, values: np.ndarray) -> np.ndarray:
    """Return outages, outliers, and series that are zero before they start or after they end."""
    if draws.chance(0.12):
        length = rhythm.pace * draws.between(0.3, 5)
        remaining = 0 if draws.chance(0.5) else draws.uniform(0.2, 0.8)
        outages = _spells(draws, draws.between(0.003, 0.03) / max(length, 1), length)
        values = np.where(outages, remaining * values, values)
    if draws.chance(0.06):
        values = values * (1 + draws.events(draws.between(0.001, 0.01)) * draws.between(0.5, 10))
    if draws.chance(0.1):
        start = draws.steps * draws.rng.uniform(-2, 1, (draws.series, 1))
        end = draws.steps * draws.rng.uniform(0.5, 4, (draws.series, 1))
        values = values * (draws.time >= start) * (draws.time < end)
    return values


def _with_gaps(draws: PanelDraws, rhythm: Rhythm, values: np.ndarray) -> np.ndarray:
    """Return late starts, single missing cells and long outages."""
    missing = np.zeros(values.shape, bool)
    if draws.chance(0.2):
        missing |= draws.time < draws.steps * draws.rng.uniform(-1, 0.95, (draws.series, 1))
    if draws.chance(0.12):
        missing |= draws.events(draws.between(0.005, 0.5)) > 0
    if draws.chance(0.12):
        length = rhythm.pace * draws.between(1, 12)
        missing |= _spells(draws, draws.between(0.01, 0.2) / length, length)
    return np.where(missing, np.float32(np.nan), values)
