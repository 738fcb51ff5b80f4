"""A search: Optuna proposes the jobs of a sweep, and minimizes a validation score."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf

from mvforecast.errors import InputError, nearest
from mvforecast.grids.jobs import Job, Outcome
from mvforecast.grids.sweep import Sweep
from mvforecast.reports.score_names import COSTS, COVERAGES, LOSSES, SCORES

# Lower is better for each of these.
MINIMIZED = tuple(name for name in SCORES if name not in (*COVERAGES, *COSTS, *LOSSES))


@dataclass(frozen=True)
class Search:
    sweep: Sweep
    score: str

    def run(self) -> None:
        self._check_settings()
        self._check_extremes()
        self.sweep.launcher.plugins.search([axis.for_optuna() for axis in self.sweep.axes], self._run_trials)

    def best(self) -> Job | None:
        pairs = zip(self.sweep.jobs, self.sweep.outcomes, strict=True)
        return min((job for job, outcome in pairs if not outcome.cause), key=self.value, default=None)

    def value(self, job: Job) -> float:
        value = job.folder.metrics().get(self.score)
        return inf if value is None else value

    def _run_trials(self, trials: Sequence[Sequence[str]], first: int) -> list[float]:
        jobs = [self.sweep.job(trial, [f"trial{number}"]) for number, trial in enumerate(trials, first)]
        outcomes = list(map(self._failed_if_unscored, jobs, self.sweep.launcher(jobs)))
        self.sweep.keep(jobs, outcomes)
        # Optuna learns to avoid what fails if that counts as the worst score.
        return [inf if outcome.cause else self.value(job) for job, outcome in zip(jobs, outcomes, strict=True)]

    def _failed_if_unscored(self, job: Job, outcome: Outcome) -> Outcome:
        if outcome.status != "failed" and self.value(job) == inf:
            return Outcome("failed", f"{job.config.title} has no {self.score}. Choose another with score=...")
        return outcome

    def _check_settings(self) -> None:
        settings = self.sweep.launcher.plugins.sweeper_settings
        if self.score not in MINIMIZED:
            raise InputError(f"score={self.score} is not a score to minimize. {nearest(self.score, MINIMIZED)}")
        if getattr(settings.direction, "name", settings.direction) != "minimize":
            raise InputError("Lower scores are better. Leave out hydra.sweeper.direction.")
        if min(settings.n_trials, settings.n_jobs) < 1:
            raise InputError("hydra.sweeper.n_trials and hydra.sweeper.n_jobs must be at least 1.")
        swept = any(axis.varies for axis in self.sweep.axes)
        if not swept or settings.params or settings.search_space or settings.custom_search_space:
            raise InputError(
                "Give the values to search as overrides, such as 'trainer.learning_rate=interval(1e-4,1e-2)'."
            )

    def _check_extremes(self) -> None:
        """Tries each choice, and each end of an interval, with the other keys at their first."""
        extremes = [axis.extremes() for axis in self.sweep.axes]
        first = [values[0] for values in extremes]
        jobs = [self.sweep.job(first)]
        for position, values in enumerate(extremes):
            for value in values[1:]:
                jobs.append(self.sweep.job([*first[:position], value, *first[position + 1 :]]))
        if any(job.config.data.split != "validation" for job in jobs):
            raise InputError(
                "A search on the test windows would make their scores meaningless. Add data.split=validation."
            )
        self.sweep.check(jobs)
