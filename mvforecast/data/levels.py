"""Which series and steps each sum is made of, and the `totals` section that asks for them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from mvforecast.data.frequency import normalize, step_seconds
from mvforecast.data.names import respelled
from mvforecast.data.panel import Covariate, Panel
from mvforecast.errors import InputError, nearest
from mvforecast.settings import Names, Settings

WHOLE_HORIZON = "horizon"


@dataclass(frozen=True, eq=False)
class Sums:
    """`groups` [series] numbers each one's group from 0, and `starts` are the first steps of the periods.

    Without `groups` the series stay apart, and without `starts` the steps do.
    """

    groups: np.ndarray | None = None
    starts: np.ndarray | None = None

    def of(self, values: np.ndarray) -> np.ndarray:
        """[..., step, series] to [..., period, group], in float64."""
        steps = values.shape[-2]
        starts = np.arange(steps) if self.starts is None else self.starts
        spans = zip(starts, [*starts[1:], steps], strict=True)
        # Period by period, so that the paths are never copied whole.
        periods = (values[..., start:stop, :].sum(-2, dtype=np.float64) for start, stop in spans)
        if self.groups is None:
            return np.stack(list(periods), -2)
        order = self.groups.argsort(kind="stable")
        firsts = np.flatnonzero(np.diff(self.groups[order], prepend=-1))
        return np.stack([np.add.reduceat(period[..., order], firsts, -1) for period in periods], -2)


class Groups(NamedTuple):
    codes: np.ndarray  # [series]: a row of `labels`
    labels: pd.DataFrame  # a row for each group, and a column for each name in `totals.by`


class TotalsSettings(Settings):
    by: Names = ()
    over: str | None = None

    def unknown_in(self, panel: Panel) -> list[str]:
        known = _groupings(panel)
        return [name for name in respelled(self.by, known) if name not in known]

    def groups(self, panel: Panel) -> Groups:
        """One for each combination of the columns' categories. Without `by`, all series are one group."""
        if not self.by:
            return Groups(np.zeros(len(panel.names), int), pd.DataFrame(index=range(1)))
        known = _groupings(panel)
        if unknown := self.unknown_in(panel):
            raise InputError(
                f"totals.by: there is no column '{unknown[0]}' with a category for each series, as a table with a row"
                f" for each series and time can have. {nearest(unknown[0], known)}".rstrip()
            )
        names = dict.fromkeys(respelled(self.by, known))
        cells = pd.DataFrame({name: _labels(known[name]) for name in names})
        codes = cells.groupby(list(names), sort=False).ngroup().to_numpy()
        return Groups(codes, cells.drop_duplicates().reset_index(drop=True))

    def starts(self, future: Panel) -> np.ndarray | None:
        """The first step of each period of a horizon. The first and last periods may be partly outside it."""
        if self.over is None:
            return None
        if self.over == WHOLE_HORIZON:
            return np.zeros(1, int)
        if self.over.isdecimal() and int(self.over) > 0:
            return np.arange(0, len(future), min(int(self.over), len(future)))
        try:
            period = normalize(self.over)
        except InputError:
            raise InputError(
                f"totals.over={self.over} is not valid: it should be horizon, a number of steps, or a period like W."
            ) from None
        if step_seconds(period) < step_seconds(future.freq):
            raise InputError(f"totals.over={self.over} is shorter than the data's steps of {future.freq}.")
        lengths = pd.Series(0, future.index).resample(period).size().to_numpy()
        return (lengths.cumsum() - lengths)[lengths > 0]

    def levels(self, future: Panel, output: str) -> dict[str, Sums]:
        """The sums that are asked for, by the name that their scores and files have."""
        if output == "quantiles" and (self.by or self.over):
            raise InputError("This model gives quantiles, which do not add up. For totals, use one such as model=auto.")
        groups, starts = self.groups(future).codes, self.starts(future)
        levels = {"groups": Sums(groups)} if self.by else {}
        if self.over is not None:
            levels |= {"over_time": Sums(None, starts), "total_over_time": Sums(np.zeros_like(groups), starts)}
        if self.by and self.over:
            levels["groups_over_time"] = Sums(groups, starts)
        return levels


def _groupings(panel: Panel) -> dict[str, Covariate]:
    static = [covariate for covariate in panel.covariates if covariate.scope == "static" and covariate.categories]
    return {covariate.name: covariate for covariate in (*static, *panel.groupings)}


def _labels(grouping: Covariate) -> np.ndarray:
    """[series]. Those without a category form a group of their own, so that the groups add up to the total."""
    codes = np.nan_to_num(grouping.values[0], nan=-1).astype(int)
    return np.array([*(grouping.categories or ()), ""], dtype=object)[codes]
