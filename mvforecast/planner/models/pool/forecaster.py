"""The pool behind `auto` and `best`: a first model, with a few others as far as validation windows support them."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import compress
from typing import Any, ClassVar, Self, cast

import numpy as np
import torch

from mvforecast.data.panel import Panel
from mvforecast.data.schema import Schema
from mvforecast.data.split import Query
from mvforecast.data.wall_clock import by_wall_clock
from mvforecast.errors import InputError, TooShortError, counted
from mvforecast.models.base import FitContext, Forecaster, State
from mvforecast.models.naive import random_walk, seasonal_candidates
from mvforecast.planner.models.chronos import Chronos, ChronosSettings
from mvforecast.planner.models.drivers.adjusting import without_drivers
from mvforecast.planner.models.drivers.fitted import Drivers
from mvforecast.planner.models.holdout import MOST_HORIZONS, Holdout
from mvforecast.planner.models.pool.members import (
    AnalogMember,
    AveragedMember,
    Member,
    NaiveMember,
    PoolSettings,
    PretrainedMember,
)
from mvforecast.planner.models.pool.weights import (
    Distances,
    averaged,
    best_shares,
    best_weight,
    distances,
    often_far_worse,
    relative_mean,
)
from mvforecast.planner.models.pretrained.forecaster import Pretrained
from mvforecast.planner.models.shardable import Generators, Reconciler, ShardPaths, runs_in_shards
from mvforecast.training.settings import TrainerSettings

log = logging.getLogger(__name__)

VALIDATION_SAMPLES = 56
# With fewer validation horizons than this, `model.caution` grows in proportion.
USUAL_WINDOWS = 5
# With fewer than this, the other models are not tried.
FEWEST_WINDOWS = 2


class BestSettings(PoolSettings, ChronosSettings):
    pass


class Pool(Forecaster):
    """A mixture of its members' whole paths, with the shares w that minimize CRPS(w) + caution × ‖w − prior‖².

    The quantiles of the `averaged` members are then averaged with the mixture's, on the mixture's paths.
    """

    first_class: ClassVar[type[Pretrained]] = Pretrained
    naive_class: ClassVar[type[NaiveMember]] = NaiveMember
    settings: PoolSettings
    uses_covariates = True
    uses_past_covariates = True
    reads_wall_clock = True
    takes_new_series = True
    ignored_trainer_keys = ("refit", "patience")
    plans_own_training = True

    def __init__(self, settings: Mapping[str, Any], schema: Schema) -> None:
        super().__init__(settings, schema)
        with_chronos = settings["kind"] == "best"
        self.settings = (BestSettings if with_chronos else PoolSettings).parse_own(settings, "model")
        # The others are validated on as many windows as the history allows, however few the test range has.
        inner = schema.model_copy(update={"windows": MOST_HORIZONS, "validation_rows": None})
        analog = AnalogMember(self.settings, inner)
        self.first = PretrainedMember(self.settings, schema, analog.period, self.first_class)
        self.others = [
            self.naive_class("seasonal_ensemble", seasonal_candidates(inner, analog.period)),
            self.naive_class("random_walk", [random_walk(inner)]),
            analog,
        ]
        self.members = {member.name: member for member in (self.first, *self.others)}
        self.averaged: dict[str, AveragedMember] = {}
        if isinstance(self.settings, BestSettings):
            # It is given the pool's drivers, and fits none of its own.
            own = self.settings.model_dump(include=set(ChronosSettings.model_fields) - {"drivers"})
            self.averaged["chronos"] = AveragedMember(Chronos(own, schema), self.settings.drivers)
        self.shares: dict[str, float] = {}
        self.report: dict[str, Any] = {}

    @property
    def models(self) -> dict[str, Forecaster]:
        """The models that have a share or a weight."""
        mixed = {name: self.members[name].model for name in self.shares}
        return mixed | {name: member.model for name, member in self.averaged.items()}

    def fitted_drivers(self) -> Drivers | None:
        return self.first.model.fitted_drivers()

    def check(self, training: TrainerSettings) -> None:
        if training.distributed:
            name = self.settings.name
            raise InputError(f"model={name} fits in seconds, in one process. Use trainer=auto, or model=analog.")
        for member in self.averaged.values():
            member.model.check(training)

    def fit(self, train: Panel, job: FitContext) -> None:
        train = by_wall_clock(train)
        self._choose_shares(train, job)
        self._share_drivers()
        for member in self.averaged.values():
            self._choose_weight(member, train, job)
        if self.first.name in self.shares:
            self.first.model.refit_on(train, job)
        self._refit_others(train, job)
        if self.schema.covariates and not self.uses_covariates:
            log.warning("The pool has only naive models, so it ignores the covariates.")
        if self.schema.past_covariates and not self.uses_past_covariates:
            log.warning("%s is not in the pool, so it ignores the past covariates.", self.first.name)

    def catch_up(self, train: Panel, job: FitContext) -> None:
        if self.first.name in self.shares:
            self.first.model.catch_up(train, job)
        self._refit_others(by_wall_clock(train), job)

    def _choose_shares(self, train: Panel, job: FitContext) -> None:
        """Afterwards the members have learned only from the rows before the validation windows."""
        holdout = self.first.model.holdout_of(train, job.seed)
        pools = holdout is not None and holdout.evidence >= FEWEST_WINDOWS
        candidates = self._planned([self.first, *self.others] if pools else [self.first], job.settings)
        self.first.validate(holdout, job)
        if holdout and pools:
            of_baseline = replace(holdout, train=without_drivers(train, self.fitted_drivers())[0])
            for member in candidates[1:]:
                member.validate(of_baseline, job)
            self.shares = self._weigh(candidates, holdout, job.seed)
        else:
            self.shares = {self.first.name: 1.0}
            self.report["why"] = "the history is too short to judge other models on"

    def _choose_weight(self, member: AveragedMember, train: Panel, job: FitContext) -> None:
        """A slow member forecasts its few validation windows once, for its own calibration and for its weight."""
        rng, holdout = np.random.default_rng(job.seed), member.model.holdout_of(train, job.seed)
        member.model.validate_on(holdout, job)
        if holdout:
            windows = range(len(holdout.origins))
            own = [member.model.validation_paths(holdout, window, VALIDATION_SAMPLES, rng) for window in windows]
            mixed = [self._validation_paths(holdout, window, rng) for window in windows]
            member.weight = best_weight(mixed, own, holdout.targets(), holdout.evidence)
        member.model.refit_on(train, job)

    def _refit_others(self, train: Panel, job: FitContext) -> None:
        if self.first.name not in self.shares:
            self.first.model.refit_drivers(train)
        if others := [member for member in self.others if member.name in self.shares]:
            baseline, _ = without_drivers(train, self.fitted_drivers())
            for member in others:
                member.refit(baseline, job)
        self._share_drivers()

    def _share_drivers(self) -> None:
        """Hand the first member's drivers on, and note whether any member needs the covariates."""
        drivers = self.fitted_drivers()
        for member in self.averaged.values():
            member.model.use_drivers(drivers if member.takes_drivers else None)
        self.uses_past_covariates = any(model.uses_past_covariates for model in self.models.values())
        self.uses_covariates = any(model.uses_covariates for model in self.models.values())
        self.uses_covariates |= bool(drivers and drivers.design.drivers)

    def _planned(self, members: Sequence[Member], training: TrainerSettings) -> list[Member]:
        """Return those that take part, each with the steps that the budget allows it."""
        allowances = []
        for member in members:
            try:
                work = member.work(training)
            except TooShortError:
                rows = counted(self.schema.steps, "training row")
                self.report["note"] = f"{member.name} is left out, because {rows} are too few"
                continue
            if work:
                member.steps = work.steps_within(self.settings.budget_seconds)
                allowances.append(f"{member.steps} of {work.steps} steps of {work.title}")
                if member.steps < work.steps:
                    self.reduced_steps = member.steps
        if self.reduced_steps is not None:
            self.report["note"] = f"model.budget_seconds allows {', and '.join(allowances)}"
            log.warning("%s.", self.report["note"])
        return [member for member in members if member.takes_part()]

    def _weigh(self, members: Sequence[Member], holdout: Holdout, seed: int) -> dict[str, float]:
        """Return the shares with the least CRPS of the series and of their sum, counted equally."""
        names, first = [member.name for member in members], self.first.name
        by_window = [self._distances(members, holdout, seed, window) for window in range(len(holdout.origins))]
        of_series, of_sum = zip(*by_window, strict=True)
        # A random walk wins during an outage, and would otherwise be given a share of all the ordinary days.
        ruled_out = often_far_worse(of_series)
        prior = np.where(ruled_out, 0, [member.prior for member in members])
        prior /= prior.sum()
        score = relative_mean([relative_mean(of_series, prior), relative_mean(of_sum, prior)], prior)
        shares = best_shares(score, prior, self.settings.caution * USUAL_WINDOWS / min(holdout.evidence, USUAL_WINDOWS))

        multiples = score.alone / (score.crps(shares) or 1)
        ratios = ", ".join(f"{name} {multiple:.2f}" for name, multiple in zip(names, multiples, strict=True))
        why = f"on {counted(len(holdout.origins), 'validation window')}, CRPS as a multiple of the pool's: {ratios}"
        self.report["why"] = why + f". model.caution holds the shares towards {first}" * bool(self.settings.caution)
        if ruled_out.any():
            self.report[f"left out for being twice as bad as {first} too often"] = list(compress(names, ruled_out))
        return {name: float(share) for name, share in zip(names, shares, strict=True) if share}

    def _distances(
        self, members: Sequence[Member], holdout: Holdout, seed: int, window: int
    ) -> tuple[Distances, Distances]:
        """Return those of the series and those of their sum."""
        rng, target, drivers = np.random.default_rng([seed, window]), holdout.targets()[window], self.fitted_drivers()
        forecasts = [each.validation_paths(holdout, window, VALIDATION_SAMPLES, rng, drivers) for each in members]
        observed = ~np.isnan(target)
        sums = [paths.sum(-1, where=observed, dtype=np.float64) for paths in forecasts]
        total = np.where(observed.any(1), np.nansum(target, 1), np.nan)
        return distances(forecasts, target), distances(sums, total)

    def _validation_paths(self, holdout: Holdout, window: int, rng: np.random.Generator) -> np.ndarray:
        counts, drivers = self._path_counts(VALIDATION_SAMPLES), self.fitted_drivers()
        return np.concatenate(
            [self.members[name].validation_paths(holdout, window, n, rng, drivers) for name, n in counts.items()]
        )

    def _path_counts(self, samples: int) -> dict[str, int]:
        """Return the number of paths of each member that gets any."""
        bounds = np.round(np.cumsum([0, *self.shares.values()]) * samples).astype(int)
        return {name: int(count) for name, count in zip(self.shares, np.diff(bounds), strict=True) if count}

    def draw(self, query: Query, samples: int, rng: np.random.Generator) -> np.ndarray:
        paths = self._mixed(query, samples, rng, lambda count: self.first.model.draw(query, count, rng))
        for member in self.averaged.values():
            own = member.model.draw(query, samples, rng)
            paths = _with_member(paths, own, member.weight, self.schema.after(query.history), rng)
        return paths

    def _mixed(
        self, query: Query, samples: int, rng: np.random.Generator, of_first: Callable[[int], np.ndarray]
    ) -> np.ndarray:
        """Return whole paths from each member, shuffled so that any few of them are a fair sample of the pool."""
        if list(self.shares) == [self.first.name]:
            return of_first(samples)
        places, start = rng.permutation(samples), 0
        shape = (samples, *query.future.values.shape)
        paths = np.empty(shape)
        for name, count in self._path_counts(samples).items():
            is_first = name == self.first.name
            drawn = of_first(count) if is_first else self.members[name].draw(query, count, rng, self.fitted_drivers())
            if is_first:  # It knows whether float32, at half the memory, is enough.
                paths = np.empty(shape, drawn.dtype)
            paths[places[start : start + count]] = drawn
            start += count
        return paths

    def runs_in_shards(self) -> bool:
        if self.shares:
            return all(map(runs_in_shards, self.models.values()))
        return not any(member.needs_every_series and member.is_required for member in self.others)

    def fit_series(self, history: Panel) -> None:
        self.first.model.fit_series(history)
        self._share_drivers()

    def draw_shard(self, query: Query, samples: int, generators: Generators) -> ShardPaths:
        """The whole pool's paths are then reconciled, and not only those of the first member."""
        of_first = []

        def draw_first(count: int) -> np.ndarray:
            of_first.append(self.first.model.draw_shard(query, count, generators))
            return of_first[0].paths

        paths = self._mixed(query, samples, generators.shared, draw_first)
        for member in self.averaged.values():
            own = member.model.draw_shard(query, samples, generators).paths
            paths = _with_member(paths, own, member.weight, self.schema, generators.own)
        return ShardPaths(paths, of_first[0].prediction if of_first else None)

    def reconciler(self) -> Reconciler | None:
        return self.first.model.reconciler() if self.first.name in self.shares else None

    def driver_gains(self, queries: Sequence[Query], targets: np.ndarray) -> dict[str, float]:
        return self.first.model.driver_gains(queries, targets) if self.first.name in self.shares else {}

    def state(self) -> State:
        # The first member's state has the drivers, if it is there.
        drivers = None if self.first.name in self.shares else self.fitted_drivers()
        return {
            "shares": self.shares,
            "weights": {name: member.weight for name, member in self.averaged.items()},
            "members": {name: model.dump() for name, model in self.models.items()},
            "drivers": drivers and drivers.state(),
        }

    def restore(self, state: State) -> None:
        self._take(state["shares"], state["weights"], state["drivers"] and Drivers.from_state(state["drivers"]))
        for name, model in self.models.items():
            model.load(state["members"][name])
        self._share_drivers()

    def inherit(self, fitted: Self, history: Panel) -> None:
        weights = {name: member.weight for name, member in fitted.averaged.items()}
        self._take(fitted.shares, weights, fitted.fitted_drivers())
        for name, model in self.models.items():
            model.inherit(fitted.models[name], history)
        self._share_drivers()

    def _take(self, shares: dict[str, float], weights: dict[str, float], drivers: Drivers | None) -> None:
        self.shares = shares
        for name, member in self.averaged.items():
            member.weight = weights[name]
        self.first.model.use_drivers(drivers)

    def to(self, device: torch.device) -> None:
        for model in self.models.values():
            model.to(device)

    def summary(self) -> dict[str, Any]:
        choices = {name: model.summary() for name, model in self.models.items()}
        of_first, pool, of_averaged = choices.pop(self.first.name, {}), [], dict[str, str]()
        for name, share in self.shares.items():
            chosen = ", ".join(f"{key} {value}" for key, value in choices.get(name, {}).items())
            pool.append(f"{name} {share:.0%}" + f" ({chosen})" * bool(chosen))
        for name, member in self.averaged.items():
            weight = f"{member.weight:.0%} of each quantile, beside the pool's {1 - member.weight:.0%}"
            of_averaged |= {name: weight, "revision": choices[name]["revision"]}
        return of_averaged | {"pool": pool} | self.report | of_first

    def module(self) -> torch.nn.Module | None:
        networks = {name: self.members[name].model.module() for name in self.shares}
        networks = {name: network for name, network in networks.items() if network is not None}
        return torch.nn.ModuleDict(cast(dict[str, torch.nn.Module], networks)) if networks else None

    def parameter_count(self) -> int | None:
        return sum(model.parameter_count() or 0 for model in self.models.values()) or None


def _with_member(
    mixed: np.ndarray, own: np.ndarray, weight: float, domain: Schema, rng: np.random.Generator
) -> np.ndarray:
    return averaged(domain.constrain(mixed), domain.constrain(own), weight, np.array(domain.counts), rng)
