"""A model that gives only quantiles, as a user would write it."""

import re

import numpy as np
import pytest
from scipy.stats import norm

from mvforecast.data.panel import Covariate
from mvforecast.data.schema import Schema
from mvforecast.data.split import split_end
from mvforecast.errors import InputError, NumericalError
from mvforecast.extend import QuantileForecaster, check_contract
from mvforecast.training.job import TrainingJob
from tests.support import ROOT, configured, forecasts, panel_of


class Walk(QuantileForecaster):
    """The quantiles of a random walk with Gaussian steps."""

    takes_new_series = True

    def quantiles(self, query):
        values = query.history.values
        spread = np.diff(values, axis=0).std(0) * np.sqrt(np.arange(1, len(query.future) + 1))[:, None]
        return values[-1] + norm.ppf(self.levels)[:, None, None] * spread


def fitted(cls, values, horizon=8):
    split = split_end(panel_of(values, "D"), horizon, 1)
    model = cls({}, Schema.of(split.train, horizon, 1))
    model.fit(split.train, TrainingJob(configured().trainer, 0))
    return model, split


@pytest.fixture
def walks():
    rng = np.random.default_rng(0)
    return (np.sqrt(0.5) * (rng.normal(size=(1000, 1)) + rng.normal(size=(1000, 12)))).cumsum(0)


def test_the_paths_of_walks_have_their_dependence_over_series_and_steps(walks):
    paths = forecasts(*fitted(Walk, walks), samples=2000)[0]
    np.testing.assert_allclose(paths.std(0).mean(1), np.sqrt(np.arange(1, 9)), rtol=0.15)
    assert np.corrcoef(paths[:, 4].T)[np.triu_indices(12, 1)].mean() == pytest.approx(0.5, abs=0.15)
    assert np.mean([np.corrcoef(each[3], each[7])[0, 1] for each in paths.T]) == pytest.approx(0.5**0.5, abs=0.1)


def test_a_restored_model_draws_the_same_paths(walks):
    model, split = fitted(Walk, walks)
    restored = Walk({}, model.schema)
    restored.load(model.dump())
    np.testing.assert_array_equal(forecasts(restored, split), forecasts(model, split))


def test_a_model_of_fixed_series_learns_twice_and_is_asked_for_nothing_else(walks):
    class Fixed(Walk):
        takes_new_series, validation_series, learned, asked = False, 5, (), ()

        def learn(self, train, job, stage):
            self.learned += ((stage, len(train)),)

        def quantiles(self, query):
            self.asked += (query.history.names,)
            return super().quantiles(query)

    model, split = fitted(Fixed, walks)
    assert forecasts(model, split).shape == (1, 8, 8, 12)
    assert model.learned == (("trial", 992 - 20 * 8), ("refit", 992))
    assert set(model.asked) == {split.train.names}


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"levels": (0.9, 0.1)}, InputError, "rising levels"),
        ({"quantiles": lambda *_: np.zeros((12, 8, 9))}, InputError, r"\[level, step, series\] is \(9, 8, 12\)"),
        ({"quantiles": lambda *_: np.full((9, 8, 12), np.nan)}, NumericalError, "not finite for series"),
    ],
)
def test_a_mistake_is_named(walks, changes, error, message):
    with pytest.raises(error, match=message):
        fitted(type("Mistaken", (Walk,), changes), walks)


def test_the_manuals_example_keeps_the_contract():
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "extending.md").read_text(), re.DOTALL)
    [code] = [block for block in blocks if "QuantileForecaster" in block]
    exec(code, defined := {"__name__": __name__})
    assert check_contract(defined["RecentQuantiles"]) == []


@pytest.mark.parametrize("series", [3, 150], ids=["all judged", "some judged"])
@pytest.mark.parametrize("takes_new", [True, False])
def test_a_model_that_knows_no_covariate_can_have_the_drivers_fitted_for_it(takes_new, series):
    class Recent(QuantileForecaster):
        fits_drivers, takes_new_series = True, takes_new

        def quantiles(self, query):
            recent = np.nanquantile(query.history.values[-100:], self.levels, axis=0)
            return np.repeat(recent[:, None], len(query.future), axis=1)

    rng = np.random.default_rng(0)
    promoted = (rng.random((300, series)) < 0.3) * 1.0
    expected = np.geomspace(50, 200, series) * 2**promoted
    panel = panel_of(expected * rng.normal(1, 0.03, promoted.shape), "D", (Covariate("promoted", "series", promoted),))
    split = split_end(panel, 8, 1)
    model, restored = (Recent({}, Schema.of(split.train, 8, 1)) for _ in range(2))
    model.fit(split.train, TrainingJob(configured().trainer, 0))
    restored.load(model.dump())
    np.testing.assert_allclose(np.median(forecasts(restored, split, 50)[0], 0), expected[-8:], rtol=0.04)
    assert model.uses_covariates and model.driver_gains(split.queries(), split.targets)["promoted"] > 0.8
    assert re.match(r"used, for a change of -[89]\d", model.summary()["covariates"])
