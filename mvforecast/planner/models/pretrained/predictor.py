"""From a query to each series' distribution at each step, and to what ties the series together."""

from dataclasses import dataclass
from functools import partial
from hashlib import sha1

import numpy as np
import pandas as pd
import torch
from torch import Tensor
from torch.nn.functional import avg_pool1d

from mvforecast.data.panel import Panel
from mvforecast.data.schema import Schema
from mvforecast.data.split import Query
from mvforecast.planner.models.drivers.adjusting import without_drivers
from mvforecast.planner.models.drivers.fitted import Drivers
from mvforecast.planner.models.drivers.level_shifts import with_tails_of, without_level_shifts
from mvforecast.planner.models.drivers.unusual import TAIL_OF_WILD_ROWS, has_wild_last_row, without_unusual_stretches
from mvforecast.planner.models.joint.copula import CHANGES, span_of_longer_changes
from mvforecast.planner.models.joint.prediction import MEDIAN, Prediction
from mvforecast.planner.models.pretrained.inputs.gathering import Inputs, read_inputs
from mvforecast.planner.models.pretrained.inputs.history import History, Periods
from mvforecast.planner.models.pretrained.network import RECENT_ROWS, AdaptedNetwork, adapter_tensors, read_times
from mvforecast.threads import on_threads

# Neighbouring series pass through the network together, and are each other's peers.
GROUP_SERIES, GROUP_CELLS = 128, 100_000
# As many groups as the validation windows of one choice of drivers can have, with their aggregates.
MOST_REMEMBERED = 64
# The chance that is left for a jump to be undone.
TAIL_OF_JUMPS = 0.05


@dataclass
class Predictor:
    network: AdaptedNetwork
    schema: Schema
    periods: Periods
    cycles: list[str]
    finds_level_shifts: bool = True
    skips_stretches: bool = True
    skips_wild_rows: bool = True
    # If it is a dict, it keeps what is read of each history, for validation, which tries other weights on the same.
    remembered: dict[tuple[object, ...], tuple[History, Inputs, Tensor]] | None = None

    def predict(self, query: Query, drivers: Drivers | None = None) -> Prediction:
        series, size = len(query.history.names), int(np.clip(GROUP_CELLS // len(query.future), 8, GROUP_SERIES))
        groups = np.array_split(np.arange(series), -(-series // size))
        recent = query.history.rows(max(0, len(query.history) - self.periods.reach))

        def of_group(group: np.ndarray) -> Prediction:
            history = _with_a_value(recent.columns(group), query.history.values[:, group[0] : group[-1] + 1])
            return self._predict_group(Query(history, query.future.columns(group)), drivers)

        parts = on_threads(of_group, groups)
        return Prediction(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))

    def _predict_group(self, query: Query, drivers: Drivers | None) -> Prediction:
        before = max(len(query.history), -RECENT_ROWS[0])
        whole, effect = without_drivers(query.tail(before), drivers)
        linear = effect.linear if effect else np.zeros(whole.values.shape)
        values, middle = whole.values[:before], query.future.index[len(query.future) // 2]
        predict = partial(self._of_baseline, whole=whole, linear=linear, middle=middle)
        if self.skips_stretches:
            values = without_unusual_stretches(values, whole.freq)
        if self.skips_wild_rows and (is_wild := has_wild_last_row(values)).any():
            calm = predict(np.vstack([values[:-1], np.where(is_wild, np.nan, values[-1])]))
            at_last_row = calm._replace(median=np.where(is_wild[:, None], values[-1][:, None], calm.median))
            prediction = with_tails_of(at_last_row, calm, is_wild, TAIL_OF_WILD_ROWS)
        else:
            prediction = predict(values)
        moved = without_level_shifts(values, whole.freq, self.periods.short) if self.finds_level_shifts else None
        if moved is not None:
            prediction = with_tails_of(prediction, predict(moved), (np.abs(moved - values) > 0).any(0), TAIL_OF_JUMPS)
        prediction = _with_siblings_spread(prediction, (~np.isnan(values)).sum(0) == 1)
        return effect.rows(before).of_series(prediction) if effect else prediction

    @torch.no_grad()
    def _of_baseline(self, values: np.ndarray, whole: Panel, linear: np.ndarray, middle: pd.Timestamp) -> Prediction:
        """`values` are the history's. `whole` and the effects' `linear` predictor have the future's rows too."""
        device, before = self.network.pretrained.gaps.device, len(values)
        horizon = len(whole) - before
        steps = torch.arange(horizon, device=device)[None]
        history, inputs, changes = self._read(values, self.periods.on_date(middle), steps)

        first, times = before + RECENT_ROWS[0], read_times(steps)
        known = adapter_tensors(whole.rows(first), self.schema, self.cycles).to(device)
        window = known.gather(steps.new_tensor([before - first]), steps, times)
        effect_read = torch.tensor(linear, dtype=torch.float32, device=device)[before + times]
        marginals = self.network.eval()(inputs, window, effect_read)

        centre = marginals.quantiles[..., MEDIAN]
        median = history.centre + history.scale * (inputs.origin + inputs.unit * centre)
        offsets = (marginals.quantiles - centre[..., None]) * (inputs.unit * history.scale).float()[..., None]
        only_zeros = (history.seen == history.is_zero).all(-1, keepdim=True)
        has_zeros = history.is_zero.amax(-1, keepdim=True) * history.nonnegative
        zero_chance = torch.where(only_zeros, 1, marginals.zero_logit.sigmoid() * has_zeros)
        parts = median, offsets, zero_chance, marginals.persistence, changes
        return Prediction(*(part[0].cpu().numpy() for part in parts))

    def _read(self, values: np.ndarray, periods: Periods, steps: Tensor) -> tuple[History, Inputs, Tensor]:
        """Return all that depends on no weight."""
        rows = values[::-1].T.copy()
        remembered = {} if self.remembered is None else self.remembered
        key = () if self.remembered is None else (sha1(rows.data).digest(), rows.shape, periods, steps.shape)
        if (found := remembered.get(key)) is None:
            history = History.of(torch.tensor(rows, device=steps.device)[None], self.periods)
            inputs = read_inputs(history, periods, steps)
            remembered[key] = found = history, inputs, _recent_changes(history, inputs, steps.shape[1])
            for oldest in list(remembered)[:-MOST_REMEMBERED]:
                remembered.pop(oldest, None)
        return found


def _with_siblings_spread(prediction: Prediction, has_one_value: np.ndarray) -> Prediction:
    """One value says nothing of a series' spread, so it gets its siblings', as a share of the median.

    That is √2 times as wide, because the value is as far from its level as the next will be.
    """
    sizes = np.abs(prediction.median)[..., None]
    is_sibling = ~has_one_value & (sizes > 0).all((1, 2))
    if not has_one_value.any() or not is_sibling.any():
        return prediction
    borrowed = np.sqrt(2) * sizes * np.median(prediction.offsets[is_sibling] / sizes[is_sibling], 0)
    offsets = np.where(has_one_value[:, None, None], borrowed, prediction.offsets)
    return prediction._replace(offsets=offsets.astype(np.float32))


def _with_a_value(recent: Panel, whole: np.ndarray) -> Panel:
    """A series with no value in the `recent` rows has its last one from `whole` put in the first of them."""
    lacking = np.flatnonzero(np.isnan(recent.values).all(0))
    if len(lacking) and len(whole) > len(recent):
        last_seen = len(whole) - 1 - np.argmax(~np.isnan(whole[::-1, lacking]), 0)
        recent.values[0, lacking] = whole[last_seen, lacking]
    return recent


def _recent_changes(history: History, inputs: Inputs, horizon: int) -> Tensor:
    """Return, as [group, series, 2, CHANGES], how the series moved, without their seasons, from row to row and over
    longer.
    """
    irregular, seen = inputs.irregular, history.seen
    rows = int(history.length.max().clamp(min=2))
    kinds = []
    for span in (1, span_of_longer_changes(horizon, rows)):
        # Longer changes overlap by half, so that they reach further back.
        stride = max(1, span // 2)
        read = slice(CHANGES * stride + 2 * span)
        weight = avg_pool1d(seen[..., read], span, 1)
        means = avg_pool1d(irregular[..., read] * seen[..., read], span, 1) / weight.clamp(min=1e-6)
        changes = (means[..., :-span] - means[..., span:]) * weight[..., :-span] * weight[..., span:]
        changes = changes[..., ::stride][..., :CHANGES]
        # One wild row must not decide which series go together.
        transformed = (changes / (2 * changes.abs().mean(-1, keepdim=True) + 1e-4)).asinh()
        transformed = torch.nn.functional.pad(transformed, (0, CHANGES - transformed.shape[-1]))
        length = transformed.norm(dim=-1, keepdim=True)
        kinds.append(torch.where(length > 0.1, transformed / length, 0))
    return torch.stack(kinds, -2)
