"""The time of every row, and local clocks as instants."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mvforecast.errors import InputError
from mvforecast.sources.files.table import CellTable

_NONE = pd.Timedelta(0)


@dataclass(frozen=True)
class Clock:
    """Row `i` is at `stamps[codes[i]]`. The stamps are distinct and in order.

    If the stamps are the ends of steps, as hours 1 to 24 are, each step starts `lead` earlier.
    """

    codes: np.ndarray
    stamps: pd.DatetimeIndex
    lead: pd.Timedelta = _NONE

    @classmethod
    def of(cls, codes: np.ndarray, stamps: pd.DatetimeIndex, lead: pd.Timedelta | None = None) -> "Clock":
        """From stamps in any order, which may repeat or belong to no row."""
        used = np.zeros(len(stamps), bool)
        used[codes] = True
        order, distinct = pd.factorize(stamps.as_unit("us").where(used), sort=True)
        return cls(order.astype(np.int32)[codes], distinct, lead or _NONE)

    def where(self, keep: np.ndarray) -> "Clock":
        return Clock.of(self.codes[keep], self.stamps, self.lead)


def skipped_by_clocks(clock: Clock, zone: str) -> np.ndarray:
    """Which rows start in the hour that the zone's clocks leap over."""
    if clock.stamps.tz is not None:
        return np.zeros(len(clock.codes), bool)
    return _localized(clock.stamps - clock.lead, zone, summer=True).isna()[clock.codes]


def in_zone(clock: Clock, series: np.ndarray | None, table: CellTable, zone: str) -> Clock:
    """Local times as instants. Of two rows in the hour that clocks repeat, the earlier is summer time."""
    if clock.stamps.tz is not None:
        return replace(clock, stamps=clock.stamps.tz_convert(zone))
    # The end of a step is either read off the clock, or counted on from the step's start.
    leads = dict.fromkeys([_NONE, clock.lead])
    possible = [lead for lead in leads if not _localized(clock.stamps - lead, zone, summer=True).hasnans]
    if not possible:
        code = _localized(clock.stamps, zone, summer=True).isna().argmax()
        raise InputError(
            f"Row {table.number((clock.codes == code).argmax())}: clocks in {zone} skipped "
            f"{clock.stamps[code]}. If the file does not follow clock changes, unset data.timezone."
        )
    readings = [_instants(clock, series, zone, lead) for lead in possible]
    return max(readings, key=lambda reading: len(reading.stamps))


def _instants(clock: Clock, series: np.ndarray | None, zone: str, lead: pd.Timedelta) -> Clock:
    summer = _localized(clock.stamps - lead, zone, summer=True) + lead
    winter = _localized(clock.stamps - lead, zone, summer=False) + lead
    rows = np.flatnonzero((summer != winter)[clock.codes])
    if clock.codes[0] > clock.codes[-1]:
        rows = rows[::-1]
    again = pd.DataFrame({"time": clock.codes[rows], "series": 0 if series is None else series[rows]})
    codes = clock.codes.copy()
    codes[rows[again.duplicated()]] += len(summer)
    return Clock.of(codes, summer.append(winter), clock.lead)


def _localized(stamps: pd.DatetimeIndex, zone: str, summer: bool) -> pd.DatetimeIndex:
    return stamps.tz_localize(zone, ambiguous=np.full(len(stamps), summer), nonexistent="NaT")
