"""Which series have ended."""

import numpy as np

from mvforecast.data.frequency import DAY, WEEK, step_seconds
from mvforecast.data.panel import Panel

# A series is not given up before it has been silent for this many steps, however short the panel is.
FEWEST_SILENT_STEPS = 3


def last_rows(panel: Panel) -> np.ndarray:
    """[series]: the row of each one's last value, or -1."""
    rows = np.full(len(panel.names), len(panel) - 1)
    silent = np.isnan(panel.values[-1])
    observed = ~np.isnan(panel.values[::-1, silent])
    rows[silent] = np.where(observed.any(0), len(panel) - 1 - observed.argmax(0), -1)
    return rows


def ended(panel: Panel) -> np.ndarray:
    """[series]: whether each has been silent for long, and for over twice as long as it ever was before."""
    step = step_seconds(panel.freq)
    long_ago = 2 * WEEK / step if step < DAY else max(4 * WEEK / step, 6)
    long_ago = max(FEWEST_SILENT_STEPS, min(long_ago, len(panel) / 4))
    lasts = last_rows(panel)
    silences = len(panel) - 1 - lasts
    has_ended = (lasts >= 0) & (silences > long_ago)
    for column in np.flatnonzero(has_ended):
        gaps = np.diff(np.flatnonzero(~np.isnan(panel.values[:, column]))) - 1
        has_ended[column] = silences[column] > 2 * gaps.max(initial=0)
    return has_ended


def still_alive(panel: Panel) -> np.ndarray:
    """[series]: whether each has begun and has not ended."""
    return panel.observed.any(0) & ~ended(panel)
