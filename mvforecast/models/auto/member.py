"""What a pool needs to know of a model: its prior share, what its training costs, and how it is fitted."""

from abc import ABC, abstractmethod
from functools import cached_property, partial
from typing import ClassVar, NamedTuple

import numpy as np

from mvforecast.data.panel import Panel
from mvforecast.data.split import Query
from mvforecast.models.base import FitContext, Forecaster
from mvforecast.models.drivers.adjusting import Driven, paths_with
from mvforecast.models.drivers.fitted import Drivers
from mvforecast.models.holdout import Holdout
from mvforecast.training.settings import TrainerSettings

# A member is fitted one and a half times: for its validation, and on all the rows.
FITS = 1.5


class Work(NamedTuple):
    """The training that a member asks for. It follows from the data's shape alone, never from a clock."""

    title: str
    steps: int
    # With fewer steps than these, the training is left out.
    fewest_steps: int
    # On one core of a recent CPU.
    seconds_of_a_step: float
    share_of_budget: float

    def steps_within(self, budget_seconds: float) -> int:
        affordable = self.share_of_budget * budget_seconds / (FITS * self.seconds_of_a_step)
        steps = self.steps
        while steps > affordable:
            steps //= 2
        return steps if steps >= min(self.fewest_steps, self.steps) else 0


class Member(ABC):
    """A pool calls `work` and sets `steps`, then `validate`, and `refit` if the member has got a share."""

    name: ClassVar[str]
    prior: ClassVar[float]
    # Whether it has a size for each series, and so forecasts only all of them together.
    needs_every_series: ClassVar[bool] = False
    # Whether the user has asked for it, and has not left that to the data's shape.
    is_required = False
    steps = 0

    @cached_property
    def model(self) -> Forecaster:
        return self.build()

    @abstractmethod
    def build(self) -> Forecaster:
        """A model that has not been fitted."""

    def work(self, training: TrainerSettings) -> Work | None:
        """None if it has nothing to train. A `TooShortError` leaves it out of the pool."""
        return None

    def takes_part(self) -> bool:
        return True

    def validate(self, holdout: Holdout | None, job: FitContext) -> None:  # noqa: B027
        """Learn from the rows before the holdout. Only the pool's first member is asked when there is none."""

    def draw(self, query: Query, samples: int, rng: np.random.Generator, drivers: Drivers | None) -> np.ndarray:
        """The model forecasts the baseline, and the pool's `drivers` are put back."""
        return paths_with(drivers, partial(self.model.draw, samples=samples, rng=rng), query, rng)

    def validation_paths(
        self, holdout: Holdout, window: int, samples: int, rng: np.random.Generator, drivers: Drivers | None
    ) -> np.ndarray:
        """[sample, step, series] for the holdout's series, inside their domains."""
        query = holdout.query(window)
        if self.needs_every_series:
            paths = self.draw(holdout.query(window, every_series=True), samples, rng, drivers)[..., holdout.columns]
        else:
            paths = self.draw(query, samples, rng, drivers)
        return self.model.schema.of_series(holdout.columns).after(query.history).constrain(paths)

    def refit(self, train: Panel, job: FitContext) -> None:  # noqa: B027
        """Learn from the held-back rows too."""

    def catch_up(self, train: Panel, job: FitContext) -> None:
        """Having been fitted on the first rows of `train`, learn from the rest."""
        self.refit(train, job)


class FirstMember(Member):
    """The one that the others must prove themselves against. It fits the drivers for all of them."""

    @property
    @abstractmethod
    def driven(self) -> Driven:
        """Its model."""

    @abstractmethod
    def refit_drivers(self, train: Panel) -> None:
        """In place of `refit`, if it has got no share."""

    @abstractmethod
    def with_drivers_of_series(self, drivers: Drivers, history: Panel) -> Drivers:
        """The pool's `drivers` were fitted on a sample. It fits them for these series, and uses them from then on."""

    def draw(self, query: Query, samples: int, rng: np.random.Generator, drivers: Drivers | None) -> np.ndarray:
        return self.model.draw(query, samples, rng)
