"""A stage of a few seconds on one CPU, for which Lightning and `torch.optim.Adam` take too long to import.

It takes exactly the steps that `loop.py` would, and either can resume what the other began.
"""

from typing import Any, TypeVar

import torch
from torch import Tensor
from torch.optim.adam import adam

from mvforecast.training.settings import TrainerSettings
from mvforecast.training.steps import Steps

T = TypeVar("T")

_ADAM = {"amsgrad": False, "eps": 1e-8, "maximize": False, "fused": True}
_BETAS = (0.9, 0.999)


def is_plain(settings: TrainerSettings) -> bool:
    on_one_cpu = settings.device().type == "cpu" and not settings.distributed
    return on_one_cpu and settings.resolved_precision() == "32-true" and not settings.compile


def run_brief_stage(steps: Steps) -> None:
    objective, settings = steps.objective, steps.settings
    optimizer = _Adam(objective.parameter_groups(), settings.weight_decay, steps.progress.optimizer)
    steps.start(torch.device("cpu"), optimizer, _Alone(), 0, None)
    with torch.enable_grad():
        while not steps.progress.finished:
            steps.loss().backward()
            if settings.clip_gradient:
                torch.nn.utils.clip_grad_norm_([each for each, _ in optimizer.parameters], settings.clip_gradient)
            optimizer.step()
            objective.zero_grad()
            steps.end_batch()


class _Alone:
    def reduce(self, tensor: Tensor) -> Tensor:
        return tensor

    def broadcast(self, obj: T) -> T:
        return obj


class _Adam:
    """torch's functional Adam, with the state that its class keeps."""

    def __init__(self, groups: list[dict[str, Any]], weight_decay: float, stored: dict[str, Any]) -> None:
        self.param_groups: list[dict[str, Any]] = [
            group | _ADAM | {"betas": _BETAS, "weight_decay": weight_decay} for group in groups
        ]
        self.parameters = [(each, group) for group in self.param_groups for each in group["params"]]
        self.state: dict[int, dict[str, Tensor]] = stored.get("state", {})

    @torch.no_grad()
    def step(self) -> None:
        for group in self.param_groups:
            used = {at: each for at, each in self._numbered(group).items() if each.grad is not None}
            for at in used.keys() - self.state.keys():
                moments = {name: torch.zeros_like(used[at]) for name in ("exp_avg", "exp_avg_sq")}
                self.state[at] = {"step": torch.zeros(()), **moments}
            first, second, counts = (
                [self.state[at][name] for at in used] for name in ("exp_avg", "exp_avg_sq", "step")
            )
            gradients: list[Any] = [each.grad for each in used.values()]
            options = {name: group[name] for name in (*_ADAM, "lr", "weight_decay")}
            adam([*used.values()], gradients, first, second, [], counts, beta1=_BETAS[0], beta2=_BETAS[1], **options)

    def _numbered(self, group: dict[str, Any]) -> dict[int, Tensor]:
        return {at: each for at, (each, own) in enumerate(self.parameters) if own is group}

    def state_dict(self) -> dict[str, Any]:
        groups = [group | {"params": list(self._numbered(group))} for group in self.param_groups]
        return {"state": self.state, "param_groups": groups}
