"""The members of a pool: each one's prior share, what its training costs, and how it is fitted."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, ClassVar, Literal, NamedTuple, cast

import numpy as np
import torch
from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt

from mvforecast.data.frequency import DAY, YEAR, step_seconds
from mvforecast.data.panel import Panel
from mvforecast.data.schema import Schema
from mvforecast.data.split import Query
from mvforecast.models.analog.forecaster import Analog, AnalogSettings
from mvforecast.models.base import FitContext, Forecaster, ModelSettings
from mvforecast.models.naive import best_on_validation
from mvforecast.planner.models.drivers.adjusting import paths_with
from mvforecast.planner.models.drivers.fitted import Drivers
from mvforecast.planner.models.drivers.unusual import without_unusual_stretches
from mvforecast.planner.models.holdout import Holdout
from mvforecast.planner.models.pretrained.fine_tuning import useful_steps
from mvforecast.planner.models.pretrained.forecaster import Pretrained
from mvforecast.planner.models.pretrained.inputs.history import LONGEST_SEASON
from mvforecast.planner.models.quantile_forecaster import QuantileForecaster
from mvforecast.seeding import seeded
from mvforecast.training.settings import TrainerSettings

# A member is fitted one and a half times: for its validation, and on all the rows.
FITS = 1.5
# The `trainer` section is analog's. These are `model=pretrained`'s own settings.
TUNING = {"batch_size": 128, "learning_rate": 4e-4, "clip_gradient": 1.0, "weight_decay": 0.0}
USUAL_STEPS = 200
# Over a year of rows that are finer than daily gains more from this many steps than from `analog`, in the same time.
STEPS_IN_PLACE_OF_ANALOG = 400
# Daily and coarser data gains as much from these few steps, which are this much longer.
BRIEF_STEPS, LONGER_STEPS = 50, 1.5
# A panel that would get fewer steps than these has nothing to teach the network but its covariates.
FEWEST_USEFUL_STEPS = 20
# Beyond these, `analog` takes several times as long as the rest of the fit, for about a per cent of the score.
LONGEST_ANALOG_HORIZON, MOST_ANALOG_SERIES = 64, 5000


class PoolSettings(ModelSettings):
    budget_seconds: PositiveFloat
    caution: NonNegativeFloat
    analog: dict[str, Any]
    try_analog: Literal["auto"] | bool = "auto"
    fine_tune: bool = True
    fine_tune_steps: PositiveInt | None = None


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


class Member:
    """A pool calls `work` and sets `steps`, then `validate`, and `refit` if the member has got a share.

    Unless the member is the pool's first, it learns from the baseline, and the pool's drivers are put back.
    """

    name: str
    prior: ClassVar[float]
    # Whether it has a size for each series, and so forecasts only all of them together.
    needs_every_series: ClassVar[bool] = False
    # Whether the user has asked for it, and has not left that to the data's shape.
    is_required = False
    steps = 0
    model: Forecaster

    def work(self, training: TrainerSettings) -> Work | None:
        """Return the training that it asks for, or None if it has nothing to train.

        A `TooShortError` leaves it out of the pool.
        """
        return None

    def takes_part(self) -> bool:
        return True

    def validate(self, holdout: Holdout | None, job: FitContext) -> None:
        """Learn from the rows before the holdout. Only the pool's first member is asked when there is none."""

    def draw(self, query: Query, samples: int, rng: np.random.Generator, drivers: Drivers | None) -> np.ndarray:
        """The model forecasts the baseline, and the pool's `drivers` are put back."""
        return paths_with(drivers, partial(self.draw_baseline, samples=samples, rng=rng), query, rng)

    def draw_baseline(self, query: Query, samples: int, rng: np.random.Generator) -> np.ndarray:
        return self.model.draw(query, samples, rng)

    def validation_paths(
        self, holdout: Holdout, window: int, samples: int, rng: np.random.Generator, drivers: Drivers | None
    ) -> np.ndarray:
        """Return [sample, step, series] for the holdout's series, inside their domains."""
        query = holdout.query(window)
        if self.needs_every_series:
            paths = self.draw(holdout.query(window, every_series=True), samples, rng, drivers)[..., holdout.columns]
        else:
            paths = self.draw(query, samples, rng, drivers)
        return self.model.schema.of_series(holdout.columns).after(query.history).constrain(paths)

    def refit(self, train: Panel, job: FitContext) -> None:
        """Learn from the held-back rows too."""


def _suits_analog(schema: Schema) -> bool:
    """It has added to `pretrained` where there are many short seasons to learn from: in data finer than daily."""
    affordable = schema.horizon <= LONGEST_ANALOG_HORIZON and schema.series <= MOST_ANALOG_SERIES
    return affordable and not schema.population and step_seconds(schema.freq) < DAY


def _is_long(schema: Schema) -> bool:
    return schema.steps * step_seconds(schema.freq) > YEAR


class PretrainedMember(Member):
    """The first member, which the others must prove themselves against. It fits the drivers for all of them."""

    name, prior = "pretrained", 0.8
    model: Pretrained

    def __init__(self, settings: PoolSettings, schema: Schema, period: int | None, cls: type[Pretrained]) -> None:
        self.settings, self.schema = settings, schema
        own = {"name": "pretrained", "kind": "pretrained", "fine_tune": settings.fine_tune}
        self.model = cls(own | {"period": period if period and period <= LONGEST_SEASON else None}, schema)
        is_brief = settings.fine_tune_steps is None and step_seconds(schema.freq) >= DAY
        usual_steps = STEPS_IN_PLACE_OF_ANALOG if _suits_analog(schema) and _is_long(schema) else USUAL_STEPS
        self.most_steps = settings.fine_tune_steps or (BRIEF_STEPS if is_brief else usual_steps)
        self.tuning = TUNING | ({"learning_rate": LONGER_STEPS * TUNING["learning_rate"]} if is_brief else {})

    def work(self, training: TrainerSettings) -> Work | None:
        schema = self.schema
        is_tiny = useful_steps(schema.steps * schema.series, schema.horizon) < FEWEST_USEFUL_STEPS
        is_of_use = not is_tiny or self.settings.fine_tune_steps or schema.covariates or schema.past_covariates
        if not (self.settings.fine_tune and is_of_use):
            return None
        steps = min(self.most_steps, training.max_steps)
        seconds = 0.03 + 2e-5 * min(self.schema.steps, 2000)
        return Work("fine-tuning", steps, fewest_steps=20, seconds_of_a_step=seconds, share_of_budget=0.35)

    def validate(self, holdout: Holdout | None, job: FitContext) -> None:
        self.model.tuning = self.tuning | {"max_steps": self.steps}
        self.model.validate_on(holdout, job)

    def validation_paths(
        self, holdout: Holdout, window: int, samples: int, rng: np.random.Generator, drivers: Drivers | None
    ) -> np.ndarray:
        return self.model.validation_paths(holdout, window, samples, rng)


class NaiveMember(Member):
    """A model that replays the past, of which validation chooses among the `candidates`."""

    prior = 0.01

    def __init__(self, name: str, candidates: Sequence[Forecaster]) -> None:
        self.name, self.candidates, self.model = name, candidates, candidates[0]

    def validate(self, holdout: Holdout | None, job: FitContext) -> None:
        if holdout and len(self.candidates) > 1:
            self.model = best_on_validation(self.candidates, holdout.before, job.seed)

    def draw_baseline(self, query: Query, samples: int, rng: np.random.Generator) -> np.ndarray:
        """A strike or a lockdown is not replayed."""
        usual = without_unusual_stretches(query.history.values, query.history.freq)
        return self.model.draw(Query(replace(query.history, values=usual), query.future), samples, rng)


class AnalogMember(Member):
    name, prior = "analog", 0.2
    needs_every_series = True

    def __init__(self, settings: PoolSettings, schema: Schema) -> None:
        self.asked, self.schema = settings.try_analog, schema
        self.is_required = self.asked is True
        self.settings = {"name": "analog", "kind": "analog"} | settings.analog
        self.period = AnalogSettings.parse(self.settings, "model.analog").period

    @cached_property
    def model(self) -> Forecaster:  # type: ignore[override]
        """It is built only once it is needed, because it refuses a history that is too short."""
        return self.build()

    def build(self) -> Analog:
        return Analog(self.settings, self.schema)

    def work(self, training: TrainerSettings) -> Work | None:
        may_pay = _suits_analog(self.schema) and not _is_long(self.schema)
        if not (may_pay if self.asked == "auto" else self.asked):
            return None
        steps = self.build().training_changes(training)["max_steps"]
        seconds = 0.01 + 1e-3 * self.schema.horizon
        return Work("analog", steps, fewest_steps=40, seconds_of_a_step=seconds, share_of_budget=0.45)

    def takes_part(self) -> bool:
        return self.steps > 0

    def validate(self, holdout: Holdout | None, job: FitContext) -> None:
        self._train(cast(Holdout, holdout).before, job, "trial", -(-self.steps // 2))

    def refit(self, train: Panel, job: FitContext) -> None:
        self._train(train, job, "refit", self.steps)

    def _train(self, train: Panel, job: FitContext, stage: str, steps: int) -> None:
        model = self.build()
        with seeded(torch.device("cpu"), job.seed):
            objective = model.objective(train, job.settings.model_copy(update={"patience": None}))
        # The steps are in the stage's name, so that a resumed run with another plan never mixes the two.
        job.train(objective, f"{stage}_{steps}", max_steps=steps)
        model.to(job.settings.device())
        self.model = model


class AveragedMember:
    """A model whose quantiles are averaged with those of the mixture, in which it has that `weight`."""

    def __init__(self, model: QuantileForecaster, takes_drivers: bool) -> None:
        self.model, self.takes_drivers, self.weight = model, takes_drivers, 0.5
        model.calibrates_total = False
