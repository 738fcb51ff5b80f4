"""The callbacks that every stage has. A user's own come between `Averaging` and `Recording`."""

import math
import sys
import time
from collections.abc import Callable
from typing import Any

import torch
from lightning import Callback, Trainer
from lightning.pytorch.callbacks import Checkpoint, EarlyStopping
from torch import Tensor
from tqdm import tqdm

from mvforecast.training.progress import Progress


class Averaging(Callback):
    """Validates a moving average of the weights, whose memory starts short so that the first ones are soon forgotten.

    Lightning's `WeightAveraging` would copy and average the training data, which an objective holds as buffers.
    """

    def __init__(self, memory: float) -> None:
        self.memory, self.averaged = memory, dict[str, Tensor]()

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        floats = {name: each for name, each in module.objective.state_dict().items() if each.is_floating_point()}
        # An attention mask of −∞ would average to NaN.
        self.weights = {name: each for name, each in floats.items() if not each.isinf().any()}
        start = self.averaged or self.weights
        self.averaged = {name: start[name].to(module.device, copy=True) for name in self.weights}

    def on_train_batch_end(self, trainer: Trainer, module: Any, outputs: Any, batch: Any, batch_idx: int) -> None:
        if (batch_idx + 1) % trainer.accumulate_grad_batches == 0:
            memory = min(self.memory, (trainer.global_step - 1) / (trainer.global_step + 9))
            torch._foreach_lerp_(list(self.averaged.values()), list(self.weights.values()), 1 - memory)

    def on_validation_start(self, trainer: Trainer, module: Any) -> None:
        self.trained = _copy(module.objective.state_dict())
        module.objective.load_state_dict(self.averaged, strict=False)

    def on_validation_end(self, trainer: Trainer, module: Any) -> None:
        module.objective.load_state_dict(self.trained)

    def state_dict(self) -> dict[str, Tensor]:
        return self.averaged

    def load_state_dict(self, state_dict: dict[str, Tensor]) -> None:
        self.averaged = state_dict


class Patience(EarlyStopping):
    """Its own name keeps its state apart from that of a user's `EarlyStopping`."""

    state_key = "Patience"


class Recording(Checkpoint):
    """Adds each check to the `progress`, shows it, and has it saved unless training is about to end."""

    def __init__(self, progress: Progress, on_check: Callable[[], None], has_bar: bool) -> None:
        self.progress, self.on_check, self.has_bar = progress, on_check, has_bar

    def on_load_checkpoint(self, trainer: Trainer, module: Any, checkpoint: dict[str, Any]) -> None:
        """Start a new epoch. From its stored loops, Lightning would call every `on_train_epoch_end` a second time."""
        checkpoint.pop("loops", None)
        loop = trainer.fit_loop
        loop.epoch_progress.increment_by(len(self.progress.curve))
        loop.epoch_loop.automatic_optimization.optim_progress.optimizer.step.increment_by(checkpoint["global_step"])
        loop.epoch_loop._batches_that_stepped = checkpoint["global_step"]

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        title = "Training" if module.stage.name == "model" else f"Training {module.stage.name}"
        look = {
            "mininterval": 0.2 if sys.stderr.isatty() else 30,
            "disable": not self.has_bar or trainer.global_rank > 0,
        }
        self.bar = tqdm(desc=title, initial=trainer.global_step, total=trainer.max_steps, unit="step", **look)
        self.clock = time.perf_counter()

    def on_train_batch_end(self, trainer: Trainer, *_: Any) -> None:
        self.bar.update(trainer.global_step - self.bar.n)

    def on_validation_batch_end(self, trainer: Trainer, module: Any, *_: Any) -> None:
        if not trainer.sanity_checking:
            self.progress.curve.append(point := {"step": trainer.global_step} | module.point)
            if self.progress.best_point is point:
                self.progress.best = _copy(module.objective.state_dict())

    def on_train_epoch_end(self, trainer: Trainer, module: Any) -> None:
        point = self.progress.curve[-1]
        for name, value in trainer.callback_metrics.items():
            is_repeated = name.startswith(f"{module.stage.name}/") or name.endswith(("_step", "_epoch"))
            if not is_repeated and math.isfinite(value):
                point.setdefault(name, float(value))
        self.progress.seconds += time.perf_counter() - self.clock
        self.clock = time.perf_counter()
        self.bar.set_postfix({name: point[name] for name in point if name.endswith("_loss")}, refresh=False)
        if not trainer.fit_loop.done:
            return self.on_check()
        self.last = _copy(module.objective.state_dict())

    def on_train_end(self, trainer: Trainer, module: Any) -> None:
        """Weights that a callback has put in place at the very end, as SWA does, are the result."""
        self.bar.close()
        weights = _copy(module.objective.state_dict())
        if not all(torch.allclose(weights[name], self.last[name], 0, 0, equal_nan=True) for name in weights):
            self.progress.best = weights


def _copy(weights: dict[str, Tensor]) -> dict[str, Tensor]:
    return {name: tensor.to("cpu", copy=True) for name, tensor in weights.items()}
