"""The factor that a forecast's latest errors call for."""

import numpy as np
import pytest
from scipy import sparse
from scipy.stats import norm

from mvforecast.planner.models.joint.calibration import recent_factor
from mvforecast.planner.models.joint.from_quantiles import prediction_of
from mvforecast.planner.models.joint.prediction import LEVELS
from mvforecast.planner.models.joint.reconciliation import stretched
from tests.support import panel_of


def standard_normal(query):
    return prediction_of(np.tile(norm.ppf(LEVELS)[:, None, None], (1, len(query.future), 1)), LEVELS, query.history)


@pytest.mark.parametrize("deviation", [0.6, 1, 2.5])
def test_the_last_three_horizons_move_the_spread_half_way_to_theirs(deviation):
    values = np.random.default_rng(0).normal(size=(2000, 1)) * np.where(np.arange(2000) < 800, 9, deviation)[:, None]
    assert recent_factor(panel_of(values), 400, standard_normal) == pytest.approx(deviation**0.5, rel=0.06)


def test_too_short_a_history_changes_nothing():
    assert recent_factor(panel_of(np.full((15, 1), 50.0)), 4, standard_normal) == 1


def test_a_stretched_total_keeps_its_mean():
    series = np.random.default_rng(0).normal(5, size=(50, 3))
    before, after = series.sum(1), stretched(series, sparse.csr_array(np.ones((1, 3))), np.arange(3.0), 1.5).sum(1)
    np.testing.assert_allclose(after, before.mean() + 1.5 * (before - before.mean()))
