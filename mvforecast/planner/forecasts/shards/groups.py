"""The sums of a panel whose series are spread over shards."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from mvforecast.data.levels import groups_of
from mvforecast.data.names import natural_order
from mvforecast.data.panel import Panel
from mvforecast.planner.models.joint.hierarchy import summing_of

# The columns that make each level's groups. The first level has none, and is the total.
Levels: TypeAlias = Sequence[tuple[str, ...]]
Label: TypeAlias = tuple[str, ...]


def labels_of(panel: Panel, columns: tuple[str, ...]) -> list[Label]:
    """Return those of its groups, in the order of `groups_of`."""
    return list(map(tuple, groups_of(panel, columns).labels.to_numpy().tolist()))


def in_natural_order(labels: set[Label]) -> list[Label]:
    return sorted(labels, key=lambda label: tuple(map(natural_order, label)))


@dataclass(frozen=True)
class AllGroups:
    """The groups of all `levels`, numbered one level after the other, and after them the series that are `sums`."""

    levels: Levels
    labels: list[list[Label]]
    # The members of each by its name, or None for all the other series.
    sums: dict[str, frozenset[str] | None] = field(default_factory=dict)

    def __len__(self) -> int:
        return sum(map(len, self.labels)) + len(self.sums)

    def span(self, columns: Sequence[str]) -> slice:
        level = list(self.levels).index(tuple(columns))
        first = sum(map(len, self.labels[:level]))
        return slice(first, first + len(self.labels[level]))

    def table(self, columns: Sequence[str], like: Panel) -> pd.DataFrame:
        """Return a level's labels, under the names that the columns have in the panel `like`."""
        labels = self.labels[list(self.levels).index(tuple(columns))]
        names = groups_of(like, columns).labels.columns
        return pd.DataFrame(np.array(labels, dtype=object).reshape(len(labels), len(names)), columns=names)

    def summing(self, shard: Panel) -> tuple[np.ndarray, sparse.csr_array]:
        """Return the numbers of the groups that have members in the shard, and [those groups, series]."""
        numbers = [self._numbers[columns, label] for columns in self.levels for label in labels_of(shard, columns)]
        blocks = [summing_of(groups_of(shard, columns).codes) for columns in self.levels]
        numbers += range(len(self) - len(self.sums), len(self))
        for members in self.sums.values():
            blocks.append(
                sparse.csr_array(np.array([[members is None or name in members for name in shard.names]], float))
            )
        return np.array(numbers), sparse.csr_array(sparse.vstack(blocks))

    @cached_property
    def _numbers(self) -> dict[tuple[tuple[str, ...], Label], int]:
        keys = ((columns, label) for columns, own in zip(self.levels, self.labels, strict=True) for label in own)
        return {key: number for number, key in enumerate(keys)}
