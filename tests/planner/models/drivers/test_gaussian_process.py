import numpy as np
from scipy.stats import median_abs_deviation, norm
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Matern

from mvforecast.data.panel import Covariate
from mvforecast.data.split import Query
from mvforecast.planner.models.drivers.gaussian_process import ASINH_SCALE, JITTER, GaussianProcess, Kernel
from mvforecast.planner.models.joint.prediction import LEVELS
from mvforecast.runs.scoring.backtest import backtest
from tests.support import fitted, panel_of


def test_its_quantiles_are_those_of_scikit_learn():
    rng = np.random.default_rng(0)
    inputs = rng.normal(size=(110, 2))
    values = np.sin(inputs.prod(1)) + rng.normal(0, 0.1, 110)
    values[5:15], inputs[7] = np.nan, np.nan
    covariates = tuple(Covariate(name, "global", each[:, None]) for name, each in zip("ab", inputs.T, strict=True))
    kernel = Kernel(*[1e-12] * len(Kernel._fields))._replace(of_covariates=1, covariates_memory=1e12, of_noise=0.05)
    process = GaussianProcess(("a", "b"), (), tuple(np.log([*kernel, 1.5, 0.7])))
    found = process.quantiles(Query.at(panel_of(values[:, None], "D", covariates), 100, 10), None)

    seen = np.flatnonzero(~np.isnan(values[:100]))
    inputs, centre = inputs / inputs[seen].std(0), np.median(values[seen])
    scale = 2 * median_abs_deviation(values[seen])
    theirs = GaussianProcessRegressor(Matern([1.5, 0.7], nu=1.5), alpha=0.05 + JITTER, optimizer=None)
    theirs.fit(inputs[seen], ASINH_SCALE * np.arcsinh((values[seen] - centre) / scale))
    means, deviations = theirs.predict(inputs[100:], return_std=True)
    transformed = norm.ppf(LEVELS, means[:, None], np.sqrt(deviations[:, None] ** 2 + 0.05 + JITTER))
    np.testing.assert_allclose(found[0], centre + scale * np.sinh(transformed / ASINH_SCALE), atol=1e-6)


def with_wind(strength):
    rng = np.random.default_rng(0)
    wind = rng.normal(size=(900, 1))
    panel = panel_of(strength * wind + rng.normal(size=(900, 1)), "D", (Covariate("wind", "global", wind),))
    return fitted(panel, "model=pretrained", "model.fine_tune=false", horizon=4, windows=10)


def test_it_follows_an_effect_that_drifts_and_is_not_tried_without_one():
    model, split = with_wind(3 + 5 * np.sin(np.arange(900)[:, None] / 90))
    with_it = backtest(model, split, 50, 0).scores["crps"]
    del model._estimates["Gaussian process"]
    assert with_it < 0.7 * backtest(model, split, 50, 0).scores["crps"]
    assert "Gaussian process" not in with_wind(0)[0].summary()
