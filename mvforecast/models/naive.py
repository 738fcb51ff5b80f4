"""Baselines that replay the recent past as joint scenarios."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
from pydantic import PositiveInt

from mvforecast.data.frequency import seasons
from mvforecast.data.panel import Panel, filled
from mvforecast.data.schema import Schema
from mvforecast.data.split import Query, validation_split
from mvforecast.data.wall_clock import by_wall_clock
from mvforecast.errors import InputError
from mvforecast.evaluation.quantiles import pinball, quantiles
from mvforecast.models.base import FitContext, Forecaster, ModelSettings, State

SEASON_COUNTS = (2, 3, 4, 7, 14, 28)
SERIES_TO_CHOOSE_ON = 200


class RandomWalkSettings(ModelSettings):
    changes: PositiveInt


class RandomWalk(Forecaster):
    """The last value plus a running sum of whole rows drawn from the most recent one-step changes."""

    takes_new_series = replays_rows = True

    def __init__(self, settings: Mapping[str, Any], schema: Schema) -> None:
        super().__init__(settings, schema)
        self.settings = RandomWalkSettings.parse(settings, "model")

    def fit(self, train: Panel, job: FitContext) -> None:
        """There is nothing to learn: the changes come from each window's own history."""

    def state(self) -> State:
        return {}

    def restore(self, state: State) -> None:
        pass

    def draw(self, query: Query, samples: int, rng: np.random.Generator) -> np.ndarray:
        recent = filled(query.history.values)[-self.settings.changes - 1 :]
        changes = np.diff(recent, axis=0) if len(recent) > 1 else np.zeros_like(recent)
        paths = changes[rng.integers(len(changes), size=(samples, len(query.future)))]
        paths[:, 0] += recent[-1]
        return paths.cumsum(1, out=paths)


class SeasonalEnsembleSettings(ModelSettings):
    period: PositiveInt | None
    seasons: PositiveInt | None


class SeasonalEnsemble(Forecaster):
    """Sample k replays, for all series together, the season 1 + (k mod `seasons`) periods back."""

    takes_new_series = replays_rows = reads_wall_clock = True

    def __init__(self, settings: Mapping[str, Any], schema: Schema) -> None:
        super().__init__(settings, schema)
        self.settings = SeasonalEnsembleSettings.parse(settings, "model")
        self.period = self.settings.period or 1
        self.seasons = self.settings.seasons or 1
        if self.period * self.seasons > schema.steps:
            raise InputError(
                f"Replaying {self.seasons} × {self.period} steps needs {self.period * self.seasons} training rows,"
                f" but there are {schema.steps}. Lower model.period or model.seasons."
            )

    def fit(self, train: Panel, job: FitContext) -> None:
        best = best_on_validation(self.candidates(), train, job.seed)
        self.restore(best.state())

    def candidates(self) -> list["SeasonalEnsemble"]:
        """The settings that the user left open and the history can supply, the likeliest first."""
        periods = [self.settings.period] if self.settings.period else [*seasons(self.schema.freq), 1]
        counts = [self.settings.seasons] if self.settings.seasons else SEASON_COUNTS[::-1]
        pairs = [(p, k) for p in periods for k in counts if p * k <= self.schema.steps]
        return [
            SeasonalEnsemble(self.settings.model_dump() | {"period": period, "seasons": count}, self.schema)
            for period, count in pairs or [(self.period, self.seasons)]
        ]

    def state(self) -> State:
        return {"period": self.period, "seasons": self.seasons}

    def restore(self, state: State) -> None:
        self.period, self.seasons = state["period"], state["seasons"]

    def summary(self) -> dict[str, Any]:
        return self.state()

    def draw(self, query: Query, samples: int, rng: np.random.Generator) -> np.ndarray:
        """A history that is shorter than the period has its next shorter season replayed."""
        periods = (1, *seasons(self.schema.freq), self.period)
        period = max(each for each in periods if each <= min(self.period, max(1, len(query.history))))
        history = fill_from_seasons(query.history.values, period)
        available = max(1, min(self.seasons * self.period, len(history)) // period)
        back = period * (1 + np.arange(samples) % available)
        rows = len(history) - back[:, None] + np.arange(len(query.future)) % period
        return history[rows.clip(min=0)]


def fill_from_seasons(values: np.ndarray, period: int) -> np.ndarray:
    """[time, series] with each gap taking the value one period earlier, else the last one seen."""
    if not np.isnan(values).any():
        return values
    values = values.copy()
    for start in range(period, len(values), period):
        season = values[start : start + period]
        np.copyto(season, values[start - period : start][: len(season)], where=np.isnan(season))
    return filled(values)


Naive = TypeVar("Naive", bound=Forecaster)


def best_on_validation(candidates: Sequence[Naive], train: Panel, seed: int) -> Naive:
    """The replaying model with the least pinball loss on validation windows; the first if there are none."""
    schema = candidates[0].schema
    columns = np.sort(np.random.default_rng(seed).permutation(schema.series)[:SERIES_TO_CHOOSE_ON])
    split = validation_split(by_wall_clock(train.columns(columns)), schema)
    if split is None or len(candidates) == 1:
        return candidates[0]

    def loss(model: Forecaster) -> float:
        windows = zip(model.draw_all(split.queries(), 84, seed), split.targets, strict=True)
        return sum(np.nansum(pinball(quantiles(paths), target)) for paths, target in windows)

    return min(candidates, key=loss)


def naive_candidates(schema: Schema) -> list[RandomWalk | SeasonalEnsemble]:
    """The likeliest first: a replay of seasons if the history holds two, and otherwise the random walk."""
    seasonal, walk = seasonal_candidates(schema), random_walk(schema)
    return [*seasonal, walk] if seasonal[0].period > 1 else [walk, *seasonal]


def seasonal_candidates(schema: Schema, period: int | None = None) -> list[SeasonalEnsemble]:
    """Those that the history can supply; with a `period`, only its own if it holds one season of it."""
    period = period if period and period <= schema.steps else None
    settings = {"name": "seasonal_ensemble", "kind": "seasonal_ensemble", "period": period, "seasons": None}
    return SeasonalEnsemble(settings, schema).candidates()


def random_walk(schema: Schema) -> RandomWalk:
    return RandomWalk({"name": "random_walk", "kind": "random_walk", "changes": 250}, schema)
