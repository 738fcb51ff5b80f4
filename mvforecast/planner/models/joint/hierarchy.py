"""The aggregates of a window's series, as series in their own right."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from mvforecast.data.levels import groups_of, members_of_sums, unknown_columns
from mvforecast.data.panel import Covariate, Panel, observed_mean
from mvforecast.data.split import Query

# An aggregate is unobserved in a row whose observed members make up less than this share of it.
LEAST_OBSERVED_SHARE = 0.3
# The level of the aggregates that the data has as series of their own.
SUM_SERIES = -1


@dataclass(frozen=True, eq=False)
class Hierarchy:
    """`summing` [aggregate, series] has a 1 for each member, and `level` [aggregate] is 0 for the grand total.

    A series that has fallen silent is in no aggregate, so that its end does not read as a fall of the others.
    """

    summing: sparse.csr_array
    level: np.ndarray

    @classmethod
    def of(cls, history: Panel, levels: Sequence[Sequence[str]]) -> Self:
        """Return the grand total, the groups by each of `levels`, and the sum series.

        None repeats a series or another.
        """
        is_active = active_series(history)
        candidates = {
            number: summing_of(groups_of(history, names).codes)
            for number, names in enumerate([(), *levels])
            if not unknown_columns(history, names)
        }
        if sums := members_of_sums(history):
            every = np.arange(len(history.names))
            candidates[SUM_SERIES] = sparse.csr_array(np.array([np.isin(every, each) for each in sums.values()], float))
        blocks, numbers, seen = [], [], set()
        for number, summing in candidates.items():
            block = sparse.csr_array(summing * is_active)
            block.eliminate_zeros()
            members = [columns.tobytes() for columns in np.split(block.indices, block.indptr[1:-1])]
            kept = np.flatnonzero((np.diff(block.indptr) > 1) & np.array([each not in seen for each in members]))
            seen.update(members)
            blocks.append(block[kept])
            numbers.append(np.full(len(kept), number))
        return cls(sparse.csr_array(sparse.vstack(blocks)), np.concatenate(numbers))

    def __len__(self) -> int:
        return len(self.level)

    def of_level(self, level: int) -> sparse.csr_array:
        return self.summing[np.flatnonzero(self.level == level)]

    def aggregated(self, query: Query) -> Query:
        """Return the query of the aggregates.

        A covariate of each series becomes its members' mean, weighted by their size.
        """
        return query_of_sums(sums_of_query(query, self.summing), query)


def active_series(history: Panel) -> np.ndarray:
    """Return, as [series], whether each has not fallen silent."""
    return _idle_rows(history.values[::-1]) == 0


def sums_of_query(query: Query, summing: sparse.csr_array) -> dict[str, np.ndarray]:
    """Return all that `query_of_sums` needs, each [..., aggregate].

    Those of a panel are the sums of those of its shards.
    """
    history = query.history
    sums = _sums_of_values(history.values, summing)
    of_series = [each for each in _covariates(query) if each[1].scope != "global"]
    weights = (summing * observed_mean(np.abs(history.values))).T if of_series else None
    for key, covariate in of_series:
        known, values = ~np.isnan(covariate.values), np.nan_to_num(covariate.values)
        powers = [known, values, *[values**2] * (covariate.categories is not None)]
        sums[key] = np.stack([power @ weights for power in powers])
    return sums


def query_of_sums(sums: Mapping[str, np.ndarray], like: Query) -> Query:
    """`like` is a query of any of the series, for its timestamps and the covariates that all share."""
    values = _history(sums)
    names = tuple(f"aggregate {number}" for number in range(values.shape[1]))
    means = {id(each): _mean_of(each, sums[key]) if key in sums else each for key, each in _covariates(like)}

    def summed(panel: Panel, values: np.ndarray) -> Panel:
        known, past = (tuple(means[id(each)] for each in kind) for kind in (panel.covariates, panel.past_covariates))
        return Panel(values, panel.index, names, panel.freq, known, past)

    return Query(summed(like.history, values), summed(like.future, np.full((len(like.future), len(names)), np.nan)))


def _covariates(query: Query) -> list[tuple[str, Covariate]]:
    every = [each for panel in (query.history, query.future) for each in (*panel.covariates, *panel.past_covariates)]
    return [(f"covariate {number}", each) for number, each in enumerate(every)]


def _sums_of_values(values: np.ndarray, summing: sparse.csr_array) -> dict[str, np.ndarray]:
    present = ~np.isnan(values) & (np.arange(len(values))[:, None] >= _idle_rows(values))
    sums = {"negative members": summing @ (values < 0).any(0)}
    if present.all():
        of_present, sizes = values @ summing.T, summing @ np.abs(values).mean(0)
        of_absent, present_sizes = np.zeros_like(of_present), np.broadcast_to(sizes, of_present.shape)
    else:
        present &= summing.sum(0) > 0
        values = np.where(present, values, 0)
        of_members = _sizes(np.abs(values), present)
        of_present, sizes, present_sizes = values @ summing.T, summing @ of_members, (present * of_members) @ summing.T
        of_absent = (~present * (values.sum(0) / present.sum(0).clip(min=1))) @ summing.T
    return sums | {"present": of_present, "absent": of_absent, "sizes": sizes, "present sizes": present_sizes}


def _history(sums: Mapping[str, np.ndarray]) -> np.ndarray:
    """Return, as [time, aggregate], the sum of today's members, by a ratio estimator where some are absent."""
    share = sums["present sizes"] / sums["sizes"].clip(min=1e-300)
    by_ratio = sums["present"] / share.clip(min=LEAST_OBSERVED_SHARE)
    # Ratios mean nothing for values of both signs, so there an absent member counts at its mean.
    values = np.where(sums["negative members"] > 0, sums["present"] + sums["absent"], by_ratio)
    return np.where((share >= LEAST_OBSERVED_SHARE) | (sums["sizes"] == 0), values, np.nan)


def _mean_of(covariate: Covariate, powers: np.ndarray) -> Covariate:
    with np.errstate(invalid="ignore"):
        mean = powers[1] / powers[0]
        if covariate.categories is not None:
            # An aggregate has a category only where its members agree on it.
            mean = np.where(powers[2] / powers[0] - mean**2 < 1e-6, mean.round(), np.nan)
    return replace(covariate, values=mean)


def summing_of(codes: np.ndarray) -> sparse.csr_array:
    """Return [group, series], from each series' group or -1."""
    members = np.flatnonzero(codes >= 0)
    return sparse.csr_array((np.ones(len(members)), (codes[members], members)), (codes.max() + 1, len(codes)))


def _sizes(values: np.ndarray, present: np.ndarray) -> np.ndarray:
    """Return, as [series], the sizes in values ≈ size × a factor for each row, by iterative proportional fitting."""
    factors = np.ones(len(values))
    for _ in range(8):
        sizes = values.sum(0) / (factors @ present).clip(min=1e-300)
        factors = values.sum(1) / (present @ sizes).clip(min=1e-300)
    return sizes


def _idle_rows(values: np.ndarray) -> np.ndarray:
    """Return, as [series], the first rows without any value but zero, if they outlast every later run of such rows;
    else 0.
    """
    idle_rows = np.zeros(values.shape[1], int)
    candidates = np.flatnonzero(np.nan_to_num(values[0]) == 0)
    busy = np.nan_to_num(values[:, candidates]) != 0
    rows = np.arange(len(values), dtype=np.int32)[:, None]
    first = np.where(busy.any(0), busy.argmax(0), len(values))
    since_busy = rows - np.maximum.accumulate(np.where(busy, rows, 0), 0)
    longest = since_busy.max(0, where=rows > first, initial=0)
    idle_rows[candidates] = np.where(first > longest, first, 0)
    return idle_rows
