"""What every model is, and what it is given to fit itself with."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from itertools import count
from typing import Any, ClassVar, Literal, Protocol, Self, runtime_checkable

import numpy as np
import torch

from mvforecast.data.levels import members_of_sums
from mvforecast.data.panel import Panel
from mvforecast.data.schema import Schema
from mvforecast.data.split import Query
from mvforecast.data.wall_clock import WallQuery
from mvforecast.errors import NumericalError, listed
from mvforecast.nn.objective import Objective
from mvforecast.settings import Settings
from mvforecast.training.settings import TrainerSettings

Output = Literal["paths", "quantiles", "point"]
State = dict[str, Any]


class FitContext(Protocol):
    """The run that a model is being fitted in: its `trainer` settings, its seed, and the training loop.

    >>> def fit(self, train, job):
    ...     job.train(MyObjective(self.network, train, job.settings.batch_size))
    """

    settings: TrainerSettings
    seed: int

    def train(self, objective: Objective, stage: str = "model", **changes: Any) -> None:
        """Minimize `objective` in place. Each `stage` resumes on its own; `changes` amend the settings."""


@runtime_checkable
class Imputer(Protocol):
    def impute(self, panel: Panel, samples: int, seed: int) -> Iterator[tuple[slice, np.ndarray]]:
        """Draws [sample, row, series] for blocks of rows that together hold every gap."""


class ModelSettings(Settings):
    name: str
    kind: str


class Forecaster(ABC):
    """Fits on a training panel, then forecasts from histories. It never sees the values it is scored on.

    A forecast is [draw, step, series] in the data's units. By `output`, the draws are joint sample paths,
    the 19 quantiles of `evaluation.quantiles.LEVELS`, or one point forecast.

    >>> class Resampled(Forecaster):
    ...     def fit(self, train, job): self.rows = np.nan_to_num(train.values)
    ...     def draw(self, query, samples, rng): return rng.choice(self.rows, (samples, len(query.future)))
    ...     def state(self): return {"rows": torch.tensor(self.rows)}
    ...     def restore(self, state): self.rows = state["rows"].numpy()
    """

    # If it is given, the `model` section is checked against it and becomes `self.settings`.
    settings_class: ClassVar[type[Settings] | None] = None
    settings: Any
    # Whether it takes `encoder` and `emission` sections.
    has_parts: ClassVar[bool] = False
    output: ClassVar[Output] = "paths"
    uses_covariates = False
    uses_past_covariates = False
    # Whether it finds its seasons by counting rows, and so is given queries by the wall clock.
    reads_wall_clock: ClassVar[bool] = False
    # Whether its weights serve any series, so that `inherit` can make a model for more of them.
    takes_new_series = False
    # Whether it draws the same past rows for every series, so that shards of them need only the same random numbers.
    replays_rows: ClassVar[bool] = False
    # Whether its forecasts are kept inside each series' domain and bounds.
    constrains = True
    # Set by a `fit` that had time for fewer steps than were asked for, so that reports can mark the run.
    reduced_steps: int | None = None
    # The keys of `trainer` that have no effect on it, though they are off by default and a user has turned them on.
    ignored_trainer_keys: ClassVar[tuple[str, ...]] = ("refit",)
    # Whether it decides from the data if it trains at all, so that a fit without training has ignored no key.
    plans_own_training: ClassVar[bool] = False
    # The attributes that rules of thumb derive from the data. They are stored, so that the rules are free to change.
    derived: ClassVar[tuple[str, ...]] = ()

    def __init__(self, settings: Mapping[str, Any], schema: Schema) -> None:
        """Check the settings against the data's shape. This is quick and allocates nothing large."""
        self.schema = schema
        self.device = torch.device("cpu")
        if self.settings_class:
            self.settings = self.settings_class.parse_own(settings, "model")

    def check(self, training: TrainerSettings) -> None:  # noqa: B027
        """Refuse a fit that cannot succeed, and warn of what the data makes the model give up."""

    @abstractmethod
    def fit(self, train: Panel, job: FitContext) -> None:
        """Learn from the training rows. All randomness must follow from `job.seed`."""

    @abstractmethod
    def state(self) -> State:
        """What `fit` learned, as tensors and plain values."""

    @abstractmethod
    def restore(self, state: State) -> None:
        """Take back what `state` gave, in a model that was never fitted."""

    def dump(self) -> State:
        return {"derived": {name: getattr(self, name) for name in self.derived}, "learned": self.state()}

    def load(self, dumped: State) -> None:
        vars(self).update(dumped["derived"])
        self.restore(dumped["learned"])

    def inherit(self, fitted: Self, history: Panel) -> None:
        """Take what `fitted` learned. This model's series, which `history` has, are its series and then new ones."""
        self.load(fitted.dump())

    def summary(self) -> dict[str, Any]:
        """What the model chose for itself, as plain values for the user to read."""
        return {}

    def driver_gains(self, queries: Sequence[Query], targets: np.ndarray) -> dict[str, float]:
        """Return the share of the loss on these windows that each fitted driver saves."""
        return {}

    def module(self) -> torch.nn.Module | None:
        """Return its network, which by default is made of its attributes that are torch modules."""
        modules = {name: each for name, each in vars(self).items() if isinstance(each, torch.nn.Module)}
        return torch.nn.ModuleDict(modules) if len(modules) > 1 else next(iter(modules.values()), None)

    def parameter_count(self) -> int | None:
        """Return the number of trained weights, for models that have a network."""
        network = self.module()
        return None if network is None else sum(parameter.numel() for parameter in network.parameters())

    def nll(self, query: Query, target: np.ndarray) -> float | None:
        """Return −log p of the observed cells of `target` [step, series] in the data's units, if it has a likelihood.

        It is asked only once all the forecasts have been drawn.
        """
        return None

    def to(self, device: torch.device) -> None:
        self.device = device

    def forecast(self, queries: Sequence[Query], samples: int, seed: int) -> Iterator[np.ndarray]:
        """One finite forecast per query, inside each series' domain and bounds."""
        # Unlike a loop's variable, `map` does not hold on to a forecast while the next is drawn.
        return map(self._checked, self.unchecked(queries, samples, seed), queries, count(1))

    def unchecked(self, queries: Sequence[Query], samples: int, seed: int) -> Iterator[np.ndarray]:
        return (self._draw_by_wall_clock if self.reads_wall_clock else self.draw_all)(queries, samples, seed)

    def _draw_by_wall_clock(self, queries: Sequence[Query], samples: int, seed: int) -> Iterator[np.ndarray]:
        """Window by window, because a history by the wall clock is a copy."""
        for window, query in enumerate(queries):
            wall, rng = WallQuery.of(query), np.random.default_rng([seed, window])
            drawn = self.draw(wall.query, samples, rng)
            yield wall.in_real_time(drawn, self.draw(wall.later, samples, rng) if wall.later else None)
            del drawn

    def _checked(self, forecast: np.ndarray, query: Query, window: int) -> np.ndarray:
        lowest = require_finite(forecast, self.schema.names, f"The forecast of window {window}")
        if not self.constrains:
            return forecast
        return admissible(forecast, self.schema, query.history, self.output, lowest)

    def draw_all(self, queries: Sequence[Query], samples: int, seed: int) -> Iterator[np.ndarray]:
        """Models that gain from batching windows replace this; the others define `draw`."""
        for window, query in enumerate(queries):
            yield self.draw(query, samples, np.random.default_rng([seed, window]))

    def draw(self, query: Query, samples: int, rng: np.random.Generator) -> np.ndarray:
        """The forecast for one window, [draw, step, series]. All randomness must come from `rng`."""
        raise NotImplementedError


def require_finite(forecast: np.ndarray, names: Sequence[str], title: str) -> np.ndarray:
    """It gives each series' least draw."""
    # One axis at a time is several times faster for few series.
    lowest, highest = forecast.min(0).min(0), forecast.max(0).max(0)
    if len(broken := np.flatnonzero(~(np.isfinite(lowest) & np.isfinite(highest)))):
        raise NumericalError(f"{title} is not finite for series {listed(names[column] for column in broken.tolist())}.")
    return lowest


def admissible(forecast: np.ndarray, schema: Schema, history: Panel, output: str, lowest: np.ndarray) -> np.ndarray:
    """Inside the domains and bounds, with each sum series as its members' sum. `lowest` is each series' least draw."""
    domain, bounds = schema.after(history), schema.bounds(history)
    sums = members_of_sums(history) if output != "quantiles" else {}
    # A forecast can be gigabytes, so it is copied only if something in it may have to change.
    is_inside = not any(domain.counts) and (lowest[np.array(domain.nonnegative)] >= 0).all()
    if is_inside and not sums and not bounds.limited.any():
        return forecast
    # It is a copy, because a model's own array may be read-only, or one that it keeps.
    forecast = domain.constrain(forecast)
    bounds.keep(forecast, history.values, np.array(domain.counts))
    for column, members in sums.items():
        forecast[..., column] = forecast[..., members].sum(-1, dtype=np.float64)
    return forecast


@runtime_checkable
class Learner(Protocol):
    def catch_up(self, train: Panel, job: FitContext) -> None:
        """Having just been fitted on the first rows of `train`, learn from the rest too, with the same choices."""
