"""Pretraining: a library of simulated panels, and batches of windows drawn from it."""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from mvforecast.nn.objective import Objective
from mvforecast.nn.precision import full_precision
from mvforecast.planner.models.pretrained.fine_tuning import forecast_loss, spread_steps
from mvforecast.planner.models.pretrained.inputs.gathering import read_inputs
from mvforecast.planner.models.pretrained.inputs.history import History, Periods
from mvforecast.planner.models.pretrained.network import PretrainedNetwork
from mvforecast.training.settings import TrainerSettings
from pretraining.muon import MuonWithAdam
from pretraining.simulator.panel_draws import Rhythm
from pretraining.simulator.panels import simulate_panel


class Spacing(NamedTuple):
    """A kind of data to pretrain on, and its share of the batches."""

    freq: str
    rhythm: Rhythm
    usual_horizon: int
    rows: int
    share: float

    @property
    def longest_horizon(self) -> int:
        return 9 * self.usual_horizon // 2


SPACINGS = (
    Spacing("YS", Rhythm(), 12, 150, 0.04),
    Spacing("QS", Rhythm(year=4), 12, 190, 0.07),
    Spacing("MS", Rhythm(year=12), 24, 380, 0.17),
    Spacing("SMS", Rhythm(year=24), 24, 480, 0.01),
    Spacing("W", Rhythm(year=365.25 / 7), 36, 620, 0.14),
    Spacing("B", Rhythm(week=5, year=365.25 * 5 / 7), 60, 1300, 0.04),
    Spacing("D", Rhythm(week=7, year=365.25), 84, 1950, 0.2),
    Spacing("6h", Rhythm(day=4, week=28), 48, 560, 0.015),
    Spacing("h", Rhythm(day=24, week=168), 170, 2200, 0.21),
    Spacing("30min", Rhythm(day=48, week=336), 120, 2400, 0.045),
    Spacing("15min", Rhythm(day=96, week=672), 170, 3400, 0.025),
    Spacing("10min", Rhythm(day=144, week=1008), 170, 4000, 0.015),
    Spacing("5min", Rhythm(day=288, week=2016), 200, 5600, 0.025),
    Spacing("2min", Rhythm(day=720), 200, 5600, 0.005),
    Spacing("10s", Rhythm(day=360), 200, 4000, 0.007),
)
PANEL_SERIES = 16
GROUP_SIZES = (1, 4, 8, 8, 16, 16)
SPACINGS_A_STEP = 2


def simulate_library(panels: int, seed: int) -> list[Tensor]:
    """Return [panel, series, row] for each spacing. Long panels hold more windows, so there are fewer of them."""
    library = []
    for number, spacing in enumerate(SPACINGS):
        count = math.ceil(panels * spacing.share * (500 / spacing.rows) ** 0.5)
        simulated = np.empty((count, PANEL_SERIES, spacing.rows), np.float32)
        for panel in range(count):
            rng = np.random.default_rng([seed, number, panel])
            simulated[panel] = simulate_panel(spacing.rhythm, spacing.rows, PANEL_SERIES, rng)[:, ::-1]
        library.append(torch.from_numpy(simulated))
    return library


class Pretraining(Objective):
    def __init__(self, network: PretrainedNetwork, library: list[Tensor], settings: TrainerSettings) -> None:
        super().__init__()
        self.network, self.library, self.settings = network, library, settings

    def configure_optimizers(self) -> MuonWithAdam:
        """Return Muon for the hidden layers' matrices, with which a short run ends at a lower loss than with Adam."""
        network, regression = self.network, self.network.regression
        outputs = [layer.weight for layer in (network.head, network.match_logits, regression.kernel, regression.noise)]
        matrices: list[Tensor] = []
        others: list[Tensor] = []
        for parameter in self.parameters():
            is_hidden = parameter.ndim == 2 and all(parameter is not output for output in outputs)
            (matrices if is_hidden else others).append(parameter)
        return MuonWithAdam(matrices, others, self.settings.learning_rate, self.settings.weight_decay)

    def forward(self) -> Tensor:
        shares = torch.tensor([spacing.share for spacing in SPACINGS])
        chosen = torch.multinomial(shares, SPACINGS_A_STEP).tolist()
        return torch.stack([self._loss(SPACINGS[number], self.library[number]) for number in chosen]).mean()

    def _loss(self, spacing: Spacing, simulated: Tensor) -> Tensor:
        device, periods = self.network.gaps.device, Periods.of(spacing.freq)
        rows, steps, targets = (part.to(device) for part in self._windows(spacing, periods, simulated))
        with torch.no_grad(), full_precision(device):
            history = History.of(rows, periods)
            inputs = read_inputs(history, periods, steps)
        marginals = self.network(inputs)
        with full_precision(device):
            return forecast_loss(marginals, history, inputs, targets)

    def _windows(self, spacing: Spacing, periods: Periods, simulated: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return histories [group, series, age], steps [group, step] and targets [group, series, step]."""
        size = GROUP_SIZES[int(torch.randint(len(GROUP_SIZES), ()))]
        groups = self.settings.batch_size // SPACINGS_A_STEP // size
        panels = torch.randint(len(simulated), (groups, 1)).repeat(1, size)
        # Some groups are of series that have nothing to do with each other.
        strangers = torch.rand(groups, size) < (torch.rand(groups, 1) < 0.15) * torch.rand(groups, 1) * 1.5
        panels = torch.where(strangers, torch.randint(len(simulated), (groups, size)), panels)
        series = torch.rand(groups, PANEL_SERIES).argsort(1)[:, :size]

        longest = min(periods.reach, spacing.rows - spacing.longest_horizon - 20)
        usual_shortest = max(12, 1.5 * periods.short)
        if torch.rand(()) < 0.6:
            longest = int(_log_uniform(max(usual_shortest, longest / 12), longest, 1))
        shortest = torch.where(torch.rand(groups) < 0.07, 2, max(usual_shortest, longest / 2.5))
        lengths = _log_uniform(shortest, longest, groups).long()
        # A horizon is seldom longer than the history.
        horizons = _log_uniform(spacing.usual_horizon / 9, 1.2 * spacing.usual_horizon, groups)
        horizons = torch.where(torch.rand(groups) < 0.1, spacing.longest_horizon, horizons)
        horizons = torch.minimum(horizons.clamp(4, spacing.longest_horizon), 4 + lengths * 1.5)
        steps = spread_steps(horizons)

        # The simulated rows run from the newest to the oldest, as a history's do.
        newest = torch.randint(spacing.longest_horizon, spacing.rows - longest + 1, (groups, 1))
        rows = simulated.unfold(-1, longest, 1)[panels, series, newest]
        # In some groups, some series are far younger than their siblings.
        is_young = (torch.rand(groups, size) < 0.25) & (torch.rand(groups, 1) < 0.2 * (size > 1))
        ages = torch.where(is_young, 3 * (lengths[:, None] / 4) ** torch.rand(groups, size), lengths[:, None])
        rows = rows.masked_fill_(torch.arange(longest) >= ages[..., None], torch.nan)
        return rows, steps, simulated[panels[..., None], series[..., None], (newest - 1 - steps)[:, None]]


def _log_uniform(low: Tensor | float, high: float, count: int) -> Tensor:
    return low * (high / low) ** torch.rand(count)
