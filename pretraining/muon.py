"""Muon for a network's hidden matrices and Adam for the rest, as the single optimizer that Lightning steps."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor
from torch.optim import Optimizer

from mvforecast.errors import InputError

# Muon's learning rate, as a multiple of Adam's.
MUON_PACE = 1.5


class MuonWithAdam(Optimizer):
    def __init__(self, matrices: list[Tensor], others: list[Tensor], rate: float, weight_decay: float) -> None:
        if not hasattr(torch.optim, "Muon"):
            raise InputError(f"Pretraining needs torch.optim.Muon, which torch {torch.__version__} lacks. Upgrade it.")
        group = {"params": matrices, "pace": MUON_PACE}
        muon = torch.optim.Muon([group], MUON_PACE * rate, weight_decay, adjust_lr_fn="match_rms_adamw")
        self.parts = [muon, torch.optim.Adam(others, rate)]
        super().__init__(self._groups(), {})

    def _groups(self) -> list[dict[str, Any]]:
        return [group for part in self.parts for group in part.param_groups]

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        with torch.enable_grad():
            loss = closure() if closure else None
        # Lightning steps inside its autocast region.
        with torch.autocast("cpu", enabled=False):
            for part in self.parts:
                part.step()
        return loss

    def state_dict(self) -> dict[str, Any]:
        return {"parts": [part.state_dict() for part in self.parts]}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        for part, state in zip(self.parts, state_dict["parts"], strict=True):
            part.load_state_dict(state)
        self.param_groups = self._groups()
