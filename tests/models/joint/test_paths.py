"""Sample paths from a given prediction, against the Gaussian that it describes."""

import numpy as np
import pytest
import torch
from scipy.stats import norm

from mvforecast.models.joint.calibration import calibrated_spread
from mvforecast.models.joint.paths import Spread, draw_paths
from mvforecast.models.joint.persistence import process_correlations
from mvforecast.models.joint.prediction import LEVELS, Prediction
from mvforecast.models.pretrained.predictor import CHANGES


def gaussian(series=2, horizon=4, correlation=0.0, mixture=(1, 0, 0, 0), median=0.0, zero_chance=0.0):
    """Standard normal cells, with the same correlation between any two series."""
    changes = np.zeros((series, 2, CHANGES), np.float32)
    changes[..., :series] = np.linalg.cholesky(correlation + (1 - correlation) * np.eye(series))[:, None]
    return Prediction(
        np.full((series, horizon), median),
        np.tile(norm.ppf(LEVELS).astype(np.float32), (series, horizon, 1)),
        np.full((series, horizon), zero_chance),
        np.tile(np.array(mixture, np.float32), (series, horizon, 1)),
        changes,
    )


def drawn(prediction, samples=4000, total=1.0, counts=False):
    flags = np.full(len(prediction.median), counts)
    return draw_paths(prediction, Spread(1.0, total), flags, samples, np.random.default_rng(0))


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


@pytest.mark.parametrize("stretch", [0.7, 1.0, 1.6])
def test_the_total_is_stretched_and_the_series_are_not(stretch):
    paths = drawn(gaussian(series=30, correlation=0.1), total=stretch)
    assert paths.sum(-1).std() == pytest.approx(stretch * np.sqrt(30 + 30 * 29 * 0.1), rel=0.04)
    assert paths.std() == pytest.approx(1, abs=0.01)


def test_zeros_have_their_chance_and_large_values_their_digits():
    assert (drawn(gaussian(median=0.2, zero_chance=0.7), 1000, counts=True) == 0).mean() == pytest.approx(
        0.7, abs=0.002
    )
    assert drawn(gaussian(median=1e12)).std() == pytest.approx(1, abs=0.01)


def test_calibration_finds_series_that_go_together_more_than_predicted():
    rng = np.random.default_rng(0)
    targets = [np.sqrt(0.4) * rng.normal(size=(10, 1)) + np.sqrt(0.6) * rng.normal(size=(10, 20)) for _ in range(40)]
    spread = calibrated_spread([gaussian(20, 10, 0.1)] * 40, targets, np.zeros(20, bool), evidence=1e6)
    assert spread.series == pytest.approx(1, abs=0.11)
    assert spread.series * spread.total == pytest.approx(np.sqrt((1 + 19 * 0.4) / (1 + 19 * 0.1)), rel=0.15)


def test_a_common_error_found_on_some_series_widens_the_total_of_all_by_more():
    """A correlation of 0.05 stretches the total of 20 independent series by √1.95, and that of 80 by √4.95."""
    spread = Spread(1.0, np.sqrt(1.95), measured_on=20)
    paths = draw_paths(gaussian(series=80), spread, np.zeros(80, bool), 4000, np.random.default_rng(0))
    assert paths.sum(-1).std() == pytest.approx(np.sqrt(80 * 4.95), rel=0.05)


def test_an_outage_among_the_validation_windows_does_not_widen_the_bands():
    targets = list(np.random.default_rng(0).normal(size=(12, 10, 20)))
    predictions, counts = [gaussian(20, 10)] * 12, np.zeros(20, bool)
    calm = calibrated_spread(predictions[:9], targets[:9], counts, evidence=9)
    stormy = calibrated_spread(predictions, targets[:9] + [target - 8 for target in targets[9:]], counts, evidence=12)
    assert stormy == pytest.approx(calm)
