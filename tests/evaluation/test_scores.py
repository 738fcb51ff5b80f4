"""The cases in gluonts_cases.npz are simulated, and GluonTS 0.17.0 gave them the scores in gluonts_scores.json."""

import json
from pathlib import Path

import numpy as np
import pytest
import scoringrules
from scipy.stats import norm

from mvforecast.evaluation.quantiles import LEVELS, quantiles
from mvforecast.evaluation.scores import Scorer, combine
from mvforecast.planner.models.pool.weights import best_shares, distances, often_far_worse, relative_mean

HERE = Path(__file__).parent
EXPECTED = json.loads((HERE / "gluonts_scores.json").read_text())


def score(forecasts, targets, output="paths"):
    scorer = Scorer(targets, output)
    return combine(scorer.tally(window, forecast) for window, forecast in enumerate(forecasts))


@pytest.fixture
def case():
    rng = np.random.default_rng(0)
    return rng.normal(3, 1, (2, 30, 4, 5)), rng.normal(3, 1, (2, 4, 5))


@pytest.mark.parametrize("name", EXPECTED)
def test_the_papers_scores_equal_gluonts(name):
    with np.load(HERE / "gluonts_cases.npz") as cases:
        scores = score(cases[f"{name}_samples"], cases[f"{name}_target"])
    assert {key: scores[key] for key in EXPECTED[name]} == pytest.approx(EXPECTED[name], rel=1e-6)


def test_the_further_scores_equal_scoringrules(case):
    samples, targets = case
    scores, members = score(samples, targets), np.moveaxis(samples, 1, 2)
    fair = scoringrules.crps_ensemble(targets, samples, m_axis=1, estimator="fair", backend="numpy")
    fair_sum = scoringrules.crps_ensemble(targets.sum(-1), samples.sum(-1), m_axis=1, estimator="fair", backend="numpy")
    assert scores["crps_unbiased"] == pytest.approx(fair.sum() / np.abs(targets).sum())
    assert scores["crps_sum_unbiased"] == pytest.approx(fair_sum.sum() / np.abs(targets.sum(-1)).sum())
    energy = scoringrules.es_ensemble(targets, members, estimator="fair", backend="numpy")
    assert scores["energy"] == pytest.approx(energy.mean())
    variogram = scoringrules.vs_ensemble(targets, members, p=0.5, backend="numpy")
    assert scores["variogram"] == pytest.approx(variogram.mean() / (5 * 4))


def test_crps_sum_n_is_crps_sum_of_series_divided_by_their_sizes(case):
    samples, targets = (array * [1, 10, 100, 1e3, 1e4] for array in case)
    sizes = np.abs(targets).sum((0, 1))
    assert score(samples, targets)["crps_sum_n"] == pytest.approx(score(samples / sizes, targets / sizes)["crps_sum"])


def test_an_unobserved_series_counts_on_neither_side(case):
    samples, targets = case
    targets[..., 0], samples[..., 0] = np.nan, 1e9
    assert score(samples, targets) == pytest.approx(score(samples[..., 1:], targets[..., 1:]))


def test_a_calibrated_forecast_has_its_nominal_coverage():
    rng = np.random.default_rng(1)
    scores = score(rng.normal(size=(1, 400, 2000, 3)), rng.normal(size=(1, 2000, 3)))
    for name in ("coverage", "coverage_sum"):
        assert [scores[f"{name}_50"], scores[f"{name}_90"]] == pytest.approx([0.5, 0.9], abs=0.04)


def test_a_score_that_would_divide_by_zero_is_none(case):
    scores = score(case[0], np.zeros_like(case[1]))
    assert scores["crps"] is None
    assert scores["mse"] > 0


def test_quantiles_and_points_get_only_the_scores_defined_for_them(case):
    samples, targets = case
    levels = np.stack([np.moveaxis(quantiles(window), -1, 0) for window in samples])
    whole, marginal = score(samples, targets), score(levels, targets, "quantiles")
    assert marginal == pytest.approx({key: whole[key] for key in ("crps", "nd", "mae", "coverage_50", "coverage_90")})
    point = score(samples.mean(1, keepdims=True), targets, "point")
    wape = np.abs(samples.mean(1) - targets).sum() / np.abs(targets).sum()
    assert point == pytest.approx(
        {
            "mse": whole["mse"],
            "mse_sum": whole["mse_sum"],
            "nd": wape,
            "crps": wape,
            "mae": np.abs(samples.mean(1) - targets).mean(),
        }
    )


def test_quantiles_converge_to_the_distribution():
    assert quantiles(np.random.default_rng(0).normal(size=100_000)) == pytest.approx(norm.ppf(LEVELS), abs=0.02)


def test_pooling_finds_the_shares_of_a_mixture():
    rng = np.random.default_rng(0)
    forecasts = [rng.normal(mean, 1, (50, 4000)) for mean in (-3, 3, 30)]
    target = rng.normal(np.where(rng.random(4000) < 0.3, -3, 3))
    score = relative_mean([distances(forecasts, target)], np.array([0.5, 0.5, 0]))
    assert best_shares(score, np.ones(3) / 3, 0) == pytest.approx([0.3, 0.7, 0], abs=0.03)
    assert best_shares(score, np.array([0.8, 0.2, 0]), 1000) == pytest.approx([0.8, 0.2, 0], abs=0.01)


def test_a_model_that_wins_only_in_freak_windows_is_ruled_out():
    rng = np.random.default_rng(0)
    forecasts = [rng.normal(mean, 1, (50, 200)) for mean in (0, 0.5, -8)]
    cases = [distances(forecasts, rng.normal(mean, 1, 200)) for mean in (0, 0, 0, -8, -8)]
    assert list(often_far_worse(cases)) == [False, False, True]
    prior = np.array([0.9, 0.1, 0])
    assert best_shares(relative_mean(cases, prior), prior, 0)[2] == 0
