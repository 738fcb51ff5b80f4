import numpy as np
import pytest
import torch
from scipy.stats import multivariate_normal
from torch.autograd.functional import jacobian

from mvforecast.data.split import split_end
from mvforecast.runs.experiment import prepare
from tests.nn.support import shaken
from tests.support import configured, fitted, forecasts, panel_of

FAST = ("trainer.learning_rate=0.01", "trainer.patience=null")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_ves_recovers_its_noise_and_innovation(rng):
    values = 1000 + rng.normal(0, 0.5, (3000, 2)).cumsum(0) + rng.normal(0, [1, 3], (3000, 2))
    model, split = fitted(panel_of(values, "D"), "model=ves", "trainer.patience=null", horizon=14, windows=1)
    variances = forecasts(model, split, 20_000)[0].var(0, dtype=np.float64)
    np.testing.assert_allclose((variances[-1] - variances[6]) / 7, 0.25, rtol=0.4)
    np.testing.assert_allclose(variances[0], [1.64, 10.6], rtol=0.25)


@pytest.mark.parametrize("name", ["nkf", "nkf_local", "deepstate"])
@pytest.mark.parametrize("gap", [None, "row", "cell"])
def test_the_nkf_likelihood_is_a_gaussian_density_times_the_jacobian(name, gap, rng):
    values = rng.normal(size=(60, 3))
    if gap:
        values[32, 0 : 1 if gap == "cell" else 3] = np.nan
    config = configured(f"model={name}", "model.context=7", "model.jitter=0")
    split = split_end(panel_of(values, "D"), 3, 1)
    objective = prepare(config, split).objective(split.train, config.trainer)
    torch.manual_seed(0)
    network = shaken(objective.double().network)
    window = objective.windows(torch.tensor([35]))
    seen = window.observed[0]
    y = network.scaler(window.values[:, :7], window.observed[:, :7], window.columns).forward(window.values)[0] * seen

    def to_latent(y):
        return network.flow(y, y[:, :0], seen)[0]

    flat = seen.ravel()
    expected = jacobian(to_latent, y).reshape(30, 30)[flat][:, flat].slogdet().logabsdet.item()
    with torch.no_grad():
        model, offset = network.model(window)
        for series, z in enumerate(to_latent(y).T - offset):
            reads = torch.zeros(10, 8).double().scatter(1, model.active[series], 1.0)
            variances = model.prior_variance[series] + (0 * reads).scatter(
                1, model.active[series], model.state_variance[series]
            ).cumsum(0)
            earlier = torch.minimum(torch.arange(10)[:, None], torch.arange(10))
            covariance = (reads[:, None] * reads * variances[earlier]).sum(-1) + model.noise_variance[series].diag()
            kept = seen[:, series]
            expected += multivariate_normal((reads @ model.prior_mean[series])[kept], covariance[kept][:, kept]).logpdf(
                z[kept]
            )
    assert network.loss(window).item() == pytest.approx(-expected / seen.sum().item())


def test_jitter_reaches_the_likelihood_and_not_the_forecast(rng):
    panel, brief = panel_of(rng.normal(size=(90, 3)), "D"), ("model=nkf", "model.context=7", "trainer.max_steps=2")
    model, split = fitted(panel, *brief, "model.jitter=0.5")
    window = model.objective(split.train, configured(*brief).trainer).windows(torch.tensor([35]))
    assert model.network.loss(window) != model.network.loss(window)
    jittered = forecasts(model, split, 5)
    model.network.jitter = 0
    assert model.network.loss(window) == model.network.loss(window)
    np.testing.assert_array_equal(forecasts(model, split, 5), jittered)


def test_the_global_flow_learns_more_slowly_the_fewer_rows_each_series_has(rng):
    def pace(rows, series):
        config, split = configured("model=nkf"), split_end(panel_of(rng.normal(size=(rows, series)), "D"), 3, 1)
        return prepare(config, split).objective(split.train, config.trainer).paces["network.flow."]

    assert pace(1000, 2) == 1
    assert pace(1000, 200) == pytest.approx(pace(1000, 20) / 10)
    assert pace(100, 20) < pace(1000, 20) / 5


@pytest.mark.parametrize("name", ["nkf", "nkf_local", "deepstate", "ves", "kvae"])
def test_imputation_beats_interpolation_on_seasonal_data(name, rng):
    truth = np.tile(rng.uniform(5, 15, (7, 3)), (40, 1)) + rng.normal(0, 0.3, (280, 3))
    values = np.where((rng.random((280, 1)) < 0.3) | (rng.random((280, 3)) < 0.05), np.nan, truth)
    panel = panel_of(values, "D")
    overrides = ["trainer.max_steps=80", "trainer.batch_size=8", "trainer.learning_rate=0.03"]
    filled = values.copy()
    for rows, draws in fitted(panel, f"model={name}", *overrides, horizon=7)[0].impute(panel, 50, 0):
        filled[rows] = np.median(draws, 0)
    gaps, time = np.isnan(values), np.arange(280)
    linear = np.column_stack(
        [np.interp(time, time[~gap], column[~gap]) for column, gap in zip(values.T, gaps.T, strict=True)]
    )
    assert np.abs(filled - truth)[gaps].mean() < (0.8 if name == "kvae" else 0.5) * np.abs(linear - truth)[gaps].mean()
