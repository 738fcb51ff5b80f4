"""The models in `auto`'s pool."""

from typing import cast

import numpy as np
import torch

from mvforecast.data.frequency import DAY, step_seconds
from mvforecast.data.panel import Panel
from mvforecast.data.schema import Schema
from mvforecast.models.analog.forecaster import Analog, AnalogSettings
from mvforecast.models.auto.member import FirstMember, Member, Work
from mvforecast.models.auto.settings import AutoSettings
from mvforecast.models.base import FitContext, Forecaster
from mvforecast.models.drivers.fitted import Drivers
from mvforecast.models.drivers.fitting import for_series
from mvforecast.models.holdout import MOST_HORIZONS, Holdout
from mvforecast.models.naive import best_on_validation, random_walk, seasonal_candidates
from mvforecast.models.pretrained.forecaster import CATCH_UP_SHARE, Pretrained
from mvforecast.models.pretrained.inputs.periods import LONGEST_SEASON
from mvforecast.models.pretrained.learning.fine_tuning import useful_steps
from mvforecast.seeding import seeded
from mvforecast.training.settings import TrainerSettings

# The `trainer` section is analog's. These are `model=pretrained`'s own settings.
TUNING = {"batch_size": 128, "learning_rate": 4e-4, "clip_gradient": 1.0, "weight_decay": 0.0}
USUAL_STEPS = 200
# Daily and coarser data gains as much from half as many steps, which are this much longer.
LONGER_STEPS = 1.5
# A panel that would get fewer steps than these has nothing to teach the network but its covariates.
FEWEST_USEFUL_STEPS = 20
# Beyond these, `analog` takes several times as long as the rest of the fit, for about a per cent of the score.
LONGEST_ANALOG_HORIZON, MOST_ANALOG_SERIES = 64, 5000


def members_of(settings: AutoSettings, schema: Schema) -> tuple[FirstMember, list[Member]]:
    # The others are validated on as many windows as the history allows, however few the test range has.
    inner = schema.model_copy(update={"windows": MOST_HORIZONS, "validation_rows": None})
    analog = AnalogMember(settings, inner)
    others = [SeasonalMember(inner, analog.period), RandomWalkMember(inner), analog]
    return PretrainedMember(settings, schema, analog.period), others


class PretrainedMember(FirstMember):
    name, prior = "pretrained", 0.8

    def __init__(self, settings: AutoSettings, schema: Schema, period: int | None) -> None:
        self.settings, self.schema = settings, schema
        own = {"name": "pretrained", "kind": "pretrained", "fine_tune": settings.fine_tune}
        self.pretrained = Pretrained(own | {"period": period if period and period <= LONGEST_SEASON else None}, schema)
        is_brief = settings.fine_tune_steps is None and step_seconds(schema.freq) >= DAY
        self.most_steps = settings.fine_tune_steps or USUAL_STEPS // (1 + is_brief)
        self.tuning = TUNING | ({"learning_rate": LONGER_STEPS * TUNING["learning_rate"]} if is_brief else {})

    def build(self) -> Forecaster:
        return self.pretrained

    @property
    def driven(self) -> Pretrained:
        return self.pretrained

    def refit_drivers(self, train: Panel) -> None:
        self.pretrained.refit_drivers(train)

    def with_drivers_of_series(self, drivers: Drivers, history: Panel) -> Drivers:
        self.pretrained.predictor.drivers = for_series(drivers, history, self.pretrained.settings.period)
        return self.pretrained.predictor.drivers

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
        self.pretrained.validate(holdout, job, self.steps, **self.tuning)

    def validation_paths(
        self, holdout: Holdout, window: int, samples: int, rng: np.random.Generator, drivers: Drivers | None
    ) -> np.ndarray:
        if (validated := self.pretrained.validated) and validated.holdout is holdout:
            base = validated.windows[window]._replace(own_factors=None)
            return base.schema.constrain(self.pretrained.paths_from(base, holdout.query(window), samples, rng))
        return super().validation_paths(holdout, window, samples, rng, drivers)

    def refit(self, train: Panel, job: FitContext) -> None:
        self.pretrained.refit(train, job, self.steps, **self.tuning)

    def catch_up(self, train: Panel, job: FitContext) -> None:
        self.pretrained.refit(train, job, round(CATCH_UP_SHARE * self.steps), **self.tuning)


class SeasonalMember(Member):
    name, prior = "seasonal_ensemble", 0.01

    def __init__(self, schema: Schema, period: int | None) -> None:
        self.candidates = seasonal_candidates(schema, period)

    def build(self) -> Forecaster:
        return self.candidates[0]

    def validate(self, holdout: Holdout | None, job: FitContext) -> None:
        self.model = best_on_validation(self.candidates, cast(Holdout, holdout).before, job.seed)


class RandomWalkMember(Member):
    name, prior = "random_walk", 0.01

    def __init__(self, schema: Schema) -> None:
        self.schema = schema

    def build(self) -> Forecaster:
        return random_walk(self.schema)


class AnalogMember(Member):
    name, prior = "analog", 0.2
    needs_every_series = True

    def __init__(self, settings: AutoSettings, schema: Schema) -> None:
        self.asked, self.schema = settings.try_analog, schema
        self.is_required = self.asked is True
        self.settings = {"name": "analog", "kind": "analog"} | settings.analog
        self.period = AnalogSettings.parse(self.settings, "model.analog").period

    def build(self) -> Analog:
        return Analog(self.settings, self.schema)

    def work(self, training: TrainerSettings) -> Work | None:
        if not (self._may_pay() if self.asked == "auto" else self.asked):
            return None
        steps = self.build().training_changes(training)["max_steps"]
        seconds = 0.01 + 1e-3 * self.schema.horizon
        return Work("analog", steps, fewest_steps=40, seconds_of_a_step=seconds, share_of_budget=0.45)

    def _may_pay(self) -> bool:
        """It has added to `pretrained` where there are many short seasons to learn from: in data finer than daily."""
        affordable = self.schema.horizon <= LONGEST_ANALOG_HORIZON and self.schema.series <= MOST_ANALOG_SERIES
        return affordable and not self.schema.population and step_seconds(self.schema.freq) < DAY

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
