"""What validation windows teach, on errors whose distribution is known."""

import numpy as np
import pytest

from mvforecast.planner.models.joint.joiner import Joiner
from tests.planner.models.joint.support import base_of, gaussian

PLAIN = Joiner(series=1.0, horizon=1.0, levels=(1.0,))


def drawn(joiner, base, samples=3000):
    return joiner.draw(base, samples, np.random.default_rng(0))


def mean_correlation(paths):
    """Between the series of [sample, step, series]."""
    pairs = np.triu_indices(paths.shape[-1], 1)
    return np.mean([np.corrcoef(step.T)[pairs] for step in paths.swapaxes(0, 1)])


def test_the_total_is_the_mean_of_its_own_forecast_and_the_sum_of_the_series():
    total = gaussian(series=1, median=130.0, deviation=9.0)
    sums = drawn(PLAIN, base_of(gaussian(series=9, median=10.0), total)).sum(-1)
    assert (sums.mean(), sums.std()) == pytest.approx(((90 + 130) / 2, (3 + 9) / 2), rel=0.02)


def test_a_wider_total_leaves_each_series_as_wide_as_it_was():
    paths = drawn(Joiner(horizon=1.0, levels=(1.4,)), base_of(gaussian(series=30)))
    assert paths.sum(-1).std() == pytest.approx(1.4 * np.sqrt(30), rel=0.04)
    np.testing.assert_allclose(paths.std((0, 1)), 1, atol=0.01)


@pytest.mark.parametrize("size", [100, 1e6])
def test_a_giant_series_does_not_tie_the_others_together(size):
    prediction = gaussian(series=21, correlation=0.3, deviation=[size] + [1] * 20)
    paths = drawn(Joiner(), base_of(prediction))
    assert 0.27 < mean_correlation(paths[..., 1:]) < 0.4
    assert paths[..., 0].std() == pytest.approx(size, rel=0.02)


def test_errors_that_are_wider_more_shared_and_more_lasting_than_predicted_are_learned():
    rng = np.random.default_rng(0)

    def lasting(series):
        return np.sqrt(0.5) * (rng.normal(size=(10, series)) + rng.normal(size=series))

    targets = [1.5 * (np.sqrt(0.4) * lasting(1) + np.sqrt(0.6) * lasting(20)) for _ in range(60)]
    base = base_of(gaussian(20, 10))
    paths = drawn(Joiner.fit([base] * 60, targets, evidence=1e6), base)
    assert paths.std() == pytest.approx(1.5, rel=0.1)
    assert mean_correlation(paths) == pytest.approx(0.4, abs=0.1)
    assert paths.sum(-1).std() == pytest.approx(1.5 * np.sqrt(20 + 20 * 19 * 0.4), rel=0.15)
    assert paths.sum(1).std() == pytest.approx(1.5 * np.sqrt(10 + 10 * 9 * 0.5), rel=0.15)


def test_an_outage_among_the_validation_windows_hardly_widens_the_series():
    targets = list(np.random.default_rng(0).normal(size=(12, 10, 20)))
    windows = [base_of(gaussian(20, 10))] * 12
    factors = [Joiner.fit(windows, [targets[0] - depth, *targets[1:]], evidence=12).series for depth in (0, 8, 8000)]
    assert max(factors) < 1.15 * factors[0]


def test_counts_stay_whole_and_follow_their_total():
    total = gaussian(series=1, median=60.0, deviation=6.0)
    paths = drawn(PLAIN, base_of(gaussian(series=10, median=4.0), total, domain="counts"))
    assert (paths == paths.round()).all() and paths.min() >= 0
    assert paths.sum(-1).mean() == pytest.approx(50, rel=0.02)
