"""The pretrained network together with what it learns of one panel: its calendar and its covariates."""

from collections.abc import Sequence
from dataclasses import replace

import torch
from torch import Tensor, nn

from mvforecast.data.panel import Panel
from mvforecast.data.schema import Schema
from mvforecast.models.pretrained.inputs.gathering import Inputs
from mvforecast.models.pretrained.network import Marginals, PretrainedNetwork
from mvforecast.nn.covariates import Covariates, side_by_side
from mvforecast.nn.windows import PanelTensors, Window

# The rows before the origin at which the covariates are read.
RECENT_ROWS = (-24, -16, -12, -8, -6, -4, -3, -2, -1)
WIDTH = 48

Weights = dict[str, Tensor]


class AdaptedNetwork(nn.Module):
    """Before fine-tuning the adapter adds nothing."""

    def __init__(self, pretrained: PretrainedNetwork, schema: Schema, cycles: list[str]) -> None:
        super().__init__()
        self.pretrained = pretrained
        self.covariates = Covariates(_with_past(schema), cycles)
        self.past_covariates = len(schema.past_covariates)
        last = nn.Linear(WIDTH, pretrained.sizes.step_width)
        nn.init.zeros_(last.weight)
        nn.init.zeros_(last.bias)
        self.adapter = nn.Sequential(nn.Linear(3 * (self.covariates.width + 1), WIDTH), nn.SiLU(), last)

    def forward(self, inputs: Inputs, window: Window, effects: Tensor) -> Marginals:
        """`window` and `effects` [group, time, series] are taken at RECENT_ROWS, and then at the steps to forecast."""
        parts = self.covariates(window)
        # In training the rows ahead do hold the past covariates, which a forecast will not have.
        for place in range(len(parts) - self.past_covariates, len(parts)):
            before, ahead = parts[place].tensor_split([len(RECENT_ROWS)], 1)
            parts[place] = torch.cat([before, torch.zeros_like(ahead)], 1)
        known = side_by_side([*parts, effects[..., None]], effects.shape[-1]).transpose(1, 2)
        recent, ahead = known[:, :, : len(RECENT_ROWS)], known[:, :, len(RECENT_ROWS) :]
        latest, usual = recent[:, :, -1:], recent.mean(2, keepdim=True)
        described = torch.cat([ahead, latest.expand_as(ahead), usual.expand_as(ahead)], -1)
        return self.pretrained(inputs, self.adapter(described))

    def copy_of_weights(self) -> Weights:
        return {name: tensor.clone() for name, tensor in self.state_dict().items()}


def adapter_tensors(panel: Panel, schema: Schema, cycles: Sequence[str]) -> PanelTensors:
    """What the adapter's windows are gathered from: the calendar, the known covariates, and last the past ones."""
    every = panel.covariates[: len(schema.covariates)] + panel.past_covariates
    return PanelTensors(replace(panel, covariates=every), _with_past(schema), cycles)


def _with_past(schema: Schema) -> Schema:
    return schema.model_copy(update={"covariates": schema.covariates + schema.past_covariates})


def read_times(steps: Tensor) -> Tensor:
    """[group, time]: the offsets from the origin at which the adapter reads, for `steps` [group, step]."""
    return torch.cat([steps.new_tensor(RECENT_ROWS).expand(len(steps), -1), steps], 1)
