"""Sample paths from a given prediction, against the Gaussian that it describes."""

import numpy as np
import pytest
import torch
from scipy.stats import norm

from mvforecast.planner.models.joint.copula import (
    draw_paths,
    process_correlations,
    process_shares,
    step_correlations,
    variance_of_sums,
    with_wider_sums,
)
from mvforecast.planner.models.joint.prediction import LEVELS
from tests.planner.models.joint.support import gaussian


def drawn(prediction, samples=4000, counts=False):
    flags = np.full(len(prediction.median), counts)
    return draw_paths(prediction, prediction.changes, flags, samples, np.random.default_rng(0))


def test_each_cell_has_a_value_from_every_slice_and_tails_beyond_the_quantiles():
    levels = np.sort(norm.cdf(drawn(gaussian(), 100)), 0)
    assert (np.abs(levels - (np.arange(100)[:, None, None] + 0.5) / 100) < 0.0051).all()
    assert drawn(gaussian(), 20_000).max() > 3.7 > norm.ppf(LEVELS[-1])


def test_series_and_steps_have_the_correlations_that_were_predicted():
    mixture = np.array([0.6, 0.4, 0.6, 0.35])
    mixture /= np.linalg.norm(mixture)
    paths = drawn(gaussian(horizon=6, correlation=0.7, mixture=mixture))
    assert np.corrcoef(paths[:, 3].T)[0, 1] == pytest.approx(0.7, abs=0.04)
    leads = torch.arange(1.0, 7)
    expected = process_correlations(leads[:, None], leads).numpy() @ mixture**2
    np.testing.assert_allclose(np.corrcoef(paths[..., 0].T), expected, atol=0.05)


def test_zeros_have_their_chance_and_large_values_their_digits():
    assert (drawn(gaussian(median=0.2, zero_chance=0.7), 1000, counts=True) == 0).mean() == pytest.approx(
        0.7, abs=0.002
    )
    assert drawn(gaussian(median=1e12)).std() == pytest.approx(1, abs=0.01)


def test_the_variance_of_a_sum_over_time_is_that_of_the_dense_covariance():
    rng = np.random.default_rng(0)
    mixture, deviations = rng.random((3, 9, 4)), rng.random((3, 9))
    dense = step_correlations(torch.tensor(mixture), torch.arange(1.0, 10, dtype=torch.float64)).numpy()
    expected = np.einsum("si,sij,sj->s", deviations, dense, deviations)
    np.testing.assert_allclose(variance_of_sums(mixture, deviations), expected)


@pytest.mark.parametrize("factor", [0.8, 1.0, 1.3])
def test_sums_over_time_are_widened_and_the_steps_are_not(factor):
    prediction = gaussian(horizon=10, mixture=(0.8, 0, 0.6, 0))
    mixture = with_wider_sums(prediction.persistence, prediction.deviations, factor)
    before, after = drawn(prediction), drawn(prediction._replace(persistence=mixture))
    assert after.sum(1).std() == pytest.approx(factor * before.sum(1).std(), rel=0.04)
    assert after.std() == pytest.approx(1, abs=0.01)


def test_the_shares_of_noise_and_a_walk_are_found_from_their_sum():
    rng = np.random.default_rng(0)
    walk = rng.normal(size=(4000, 12)).cumsum(1) / np.sqrt(np.arange(1, 13))
    scores = np.sqrt(0.3) * rng.normal(size=walk.shape) + np.sqrt(0.7) * walk
    scores[rng.random(scores.shape) < 0.2] = np.nan
    np.testing.assert_allclose(process_shares(scores), [0.3, 0, 0.7, 0], atol=0.05)
    assert not process_shares(scores[:, :1]).any()
