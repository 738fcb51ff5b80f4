"""The optimizer and the schedule of the learning rate, as `configure_optimizers` gives them."""

import math
from collections import defaultdict
from typing import Any

import lightning
from torch.optim import Adam, AdamW, Optimizer
from torch.optim.lr_scheduler import LambdaLR, LRScheduler, ReduceLROnPlateau

from mvforecast.nn.objective import Objective
from mvforecast.plugins import TARGET, instantiate
from mvforecast.training.settings import Setup, TrainerSettings

# `plateau` halves the rate after PLATEAU_STEPS without a lower training loss, by LARGEST_REDUCTION at most in all.
PLATEAU_STEPS, LARGEST_REDUCTION = 500, 20
WARM_UP_SHARE = 0.1


def optimization(objective: Objective, settings: TrainerSettings, setup: Setup, trainer: lightning.Trainer) -> Any:
    own = getattr(objective, "configure_optimizers", None)
    # Lightning cannot clip the gradients of a fused optimizer under mixed precision.
    optimizer = own() if own else _optimizer(objective, settings, setup, fused=trainer.precision == "32-true" or None)
    if not isinstance(optimizer, Optimizer):
        return optimizer
    keys = dict(setup.scheduler or {"name": settings.schedule})
    name, interval, monitor = keys.pop("name", None), keys.pop("interval", "step"), keys.pop("monitor", None)
    if TARGET in keys:
        scheduler = instantiate(keys, "scheduler", LRScheduler, optimizer)
    elif name == "one_cycle":
        scheduler = LambdaLR(optimizer, lambda step: _one_cycle((step + 0.5) / settings.max_steps))
    elif name == "plateau":
        least = [group["lr"] / LARGEST_REDUCTION for group in optimizer.param_groups]
        checks = math.ceil(PLATEAU_STEPS / settings.check_every)
        scheduler = ReduceLROnPlateau(optimizer, factor=0.5, patience=checks - 1, threshold=0, min_lr=least, eps=0)
    else:
        return optimizer
    config = {"scheduler": scheduler, "interval": interval}
    if isinstance(scheduler, ReduceLROnPlateau):
        # By the epoch, Lightning would step it only after the check has been saved.
        batches = settings.check_every * trainer.accumulate_grad_batches
        config |= {"interval": "step", "frequency": batches, "monitor": monitor or "train_loss_epoch"}
    return {"optimizer": optimizer, "lr_scheduler": config}


def _optimizer(objective: Objective, settings: TrainerSettings, setup: Setup, fused: bool | None) -> Optimizer:
    keys = dict(setup.optimizer)
    name, rate, by_pace = keys.pop("name", None), keys.get("lr", settings.learning_rate), defaultdict(list)
    for path, parameter in objective.named_parameters():
        pace = next((pace for prefix, pace in objective.paces.items() if path.startswith(prefix)), 1.0)
        by_pace[pace].append(parameter)
    groups = [{"params": parameters, "lr": rate * pace, "pace": pace} for pace, parameters in by_pace.items()]
    defaults = {"lr": rate, "weight_decay": settings.weight_decay}
    if TARGET in keys:
        return instantiate(keys, "optimizer", Optimizer, groups, **defaults)
    if any(parameter.is_complex() for parameter in objective.parameters()):
        fused = None
    return instantiate(keys, "optimizer", AdamW if name == "adamw" else Adam, groups, **defaults, fused=fused)


def _one_cycle(done: float) -> float:
    """Return the share of the peak rate after a share `done` of the steps: a linear rise, then half a cosine."""
    fallen = (done - WARM_UP_SHARE) / (1 - WARM_UP_SHARE)
    return min(done / WARM_UP_SHARE, (1 + math.cos(math.pi * fallen)) / 2)
