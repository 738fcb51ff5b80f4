"""A whole simulated panel: a family's values, with the blemishes of real records."""

import numpy as np

from pretraining.simulator.families import shares
from pretraining.simulator.panel_draws import PanelDraws, Rhythm

# This share of the panels is of sums, over this many simulated series.
SUMMED_SHARE, MEMBERS = 0.16, 64


def simulate_panel(rhythm: Rhythm, steps: int, series: int, rng: np.random.Generator) -> np.ndarray:
    """Return [series, time] in float32, with NaN in gaps."""
    is_summed = rng.random() < SUMMED_SHARE
    draws = PanelDraws(rng, MEMBERS if is_summed else series, steps)
    families = shares(rhythm)
    weights = np.array(list(families.values()))
    family = list(families)[rng.choice(len(weights), p=weights / weights.sum())]
    values = family(draws, rhythm).astype(np.float32)
    if is_summed:
        draws = PanelDraws(rng, series, steps)
        values = _sums(draws, values)
    return _with_gaps(draws, rhythm, _with_faults(draws, rhythm, _with_events(draws, rhythm, values)))


def _sums(draws: PanelDraws, members: np.ndarray) -> np.ndarray:
    """Return sums of anything from a few to all of the `members`, which are far smoother than they are."""
    sizes = np.exp(draws.rng.uniform(np.log(5), np.log(2 * len(members)), (draws.series, 1)))
    is_member = draws.rng.random((draws.series, len(members))).argsort(1) < sizes
    return is_member.astype(np.float32) @ (members / (np.abs(members).mean(1, keepdims=True) + 1e-9))


def _with_events(draws: PanelDraws, rhythm: Rhythm, values: np.ndarray) -> np.ndarray:
    """Return the values with strikes, lockdowns and panics: stretches far off the usual, which end and never return."""
    if not draws.chance(0.17):
        return values
    cycle = rhythm.week if rhythm.day else rhythm.year
    cycle = max(cycle or rhythm.day, 4)
    logarithm = np.zeros(values.shape, np.float32)
    for _ in range(max(1, draws.rng.poisson(draws.steps / cycle / 9))):
        since = draws.time - draws.rng.integers(draws.steps)
        length = max(1, cycle * draws.between(0.04, 0.6))
        recovery = length * draws.between(0.02, 0.6)
        course = (since >= 0) * np.exp(-(since - length + 1).clip(min=0) / recovery)
        size = draws.rng.choice([-1.3, 1]) * draws.between(0.2, 1.4) * draws.around(1, draws.variety * 0.6)
        logarithm += size * course * (draws.rng.random((draws.series, 1)) < draws.uniform(0.3, 2))
    struck = values * np.exp(logarithm.clip(-4, 3))
    return struck.round() if np.array_equal(values, values.round()) else struck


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
    if draws.chance(0.09):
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
