"""Seasonal patterns of about unit size, as [series, time]."""

import numpy as np

from pretraining.simulator.panel_draws import FACTORS, PanelDraws, Rhythm, fading, lagging

YEAR_DAYS = 365.25


def shapes(draws: PanelDraws, length: int) -> np.ndarray:
    """Return, as [series, length], one cycle for each series. Series share their seasons more than their noise."""
    rng, count = draws.rng, FACTORS + draws.series
    style = rng.random()
    if style < 0.6 or length < 12:
        harmonics = np.arange(1, length // 2 + 1)
        decay = draws.uniform(0.0, 1.8) if length <= 12 else draws.uniform(0.9, 2.8)
        waves = rng.normal(size=(count, len(harmonics), 2)) @ [1, 1j] / harmonics**decay
        cycles = np.fft.irfft(np.pad(waves, ((0, 0), (1, 0))), length)
    else:
        # A plateau, such as opening hours, with peaks such as rush hours.
        phase = np.arange(length) / length + rng.random((count, 1))
        steepness, width = draws.between(1.5, 15), rng.uniform(-0.6, 0.5, (count, 1))
        cycles = np.tanh(steepness * (np.cos(2 * np.pi * phase) - width))
        for _ in range(rng.integers(3)):
            closeness = np.cos(2 * np.pi * (phase - rng.uniform(-0.3, 0.3, (count, 1)))) - 1
            cycles += rng.uniform(0, 2.5, (count, 1)) * np.exp(draws.between(5, 60) * closeness)
    cycles = _standardized(cycles)
    if length <= 12 and draws.chance(0.35):
        # One month or weekday stands out.
        cycles[np.arange(count), rng.integers(length, size=count)] += rng.choice([-1, 1, 1]) * draws.between(2, 15)
    return _standardized(draws.related(_standardized(cycles), draws.kinship**0.4)).astype(np.float32)


def cycle(draws: PanelDraws, period: float) -> np.ndarray:
    """Return a pattern that repeats every `period` steps, which need not be a whole number."""
    length = int(period) if period == int(period) else 16 * int(period)
    place = ((draws.time + draws.rng.integers(length)) * (length / period)).astype(int) % length
    return shapes(draws, length)[:, place]


def evolving(draws: PanelDraws, period: float) -> np.ndarray:
    """Return a cycle whose strength and shape may drift."""
    pattern = cycle(draws, period)
    if draws.chance(0.55):
        pattern = pattern * (1 + draws.between(0.04, 0.5) * draws.swell(period * draws.between(0.7, 30)))
    for _ in range(draws.rng.integers(3)):
        strength = draws.between(0.04, 0.5) * draws.swell(period * draws.between(0.7, 30))
        pattern = pattern + strength * cycle(draws, period)
    if draws.chance(0.45):
        pattern = pattern + draws.between(0.02, 0.5) * echoes(draws, round(period))
    if period == 12 and draws.chance(0.5):
        pattern = pattern + draws.between(0.03, 0.4) * trading_days(draws)
    return pattern


def echoes(draws: PanelDraws, period: int) -> np.ndarray:
    """Return a seasonal AR(1) of about unit size: what was unusual in one cycle comes back, fainter, in the next."""
    news = draws.wander(max(0.1, period * draws.between(0.01, 0.3)), draws.uniform(0, 0.4), draws.kinship**0.5)
    cycles = np.pad(news, ((0, 0), (0, -draws.steps % period))).reshape(draws.series, -1, period)
    memory = draws.between(0.6, 40)
    cycles[:, 1:] *= np.sqrt(1 - np.exp(-2 / memory))
    return fading(cycles, memory).reshape(draws.series, -1)[:, : draws.steps]


def trading_days(draws: PanelDraws) -> np.ndarray:
    """Return the effect, of unit size, of how many of each day of the week the months have."""
    starts = (draws.rng.integers(336) + np.arange(draws.steps + 1)).astype("datetime64[M]").astype("datetime64[D]")
    counts = np.stack([np.busday_count(starts[:-1], starts[1:], day) for day in np.eye(7, dtype=int)])
    by_weekday = shapes(draws, 7)
    return _standardized(by_weekday @ counts).astype(np.float32)


def days_off(draws: PanelDraws, day: int) -> np.ndarray:
    """Return, as [time], 0 on a working day, 1 and 2 on the days of the weekend, and 2 on the odd holiday."""
    days = (draws.time + draws.rng.integers(7 * day)) // day
    kinds = np.array([0, 0, 0, 0, 0, 1, 2])[np.arange(days[-1] + 1) % 7]
    kinds[draws.rng.random(len(kinds)) < draws.uniform(0, 0.03)] = 2
    return kinds[days]


def day_and_week(draws: PanelDraws, rhythm: Rhythm) -> np.ndarray:
    """Return a daily cycle, which is often lower and of another shape at the weekend."""
    pattern = evolving(draws, rhythm.day)
    if rhythm.week and draws.chance(0.65):
        off = days_off(draws, rhythm.day)
        saturday = draws.uniform(0.5, 1)
        how_far = np.array([0, saturday, 1], np.float32)[off] * draws.sizes(0.2, 1).clip(max=1)
        lowest = pattern.min(1, keepdims=True)
        weekend = lowest + draws.uniform(0, 1.1) * (pattern - lowest) + draws.uniform(0, 0.7) * cycle(draws, rhythm.day)
        pattern = pattern + how_far * (weekend - pattern)
    if rhythm.week and draws.chance(0.45):
        by_weekday = cycle(draws, rhythm.week) + cycle(draws, rhythm.week) * cycle(draws, rhythm.day)
        pattern = pattern + draws.sizes(0.03, 0.4) * by_weekday
    if rhythm.week and draws.chance(0.25):
        pattern = pattern + draws.between(0.03, 0.3) * echoes(draws, rhythm.week)
    if rhythm.week and draws.chance(0.15):
        # The week matters more than the day.
        working = np.where(days_off(draws, rhythm.day) > 0, -1.8, 0.7)
        pattern = draws.uniform(0, 0.6) * pattern + draws.uniform(0, 1) * working + evolving(draws, rhythm.week)
    return pattern


def timetable(draws: PanelDraws, rhythm: Rhythm) -> np.ndarray:
    """Return a positive week of about unit size. Its days merge in the quiet hours, and holidays are like Sundays."""
    day, series = rhythm.day, draws.series
    hour = (np.arange(day) + 0.5) / day

    def kind_of_day() -> np.ndarray:
        awake = np.sin(np.pi * hour ** draws.uniform(0.7, 1.5)) ** draws.between(0.4, 3)
        return draws.between(0.01, 0.3) + awake * np.exp(draws.between(0.06, 0.45) * shapes(draws, day))

    working, resting = kind_of_day(), draws.sizes(0.4, 1.1).clip(max=1.5) * kind_of_day()
    days = [working] * 5 + [resting * draws.uniform(1, 1.3), resting]
    own = draws.between(0.01, 0.15) * np.array([0.7, 0.4, 0.4, 0.7, 1.5, 1.5, 1])
    week = np.stack([each * np.exp(size * shapes(draws, day)) for each, size in zip(days, own, strict=True)], 1)
    kinds = (np.arange(draws.steps // day + 2) + draws.rng.integers(7)) % 7 * bool(rhythm.week)
    kinds[draws.rng.random(len(kinds)) < draws.uniform(0, 0.03)] = 6
    rows = lagging(week[:, kinds].reshape(series, -1), day * draws.between(0.005, 0.04))
    return rows[:, draws.rng.integers(day) :][:, : draws.steps].astype(np.float32)


def feasts(draws: PanelDraws, year: float) -> np.ndarray:
    """Return peaks and dips of a few days each year: on a fixed date, on a fixed weekday, or moving like Easter."""
    rng, step_days = draws.rng, YEAR_DAYS / year
    years = np.arange(-1, draws.steps / year + 1)
    effect = np.zeros((draws.series, draws.steps), np.float32)
    for _ in range(rng.integers(1, 7)):
        dates = (years + rng.random()) * YEAR_DAYS
        kind = rng.random()
        if kind < 0.3:
            moves = rng.uniform(-17, 17, len(years)) if kind < 0.12 else 0
            dates = 7 * np.round((dates + moves) / 7)
        at = np.floor(dates / step_days).astype(int)
        inside = (at >= 0) & (at < draws.steps)
        impulses = np.zeros(draws.steps, np.float32)
        impulses[at[inside]] = np.exp(draws.uniform(0, 0.3) * rng.normal(size=inside.sum()))
        # The effect builds up to the day, as shopping does.
        run_up = np.exp(-np.arange(30)[::-1] * step_days / draws.between(0.2, 8))
        profile = np.convolve(impulses, run_up)[29:].astype(np.float32)
        effect += rng.choice([-1, 1]) * draws.between(0.3, 2) * draws.around(1, draws.variety * 0.6) * profile
    return effect


def main_season(draws: PanelDraws, rhythm: Rhythm) -> np.ndarray | float:
    """Return the shortest season that rows of this spacing have."""
    if rhythm.day:
        return day_and_week(draws, rhythm)
    period = rhythm.week or rhythm.year
    return evolving(draws, period) if period else 0.0


def _standardized(cycles: np.ndarray) -> np.ndarray:
    centred = cycles - cycles.mean(1, keepdims=True)
    return centred / (centred.std(1, keepdims=True) + 1e-9)
