"""CSDI and TSFlow."""

import numpy as np
import pandas as pd
import pytest
import torch
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Matern, WhiteKernel

from mvforecast.errors import InputError
from mvforecast.models.horizon.base import Past
from mvforecast.models.horizon.denoising import series_subsets
from mvforecast.models.horizon.tsflow import GaussianProcessPrior
from tests.support import fitted, forecasts, panel_of

SMALL = ("model.blocks=2", "model.channels=16", "model.heads=2", "model.normalizer=standard", "trainer.patience=null")
LEARNING = (*SMALL, "trainer.max_steps=250", "trainer.batch_size=32", "trainer.learning_rate=0.005")


def twins(rows=600):
    """Two series that are nearly the same white noise, in other units."""
    rng = np.random.default_rng(0)
    return panel_of((10 + rng.normal(size=(rows, 1)) + 0.1 * rng.normal(size=(rows, 2))) * [1, 100], "D")


@pytest.fixture(scope="module")
def csdi():
    return fitted(twins(), "model=csdi", "model.random_masks=0.5", *LEARNING, horizon=2)


def assert_like_the_twins(paths):
    paths = paths.reshape(-1, 2) / [1, 100]
    assert paths.mean(0) == pytest.approx([10, 10], abs=0.3)
    assert paths.std(0) == pytest.approx([1, 1], abs=0.3)
    assert np.corrcoef(paths.T)[0, 1] > 0.8


def test_csdi_learns_the_marginals_and_the_dependence(csdi):
    assert_like_the_twins(forecasts(*csdi, samples=200))


def test_tsflow_learns_the_marginals_and_the_dependence():
    model, split = fitted(
        twins(),
        "model=tsflow",
        "model.modes=4",
        *LEARNING,
        "trainer.max_steps=120",
        "trainer.learning_rate=0.02",
        horizon=2,
    )
    assert_like_the_twins(forecasts(model, split, samples=200))


def test_csdi_imputes_a_series_from_its_twin(csdi):
    truth, panel = twins(41).values, twins(41)
    panel.values[::5, 1] = np.nan
    medians = panel.values.copy()
    for rows, draws in csdi[0].impute(panel, 20, 0):
        medians[rows] = np.median(draws, 0)
    np.testing.assert_allclose(medians[panel.observed], truth[panel.observed], rtol=1e-5)
    # The series' mean would be off by 80.
    assert np.abs(medians - truth)[::5, 1].mean() < 40


def test_csdi_that_never_saw_a_random_mask_refuses_to_impute():
    model, _ = fitted(twins(60), "model=csdi", "model.random_masks=0", *SMALL, "trainer.max_steps=1")
    with pytest.raises(InputError, match="random_masks"):
        next(model.impute(twins(60), 2, 0))


@pytest.mark.usefixtures("no_charts")
def test_the_command_imputes_with_csdi(mvf):
    data = ("data.steps=100", "data.series=2", "data.horizon=4", "data.missing_rate=0.1", "eval.num_samples=2")
    data += ("data.ranges=[60,10,20]", "data.windows=2")
    assert mvf("train", "model=csdi", *SMALL, *data, "trainer.max_steps=1", "logger=none", "run_dir=run").status == 0
    assert mvf("impute", "run=run", "out=filled.csv", "model.sampler_steps=2").status == 0
    filled = pd.read_csv("filled.csv")
    assert filled["mean"].notna().all() and not filled["observed"].all()


def test_the_prior_is_scikit_learns_gaussian_process_around_each_phases_mean():
    context, steps = np.random.default_rng(0).normal(size=23), np.arange(-23, 7)
    means = pd.Series(context).groupby(steps[:23] % 5).mean().to_numpy()[steps % 5]
    process = GaussianProcessRegressor(Matern(5 / np.pi, nu=0.5) + WhiteKernel(0.1), optimizer=None)
    mean, covariance = process.fit(steps[:23, None], context - means[:23]).predict(steps[23:, None], return_cov=True)
    prior = GaussianProcessPrior(23, 7, 5)
    np.testing.assert_allclose(prior.mean(torch.tensor(context).float()), mean + means[23:], atol=1e-5)
    np.testing.assert_allclose(prior.root @ prior.root.T, covariance, atol=1e-5)


def test_a_subset_takes_the_same_series_of_every_tensor():
    values = torch.arange(9.0).expand(4, 3, 9)
    past, columns, take = series_subsets(Past(values, values > 3, torch.zeros(4, 3, 0), values[..., None]), 5)
    for taken in (past.values, past.series_features[..., 0], take(values)):
        assert torch.equal(taken, columns[:, None].expand(4, 3, 5).float())
    assert torch.equal(past.observed, past.values > 3)
