"""`pretrained` as a forecaster: the shipped network, adapted to a panel as far as validation windows support it."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import torch
from pydantic import PositiveInt

from mvforecast.data.frequency import DAY, calendar_cycles, step_seconds
from mvforecast.data.panel import Panel
from mvforecast.data.schema import Schema
from mvforecast.data.split import Query
from mvforecast.data.wall_clock import by_wall_clock
from mvforecast.errors import InputError, counted
from mvforecast.models.base import FitContext, ModelSettings, State
from mvforecast.planner.models.drivers.fitted import Drivers
from mvforecast.planner.models.holdout import Holdout
from mvforecast.planner.models.joint.calibration import quantile_loss
from mvforecast.planner.models.joint.joiner import BaseForecasts
from mvforecast.planner.models.joint.prediction import LEVELS, Prediction
from mvforecast.planner.models.pretrained.fine_tuning import FineTuning, best_blend, blended, useful_steps
from mvforecast.planner.models.pretrained.inputs.history import LONGEST_SEASON, Periods
from mvforecast.planner.models.pretrained.network import (
    AdaptedNetwork,
    PretrainedNetwork,
    Weights,
    blank_network,
    packed,
    shipped_network,
)
from mvforecast.planner.models.pretrained.predictor import Predictor
from mvforecast.planner.models.quantile_forecaster import QuantileForecaster
from mvforecast.seeding import seeded
from mvforecast.threads import on_threads
from mvforecast.training.settings import TrainerSettings

# Fine-tuning draws its windows from at most this many series.
MOST_TUNED_SERIES = 4000
# Catching up with a few more rows takes this share of the steps of a fit's last stage.
CATCH_UP_SHARE = 0.5


class PretrainedSettings(ModelSettings):
    fine_tune: bool
    period: PositiveInt | None


class Pretrained(QuantileForecaster):
    """A network that was pretrained on simulated panels gives each cell's quantiles.

    It also reads the drivers' effects, and says how long its errors last, so it makes its own `Prediction`.
    """

    settings_class = PretrainedSettings
    settings: PretrainedSettings
    levels = LEVELS
    fits_drivers = _tries_second_estimates = True
    uses_past_covariates = True
    reads_wall_clock = True
    takes_new_series = True
    ignored_trainer_keys = ("refit", "patience")
    plans_own_training = True
    derived = ("short_period", "long_period", "cycles")

    def __init__(self, settings: Mapping[str, Any], schema: Schema) -> None:
        super().__init__(settings, schema)
        periods, period = Periods.of(schema.freq), self.settings.period
        if period and period > LONGEST_SEASON:
            raise InputError(f"A period of {period} steps is too long for pretrained; the most is {LONGEST_SEASON}.")
        periods = periods.with_short(period) if period else periods
        self.short_period, self.long_period = periods.short, periods.long
        self.cycles = calendar_cycles(schema.freq, schema.steps)
        if step_seconds(schema.freq) == DAY and schema.steps >= 200:
            self.cycles.append("month")
        self._period, self._reach = period, periods.reach
        # What a pool changes in the trainer's settings for fine-tuning.
        self.tuning: dict[str, Any] = {}
        # The share of the fine-tuning that is kept.
        self.kept = 0.0
        self.aggregates_network: AdaptedNetwork | None = None

    @cached_property
    def predictor(self) -> Predictor:
        return self._shipped_predictor()

    def _shipped_predictor(self) -> Predictor:
        with seeded(torch.device("cpu"), 0):
            return self._predictor_of(shipped_network())

    def _predictor_of(self, network: PretrainedNetwork) -> Predictor:
        adapted = AdaptedNetwork(network, self.schema, self.cycles)
        periods = Periods(self.short_period, self.long_period)
        return Predictor(adapted, self.schema, periods, self.cycles)

    def check(self, training: TrainerSettings) -> None:
        if training.distributed:
            raise InputError(
                f"model={self.settings.name} fits in seconds, in one process. Use trainer=auto, or model=analog."
            )

    def quantiles(self, query: Query) -> np.ndarray:
        prediction = self.predictor.predict(query)
        return (prediction.median[..., None] + prediction.offsets).T

    def _own_prediction(self, drivers: Drivers | None, query: Query, aggregates: bool) -> Prediction:
        network = (aggregates and self.aggregates_network) or self.predictor.network
        return replace(self.predictor, network=network).predict(query, drivers)

    def _predictions(self, holdout: Holdout) -> list[Prediction]:
        return on_threads(partial(self._predict, self._drivers), holdout.queries())

    def _forecasts_aggregates(self) -> bool:
        return True

    def _most_steps(self, job: FitContext) -> int:
        return self.tuning.get("max_steps", job.settings.max_steps) if self.settings.fine_tune else 0

    def catch_up(self, train: Panel, job: FitContext) -> None:
        self.tuning = self.tuning | {"max_steps": round(CATCH_UP_SHARE * self._most_steps(job))}
        self.refit_on(by_wall_clock(train), job)

    def _learn_before(self, holdout: Holdout, job: FitContext) -> None:
        """The drivers are judged with the network as it is shipped."""
        self.to(job.settings.device())
        self.predictor.remembered = {}

    def _adapt(self, holdout: Holdout, predictions: list[Prediction], job: FitContext) -> list[BaseForecasts]:
        """Fine-tune on the rows before the holdout, and keep as much of that as its windows support."""
        network, targets = self.predictor.network, holdout.targets()
        if self._most_steps(job):
            untuned, tuned = network.copy_of_weights(), self._tuned(holdout.before, job, "trial", share_of_steps=1)
            losses = [quantile_loss(predictions, targets)]
            for share in (0.5, 1.0):
                network.load_state_dict(blended(untuned, tuned, share))
                losses.append(quantile_loss(self._predictions(holdout), targets))
            self.kept = best_blend(losses, holdout.evidence)
            network.load_state_dict(blended(untuned, tuned, self.kept))
            if self.kept:
                predictions = self._predictions(holdout)
            change = quantile_loss(predictions, targets) / (losses[0] or 1) - 1
            windows = counted(len(holdout.origins), "validation window")
            self._report["fine-tuning"] = (
                f"{self.kept:.0%} kept, which changed the loss on {windows} by {change:+.1%}"
                if self.kept
                else f"none kept, because it did not help on {windows}"
            )
        self.aggregates_network = self._network_for_aggregates()
        forecasts = self._windows(holdout, predictions)
        self.predictor.remembered = None
        return forecasts

    def _learn_all(self, train: Panel, job: FitContext) -> None:
        self.to(job.settings.device())
        if self.holdout_of(train, job.seed) is None:
            self._report["fine-tuning"] = "none, because the history is too short for a validation window"
        if self.schema.past_covariates and not self.kept:
            self._report["past covariates"] = "without effect, because only fine-tuning learns to use them"
        network = self.predictor.network
        if self.kept:
            validated, tuned = network.copy_of_weights(), self._tuned(train, job, "refit", share_of_steps=0.5)
            network.load_state_dict(blended(validated, tuned, self.kept))
        # What forecasts from now on is what is stored.
        network.load_state_dict(packed(network))

    def _network_for_aggregates(self) -> AdaptedNetwork | None:
        """Return the shipped network, or None if the series' own serves the aggregates too.

        The sum of the series' forecasts holds what fine-tuning has learned already, and gains most from a forecast that
        errs in other ways. But one that is blind to what was learned of the covariates would undo half of that.
        """
        if not self.kept or self.schema.series == 1 or self.schema.covariates or self.schema.past_covariates:
            return None
        network = self._shipped_predictor().network.to(self.device)
        network.load_state_dict(packed(network))
        return network

    def _tuned(self, train: Panel, job: FitContext, stage: str, share_of_steps: float) -> Weights:
        columns = np.sort(np.random.default_rng(job.seed).permutation(self.schema.series)[:MOST_TUNED_SERIES])
        sample = train.columns(columns)
        steps = min(self._most_steps(job), useful_steps(int(sample.observed.sum()), self.schema.horizon))
        changes = self.tuning | {"max_steps": max(1, round(share_of_steps * steps)), "patience": None}
        objective = FineTuning(
            self.predictor, self._drivers, sample, self.tuning.get("batch_size", job.settings.batch_size)
        )
        job.train(objective, f"fine_tuning_{stage}", **changes)
        self.to(job.settings.device())
        return self.predictor.network.copy_of_weights()

    def state(self) -> State:
        network = self.predictor.network
        return {
            "sizes": network.pretrained.sizes._asdict(),
            "weights": packed(network),
            "aggregates_weights": self.aggregates_network and packed(self.aggregates_network),
        }

    def restore(self, state: State) -> None:
        """The shipped weights are never read, so a later release's do not change a stored run."""
        with seeded(torch.device("cpu"), 0):
            self.predictor = self._predictor_of(blank_network(state["sizes"]))
        self.predictor.network.load_state_dict(state["weights"])
        self._reach, self.aggregates_network = self.predictor.periods.reach, None
        if state["aggregates_weights"]:
            self.aggregates_network = deepcopy(self.predictor.network)
            self.aggregates_network.load_state_dict(state["aggregates_weights"])

    def to(self, device: torch.device) -> None:
        super().to(device)
        self.predictor.network.to(device)
        if self.aggregates_network:
            self.aggregates_network.to(device)

    def module(self) -> torch.nn.Module:
        return self.predictor.network
