from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.stats import norm

from mvforecast.data.panel import Covariate
from mvforecast.data.split import Query
from mvforecast.planner.models.drivers.fitting import Fitter, Plan
from mvforecast.planner.models.drivers.lag_network import LagNetwork, _Examples, _reach
from mvforecast.planner.models.joint.prediction import HIGH, LEVELS, LOW, MEDIAN
from mvforecast.training.job import TrainingJob
from tests.support import configured, panel_of

ROWS, HORIZON = 20_000, 30


def job():
    return TrainingJob(configured().trainer, seed=0)


@pytest.fixture(scope="module")
def windy():
    """Wind raises one series and lowers the other, and makes both noisier."""
    rng = np.random.default_rng(0)
    wind = lfilter([0.6], [1, -0.8], rng.normal(size=ROWS + 600))[:, None]
    means = 50 + 5 * np.sin(np.arange(len(wind))[:, None] * np.pi / 12) + [4, -4] * wind
    deviations = np.exp(0.5 * wind) * [1, 1]
    panel = panel_of(rng.normal(means, deviations), "h", (Covariate("wind", "global", wind),))
    train = panel.rows(0, ROWS)
    drivers = Fitter(train).drivers(Plan(interactions=False, calendar=False))
    return LagNetwork.fit(train, drivers, (24,), HORIZON, job(), "trial"), drivers, panel, means, deviations


def test_it_finds_each_series_median_and_a_band_that_follows_the_covariate(windy):
    network, drivers, panel, means, deviations = windy
    origins = range(ROWS, len(panel), HORIZON)
    found = np.hstack([network.quantiles(Query.at(panel, at, HORIZON), drivers) for at in origins])
    assert np.abs(found[..., MEDIAN].T - means[ROWS:]).mean() < 0.4
    widths = (found[..., HIGH] - found[..., LOW]).T / (2 * norm.ppf(LEVELS[HIGH]) * deviations[ROWS:])
    assert np.abs(np.log(widths)).mean() < 0.2


def test_a_covariate_changes_its_own_step_alone_and_a_new_series_is_not_read(windy):
    network, drivers, panel, *_ = windy
    query = Query.at(panel, ROWS, HORIZON)
    [wind] = query.future.covariates
    gust = replace(wind, values=wind.values + (np.arange(HORIZON) == 2)[:, None])
    changed = network.quantiles(Query(query.history, replace(query.future, covariates=(gust,))), drivers)
    assert np.flatnonzero((changed != network.quantiles(query, drivers)).any((0, 2))).tolist() == [2]

    renamed = Query.at(replace(panel, names=("new", panel.names[1])), ROWS, HORIZON)
    assert np.isnan(network.quantiles(renamed, drivers)).any((1, 2)).tolist() == [True, False]


def test_it_leaves_the_end_of_a_quiet_spell_to_the_other_estimates(windy):
    network, drivers, panel, *_ = windy
    quiet = replace(panel, values=50 + (panel.values - 50) * [0.02, 1])
    assert np.isnan(network.quantiles(Query.at(quiet, ROWS, HORIZON), drivers)).any((1, 2)).tolist() == [True, False]


def test_it_is_not_tried_on_a_short_history(windy):
    _, drivers, panel, *_ = windy
    assert LagNetwork.fit(panel.rows(0, 4000), drivers, (24,), HORIZON, job(), "trial") is None


@pytest.mark.parametrize("period", [2, 7, 24])
def test_training_reads_what_a_forecast_would_despite_gaps(period):
    rng = np.random.default_rng(period)
    values, known = (np.where(rng.random((700, 2)) < 0.2, np.nan, rng.normal(size=(700, 2))) for _ in range(2))
    panel, origin, rows, steps = panel_of(values, "h"), 600, _reach(period), np.arange(60)
    in_training = _Examples.of(panel, 0, known, period, np.full(60, origin), steps)
    tail = Query.at(panel, origin, 60).tail(rows)
    in_forecast = _Examples.of(tail, 0, known[origin - rows : origin + 60], period, np.full(60, rows), steps)
    assert np.isnan(in_forecast.targets).all() and np.isfinite(in_forecast.inputs).mean() > 0.7
    np.testing.assert_allclose(in_forecast.inputs, in_training.inputs, atol=1e-9)
