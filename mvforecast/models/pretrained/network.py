"""The network: from the inputs of a group of series to each one's distribution at each step."""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import normalize, silu, softplus

from mvforecast.models.joint.persistence import Process
from mvforecast.models.joint.prediction import LEVELS, MEDIAN
from mvforecast.models.pretrained.inputs.analogs import MATCH_FEATURES
from mvforecast.models.pretrained.inputs.averages import squashed
from mvforecast.models.pretrained.inputs.gathering import LARGEST, Inputs, log_size, read_inputs
from mvforecast.models.pretrained.inputs.periods import Periods
from mvforecast.models.pretrained.inputs.scaled_history import History
from mvforecast.nn.precision import full_precision

HEADS = 3


class Sizes(NamedTuple):
    series_width: int
    step_width: int
    blocks: int


class Marginals(NamedTuple):
    """Each [group, series, step, ...]. Heights are in the units of `Inputs`."""

    quantiles: Tensor  # [..., level]
    zero_logit: Tensor  # [...]: the log odds of a value of exactly 0, for a series that has had one
    persistence: Tensor  # [..., process]: a unit vector; see `joint/persistence.py`


class Recalled(NamedTuple):
    """What each head of the attention over analogs finds, as [group, series, step, head]."""

    value: Tensor
    spread: Tensor
    corrections: Tensor  # [..., head, 3]: ways to move the value to the present level


class ResidualMlp(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.first, self.second = nn.Linear(width, width), nn.Linear(width, width)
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

        self.match = nn.Linear(2 * MATCH_FEATURES, 32)
        self.match_series = nn.Linear(series_width, 32)
        self.match_logits = nn.Linear(32, 2 * HEADS)

        self.read_step = nn.Linear(example.of_steps.shape[-1] + 5 * HEADS, step_width)
        self.modulate = nn.Linear(series_width, 3 * step_width)
        self.blocks = nn.ModuleList(ResidualMlp(step_width) for _ in range(blocks))
        self.choice_widths = [choice.shape[-1] for choice in example.choices]
        self.output_widths = {
            "choices": sum(self.choice_widths),
            "corrections": 3 * HEADS,
            "candidates": 1 + HEADS + example.candidates.shape[-1],
            "adjustments": example.adjustments.shape[-1] + 1,
            "scale": 1,
            "gaps": len(LEVELS) - 1,
            "zero": 1,
            "persistence": len(Process),
        }
        self.head = nn.Linear(step_width, sum(self.output_widths.values()))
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
        gain, shift, late_gain = self.modulate(series)[:, :, None].chunk(3, -1)
        state = torch.addcmul(shift, self.read_step(torch.cat(described, -1)), 1 + gain) + adaptation
        for number, block in enumerate(self.blocks):
            state = block(state * (1 + late_gain) if number == 1 else state)
        raw = self.head(state).float()
        with full_precision(raw.device):
            outputs = dict(zip(self.output_widths, raw.split(list(self.output_widths.values()), -1), strict=True))
            return self._marginals(inputs, recalled, outputs)

    def _recall(self, inputs: Inputs, series: Tensor) -> Recalled:
        """Attention over the analogs. How much a close match counts fades with the lead."""
        analogs = inputs.analogs
        with full_precision(series.device):
            of_peers = (inputs.peers @ analogs.match.flatten(2)).view_as(analogs.match)
        hidden = self.match(torch.cat([analogs.match, of_peers], -1)) + self.match_series(series)[:, :, None]
        lasting, passing = (2 * self.match_logits(silu(hidden)).float()).mT.chunk(2, -2)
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
        return Recalled(value, spread, torch.stack([newest, season, in_proportion], -1))

    def _marginals(self, inputs: Inputs, recalled: Recalled, outputs: dict[str, Tensor]) -> Marginals:
        logits = outputs["choices"].split(self.choice_widths, -1)
        parts = [_chosen(choice, logit) for choice, logit in zip(inputs.choices, logits, strict=True)]
        added_up = torch.stack(parts, -1).sum(-1, keepdim=True)
        applied = torch.sigmoid(2 * outputs["corrections"] - 1.5).view_as(recalled.corrections)
        corrected = recalled.value + (applied * recalled.corrections).sum(-1)
        median = _chosen(torch.cat([added_up, corrected, inputs.candidates], -1), outputs["candidates"])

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
