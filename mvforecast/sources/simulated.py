"""A simulator as a source."""

import numpy as np
from pydantic import NonNegativeInt, PositiveInt

from mvforecast.data.panel import MOST_CELLS, Panel
from mvforecast.errors import InputError, nearest
from mvforecast.sources.base import Source


class Simulated(Source):
    steps: PositiveInt
    seed: NonNegativeInt
    series: PositiveInt | None = None

    def panel(self) -> Panel:
        from mvforecast.sources.simulators import SIMULATORS

        if self.name not in SIMULATORS:
            raise InputError(f"There is no simulator '{self.name}'. {nearest(self.name, SIMULATORS)}")
        if self.steps * (self.series or 1) > MOST_CELLS:
            raise InputError(f"A panel may have {MOST_CELLS:,} cells. Lower data.steps or data.series.")
        size = {} if self.series is None else {"series": self.series}
        return SIMULATORS[self.name](self.steps, np.random.default_rng(self.seed), **size)
