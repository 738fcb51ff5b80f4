"""The `FitContext` that models are fitted in."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mvforecast.nn.objective import Objective
from mvforecast.training.brief import is_plain, run_brief_stage
from mvforecast.training.ddp.ranks import share
from mvforecast.training.progress import Point, Progress
from mvforecast.training.settings import TrainerSettings
from mvforecast.training.steps import Steps

log = logging.getLogger(__name__)


@dataclass
class TrainingJob:
    """With a `folder`, every check is saved there and a later job with the same folder carries on from it.

    Under DDP every rank has a job. Rank 0's has the folder, and calls the others with `enlist` once there is
    a stage to train.
    """

    settings: TrainerSettings
    seed: int
    folder: Path | None = None
    on_point: Callable[[str, Point], None] | None = None
    curves: dict[str, list[Point]] = field(default_factory=dict)
    earlier_seconds: float = 0.0
    enlist: Callable[[], None] | None = None

    def train(self, objective: Objective, stage: str = "model", **changes: Any) -> None:
        settings = self.settings.model_copy(update=changes)
        path = self.folder / f"{stage}.pt" if self.folder else None
        progress = Progress.load(path)
        if settings.distributed:
            if self.enlist:
                self.enlist()
                self.enlist = None
            progress = share(progress)
        self.earlier_seconds += progress.seconds
        if self.on_point:
            for point in progress.curve:
                self.on_point(stage, point)

        def on_check() -> None:
            if path:
                progress.save(path)
            if self.on_point:
                self.on_point(stage, progress.curve[-1])

        if not progress.finished:
            if progress.step:
                log.info("Resuming from step %d.", progress.step)
            if objective.accumulated_batches > 1:
                log.info("Each batch is taken in %d parts, to fit in memory.", objective.accumulated_batches)
            if progress.weights:
                objective.load_state_dict(progress.weights)
            _run(Steps(objective.train(), stage, settings, self.seed, progress, on_check))
        kept = progress.curve[-1 - progress.checks_since_best()]
        best = int(kept["step"])
        objective.best_step = best if "validation_loss" in kept else None
        if progress.step < settings.max_steps:
            log.info("Stopped early at step %d; keeping step %d, the best on validation.", progress.step, best)
        # Running statistics differ between ranks, and the next stage must start from the same ones.
        objective.load_state_dict(share(progress.best) if settings.distributed else progress.best)
        objective.eval()
        self.curves[stage] = progress.curve


def _run(steps: Steps) -> None:
    if steps.objective._is_brief and is_plain(steps.settings):
        return run_brief_stage(steps)
    # Imported here, so that the other models never wait for Lightning's import.
    from mvforecast.training.loop import run_stage

    run_stage(steps)
