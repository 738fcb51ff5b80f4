"""Which series and steps each sum is made of, and the `totals` section that asks for them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, NamedTuple

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, Field

from mvforecast.data.frequency import DAY, normalize, step_seconds
from mvforecast.data.lifetimes import still_alive
from mvforecast.data.names import respelled
from mvforecast.data.panel import Covariate, Panel
from mvforecast.errors import InputError, nearest
from mvforecast.settings import Names, Settings, as_list

WHOLE_HORIZON = "horizon"


@dataclass(frozen=True, eq=False)
class Sums:
    """`groups` [series] numbers each one's group from 0, and `starts` are the first steps of the periods.

    A series in group -1 is in no sum. Without `groups` the series stay apart, and without `starts` the steps do.
    """

    groups: np.ndarray | None = None
    starts: np.ndarray | None = None

    @classmethod
    def total(cls, panel: Panel, starts: np.ndarray | None = None) -> "Sums":
        return cls(groups_of(panel, ()).codes, starts)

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
    codes: np.ndarray  # [series]: a row of `labels`, or -1 for a series that is a sum of others
    labels: pd.DataFrame  # a row for each group, and a column for each name that they are taken by


class TotalsSettings(Settings):
    by: Names = ()
    levels: Annotated[tuple[Annotated[Names, Field(min_length=1)], ...], BeforeValidator(as_list)] = ()
    over: str | None = None

    @property
    def groupings(self) -> dict[str, tuple[str, ...]]:
        """The columns that make each level's groups, by the name that its scores have."""
        numbered = {f"level{number}": names for number, names in enumerate(self.levels, 1)}
        return {"groups": self.by} | numbered if self.by else numbered

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for names in self.groupings.values() for name in names))

    def groups(self, panel: Panel) -> dict[str, Groups]:
        return {
            level: groups_of(panel, names, "totals.by" if level == "groups" else "totals.levels")
            for level, names in self.groupings.items()
        }

    def starts(self, future: Panel) -> np.ndarray | None:
        """The first step of each period of a horizon. The first and last periods may be partly outside it."""
        if self.over is None:
            return None
        if self.over == WHOLE_HORIZON:
            return np.zeros(1, int)
        if self.over.isdecimal() and int(self.over) > 0:
            return np.arange(0, len(future), min(int(self.over), len(future)))
        try:
            period = normalize(self.over.replace(" ", ""))
        except InputError:
            raise InputError(
                f"totals.over={self.over} is not valid: it should be horizon, a number of steps, or a period like W."
            ) from None
        if step_seconds(period) < step_seconds(future.freq):
            raise InputError(f"totals.over={self.over} is shorter than the data's steps of {future.freq}.")
        # A day or more goes by the local calendar. Its first instant may not exist, or exist twice, in the time zone.
        times = future.index.tz_localize(None) if step_seconds(period) >= DAY else future.index
        lengths = pd.Series(0, times).resample(period).size().to_numpy()
        return (lengths.cumsum() - lengths)[lengths > 0]

    def sums(self, future: Panel, output: str) -> dict[str, Sums]:
        """Those that are asked for, by the name that their scores have."""
        if output == "quantiles" and (self.groupings or self.over):
            raise InputError("This model gives quantiles, which do not add up. For totals, use one such as model=auto.")
        codes = {level: groups.codes for level, groups in self.groups(future).items()}
        sums = {level: Sums(groups) for level, groups in codes.items()}
        if (starts := self.starts(future)) is not None:
            sums |= {"over_time": Sums(None, starts), "total_over_time": Sums.total(future, starts)}
            sums |= {f"{level}_over_time": Sums(groups, starts) for level, groups in codes.items()}
        return sums


def in_total(panel: Panel) -> np.ndarray:
    """[series]: whether each counts in totals, which a sum of others does not unless nothing else is left."""
    if not panel.sums:
        return np.ones(len(panel.names), bool)
    is_sum = pd.Index(panel.names).isin([each.name for each in panel.sums])
    return is_sum if is_sum.all() else ~is_sum


def members_of_sums(history: Panel) -> dict[int, np.ndarray]:
    """For the column of each sum series whose members are all there, the columns of those that have not ended."""
    if not history.sums:
        return {}
    names, alive = pd.Index(history.names), still_alive(history)
    columns = (names.get_indexer(pd.Index([each.name, *each.members])) for each in history.sums)
    return {int(found[0]): found[1:][alive[found[1:]]] for found in columns if (found >= 0).all()}


def unknown_columns(panel: Panel, names: Sequence[str]) -> list[str]:
    known = _groupings(panel)
    return [name for name in respelled(names, known) if name not in known]


def groups_of(panel: Panel, names: Sequence[str], key: str = "totals.by") -> Groups:
    """One for each combination of the columns' categories. Without any column, all series are one group."""
    counted = in_total(panel)
    codes = np.where(counted, 0, -1)
    if not names:
        return Groups(codes, pd.DataFrame(index=range(1)))
    known = _groupings(panel)
    if unknown := unknown_columns(panel, names):
        raise InputError(
            f"{key}: there is no column '{unknown[0]}' with a category for each series, as a table with a row"
            f" for each series and time can have. {nearest(unknown[0], known)}".rstrip()
        )
    cells = pd.DataFrame({name: _labels(known[name])[counted] for name in respelled(names, known)})
    codes[counted] = cells.groupby(list(cells), sort=False).ngroup().to_numpy()
    return Groups(codes, cells.drop_duplicates().reset_index(drop=True))


def category_columns(panel: Panel) -> dict[str, np.ndarray]:
    """Each series' category, for every column that groups can be taken by."""
    return {name: _labels(grouping) for name, grouping in _groupings(panel).items()}


def level_title(names: Sequence[str]) -> str:
    return " × ".join(names)


def _groupings(panel: Panel) -> dict[str, Covariate]:
    static = [
        covariate for covariate in panel.covariates if covariate.scope == "static" and covariate.categories is not None
    ]
    return {covariate.name: covariate for covariate in (*static, *panel.groupings)}


def _labels(grouping: Covariate) -> np.ndarray:
    """[series]. Those without a category form a group of their own, so that the groups add up to the total."""
    codes = np.nan_to_num(grouping.values[0], nan=-1).astype(int)
    return np.array([*(grouping.categories or ()), ""], dtype=object)[codes]
