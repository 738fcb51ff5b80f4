"""The warnings that name the unusual rows of a history, which the pretrained network has left out."""

import numpy as np

from mvforecast.data.panel import Panel
from mvforecast.errors import listed
from mvforecast.planner.files.layout.unfinished import shown_time
from mvforecast.planner.models.drivers.adjusting import without_drivers
from mvforecast.planner.models.drivers.fitted import Drivers
from mvforecast.planner.models.drivers.unusual import TAIL_OF_WILD_ROWS, has_wild_last_row, unusual_stretches


def unusual_notes(history: Panel, drivers: Drivers | None) -> list[str]:
    """What the `drivers` explain is not unusual. Of the stretches, the one that struck the most series is named."""
    values, names, notes = without_drivers(history, drivers)[0].values, history.names, []
    if stretches := unusual_stretches(values, history.freq):
        struck = np.zeros(len(values), int)
        for each in stretches:
            struck[each.rows] += 1
        together = [each for each in stretches if each.rows.start <= struck.argmax() < each.rows.stop]
        column, rows, factor = together[0]
        first, last = history.index[rows][[0, -1]].date
        notes.append(
            f"In the rows from {first} to {last}, {names[column]} was at {factor:.0%} of what is usual at that time of"
            " the year. The pretrained network takes that for an event that will not come again, and leaves those rows"
            f" out of {listed(names[each.column] for each in together)}."
            " If it will come again, mark it with a covariate of 0 and 1."
        )
        if others := [each for each in stretches if each not in together]:
            starts = (f"{names[each.column]} from {history.index[each.rows.start].date()}" for each in others)
            notes[-1] += f" It also leaves out stretches of {listed(starts, limit=3)}."
    if len(wild := np.flatnonzero(has_wild_last_row(values))):
        notes.append(
            f"The last row, of {shown_time(history.index[-1])}, is far outside the earlier ones in"
            f" {listed(names[column] for column in wild)}. The pretrained network takes it for a one-off, and only the"
            f" outermost {TAIL_OF_WILD_ROWS:.0%} of the forecast allows for a new level."
        )
    return notes
