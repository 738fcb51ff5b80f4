"""What every source of data is: the `data` section of a config, which makes a panel and splits it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

import numpy as np
import pandas as pd
from pydantic import Field, NonNegativeInt, PositiveInt, ValidationError, ValidatorFunctionWrapHandler, field_validator

from mvforecast.data.frequency import time_range
from mvforecast.data.panel import Panel
from mvforecast.data.schema import Domain
from mvforecast.data.split import Split, split_end, validation_windows
from mvforecast.errors import InputError, counted
from mvforecast.settings import Settings, Share
from mvforecast.sources.limits import LimitKey, check_named_limits, with_notes_on_bounds
from mvforecast.sources.reading import Facts, Reading

USUAL_WINDOWS = 5
LONGEST_HORIZON = 100_000


class Source(Settings):
    """The keys that every source has. A subclass adds its own as fields, and defines `panel`.

    >>> class Warehouse(Source):
    ...     table: str
    ...     def panel(self):
    ...         frame = pd.read_sql_table(self.table, URL, index_col="day").asfreq("D")
    ...         return Panel(frame.to_numpy(float), frame.index, tuple(frame.columns), "D")
    """

    name: str
    kind: str
    horizon: Annotated[int, Field(gt=0, le=LONGEST_HORIZON)]
    windows: PositiveInt | None = None
    stride: PositiveInt | None = None
    ranges: tuple[PositiveInt, NonNegativeInt, PositiveInt] | tuple[Share, Share, Share] | None = None
    split: Literal["test", "validation"] = "test"
    domain: Domain = "auto"
    lower: LimitKey = None
    upper: LimitKey = None
    missing_rate: Share = 0.0

    @field_validator("ranges", mode="wrap")
    @classmethod
    def _three_sizes(cls, given: object, validate: ValidatorFunctionWrapHandler) -> object:
        try:
            return validate(given)
        except ValidationError:
            raise ValueError("it should be three numbers of rows, or three shares such as [0.7,0.1,0.2]") from None

    @property
    def label(self) -> str:
        return self.name

    @classmethod
    def completed(cls, section: dict[str, Any]) -> dict[str, Any]:
        """Return the `data` section with any keys that the data itself states."""
        return section

    def grouped_by(self, columns: Sequence[str]) -> Self:
        """Return the source of a run that sums its series by those columns."""
        return self

    def for_series(self, names: Sequence[str], freq: str | None = None) -> Self:
        """Return the source of a run that was trained on those series and steps."""
        return self

    def panel(self) -> Panel:
        """All the rows there are."""
        raise NotImplementedError

    def reading(self, quiet: bool = False) -> Reading:
        """The panel, with what there is to say about where it came from."""
        panel = self.panel()
        if fault := _fault(panel):
            raise InputError(f"data={self.name}: {type(self).__name__}.panel() {fault}.")
        return self.with_bounds(Reading(panel, None, {"source": self.name}))

    def with_bounds(self, reading: Reading) -> Reading:
        facts, sums = Facts(reading.facts), [each.name for each in reading.panel.sums]
        check_named_limits(reading.panel.names, sums, self.lower, self.upper, facts)
        return with_notes_on_bounds(
            replace(reading, facts=dict(facts)), self.lower, self.upper, finds_bounds=self.domain == "auto"
        )

    def test_split(self, panel: Panel | None = None) -> Split:
        """Unless told how many, the test windows leave three quarters of the rows to train on, or there is one."""
        if panel is None:
            panel = self.reading().panel
        if self.ranges:
            training, validation, test = self._rows_of_ranges(len(panel), self.ranges)
            first = training + validation
            return self.split_of(panel, range(first, first + test), "test", validation)
        fitting_in_a_quarter = len(panel) // (4 * self.horizon)
        rows = self.horizon * max(1, min(USUAL_WINDOWS, fitting_in_a_quarter))
        return split_end(panel, self.horizon, self.windows or len(self.origins_in(range(rows))), self.stride)

    def origins_in(self, rows: range) -> range:
        """Return the first row of each window that fits in those rows."""
        return range(rows.start, rows.stop - self.horizon + 1, self.stride or self.horizon)

    def _rows_of_ranges(self, rows: int, ranges: tuple[float, float, float]) -> tuple[int, int, int]:
        """Shares are rounded down for training and testing, as the long-horizon papers round them."""
        training, validation, test = ranges
        if max(ranges) < 1:
            if not np.isclose(sum(ranges), 1):
                raise InputError(f"The shares of data.ranges add up to {sum(ranges):g}, and not to 1.")
            training, test = int(rows * training), int(rows * test)
            training, validation = (training, rows - training - test) if validation else (rows - test, 0)
        elif sum(ranges) == 100 != rows:
            raise InputError("data.ranges look like percentages. Give shares, such as [0.7,0.1,0.2].")
        if training + validation + test > rows:
            raise InputError(f"data.ranges add up to {sum(ranges):,} rows, but the data has {rows:,}.")
        if training < 2:
            raise InputError("data.ranges must leave at least two rows to train on.")
        if 0 < validation < self.horizon:
            raise InputError(
                f"The validation range has {validation:,} rows, fewer than the horizon of {self.horizon:,}."
                " Change data.ranges or data.horizon."
            )
        return int(training), int(validation), int(test)

    def split_of(self, panel: Panel, rows: range, part: str, validation_rows: int | None = None) -> Split:
        """Return the first `windows` in those rows, with all rows before them to learn from."""
        origins = self.origins_in(rows)
        if len(origins) < (self.windows if self.windows and part == "test" else 1):
            raise InputError(
                f"The {part} range of {len(rows):,} rows holds {counted(len(origins), 'window')} of {self.horizon:,}"
                " steps, which is too few. Change data.ranges, or lower data.horizon or data.windows."
            )
        train, panel = panel.rows(0, rows.start), panel.rows(0, rows.stop)
        return Split.at(train, panel, origins[: self.windows], self.horizon, validation_rows)

    def _validation_split(self, test: Split) -> Split:
        train, rows = test.train, test.validation_rows
        if rows is None:
            rows = self.horizon * validation_windows(len(train), self.horizon, len(test.disjoint_windows))
            if not rows or any(np.isnan(part).all() for part in np.split(train.values, [-rows])):
                raise InputError(f"data.split=validation needs {5 * self.horizon} training rows with values.")
        return self.split_of(train, range(len(train) - rows, len(train)), "validation")

    def load(self, seed: int, part: str | None = None, panel: Panel | None = None) -> Split:
        """The split to train and score on, of `panel` if that has been read already.

        `seed` chooses the rows that `missing_rate` hides.
        """
        split = self.test_split(panel)
        if (part or self.split) == "validation":
            split = self._validation_split(split)
        if self.missing_rate:
            split = _hide_rows(split, self.missing_rate, seed)
        if np.isnan(split.train.values).all():
            raise InputError("The training rows hold no value. Lower data.windows or data.missing_rate.")
        if all(np.isnan(target).all() for target in split.targets):
            raise InputError("The test windows hold no value. Remove the empty rows at the end of the data.")
        return split


def _fault(panel: object) -> str | None:
    """What is wrong with a panel that a user's code has made."""
    if not isinstance(panel, Panel):
        return f"must return a Panel, not a {type(panel).__name__}"
    if not isinstance(panel.values, np.ndarray) or panel.values.dtype != np.float64:
        return "must give its values as a numpy array of float64"
    if not panel.values.size or np.isinf(panel.values).any():
        return "must give some values, all finite or NaN"
    names = panel.names
    if not isinstance(names, tuple) or not all(type(name) is str for name in names) or len(set(names)) < len(names):
        return "must give its names as a tuple of distinct str"
    if not isinstance(panel.index, pd.DatetimeIndex):
        return "must give its index as a pandas DatetimeIndex"
    try:
        regular = time_range(panel.index[0], panel.freq, periods=len(panel))
    except (ValueError, TypeError):
        return f"must give a pandas frequency, such as 'h' or 'D', not {panel.freq!r}"
    if (astray := panel.index != regular).any():
        row = astray.argmax()
        return f"must step by {panel.freq}, with NaN for gaps, but row {row} is {panel.index[row]}, not {regular[row]}"
    return None


def _hide_rows(split: Split, rate: float, seed: int) -> Split:
    """Hide the same random timestamps from training and from the windows' histories; targets stay."""
    timestamps = split.train.index.union(split.panel.index)
    hidden = timestamps[np.random.default_rng(seed).random(len(timestamps)) < rate]

    def hide(panel: Panel) -> Panel:
        return replace(panel, values=np.where(panel.index.isin(hidden)[:, None], np.nan, panel.values))

    return replace(split, train=hide(split.train), panel=hide(split.panel))
