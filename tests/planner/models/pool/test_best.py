"""Quantile averaging against closed forms, and `best` with a stand-in for Chronos's quantiles."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from mvforecast.planner.models.chronos import Chronos
from mvforecast.planner.models.pool.weights import EQUAL_WEIGHTS_WORTH, averaged, best_weight
from tests.support import fitted, forecasts, panel_of

NO_COUNTS = np.zeros(2, bool)


def test_the_average_of_two_gaussians_is_gaussian_with_the_dependence_of_the_first():
    rng = np.random.default_rng(0)
    first = rng.multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], (20_000, 1))
    paths = averaged(first, rng.normal(8, 5, first.shape), 0.25, NO_COUNTS, rng)[:, 0]
    levels = [0.05, 0.3, 0.5, 0.95]
    assert np.quantile(paths[:, 0], levels) == pytest.approx(norm.ppf(levels, 2, 2), abs=0.1)
    assert np.corrcoef(paths.T)[0, 1] == pytest.approx(0.8, abs=0.02)


def test_counts_stay_whole_and_keep_the_mean_of_the_two():
    rng = np.random.default_rng(0)
    paths = averaged(rng.poisson(0.2, (20_000, 1, 2)) * 1.0, rng.poisson(1, (20_000, 1, 2)) * 1.0, 0.5, ~NO_COUNTS, rng)
    assert (paths == paths.round()).all() and paths.min() == 0
    assert paths.mean() == pytest.approx(0.6, abs=0.02)


@pytest.mark.parametrize("truth", [0, 0.3, 1])
def test_the_weight_goes_half_way_to_the_best_with_as_much_evidence_as_the_prior_has(truth):
    rng = np.random.default_rng(0)
    first, target = rng.normal(size=(56, 50, 20)), rng.normal(10 * truth, size=(50, 20))
    target[:5, 0] = np.nan
    assert best_weight([first], [first + 10], [target], EQUAL_WEIGHTS_WORTH) == pytest.approx((0.5 + truth) / 2)
    assert best_weight([first], [first], [target], 100) == pytest.approx(0.5)


def test_a_poor_chronos_gets_less_weight_and_is_validated_once_on_a_sample(tiny_chronos, monkeypatch):
    asked = []

    def twenty_too_high(self, query):
        asked.append(len(query.history.names))
        mean = query.history.values.mean(0)
        return np.ones((len(query.future), 1)) * (1.2 * mean + norm.ppf(self.levels)[:, None, None])

    monkeypatch.setattr(Chronos, "quantiles", twenty_too_high)
    panel = panel_of(np.random.default_rng(0).normal(100, 1, (200, 40)), "D")
    keys = "model=best", f"model.checkpoint={tiny_chronos}", "model.fine_tune=false"
    model, split = fitted(panel, *keys, horizon=3, windows=1)
    assert sorted(asked) == [1] * 8 + [32] * 8
    assert model.averaged["chronos"].weight == pytest.approx(0.25)
    assert forecasts(model, split, 100)[0].mean() == pytest.approx(105, abs=0.5)


def test_a_stored_run_takes_a_new_series(mvf, tiny_chronos, no_charts):
    panel = panel_of(np.random.default_rng(0).poisson(20, (60, 3)) * 1.0, "D")
    table = pd.DataFrame(panel.values, panel.index, panel.names)
    table.iloc[:, :2].to_csv("old.csv")
    table.to_csv("new.csv")
    keys = "model=best", f"model.checkpoint={tiny_chronos}", "model.fine_tune=false", "data.horizon=3", "run_dir=run"
    assert mvf("train", "data=file", "data.path=old.csv", *keys).status == 0
    assert mvf("forecast", "run=run", "data.path=new.csv", "out=next.csv").status == 0
    assert pd.read_csv("next.csv")["series"].nunique() == 3
