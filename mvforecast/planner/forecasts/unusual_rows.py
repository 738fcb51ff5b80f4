"""The warnings that name the unusual rows of a history, which the pretrained network has left out."""

import numpy as np

from mvforecast.data.panel import Panel
from mvforecast.data.wall_clock import by_wall_clock
from mvforecast.errors import listed
from mvforecast.planner.files.layout.unfinished import shown_time
from mvforecast.planner.models.drivers.adjusting import without_drivers
from mvforecast.planner.models.drivers.fitted import Drivers
from mvforecast.planner.models.drivers.unusual import (
    TAIL_OF_WILD_ROWS,
    ReferenceCycle,
    has_wild_last_row,
    unusual_stretches,
)
from mvforecast.planner.models.pretrained.predictor import Predictor


def unusual_notes(history: Panel, drivers: Drivers | None, predictor: Predictor) -> list[str]:
    """What the `drivers` explain is not unusual."""
    baseline, _ = without_drivers(by_wall_clock(history).rows(-predictor.periods.reach), drivers)
    notes = _of_stretches(baseline) if predictor.skips_stretches else []
    return notes + (_of_wild_rows(baseline) if predictor.skips_wild_rows else [])


def _of_stretches(history: Panel) -> list[str]:
    """The one that struck the most series is named."""
    if not (stretches := unusual_stretches(history.values, history.freq)):
        return []
    names, struck = history.names, np.zeros(len(history), int)
    for each in stretches:
        struck[each.rows] += 1
    together = [each for each in stretches if each.rows.start <= struck.argmax() < each.rows.stop]
    column, rows, factor = together[0]
    first, last = map(shown_time, history.index[rows][[0, -1]])
    note = (
        f"In the rows from {first} to {last}, {names[column]} was at {factor:.0%} of what is usual at that time of the"
        f" {ReferenceCycle.of(history.freq).name}. The pretrained network takes that for an event that will not come"
        f" again, and leaves those rows out of {listed(names[each.column] for each in together)}."
        " If it will come again, set data.holidays for a holiday, or mark it with a covariate of 0 and 1."
    )
    if others := [each for each in stretches if each not in together]:
        starts = (f"{names[each.column]} from {shown_time(history.index[each.rows.start])}" for each in others)
        note += f" It also leaves out stretches of {listed(starts, limit=3)}."
    return [note]


def _of_wild_rows(history: Panel) -> list[str]:
    if not len(wild := np.flatnonzero(has_wild_last_row(history.values))):
        return []
    return [
        f"The last row, of {shown_time(history.index[-1])}, is far outside the earlier ones in"
        f" {listed(history.names[column] for column in wild)}. The pretrained network takes it for a one-off, and only"
        f" the outermost {TAIL_OF_WILD_ROWS:.0%} of the forecast allows for a new level."
    ]
