"""What the training loop needs of a model."""

from collections import defaultdict
from typing import Any

from torch import Tensor, nn


class Objective(nn.Module):
    """A network together with its training data, which it holds as non-persistent buffers."""

    # A step averages the gradients of this many calls of `forward`.
    accumulated_batches = 1
    # Training sets it to the step with the least validation loss, if there is such a loss.
    best_step: int | None = None
    # Whether it trains for only seconds, with Adam, one batch to a step.
    _is_brief = False

    def __init__(self) -> None:
        super().__init__()
        # Multipliers of the learning rate, for the parameters whose names start with each key.
        self.paces: dict[str, float] = {}

    def forward(self) -> Tensor:
        """The loss on a batch drawn with torch's global generator."""
        raise NotImplementedError

    def validation_loss(self) -> Tensor | None:
        """The loss on held-out rows of the training range; without one there is no early stopping."""
        return None

    def parameter_groups(self) -> list[dict[str, Any]]:
        """The optimizer's groups, each with its `pace`."""
        groups = defaultdict(list)
        for name, parameter in self.named_parameters():
            matching = (pace for prefix, pace in self.paces.items() if name.startswith(prefix))
            groups[next(matching, 1.0)].append(parameter)
        return [{"params": parameters, "pace": pace} for pace, parameters in groups.items()]
