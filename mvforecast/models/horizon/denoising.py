"""What CSDI and TSFlow share. Their networks hold a window as [batch, series, time, channel]."""

from collections.abc import Callable

import torch
from pydantic import PositiveInt, ValidationInfo, field_validator
from torch import Tensor, nn

from mvforecast.models.horizon.base import HorizonShape, Past
from mvforecast.models.memory import portions
from mvforecast.nn.subsets import draw_subsets
from mvforecast.settings import Settings

SERIES_EMBEDDING = 16
# Paths are drawn so many cells at a time: on a CPU to stay in its cache, and on a GPU to stay in its memory.
CPU_CELLS, GPU_CELLS = 8000, 1_000_000


class DenoisingSettings(Settings):
    blocks: PositiveInt
    channels: PositiveInt
    heads: PositiveInt
    subset: PositiveInt
    sampler_steps: PositiveInt

    @field_validator("heads")
    @classmethod
    def _divides_channels(cls, heads: int, others: ValidationInfo) -> int:
        if others.data.get("channels", heads) % heads:
            raise ValueError("it should divide model.channels")
        return heads


def series_subsets(past: Past, most: int) -> tuple[Past, Tensor, Callable[[Tensor], Tensor]]:
    """Draw at most so many series for each window.

    Return their past, their columns [batch or 1, series], and a function that takes them from [batch, time, series].
    """
    (batch, _, series), device = past.values.shape, past.values.device
    if series <= most:
        return past, torch.arange(series, device=device)[None], lambda tensor: tensor
    columns, windows = draw_subsets(batch, most, series, device), torch.arange(batch, device=device)[:, None]

    def take(tensor: Tensor) -> Tensor:
        return tensor[windows, :, columns].transpose(1, 2)

    return Past(take(past.values), take(past.observed), past.features, take(past.series_features)), columns, take


def spread_evenly(count: int, device: torch.device) -> Tensor:
    """Return uniform numbers in [0, 1) that lie equally far apart, which steadies a loss over levels of noise.

    Kingma et al. 2021, appendix I.1, https://arxiv.org/abs/2107.00630
    """
    return (torch.rand((), device=device) + torch.arange(count, device=device) / count) % 1


def in_portions(draw: Callable[[int], Tensor], samples: int, cells: int, device: torch.device) -> Tensor:
    """Join what `draw` gives for portions of the samples, each of which has so many `cells`."""
    most = (CPU_CELLS if device.type == "cpu" else GPU_CELLS) // cells
    return torch.cat([draw(count) for count in portions(samples, most)])


def each_window(past: Past) -> list[Past]:
    return [Past(*parts) for parts in zip(*(tensor.split(1) for tensor in past), strict=True)]


def across_series(layer: nn.Module, x: Tensor) -> Tensor:
    return layer(x.transpose(1, 2).contiguous()).transpose(1, 2) if x.shape[1] > 1 else x


class SideInformation(nn.Module):
    """One linear map of what is known of each cell, of its step and of its series.

    It maps the three apart and adds the results, because only the first differs from cell to cell.
    """

    def __init__(self, shape: HorizonShape, of_cell: int, of_step: int, outputs: int) -> None:
        super().__init__()
        self.widths = [of_cell + shape.series_features, of_step + shape.features, SERIES_EMBEDDING]
        self.linear = nn.Linear(sum(self.widths), outputs)

    def forward(self, of_cell: Tensor, of_step: Tensor, of_series: Tensor) -> Tensor:
        """Map [batch, series, time, width], [batch, time, width] and [batch or 1, series, width]."""
        for_cell, for_step, for_series = self.linear.weight.split(self.widths, 1)
        mapped = (of_cell @ for_cell.T).add_((of_step @ for_step.T)[:, None])
        return mapped.add_((of_series @ for_series.T + self.linear.bias)[:, :, None])
