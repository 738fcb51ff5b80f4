"""Kinds of panel. Each function gives [series, time] values without gaps."""

from collections.abc import Callable

import numpy as np
from scipy.signal import lfilter

from pretraining.simulator import seasons
from pretraining.simulator.panel_draws import PanelDraws, Rhythm, fading, lagging

Family = Callable[[PanelDraws, Rhythm], np.ndarray]


def _noise(draws: PanelDraws, rhythm: Rhythm) -> np.ndarray:
    """Return short-lived variation of about unit size, which may be skewed and have calm and wild spells."""
    noise = draws.shocks(draws.uniform(-0.3, 0.6), draws.kinship * draws.uniform(0, 1))
    if draws.chance(0.2):
        noise = noise + draws.uniform(-0.3, 0.5) * (np.abs(noise) ** 1.5 - 1)
    if draws.chance(0.25):
        # An ARMA(2, 1), which may overshoot or swing.
        radius, angle = draws.uniform(0.1, 0.9), draws.between(0.1, np.pi)
        noise = _unit_size(lfilter([1, draws.uniform(-0.7, 0.7)], [1, -2 * radius * np.cos(angle), radius**2], noise))
    if draws.chance(0.4):
        noise = noise * np.exp(draws.uniform(0.1, 0.6) * draws.swell(rhythm.pace * draws.between(4, 100)))
    return noise


def _trend(draws: PanelDraws, rhythm: Rhythm) -> np.ndarray:
    """Return the sum of a slope of about unit size, which persists, drifts or bends."""
    slope = draws.wander(rhythm.pace * draws.between(2, 60), draws.uniform(0, 0.5)) * draws.between(0.1, 1)
    if draws.chance(0.3):
        slope = slope + draws.held(draws.events(draws.between(0.005, 0.08) / rhythm.pace), draws.shocks())
    if draws.chance(0.75):
        slope = slope + draws.around(draws.uniform(-0.6, 1.5), draws.variety)
    return slope.cumsum(1)


def _level(draws: PanelDraws, rhythm: Rhythm) -> np.ndarray:
    """Return what moves the level, in units of the noise."""
    pace, tails = rhythm.pace, draws.uniform(-0.2, 0.6)
    level = np.zeros((draws.series, draws.steps), np.float32)
    if draws.chance(0.75):
        passing = draws.wander(pace * draws.between(0.5, 10), tails)
        if rhythm.day and draws.chance(0.5):
            passing = lagging(passing, pace * draws.between(0.1, 0.6))
        level += draws.sizes(0.3, 8 if rhythm.day else 3) * passing
    if draws.chance(0.55):
        level += draws.sizes(0.3, 4) * draws.wander(pace * draws.between(8, 200), tails)
    if draws.chance(0.7 if rhythm.coarse else 0.45):
        level += draws.sizes(0.04, 1.5 if rhythm.coarse else 0.6) / pace**0.5 * draws.shocks(tails).cumsum(1)
    if draws.chance(0.6 if rhythm.coarse else 0.25):
        level += draws.sizes(0.01, 0.8 if rhythm.coarse else 0.08) / pace * _trend(draws, rhythm)
    if draws.chance(0.3):
        jumps = draws.events(draws.between(0.002, 0.03) / pace) * draws.shocks()
        level += draws.sizes(1, 8) * fading(jumps, pace * draws.between(10, 2000))
    if draws.chance(0.06):
        level += draws.sizes(0.5, 8) * seasons.evolving(draws, draws.between(3, 60))
    return level


def _seasons(draws: PanelDraws, rhythm: Rhythm) -> tuple[np.ndarray | float, np.ndarray | float]:
    """Return the shortest season and the year beyond it, in units of the noise."""
    main: np.ndarray | float = 0.0
    yearly: np.ndarray | float = 0.0
    if draws.chance(0.94 if rhythm.day else 0.75):
        main = draws.sizes(0.6, 30) if rhythm.day else draws.sizes(0.3, 7)
        main = main * seasons.main_season(draws, rhythm)
    if rhythm.week and rhythm.year and draws.chance(0.6):
        yearly = draws.sizes(0.3, 6) * seasons.evolving(draws, rhythm.year)
    if rhythm.year > 30 and draws.chance(0.45):
        yearly = yearly + draws.sizes(1.5, 15) * seasons.feasts(draws, rhythm.year)
    if rhythm.year > 300 and draws.chance(0.12):
        yearly = yearly + draws.sizes(0.2, 1.5) * seasons.cycle(draws, rhythm.year / 12)
    return main, yearly


def _signal(draws: PanelDraws, rhythm: Rhythm) -> np.ndarray:
    """Return level, seasons and noise added up, with a mean of 0."""
    main, yearly = _seasons(draws, rhythm)
    level, noise = _level(draws, rhythm), draws.sizes(0.3, 1.5) * _noise(draws, rhythm)
    if draws.chance(0.25):
        noise = noise * draws.between(0.05, 0.5)
    if isinstance(main, np.ndarray) and draws.chance(0.4):
        # Some times of the cycle are noisier than others.
        noise = noise * np.exp(draws.uniform(0.1, 0.6) * _unit_size(main).clip(-2, 2))
    if draws.chance(0.25):
        spikes = draws.events(draws.between(0.003, 0.06)) * np.abs(draws.shocks(0.5))
        noise = noise + draws.rng.choice([-1, 1, 1]) * draws.sizes(2, 12) * fading(spikes, draws.between(0.2, 3))
    if draws.chance(0.12):
        level = level * draws.between(0.003, 0.2)
    signal = level + main + yearly + noise
    if draws.chance(0.2 if rhythm.day else 0.08):
        signal = lagging(signal, draws.between(0.5, 4))
    return signal - signal.mean(1, keepdims=True)


def _unit_size(values: np.ndarray) -> np.ndarray:
    centred = values - values.mean(1, keepdims=True)
    return centred / (centred.std(1, keepdims=True) + 1e-9)


def _counted(draws: PanelDraws, rate: np.ndarray) -> np.ndarray:
    """Return Poisson or negative binomial counts."""
    if draws.chance(0.65):
        shape = draws.between(0.7, 60)
        rate = rate * draws.rng.standard_gamma(shape, rate.shape, dtype=np.float32) / shape
    return draws.rng.poisson(rate.clip(0, 1e9)).astype(np.float32)


def additive(draws: PanelDraws, rhythm: Rhythm) -> np.ndarray:
    """Return measurements such as temperatures, which may be far from zero or on both sides of it."""
    offset = draws.sizes(2, 30) if draws.chance(0.6) else draws.around(1, 1.5)
    return _unit_size(_signal(draws, rhythm)) + offset


def multiplicative(draws: PanelDraws, rhythm: Rhythm) -> np.ndarray:
    """Return positive quantities whose seasons and noise grow with their level."""
    return np.exp(_unit_size(_signal(draws, rhythm)).clip(-6, 6) * draws.sizes(0.1, 0.9).clip(max=1.5))


def counts(draws: PanelDraws, rhythm: Rhythm) -> np.ndarray:
    busy = draws.between(0.3, 300) * np.exp(draws.around(0, draws.uniform(0.3, 1.5)))
    return _counted(draws, busy * multiplicative(draws, rhythm))


def bounded(draws: PanelDraws, rhythm: Rhythm) -> np.ndarray:
    """Return values that rest on a floor or a ceiling much of the time, such as rain or the speed on a road."""
    signal = _unit_size(_signal(draws, rhythm)) + draws.around(draws.uniform(-0.8, 1), 0.4)
    if draws.chance(0.45):
        return signal.clip(min=0) ** draws.uniform(0.7, 1.6)
    strained = 1 / (1 + np.exp((-draws.between(1.5, 6) * (signal - 0.8)).clip(-30, 30)))
    values = strained + draws.sizes(0.01, 0.08) * draws.shocks(0.4, 0.1)
    return 1.3 - values if draws.chance(0.6) else 0.3 + values


def economy(draws: PanelDraws, rhythm: Rhythm) -> np.ndarray:
    """Return turnover, prices and populations: growth in per cent, with cycles and a steady season."""
    years_a_step = 1 / (rhythm.year or 1)
    tails = draws.uniform(0, 0.5)
    growth = draws.sizes(0.01, 0.08) * years_a_step * _trend(draws, rhythm)
    walk = draws.sizes(0.005, 0.1) * years_a_step**0.5 * draws.shocks(tails).cumsum(1)
    cycles = draws.sizes(0.003, 0.06) * draws.wander(draws.between(0.3, 3) / years_a_step, tails)
    logarithm = growth + walk + cycles + draws.sizes(0.002, 0.08) * _noise(draws, rhythm)
    if draws.chance(0.75):
        logarithm = logarithm + draws.sizes(0.02, 0.25) * seasons.main_season(draws, rhythm)
    logarithm = logarithm - logarithm.mean(1, keepdims=True)
    if draws.chance(0.35):
        return logarithm - logarithm.min(1, keepdims=True) + draws.sizes(0.1, 2)
    return np.exp(8 * np.tanh(logarithm / 8))


def market(draws: PanelDraws, rhythm: Rhythm) -> np.ndarray:
    """Return prices that walk at random, in calm and wild spells."""
    turbulence = np.exp(draws.uniform(0.1, 0.5) * draws.wander(draws.between(10, 200)))
    returns = turbulence * draws.shocks(draws.uniform(0.1, 0.45)) + draws.uniform(-0.02, 0.07)
    return np.exp(draws.sizes(0.004, 0.025).clip(max=0.06) * returns.cumsum(1))


def intermittent(draws: PanelDraws, rhythm: Rhythm) -> np.ndarray:
    """Return slow sellers, which come into and go out of demand, are promoted, and may sell in lumps."""
    log_rate = draws.around(np.log(draws.between(0.04, 8)), draws.uniform(0.3, 1.2))
    drift = draws.wander(rhythm.pace * draws.between(5, 200), 0, draws.kinship / 3)
    log_rate = log_rate + draws.between(0.04, 0.9) * drift
    if draws.chance(0.6):
        log_rate = log_rate + draws.sizes(0.05, 0.5).clip(max=0.8) * seasons.main_season(draws, rhythm)
    if draws.chance(0.4):
        lifetime = draws.steps * draws.between(0.15, 1)
        log_rate = log_rate + draws.uniform(0.5, 2) * (draws.swell(lifetime, 0.1).clip(max=0.5) - 0.2)
    if draws.chance(0.45):
        changes = draws.events(1 / (rhythm.pace * draws.between(1.5, 20)), 0.2)
        promoted = draws.held(changes, draws.shocks(0, 0.2)) - draws.uniform(0.3, 1.3)
        log_rate = log_rate + draws.sizes(0.5, 1.5).clip(max=2) * (promoted > 0) * (0.7 + promoted / 2)
    sales = _counted(draws, np.exp(log_rate))
    if draws.chance(0.2):
        sales = np.ceil(sales * draws.sizes(1, 20) * np.exp(draws.uniform(0, 0.8) * draws.shocks(0, 0)))
    return sales


def attention(draws: PanelDraws, rhythm: Rhythm) -> np.ndarray:
    """Return page views and the like: a slowly moving level, and bursts that die away."""
    bursts = draws.events(draws.between(0.004, 0.06) / rhythm.pace, draws.kinship / 3) * np.abs(draws.shocks(0.4, 0))
    memory = rhythm.pace * draws.between(0.5, 4)
    logarithm = draws.sizes(0.5, 1.5).clip(max=2) * (fading(bursts, memory) + 0.25 * fading(bursts, 8 * memory))
    logarithm += draws.sizes(0.08, 0.4) * draws.wander(rhythm.pace * draws.between(15, 300), 0.6, draws.kinship / 2)
    logarithm += draws.sizes(0.05, 0.25) * draws.wander(draws.between(0.5, 3), 0.4, draws.kinship / 2)
    logarithm += draws.sizes(0.02, 0.25) * seasons.main_season(draws, rhythm)
    return _counted(draws, draws.sizes(5, 2000) * np.exp(logarithm.clip(-7, 7)))


def waves(draws: PanelDraws, rhythm: Rhythm) -> np.ndarray:
    """Return epidemics: counts that grow and decay exponentially, often once a year, each time early or late."""
    if rhythm.year > 10 and draws.chance(0.6 if rhythm.year < 100 else 0.2):
        lateness = draws.uniform(0.02, 0.09) * draws.swell(rhythm.year, 0.85)
        closeness = np.cos(2 * np.pi * (draws.time / rhythm.year + draws.rng.random() + lateness))
        peak = np.exp(draws.between(1, 8) * (closeness - 1)) * np.exp(0.35 * draws.swell(rhythm.year, 0.7))
        logarithm = draws.uniform(0.2, 1) * closeness + draws.uniform(0.5, 2.2) * peak
    else:
        logarithm = draws.uniform(0.6, 2.2) * draws.swell(rhythm.pace * draws.between(12, 90), draws.kinship / 2)
    logarithm = logarithm + draws.sizes(0.05, 0.3) * draws.wander(draws.between(2, 20))
    if rhythm.week and draws.chance(0.6):
        logarithm = logarithm + draws.sizes(0.05, 0.35) * seasons.main_season(draws, rhythm)
    return _counted(draws, np.exp(logarithm.clip(-9, 9) + draws.around(draws.uniform(0, 5), 1.6)))


def cumulative(draws: PanelDraws, rhythm: Rhythm) -> np.ndarray:
    """Return running totals, such as a meter's readings or an epidemic's cases so far."""
    flow = waves if draws.chance(0.5) else counts if draws.chance(0.5) else multiplicative
    increments = flow(draws, rhythm).astype(np.float64)
    if draws.chance(0.5):
        increments *= draws.time >= draws.steps * draws.around(draws.uniform(0.2, 0.7), 0.1)
    return increments.cumsum(1)


def clockwork(draws: PanelDraws, rhythm: Rhythm) -> np.ndarray:
    """Return cycles that repeat almost exactly, on a level that moves slowly."""
    period = rhythm.day or rhythm.week or rhythm.year or draws.between(3, 30)
    pattern = seasons.cycle(draws, period)
    if rhythm.day and rhythm.week and draws.chance(0.25):
        pattern = pattern * np.where(seasons.days_off(draws, rhythm.day) > 0, draws.uniform(0.1, 0.9), 1)
    slow = period * draws.between(3, 80)
    values = pattern + draws.sizes(0.02, 0.3) * draws.swell(slow) * seasons.cycle(draws, period)
    values = values + draws.chance(0.8) * draws.sizes(0.05, 2) * draws.swell(slow)
    values = values + draws.sizes(0.002, 0.08) * draws.wander(draws.between(0.2, period)) + draws.sizes(2, 15)
    if draws.chance(0.5):
        resolution = draws.between(0.005, 0.1)
        values = np.round(values / resolution)
    return values


def utility(draws: PanelDraws, rhythm: Rhythm) -> np.ndarray:
    """Return demand for power or the like: a smooth daily cycle, whose level and height follow the weather."""
    pattern = seasons.day_and_week(draws, rhythm)
    if draws.chance(0.6):
        pattern = lagging(pattern, rhythm.day * draws.between(0.02, 0.12))
    weather = draws.wander(rhythm.day * draws.between(1, 8), draws.uniform(0, 0.4), draws.kinship**0.4)
    weather = lagging(weather, rhythm.day * draws.between(0.1, 0.7))
    weather = weather + draws.uniform(0, 1.5) * draws.swell(rhythm.day * draws.between(8, 90), draws.kinship**0.4)
    sensitivity = draws.uniform(0, 0.7) * _unit_size(pattern) + draws.uniform(0, 0.3) * seasons.cycle(draws, rhythm.day)
    logarithm = pattern + draws.sizes(0.08, 0.8) * weather * (1 + sensitivity)
    logarithm = logarithm + draws.sizes(0.01, 0.25) * draws.wander(rhythm.pace * draws.between(0.05, 1), 0.4)
    return np.exp((draws.sizes(0.08, 0.45).clip(max=0.8) * logarithm).clip(-6, 6))


def daylight(draws: PanelDraws, rhythm: Rhythm) -> np.ndarray:
    """Return solar power: nothing at night, and by day a clear sky's curve less the clouds."""
    sun = np.cos(2 * np.pi * (draws.time / rhythm.day + draws.rng.random() + draws.around(0, 0.01)))
    winter = draws.uniform(-0.3, 0.4) + 0.15 * draws.swell(90 * rhythm.day, 1)
    clear = (sun - winter).clip(min=0) ** draws.uniform(0.5, 1.3)
    weather = draws.wander(rhythm.day * draws.between(0.3, 1.5), 0, draws.kinship**0.3)
    weather = weather + draws.uniform(0.1, 0.6) * draws.wander(rhythm.day / 15) + draws.uniform(-0.2, 1.2)
    return clear * (0.05 + 1 / (1 + np.exp(-draws.uniform(1, 3) * weather)))


def regimes(draws: PanelDraws, rhythm: Rhythm) -> np.ndarray:
    """Return machines and services that switch between a few states, at random or by a loose timetable."""
    period = rhythm.day or rhythm.week or 12
    changes = draws.events(1 / (period * draws.between(0.15, 8)), 1)
    urge = draws.held(changes, draws.shocks(0, draws.kinship**0.3))
    if draws.chance(0.6):
        urge = urge + draws.between(0.5, 5) * seasons.main_season(draws, rhythm)
    running = _unit_size(urge) > draws.uniform(-0.8, 1)
    spells = draws.held(changes, draws.shocks())
    load = draws.sizes(0.02, 0.4) * (spells + _unit_size(_signal(draws, rhythm)))
    idle = draws.chance(0.6) * draws.sizes(0.02, 1) * (1 + draws.sizes(0.02, 0.3) * _noise(draws, rhythm))
    values = np.abs(idle + running * np.exp(load.clip(-4, 4)))
    return lagging(values, draws.between(0.5, 6)) if draws.chance(0.4) else values


def assortment(draws: PanelDraws, rhythm: Rhythm) -> np.ndarray:
    """Return a range of goods, which share their seasons and often grow by a steady share a year."""
    main, yearly = _seasons(draws, rhythm)
    seasonal = _unit_size(main + yearly + np.zeros((draws.series, draws.steps), np.float32)).clip(-4, 4)
    shared = seasonal[:1] * draws.around(1, draws.between(0.02, 0.4)) + draws.between(0.02, 0.5) * seasonal
    logarithm = draws.between(0.06, 0.45) * shared + draws.sizes(0.01, 0.15) * _noise(draws, rhythm)
    logarithm = logarithm + draws.sizes(0.003, 0.15) * _unit_size(_level(draws, rhythm))
    if rhythm.year and draws.chance(0.6):
        years = draws.steps / rhythm.year
        rate = (
            draws.around(draws.uniform(-0.4, 1.3), draws.variety) * draws.between(0.03, 0.5) / max(1, years / 10) ** 0.5
        )
        rate = rate * (1 + draws.between(0.05, 1) * draws.swell(rhythm.year * draws.between(2, 10)))
        logarithm = logarithm + (rate / rhythm.year).cumsum(1)
    values = np.exp((logarithm - logarithm.mean(1, keepdims=True)).clip(-9, 9))
    return _counted(draws, draws.sizes(5, 5000) * values) if draws.chance(0.35) else values


def machinery(draws: PanelDraws, rhythm: Rhythm) -> np.ndarray:
    """Return cycles that no calendar sets, such as a tank's that drains and is refilled. They may keep time badly."""
    periods = draws.between(4, min(draws.steps / 8, max(80, 14 * rhythm.day))) * np.exp(
        draws.around(0, draws.chance(0.5) * 0.4)
    )
    periods = (periods.round() if draws.chance(0.7) else periods).clip(min=3).astype(np.float64)
    turns = (draws.time + draws.rng.integers(1000, size=(draws.series, 1)) + 0.5) / periods
    if draws.chance(0.3):
        turns = turns + draws.between(0.01, 0.4) * draws.swell(periods.mean() * draws.between(2, 10))
    phase, style = turns % 1, draws.rng.random()
    if style < 0.3:
        pattern = draws.rng.choice([-1, -1, 1]) * phase ** draws.between(0.7, 1.4)
    elif style < 0.45:
        pattern = (phase < draws.uniform(0.05, 0.6)).astype(np.float32)
    else:
        pattern = np.take_along_axis(seasons.shapes(draws, 256), (256 * phase).astype(int), 1)
    rest = _unit_size(_signal(draws, rhythm) if draws.chance(0.6) else _noise(draws, rhythm))
    return _unit_size(pattern) + draws.sizes(0.01, 1.2) * rest + draws.sizes(1.5, 8)


def commuting(draws: PanelDraws, rhythm: Rhythm) -> np.ndarray:
    """Return trips and calls in a city, where each day of the week has its own shape, and keeps it closely."""
    pattern = seasons.timetable(draws, rhythm)
    mood = draws.sizes(0.01, 0.12) * draws.wander(rhythm.day * draws.between(0.03, 0.5), draws.uniform(0, 0.6))
    mood = mood + draws.between(0.005, 0.08) * seasons.echoes(draws, rhythm.day)
    mood = mood + draws.sizes(0.005, 0.1) * draws.wander(rhythm.day * draws.between(0.5, 20), 0.3)
    values = pattern * np.exp(mood.clip(-3, 3))
    return _counted(draws, draws.sizes(5, 3000) * values) if draws.chance(0.7) else values


def shares(rhythm: Rhythm) -> dict[Family, float]:
    """Return how often each family is drawn for rows of this spacing, in proportion."""
    general = {additive: 20.0, multiplicative: 20.0, counts: 13.0, clockwork: 2.0}
    if rhythm.day:
        daily_rounds = {utility: 20, clockwork: 8, daylight: 5, regimes: 10, commuting: 14, machinery: 5}
        return general | daily_rounds | {bounded: 10, market: 2, intermittent: 4, attention: 2, cumulative: 1}
    if rhythm.coarse:
        return (
            general
            | {economy: 45, market: 3, intermittent: 14, waves: 1, cumulative: 2, bounded: 1, regimes: 1}
            | {assortment: 22, machinery: 2}
        )
    walks = 110 if rhythm.week == 5 else 6
    others = {economy: 5, intermittent: 15, attention: 8, waves: 7, cumulative: 9, bounded: 3, regimes: 2}
    return general | others | {market: walks, assortment: 28, machinery: 3}
