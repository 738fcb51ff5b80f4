"""The one Lightning module, which puts the steps of any objective on its devices and in its precision."""

from typing import Any

import lightning
import torch
from torch import Tensor

from mvforecast.training.optimizers import make_optimizer
from mvforecast.training.steps import Steps


class Training(lightning.LightningModule):
    def __init__(self, steps: Steps) -> None:
        super().__init__()
        self.steps, self.objective = steps, steps.objective
        if steps.settings.distributed:
            # DDP is told to allow for unused weights, and every rank would print a warning if there were none.
            self.unused = torch.nn.Parameter(torch.zeros(1))

    def configure_optimizers(self) -> torch.optim.Optimizer:
        # Lightning cannot clip the gradients of a fused optimizer under mixed precision.
        fused = self.trainer.precision == "32-true" or None
        optimizer = make_optimizer(self.objective.parameter_groups(), self.steps.settings.weight_decay, fused)
        if self.steps.progress.optimizer:
            optimizer.load_state_dict(self.steps.progress.optimizer)
        return optimizer

    def on_train_start(self) -> None:
        trainer = self.trainer
        self.steps.start(
            self.device, trainer.optimizers[0], trainer.strategy, self.global_rank, trainer.precision_plugin
        )

    def training_step(self, batch: Any, batch_idx: int) -> Tensor:
        return self.steps.loss()

    def on_train_batch_end(self, outputs: Any, batch: Any, batch_idx: int) -> None:
        self.steps.end_batch()
        self.trainer.should_stop = self.steps.progress.finished
