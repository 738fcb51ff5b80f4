"""What the curves miss, from a long history: a small network over the same step of earlier seasons and the covariates.

A series responds to how a covariate differs from yesterday's and last week's, and so does the width of its band. The
inputs follow the regressions for the price of power (Lago et al. 2021, https://doi.org/10.1016/j.apenergy.2021.116983).
"""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import torch
from torch import Tensor, nn

from mvforecast.data.panel import Panel, observed_mean
from mvforecast.data.split import Query
from mvforecast.models.base import FitContext
from mvforecast.nn.objective import Objective
from mvforecast.planner.models.drivers.calendar import clock
from mvforecast.planner.models.drivers.fitted import Drivers
from mvforecast.planner.models.drivers.regression import recency_of
from mvforecast.planner.models.drivers.second_estimate import (
    SecondEstimate,
    covariates_for,
    inputs_of,
    without_other_drivers,
)
from mvforecast.planner.models.joint.prediction import LEVELS
from mvforecast.seeding import seeded

FEWEST_ROWS, FEWEST_SEASONS, MOST_ROWS = 8000, 150, 50_000
# The level is that of so many seasons, and the scale that of twice as many. Together they reach back over three times.
LEVEL_SEASONS = 7
EXAMPLES, STEPS, BATCH, WIDTH = 100_000, 1000, 256, 96
LEARNING_RATE = 8e-3
TRAINING = {"accelerator": "cpu", "precision": "32-true", "compile": False, "max_steps": STEPS, "check_every": STEPS}
TRAINING |= {"clip_gradient": None, "averaging": 0.0, "patience": None}
# The weight decay is this over the number of rows, as a fixed prior's would be.
DECAY_ROWS = 22_000
# A spell whose scale is under this share of the series' usual one is neither learned from nor forecast. The effect of a
# covariate that ends it, as the first cold does for heating, would be dozens of scales.
QUIET = 0.2
# In standard deviations.
GREATEST_INPUT = 6.0


class _Layers(nn.Module):
    def __init__(self, inputs: int, width: int) -> None:
        super().__init__()
        self.line = nn.Linear(inputs, 1)
        nn.init.zeros_(self.line.weight)
        hidden = nn.Linear(inputs, width), nn.SiLU(), nn.Linear(width, width), nn.SiLU()
        self.rest = nn.Sequential(*hidden, nn.Linear(width, len(LEVELS)))

    def forward(self, inputs: Tensor) -> Tensor:
        return self.line(inputs) + self.rest(inputs)


class _Examples(NamedTuple):
    """Of one series. Values are read as asinh((value - `centres`) / `scales`), and are NaN where it cannot be read."""

    inputs: np.ndarray  # [example, input]
    targets: np.ndarray
    centres: np.ndarray
    scales: np.ndarray

    @classmethod
    def of(
        cls, panel: Panel, column: int, known: np.ndarray, period: int, origins: np.ndarray, steps: np.ndarray
    ) -> Self:
        """`known` is [time, covariate]. Of the rows from an origin on, only its own step's covariates are read."""
        values, covariates, rows = pd.Series(panel.values[:, column]), pd.DataFrame(known), LEVEL_SEASONS * period
        last, times = origins - 1, origins + steps
        level = values.rolling(rows, min_periods=rows // 4).median()
        spread = 1.5 * (values - level).abs().rolling(2 * rows, min_periods=1).mean()
        centres, scales = level.to_numpy()[last], spread.where(spread > 1e-7 * level.abs()).to_numpy()[last]

        def transformed(each: np.ndarray) -> np.ndarray:
            return np.arcsinh((each - centres) / scales)

        # [season, example]: the same step of the latest seasons before the origin.
        alike = times - period * (steps // period + np.arange(1, 2 * LEVEL_SEASONS + 1)[:, None])
        shown, recent = alike[[0, 1, 2, LEVEL_SEASONS - 1, -1]], alike[:LEVEL_SEASONS]
        season, filled = values.rolling(period, min_periods=1), values.ffill(limit=period).to_numpy()
        means, *extremes = (each.to_numpy() for each in (season.mean(), season.min(), season.max()))
        levels = [*filled[last - np.arange(3)[:, None]], *filled[shown], means[last], means[last - period]]
        levels += [observed_mean(filled[recent]), *(each[last] for each in extremes)]
        of_values = [*map(transformed, levels), season.std().to_numpy()[last] / scales, np.arcsinh(centres / scales)]

        usual, latest = (covariates.rolling(each, min_periods=1).mean().to_numpy()[last] for each in (rows, period))
        earlier = [usual, known[last], observed_mean(known[recent]), *known[shown[[0, 1, 3]]]]
        of_covariates = [usual, known[last] - usual, latest - usual, *(known[times] - each for each in earlier)]

        index = panel.index[times]
        of_time = [steps, np.exp(-steps / 3), clock(index, "time of day"), np.eye(7)[index.day_of_week]]
        inputs = np.column_stack([*of_values, *of_covariates, *of_time])
        return cls(inputs, transformed(values.to_numpy()[times]), centres, scales)


@dataclass(frozen=True, eq=False)
class LagNetwork(SecondEstimate):
    period: int
    names: tuple[str, ...]
    least_scales: tuple[float, ...]
    # [series, input]: what each is standardized by.
    means: Tensor
    deviations: Tensor
    layers: _Layers

    @classmethod
    def fit(
        cls, train: Panel, drivers: Drivers, periods: tuple[int, ...], horizon: int, job: FitContext, stage: str
    ) -> Self | None:
        """Fit the network by the quantile loss. None for a short history, and where no second estimate is tried."""
        period = next(iter(periods), 0)
        if not period or min(len(train), MOST_ROWS) < max(FEWEST_ROWS, FEWEST_SEASONS * period + horizon):
            return None
        if not (covariates := covariates_for(train, drivers, horizon)):
            return None
        panel, _ = without_other_drivers(train.rows(max(0, len(train) - MOST_ROWS)), drivers, covariates)
        rng, found, least_scales = np.random.default_rng(job.seed), {}, []
        for name in sorted(panel.names):
            column, count = panel.names.index(name), EXAMPLES // len(panel.names)
            origins, steps = _drawn_origins(panel, period, horizon, count, rng), rng.integers(horizon, size=count)
            examples = _Examples.of(panel, column, inputs_of(panel, covariates, column), period, origins, steps)
            least_scale = QUIET * float(observed_mean(examples.scales))
            if (seen := ~np.isnan(examples.targets) & (examples.scales >= least_scale)).sum() >= BATCH:
                least_scales.append(least_scale)
                found[name] = torch.tensor(examples.inputs[seen]), torch.tensor(examples.targets[seen]).float()
        if not found:
            return None
        means = torch.stack([inputs.nanmean(0) for inputs, _ in found.values()])
        squares = [(inputs - mean).square().nanmean(0) for (inputs, _), mean in zip(found.values(), means, strict=True)]
        deviations = torch.stack(squares).sqrt()
        deviations = deviations.where(deviations > 1e-9 * means.abs(), torch.inf)
        with seeded(torch.device("cpu"), job.seed):
            layers = _Layers(sum(means.shape), WIDTH)
            network = cls(covariates, period, tuple(found), tuple(least_scales), means, deviations, layers)
            inputs = torch.cat([network._standardized(each, name) for name, (each, _) in found.items()])
            targets = torch.cat([each for _, each in found.values()])
            objective = _QuantileLoss(layers, inputs, targets, weight_decay=DECAY_ROWS / len(panel))
        job.train(objective, f"lag_network_{stage}", **TRAINING)
        return network

    @torch.no_grad()
    def quantiles(self, query: Query, drivers: Drivers | None) -> np.ndarray:
        quantiles = np.full((len(LEVELS), *query.future.values.shape), np.nan)
        if not (columns := [at for at, name in enumerate(query.history.names) if name in self.names]):
            return quantiles.T
        rows, steps = _reach(self.period), np.arange(len(query.future))
        whole, effect = without_other_drivers(query.tail(rows), drivers, self.covariates)
        for column in columns:
            known = inputs_of(whole, self.covariates, column)
            examples = _Examples.of(whole, column, known, self.period, np.full(len(steps), rows), steps)
            if examples.scales[0] < self.least_scales[self.names.index(name := whole.names[column])]:
                continue
            transformed = self.layers(self._standardized(torch.tensor(examples.inputs), name)).sort().values
            quantiles[..., column] = examples.centres + examples.scales * np.sinh(transformed.double().numpy().T)
        return (effect.rows(rows).restored(quantiles) if effect else quantiles).T

    def _standardized(self, inputs: Tensor, name: str) -> Tensor:
        """Return the standardized inputs, with indicators of the series. An unknown input is at its mean."""
        at = self.names.index(name)
        scores = ((inputs - self.means[at]) / self.deviations[at]).nan_to_num().clamp(-GREATEST_INPUT, GREATEST_INPUT)
        return torch.cat([scores.float(), torch.eye(len(self.names))[at].expand(len(inputs), -1)], 1)

    def state(self) -> dict[str, Any]:
        return vars(self) | {"layers": dict(self.layers.state_dict())}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        width, inputs = state["layers"]["rest.0.weight"].shape
        with seeded(torch.device("cpu"), 0):
            layers = _Layers(inputs, width)
        layers.load_state_dict(state["layers"])
        fields: dict[str, Any] = state | {"layers": layers}
        return cls(**fields)


def _reach(period: int) -> int:
    """Return the rows before an origin that its inputs depend on."""
    return 3 * LEVEL_SEASONS * period


def _drawn_origins(panel: Panel, period: int, horizon: int, count: int, rng: np.random.Generator) -> np.ndarray:
    """Recent ones are likelier, and half are at the same point of the season as the next forecast's."""
    origins = np.arange(_reach(period), len(panel) - horizon + 1)
    weights = recency_of(panel)[origins] * np.where((len(panel) - origins) % period, 1, period)
    return rng.choice(origins, count, p=weights / weights.sum())


class _QuantileLoss(Objective):
    """Goes through batches that were drawn beforehand. `taken` is stored, so that a resumed stage goes on from it."""

    taken: Tensor

    def __init__(self, layers: _Layers, inputs: Tensor, targets: Tensor, weight_decay: float) -> None:
        super().__init__()
        self.layers, self.inputs, self.targets, self.weight_decay = layers, inputs, targets, weight_decay
        self.batches, self.levels = torch.randint(len(inputs), (STEPS, BATCH)), torch.tensor(LEVELS)
        self.register_buffer("taken", torch.tensor(0))

    def forward(self) -> Tensor:
        batch = self.batches[self.taken % STEPS]
        self.taken += 1
        errors = self.targets[batch, None] - self.layers(self.inputs[batch])
        return torch.maximum(self.levels * errors, (self.levels - 1) * errors).mean()

    def configure_optimizers(self) -> dict[str, Any]:
        optimizer = torch.optim.AdamW(self.parameters(), weight_decay=self.weight_decay)
        schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, LEARNING_RATE, total_steps=STEPS)
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}
