"""What happens around each step of a stage, whichever loop takes it."""

import math
import sys
import time
from collections.abc import Callable
from typing import Any, Protocol

import torch
from torch import Tensor
from tqdm import tqdm

from mvforecast.errors import NumericalError
from mvforecast.nn.objective import Objective
from mvforecast.seeding import reseed, seeded
from mvforecast.training.progress import Progress
from mvforecast.training.settings import TrainerSettings


class Ranks(Protocol):
    """The processes that train together, as a strategy of Lightning has them."""

    def reduce(self, tensor: Tensor) -> Tensor: ...

    def broadcast(self, obj: Any) -> Any: ...


class Steps:
    """Seeds each step, averages the weights, stops early, and hands `progress` to `on_check` at each check.

    The objective draws its own batches on its own device, from a generator that is seeded anew at every
    step, or on a GPU after every check. So there is no loader to wait for, and no random state to save.
    """

    def __init__(
        self,
        objective: Objective,
        stage: str,
        settings: TrainerSettings,
        seed: int,
        progress: Progress,
        on_check: Callable[[], None],
    ) -> None:
        self.objective = objective
        self.stage = stage
        self.settings = settings
        self.seed = seed
        self.progress = progress
        self.on_check = on_check
        self.batch_loss = torch.compile(objective.forward) if settings.compile else objective.forward
        # Of each step since the last check, and of each batch so far in this step.
        self.losses: list[Tensor] = []
        self.batch_losses: list[Tensor] = []

    def start(self, device: torch.device, optimizer: Any, ranks: Ranks, rank: int, scaler: Any) -> None:
        """The `scaler` has the state of mixed precision, if there can be one."""
        self.device, self.optimizer, self.ranks, self.rank, self.scaler = device, optimizer, ranks, rank, scaler
        self.weights = self.objective.state_dict()
        start = self.progress.averaged or self.weights
        self.averaged = {name: tensor.to(self.device, copy=True) for name, tensor in start.items()}
        if self.progress.scaler:
            scaler.load_state_dict(self.progress.scaler)
        self.bar = tqdm(
            desc="Training" if self.stage == "model" else f"Training {self.stage}",
            initial=self.progress.step,
            total=self.settings.max_steps,
            unit="step",
            mininterval=0.2 if sys.stderr.isatty() else 30,
            disable=not self.settings.progress or rank > 0,
        )
        self.clock = time.perf_counter()

    def loss(self) -> Tensor:
        if not self.batch_losses:
            self._begin_step()
        loss = self.batch_loss()
        self.batch_losses.append(loss.detach())
        return loss

    def _begin_step(self) -> None:
        self.rate = self.progress.learning_rate(self.settings)
        for group in self.optimizer.param_groups:
            group["lr"] = self.rate * group["pace"]
        self._seed_step()

    def _seed_step(self) -> None:
        """Seed the CPU's generator, and a GPU's too if this is a step at which a run could resume.

        Seeding a CUDA generator, or setting its state or offset, makes cuDNN rebuild the dropout state of its RNNs,
        which is slow and waits for the device. A run resumes only from a check, so seeding there keeps it exact.
        """
        follows_check = not self.losses
        device = self.device if follows_check else torch.device("cpu")
        reseed(device, self.seed, self.rank, self.progress.step)

    def end_batch(self) -> None:
        if len(self.batch_losses) < self.objective.accumulated_batches:
            return
        self.losses.append(torch.stack(self.batch_losses).mean())
        self.batch_losses.clear()
        self.progress.step += 1
        step = self.progress.step
        self._update_average()
        # Reading a loss would stall a GPU, so there it waits for the next check.
        if self.device.type == "cpu" and not self.settings.distributed and not self.losses[-1].isfinite():
            self._fail(step)
        if step % self.settings.check_every == 0 or step == self.settings.max_steps:
            self._check()
        self.bar.update()
        if self.progress.finished:
            self.bar.close()

    def _update_average(self) -> None:
        """An exponential moving average, whose memory starts short so that the first weights are soon forgotten."""
        step = self.progress.step
        memory = min(self.settings.averaging, (step - 1) / (step + 9))
        torch._foreach_lerp_(list(self.averaged.values()), list(self.weights.values()), 1 - memory)

    def _mean_loss_since_check(self) -> float:
        """Over the steps and the ranks. A loss that is not finite ends the run."""
        losses = self.ranks.reduce(torch.stack(self.losses).float()).cpu()
        self.losses.clear()
        finite = losses.isfinite()
        if not finite.all():
            first_step = self.progress.step - len(losses) + 1
            self._fail(first_step + int(finite.int().argmin()))
        return losses.mean().item()

    def _check(self) -> None:
        """Add a point to the curve, decide whether to stop, and put all that resuming needs in `progress`."""
        progress = self.progress
        point = {"step": progress.step, "train_loss": self._mean_loss_since_check(), "learning_rate": self.rate}

        progress.weights, progress.averaged = _copy(self.weights), _copy(self.averaged)
        validation = self.ranks.broadcast(self._validate())
        if validation is not None:
            if not math.isfinite(validation):
                self._fail(progress.step, "validation loss")
            point["validation_loss"] = validation
        progress.curve.append(point)

        waited = progress.checks_since_best()
        if waited == 0:
            progress.best = progress.averaged
        progress.finished = progress.step == self.settings.max_steps or waited == self.settings.patience

        progress.optimizer = self.optimizer.state_dict()
        progress.scaler = self.scaler.state_dict() if self.scaler else {}
        progress.seconds += time.perf_counter() - self.clock
        self.clock = time.perf_counter()
        self.bar.set_postfix({key: value for key, value in point.items() if key.endswith("loss")}, refresh=False)
        if self.rank == 0:
            self.on_check()

    def _validate(self) -> float | None:
        """The validation loss of the averaged weights, under the same noise at every check."""
        self.objective.load_state_dict(self.averaged)
        self.objective.eval()
        with torch.no_grad(), seeded(self.device, self.seed):
            loss = self.objective.validation_loss()
        self.objective.train()
        self.objective.load_state_dict(self.progress.weights)
        return None if loss is None else loss.item()

    def _fail(self, step: int, what: str = "loss") -> None:
        if step == 1:
            cause = "The values are probably too large for float32: rescale them, or use a model that normalizes."
        else:
            cause = f"Training probably diverged: lower trainer.learning_rate from {self.settings.learning_rate:g}"
            cause += "." if self.settings.resolved_precision() == "32-true" else ", or set trainer.precision=32-true."
        raise NumericalError(f"The {what} is not finite at step {step}. {cause}")


def _copy(weights: dict[str, Tensor]) -> dict[str, Tensor]:
    return {name: tensor.to("cpu", copy=True) for name, tensor in weights.items()}
