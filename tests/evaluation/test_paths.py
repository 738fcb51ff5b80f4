"""The scores of whole paths, and the simulation that they are shown on."""

import numpy as np
import pytest
import scoringrules
from statsmodels.tsa.api import VAR

from mvforecast.evaluation import multivariate, scores
from mvforecast.evaluation.scores import Scorer, Standardization, combine
from mvforecast.runs.scoring.backtest import backtest
from mvforecast.sources.simulators import coupled
from tests.support import fitted

SCALING = Standardization(np.array([1.0, 50, -3]), np.array([1.0, 20, 0.1]))


def scored(paths, targets):
    scorer = Scorer(targets, standardization=SCALING)
    return combine(scorer.tally(window, forecast) for window, forecast in enumerate(paths))


def test_they_equal_scoringrules_on_the_standardized_cells():
    rng = np.random.default_rng(0)
    paths, target = rng.normal(size=(30, 4, 3)), rng.normal(size=(4, 3))
    target[1, 2] = np.nan
    found = scored(*(SCALING.mean + SCALING.deviation * each[None] for each in (paths, target)))
    seen = ~np.isnan(target)
    energy = scoringrules.es_ensemble(target[seen], paths[:, seen], estimator="fair", backend="numpy")
    assert found["energy_path"] == pytest.approx(energy / np.sqrt(11))

    weights = np.zeros((12, 12))
    np.add.at(weights, tuple(np.ravel_multi_index(multivariate.cell_pairs(4, 3), (4, 3))), 1)
    weights = weights[seen.ravel()][:, seen.ravel()]
    variogram = scoringrules.vs_ensemble(target[seen], paths[:, seen], w=weights, p=0.5, backend="numpy")
    assert found["variogram_path"] == pytest.approx(variogram / weights.sum())


@pytest.mark.parametrize("shape", [(1, 5), (5, 1), (2, 2), (30, 40)])
def test_a_pair_is_two_cells_of_the_window(shape):
    first, second = np.ravel_multi_index(multivariate.cell_pairs(*shape), shape)
    assert len(first) and (first != second).all()


def test_no_score_depends_on_how_many_steps_are_taken_at_once(monkeypatch):
    rng = np.random.default_rng(0)
    paths, targets = rng.normal(size=(2, 20, 9, 3)), rng.normal(size=(2, 9, 3))
    targets[rng.random(targets.shape) < 0.2], targets[0, 4] = np.nan, np.nan
    together = scored(paths, targets)
    for module in (scores, multivariate):
        monkeypatch.setattr(module, "VALUES_AT_ONCE", 1)
    assert scored(paths, targets) == pytest.approx(together)


def test_the_simulation_follows_its_stated_law():
    fit = VAR(coupled(20_000, np.random.default_rng(0)).values - 10).fit(1, trend="n")
    np.testing.assert_allclose(fit.coefs[0], 0.9 * np.eye(8), atol=0.04)
    expected = np.kron([[0.85, -0.13], [-0.13, 0.85]], np.ones((4, 4))) + 0.15 * np.eye(8)
    np.testing.assert_allclose(fit.sigma_u / 0.19, expected, atol=0.05)


def test_the_true_marginals_tie_on_crps_and_lose_on_paths():
    panel = coupled(2000, np.random.default_rng(0))
    law, marginals = (
        backtest(*fitted(panel, "model=true_law", f"model.dependence={has}", horizon=12, windows=60), 50, 0).scores
        for has in (True, False)
    )
    assert law["coverage_90"] == pytest.approx(0.89, abs=0.04)
    assert marginals["crps"] == pytest.approx(law["crps"])
    assert marginals["variogram_path"] > 1.15 * law["variogram_path"] and marginals["energy_path"] > law["energy_path"]
