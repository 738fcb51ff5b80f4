"""The pretrained network, its weights as plain data, and the adapter that learns the covariates of one panel."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import normalize, silu, softplus

from mvforecast.data.panel import Panel
from mvforecast.data.schema import Schema
from mvforecast.nn.covariates import Covariates, side_by_side
from mvforecast.nn.layers import Pointwise
from mvforecast.nn.precision import full_precision
from mvforecast.nn.windows import PanelTensors, Window
from mvforecast.planner.models.joint.copula import Process
from mvforecast.planner.models.joint.prediction import LEVELS, MEDIAN
from mvforecast.planner.models.pretrained import analog_regression
from mvforecast.planner.models.pretrained.inputs.gathering import LARGEST, Inputs, log_size, read_inputs
from mvforecast.planner.models.pretrained.inputs.history import History, Periods, squashed
from mvforecast.planner.models.pretrained.inputs.neighbours import MATCH_FEATURES

HEADS, ANALOG_WIDTH = 3, 32
REGRESSIONS = analog_regression.HEADS


class Sizes(NamedTuple):
    series_width: int
    step_width: int
    blocks: int


class Marginals(NamedTuple):
    """Each [group, series, step, ...]. Heights are in the units of `Inputs`."""

    quantiles: Tensor  # [..., level]
    zero_logit: Tensor  # [...]: the log odds of a value of exactly 0, for a series that has had one
    persistence: Tensor  # [..., process]: a unit vector of the weights of `Process`


class Recalled(NamedTuple):
    """What each head of the attention and of the regression over analogs finds, as [group, series, step, head]."""

    value: Tensor
    spread: Tensor
    corrections: Tensor  # [..., head, 3]: ways to move the value to the present level
    regressed: Tensor
    regression_error: Tensor


class ResidualMlp(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.first, self.second = Pointwise(width, width), Pointwise(width, width)
        with torch.no_grad():
            self.second.weight.mul_(0.5)

    def forward(self, state: Tensor) -> Tensor:
        # Without gradients to keep them for, the large arrays are used again.
        return self.second(silu(self.first(state), inplace=not torch.is_grad_enabled())) + state


class PretrainedNetwork(nn.Module):
    """Quantiles as median + scale × an increasing curve, with the same weights for every series and frequency.

    One MLP reads a series' summary and its peers', and steers another that reads each step. The median is a softmax
    mixture of whole forecasts: the sum of a chosen level, trend and seasons; what followed similar analogs; and
    the same phase of recent seasons. A mixture stays near its parts on data unlike any that it was trained on, and
    can give a part exactly no weight, which an exact cycle needs.
    """

    gaps: Tensor

    def __init__(self, sizes: Sizes) -> None:
        super().__init__()
        self.sizes = sizes
        series_width, step_width, blocks = sizes
        example = _example_inputs()
        self.read_series = nn.Sequential(
            nn.Linear(example.of_series.shape[-1], series_width), nn.SiLU(), ResidualMlp(series_width)
        )
        self.tell_peers = nn.Linear(series_width, 64)
        self.hear_peers = nn.Linear(64, series_width, bias=False)
        self.conclude = nn.Sequential(ResidualMlp(series_width), nn.LayerNorm(series_width))

        self.match = nn.Linear(2 * MATCH_FEATURES, ANALOG_WIDTH)
        self.match_series = nn.Linear(series_width, ANALOG_WIDTH)
        self.match_logits = nn.Linear(ANALOG_WIDTH, 2 * HEADS)
        self.regression = analog_regression.AnalogRegression(series_width, ANALOG_WIDTH)

        self.read_step = Pointwise(example.of_steps.shape[-1] + 5 * HEADS + 2 * REGRESSIONS, step_width)
        self.modulate = nn.Linear(series_width, 3 * step_width)
        self.blocks = nn.ModuleList(ResidualMlp(step_width) for _ in range(blocks))
        self.choice_widths = [choice.shape[-1] for choice in example.choices]
        self.output_widths = {
            "choices": sum(self.choice_widths),
            "corrections": 3 * HEADS,
            "candidates": 1 + HEADS + example.candidates.shape[-1] + REGRESSIONS,
            "adjustments": example.adjustments.shape[-1] + 1,
            "scale": 1,
            "gaps": len(LEVELS) - 1,
            "zero": 1,
            "persistence": len(Process),
        }
        self.head = Pointwise(step_width, sum(self.output_widths.values()))
        with torch.no_grad():
            self.modulate.weight.mul_(0.3)
            self.head.weight.mul_(0.1)
            self.head.bias.zero_()
        normal_scores = torch.special.ndtri(torch.tensor(LEVELS))
        self.register_buffer("gaps", normal_scores.diff(), persistent=False)

    def forward(self, inputs: Inputs, adaptation: Tensor | float = 0) -> Marginals:
        """`adaptation` is added to the state of each step."""
        series = self.read_series(inputs.of_series)
        series = self.conclude(series + self.hear_peers(inputs.peers @ self.tell_peers(series)))
        recalled = self._recall(inputs, series)

        found = [recalled.value - inputs.first_guess[..., None], recalled.corrections.flatten(-2)]
        described = [inputs.of_steps, squashed(torch.cat(found, -1)), log_size(recalled.spread)]
        described += [squashed(recalled.regressed - inputs.first_guess[..., None]), log_size(recalled.regression_error)]
        gain, shift, late_gain = self.modulate(series)[:, :, None].chunk(3, -1)
        state = torch.addcmul(shift, self.read_step(torch.cat(described, -1)), 1 + gain) + adaptation
        for number, block in enumerate(self.blocks):
            state = block(state * (1 + late_gain) if number == 1 else state)
        raw = self.head(state).float()
        with full_precision(raw.device):
            outputs = dict(zip(self.output_widths, raw.split(list(self.output_widths.values()), -1), strict=True))
            return self._marginals(inputs, recalled, outputs)

    def _recall(self, inputs: Inputs, series: Tensor) -> Recalled:
        """Attend over the analogs. How much a close match counts fades with the lead."""
        analogs = inputs.analogs
        with full_precision(series.device):
            of_peers = (inputs.peers @ analogs.match.flatten(2)).view_as(analogs.match)
        hidden = silu(self.match(torch.cat([analogs.match, of_peers], -1)) + self.match_series(series)[:, :, None])
        lasting, passing = (2 * self.match_logits(hidden).float()).mT.chunk(2, -2)
        with full_precision(series.device):
            nearness = (4 / (3 + inputs.leads))[..., None, None]
            absent = 30 * (analogs.present[..., None, :] - 1)
            weights = (torch.addcmul(lasting[:, :, None], passing[:, :, None], nearness) + absent).softmax(-1)

            unit = inputs.unit[..., None]
            values = ((analogs.values - inputs.origin[..., None]) / unit).clamp(-LARGEST, LARGEST)
            values = torch.lerp(inputs.first_guess[..., None], values, analogs.present)[..., None, :]
            value = (weights * values).sum(-1)
            spread = (weights * (values - value.detach()[..., None]).abs()).sum(-1)
            shifts = torch.cat([(analogs.offsets / unit).clamp(-LARGEST, LARGEST), analogs.ratio[..., None]], -1)
            newest, season, ratio = (weights.flatten(2, 3) @ shifts).view(*value.shape, 3).unbind(-1)
            in_proportion = ratio * (value.detach() - inputs.zero[..., None]).clamp(0, LARGEST)

            guess = inputs.first_guess[..., None]
            sequels = values[..., 0, :] - guess
            above, error = self.regression(
                analogs, series.float(), hidden.float(), sequels, shifts[..., :2], inputs.leads
            )
            regressed = (guess + above).clamp(-LARGEST, LARGEST)
        return Recalled(value, spread, torch.stack([newest, season, in_proportion], -1), regressed, error)

    def _marginals(self, inputs: Inputs, recalled: Recalled, outputs: dict[str, Tensor]) -> Marginals:
        logits = outputs["choices"].split(self.choice_widths, -1)
        parts = [_chosen(choice, logit) for choice, logit in zip(inputs.choices, logits, strict=True)]
        added_up = torch.stack(parts, -1).sum(-1, keepdim=True)
        applied = torch.sigmoid(2 * outputs["corrections"] - 1.5).view_as(recalled.corrections)
        corrected = recalled.value + (applied * recalled.corrections).sum(-1)
        median = _chosen(
            torch.cat([added_up, corrected, inputs.candidates, recalled.regressed], -1), outputs["candidates"]
        )

        scale = outputs["scale"].clamp(-9, 7).exp()
        adjustment = (outputs["adjustments"][..., 1:] * inputs.adjustments).sum(-1, keepdim=True) / 10
        median = median[..., None] + adjustment + outputs["adjustments"][..., :1] * scale / 2
        rises = (softplus(outputs["gaps"] + 0.5) * self.gaps).cumsum(-1)
        rises = nn.functional.pad(rises, (1, 0))
        quantiles = median + scale * (rises - rises[..., MEDIAN, None])
        persistence = normalize(softplus(outputs["persistence"]), dim=-1)
        return Marginals(quantiles, 2 * outputs["zero"][..., 0] - 3, persistence)


def _chosen(alternatives: Tensor, logits: Tensor) -> Tensor:
    weights = (2 * logits).clamp(-25, 25).exp()
    return (weights * alternatives).sum(-1) / weights.sum(-1)


def _example_inputs() -> Inputs:
    """The widths of the inputs are the same for any history, so they are read off a blank one."""
    periods = Periods(1, 0)
    with torch.device("cpu"):
        return read_inputs(History.of(torch.zeros(1, 1, 2), periods), periods, torch.zeros(1, 1, dtype=torch.long))


SHIPPED = Path(__file__).with_name("weights.pt")


def packed(network: nn.Module) -> dict[str, torch.Tensor]:
    """Return the weights in float16, which halves a file and moves no forecast by a visible amount."""
    return {name: tensor.detach().cpu().half() for name, tensor in network.state_dict().items()}


def blank_network(sizes: dict[str, Any]) -> PretrainedNetwork:
    return PretrainedNetwork(Sizes(**sizes))


def shipped_network() -> PretrainedNetwork:
    content = torch.load(SHIPPED, map_location="cpu", weights_only=True)
    network = blank_network(content["sizes"])
    network.load_state_dict(content["weights"])
    return network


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
        last = Pointwise(WIDTH, pretrained.sizes.step_width)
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
    """Return what the adapter's windows are gathered from: the calendar, the known covariates, and
    last the past ones.
    """
    every = panel.covariates[: len(schema.covariates)] + panel.past_covariates
    return PanelTensors(replace(panel, covariates=every), _with_past(schema), cycles)


def _with_past(schema: Schema) -> Schema:
    return schema.model_copy(update={"covariates": schema.covariates + schema.past_covariates})


def read_times(steps: Tensor) -> Tensor:
    """Return, as [group, time], the offsets from the origin at which the adapter reads, for `steps` [group, step]."""
    return torch.cat([steps.new_tensor(RECENT_ROWS).expand(len(steps), -1), steps], 1)
