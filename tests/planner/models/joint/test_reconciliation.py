"""MinT against its matrix formula, and the aggregates' histories against the sums that they stand for."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from mvforecast.data.panel import Covariate
from mvforecast.data.split import Query
from mvforecast.planner.models.joint.hierarchy import Hierarchy
from mvforecast.planner.models.joint.reconciliation import in_domain, min_trace
from tests.support import panel_of


def total_of(values):
    query = Query.at(panel_of(np.vstack([values, values[-1:]])), len(values), 1)
    return Hierarchy.of(query.history, ()).aggregated(query).history.values[:, 0]


@pytest.mark.parametrize("seed", range(5))
def test_min_trace_is_generalized_least_squares_on_the_whole_summing_matrix(seed):
    rng = np.random.default_rng(seed)
    summing = np.vstack([np.ones(7), rng.random((4, 7)) < 0.5])
    summing[:, 0] = 1
    weights, series, aggregates = rng.random(7) + 0.1, rng.normal(size=(3, 7)), rng.normal(size=(3, 5))
    whole = np.vstack([summing, np.eye(7)])
    precision = np.diag(1 / (whole @ weights))
    expected = np.linalg.solve(whole.T @ precision @ whole, whole.T @ precision @ np.hstack([aggregates, series]).T)
    np.testing.assert_allclose(min_trace(series, aggregates, sparse.csr_array(summing), weights), expected.T)


def test_moved_counts_stay_whole_keep_their_zeros_and_make_the_whole_move_on_average():
    rng = np.random.default_rng(0)
    before, yes = rng.poisson(0.7, (20_000, 2)).astype(float), np.ones(2, bool)
    moved = in_domain(before, before + np.array([0.3, -0.2]), yes, yes, rng)
    assert (moved == moved.round()).all() and moved.min() == 0 and not moved[before == 0].any()
    np.testing.assert_allclose((moved - before).mean(0), [0.3, -0.2], atol=0.01)


def test_moves_that_cancel_make_no_spikes_in_rare_counts():
    rng = np.random.default_rng(0)
    before, yes = (rng.random((5000, 1)) < 0.05) * 1.0, np.ones(1, bool)
    # The paths that are high go higher, as when a total is widened.
    moved = in_domain(before, before + 0.5 * (before - before.mean()), yes, yes, rng)
    assert moved.max() <= 2 and moved.mean() == pytest.approx(before.mean(), rel=0.05)


@pytest.mark.parametrize("absent", [np.nan, 0.0])
def test_a_member_that_starts_late_or_has_ended_is_no_jump_in_the_total(absent):
    season = 2 + np.sin(np.arange(60))
    values = season[:, None] * [10, 20, 30, 40]
    values[:30, 2], values[45:, 3] = absent, absent
    np.testing.assert_allclose(total_of(values), 60 * season, rtol=0.01)


def test_the_zeros_of_an_intermittent_member_are_part_of_the_total():
    values = np.random.default_rng(0).poisson([0.3, 0.5, 5], (200, 3)).astype(float)
    np.testing.assert_allclose(total_of(values), values.sum(1))


def test_a_group_that_repeats_a_series_or_another_group_is_left_out():
    state = Covariate("state", "static", np.array([[0.0, 0, 1, 1, 2]]), ("a", "b", "c"))
    land = Covariate("land", "static", np.zeros((1, 5)), ("all",))
    panel = replace(panel_of(np.ones((4, 5))), groupings=(state, land))
    hierarchy = Hierarchy.of(panel, [["land"], ["state"], ["land", "state"]])
    assert hierarchy.summing.toarray().tolist() == [[1, 1, 1, 1, 1], [1, 1, 0, 0, 0], [0, 0, 1, 1, 0]]
    assert hierarchy.level.tolist() == [0, 2, 2]
