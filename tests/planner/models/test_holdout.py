"""Where the validation windows lie."""

import numpy as np
import pytest

from mvforecast.planner.models.holdout import Holdout
from tests.support import panel_of


@pytest.mark.parametrize(("rows", "series"), [(5000, 2), (2000, 300), (1000, 384)])
def test_windows_that_need_not_overlap_start_at_the_forecasts_own_hour(rows, series):
    origins = np.array(Holdout.of(panel_of(np.ones((rows, series))), 24, seed=0).origins)
    assert len(origins) > 5
    assert not ((rows - origins) % 24).any()


def test_windows_end_with_the_last_row_and_stay_in_the_last_fifth():
    for rows, horizon, series in np.random.default_rng(0).integers([100, 1, 1], [1500, 50, 400], (30, 3)).tolist():
        origins = Holdout.of(panel_of(np.ones((rows, series))), horizon, seed=0).origins
        assert origins[-1] == rows - horizon
        assert origins[0] >= rows - max(horizon, rows // 5)
