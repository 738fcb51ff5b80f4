"""What a source gives: its panel, and the record of how it was understood."""

from dataclasses import dataclass, field
from functools import cached_property

import pandas as pd

from mvforecast.data.panel import Panel
from mvforecast.errors import InputError


class DoubtError(InputError):
    """Two readings of the values are both likely. More of the table's series might have settled it."""


@dataclass
class Decisions:
    """What was decided for the table as a whole, and so has to hold for all its shards."""

    absent_is_zero: bool = False
    # The steps after the last value that have rows, all of them empty.
    unreported: list[pd.Timestamp] = field(default_factory=list)
    # The steps that were left out as unfinished.
    unfinished: list[pd.Timestamp] = field(default_factory=list)
    # The marks that cells have shown, which may differ between columns.
    decimal_marks: set[str] = field(default_factory=set)


class Facts(dict[str, str]):
    @cached_property
    def decisions(self) -> Decisions:
        return Decisions()

    def assume(self, assumption: str) -> None:
        """Record a choice that the content made likely but did not prove."""
        self._add("assumed", assumption)

    def skip(self, part: str) -> None:
        """Record a part of the file that is not in the panel."""
        self._add("skipped", part)

    def take_notes(self, other: "Facts") -> None:
        """Add what `other` assumed and skipped."""
        for key in ("assumed", "skipped"):
            if key in other:
                self._add(key, other[key])

    def _add(self, key: str, text: str) -> None:
        if text not in self.get(key, ""):
            self[key] = f"{self[key]}; {text}" if key in self else text


@dataclass(frozen=True)
class Reading:
    """`panel` runs from the first value to the last. `future` has the rows after it, for their covariates.

    `facts` says how the source was understood; its entry `assumed` holds what the content did not prove.
    """

    panel: Panel
    future: Panel | None
    facts: dict[str, str]
    decisions: Decisions = field(default_factory=Decisions)

    @property
    def whole(self) -> Panel:
        """The panel and then its future."""
        return self.panel.followed_by(self.future) if self.future else self.panel
