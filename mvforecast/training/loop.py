"""Running the Lightning module for one stage."""

import logging
import warnings
from typing import Any

import lightning
import torch.distributed as dist
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.strategies import DDPStrategy

from mvforecast.training.module import Training
from mvforecast.training.settings import TrainerSettings
from mvforecast.training.steps import Steps


class ConnectedRanks(LightningEnvironment):
    """Tells Lightning of ranks that are running and connected already."""

    def __init__(self, devices: int) -> None:
        super().__init__()
        self.devices = devices

    @property
    def creates_processes_externally(self) -> bool:
        return True

    def local_rank(self) -> int:
        return dist.get_rank() % self.devices

    def node_rank(self) -> int:
        return dist.get_rank() // self.devices

    def teardown(self) -> None:
        pass


def placement(settings: TrainerSettings) -> dict[str, Any]:
    if not settings.distributed:
        return {"devices": 1, "plugins": [LightningEnvironment()]}
    return {
        "devices": settings.devices,
        "num_nodes": settings.num_nodes,
        "plugins": [ConnectedRanks(settings.devices)],
        # The buffers hold the training data, and a stage may leave part of the network alone.
        "strategy": DDPStrategy(broadcast_buffers=False, find_unused_parameters=True),
    }


def run_stage(steps: Steps) -> None:
    """Train from where their progress stands until it is finished."""
    objective, settings, progress = steps.objective, steps.settings, steps.progress
    for name in ("lightning.pytorch", "lightning.fabric"):
        logging.getLogger(name).setLevel(logging.ERROR)
    trainer = lightning.Trainer(
        accelerator=settings.device().type,
        **placement(settings),
        precision=settings.resolved_precision(),
        gradient_clip_val=settings.clip_gradient,
        accumulate_grad_batches=objective.accumulated_batches,
        max_epochs=1,
        logger=False,
        enable_checkpointing=False,
        enable_progress_bar=False,
        enable_model_summary=False,
    )
    module = Training(steps)
    batches = range((settings.max_steps - progress.step) * objective.accumulated_batches)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="lightning")
        try:
            trainer.fit(module, batches)
        except SystemExit:
            # Lightning turns Ctrl-C and SIGTERM into an exit, which would look like success or end a notebook.
            raise KeyboardInterrupt from None
