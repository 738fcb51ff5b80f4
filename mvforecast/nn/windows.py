"""A panel as tensors on the device, and windows gathered from it by indexing."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from mvforecast.data.frequency import calendar_features
from mvforecast.data.panel import Panel, forward_fill
from mvforecast.data.schema import Schema
from mvforecast.data.split import Query


class Window(NamedTuple):
    """Rows around a batch of forecast origins.

    `values` [batch, row, series] repeats the last value seen in a gap, and is 0 before the first.
    `known` has the calendar and then each covariate, as [batch, time or 1, series or 1, width].
    `columns` [batch or 1, series] says which of the panel's series these are.
    """

    values: Tensor
    observed: Tensor
    known: list[Tensor]
    columns: Tensor


class WindowNetwork(nn.Module):
    """Reads values at the offsets `rows` from a forecast's origin, and covariates at `steps`."""

    rows: Tensor
    steps: Tensor

    def __init__(self, rows: Sequence[int], steps: Sequence[int] | None = None) -> None:
        super().__init__()
        self.reach = -rows[0]
        self.register_buffer("rows", torch.tensor(rows), persistent=False)
        self.register_buffer("steps", torch.tensor(steps or rows), persistent=False)


class PanelTensors(nn.Module):
    """A panel's values, mask and covariates as buffers, which move to the device with their owner."""

    values: Tensor
    observed: Tensor

    def __init__(self, panel: Panel, schema: Schema, cycles: Sequence[str]) -> None:
        super().__init__()
        observed = panel.observed
        self.complete = bool(observed.all())
        values = torch.tensor(forward_fill(panel.values), dtype=torch.float32).contiguous()
        self.register_buffer("values", values.masked_fill_(values.isnan(), 0), persistent=False)
        self.register_buffer("observed", torch.from_numpy(observed).contiguous(), persistent=False)

        known = [calendar_features(panel.index, cycles)[:, None]]
        for covariate, described in zip(panel.covariates, schema.covariates, strict=False):
            if described.categories is None:
                coded = (covariate.values - described.mean) / described.deviation
            else:
                coded = covariate.values + 1  # 0 stands for an unknown category
            known.append(np.nan_to_num(coded)[..., None])
        self.known = nn.Module()
        for array in known:
            self.add_known(torch.tensor(array, dtype=torch.float32))

    def add_known(self, tensor: Tensor) -> None:
        """Gather [time or 1, series or 1, width] with the covariates, as the last of them."""
        position = len(list(self.known.buffers()))
        self.known.register_buffer(str(position), tensor, persistent=False)

    @classmethod
    def before(cls, query: Query, steps: int, schema: Schema, cycles: Sequence[str]) -> Self:
        """`steps` rows of a query's history and its future, with the origin at row `steps`."""
        tail = query.tail(steps)
        tensors = cls(tail, schema, cycles)
        # A gap at the start of the tail takes the last value seen before it, as it does in training.
        late = np.flatnonzero(np.isnan(tail.values[0]))
        earlier = query.history.values[: max(len(query.history) - steps, 0), late]
        if earlier.size:
            last = torch.tensor(np.nan_to_num(forward_fill(earlier)[-1]), dtype=torch.float32)
            unseen = tensors.observed[:, late].cumsum(0) == 0
            tensors.values[:, late] = torch.where(unseen, last, tensors.values[:, late])
        return tensors

    def gather(self, origins: Tensor, rows: Tensor, steps: Tensor, columns: Tensor | None = None) -> Window:
        """Values at `origins` + `rows` and covariates at `origins` + `steps`. Rows outside are unobserved.

        `rows` and `steps` are shared, or each window's own as [batch, offset].
        """

        def pick(source: Tensor, at: Tensor) -> Tensor:
            constant_in_time = len(source) == 1
            at = torch.zeros_like(at[:, :1]) if constant_in_time else at.clamp(0, len(source) - 1)
            if columns is None or source.shape[1] == 1:
                return source.index_select(0, at.flatten()).unflatten(0, at.shape)
            return source[at[:, :, None], columns[:, None, :]]

        at = origins[:, None] + rows
        inside = (at >= 0) & (at < len(self.values))
        return Window(
            values=pick(self.values, at),
            observed=pick(self.observed, at) & inside[..., None],
            known=[pick(source, origins[:, None] + steps) for source in self.known.buffers()],
            columns=torch.arange(self.values.shape[1], device=at.device)[None] if columns is None else columns,
        )


def stack(windows: Sequence[Window]) -> Window:
    """Windows over the same series as one batch."""
    return Window(
        torch.cat([window.values for window in windows]),
        torch.cat([window.observed for window in windows]),
        [torch.cat(parts) for parts in zip(*(window.known for window in windows), strict=True)],
        windows[0].columns,
    )


def masked_mean(values: Tensor, observed: Tensor | None) -> Tensor:
    """The mean over observed cells, or over all cells when there is no mask."""
    if observed is None:
        return values.mean()
    return torch.where(observed, values, 0).sum() / observed.sum().clamp(min=1)


def mean_over(values: Tensor, observed: Tensor, axis: int | tuple[int, ...]) -> Tensor:
    """The mean of the observed cells along `axis`, and 0 where there is none."""
    return (values * observed).sum(axis) / observed.sum(axis).clamp(min=1)


def filled_by_phase(values: Tensor, observed: Tensor, period: int = 1) -> Tensor:
    """Give each unobserved cell of [..., time] the mean of its phase, or failing that of its whole row.

    A row without any observed cell stays as it is.
    """
    lacking = -values.shape[-1] % period
    seasons, seen = (pad(each, (lacking, 0)).unflatten(-1, (-1, period)) for each in (values, observed))
    usual = torch.where(seen.any(-2), mean_over(seasons, seen, -2), mean_over(values, observed, -1)[..., None])
    stays = observed | ~observed.any(-1, keepdim=True)
    return torch.where(stays, values, usual.tile(seasons.shape[-2])[..., lacking:])
