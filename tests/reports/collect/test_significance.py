"""The mathematics of the paired test, against other implementations and by simulation."""

import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.multitest import multipletests

from mvforecast.reports.collect.significance import holm, paired_test


def test_without_seed_noise_it_is_the_corrected_diebold_mariano_test():
    first, second = np.random.default_rng(0).gamma(2, size=(2, 7))
    gaps, count = first - second, 7
    statistic = gaps.mean() / np.sqrt(gaps.var() / count) * np.sqrt((count - 1) / count)
    test = paired_test(np.stack([first] * 2), np.stack([second] * 4))
    assert test.p_value == pytest.approx(2 * stats.t.sf(abs(statistic), count - 1))
    assert test.interval == pytest.approx(tuple(stats.ttest_rel(first, second).confidence_interval()))


def test_without_window_noise_it_is_welchs_test():
    first, second, shared = np.array([1.0, 1.5, 1.7]), np.array([0.2, 0.9, 0.4, 0.3]), np.arange(6.0)
    test = paired_test(first[:, None] + shared, second[:, None] + shared)
    welch = stats.ttest_ind(first, second, equal_var=False)
    assert (test.p_value, *test.interval) == pytest.approx((welch.pvalue, *welch.confidence_interval()))


def test_with_both_it_is_min_f_and_never_bolder_than_either_part():
    rng = np.random.default_rng(0)
    for _ in range(30):
        first, second = (mean + rng.normal(size=(3, 1)) + 2 * rng.normal(size=12) for mean in (3, 0))
        parts = (
            stats.ttest_rel(first.mean(0), second.mean(0)),
            stats.ttest_ind(first.mean(1), second.mean(1), equal_var=False),
        )
        (f1, n1), (f2, n2) = ((part.statistic**2, part.df) for part in parts)
        min_f = stats.f.sf(f1 * f2 / (f1 + f2), 1, (f1 + f2) ** 2 / (f1**2 / n2 + f2**2 / n1))
        assert paired_test(first, second).p_value == pytest.approx(max(min_f, *(part.pvalue for part in parts)))


def rejections(seeds, windows, seed_noise, window_noise, gap=0.0, trials=1000):
    """The share of p-values below 0.05. Both models find the same windows hard."""
    rng = np.random.default_rng(0)
    shape = (trials, 2, seeds, windows)
    losses = rng.gamma(2, 50, (trials, 1, 1, windows)) + 0.2 * rng.normal(size=shape)
    losses += seed_noise * rng.normal(size=(trials, 2, seeds, 1))
    losses += window_noise * rng.normal(size=(trials, 2, 1, windows))
    return np.mean([paired_test(first + gap, second).p_value < 0.05 for first, second in losses])


@pytest.mark.parametrize("case", [(3, 5, 0, 1), (3, 56, 1, 0), (3, 7, 1, 1.5), (2, 56, 1, 3), (10, 40, 1, 2)])
def test_equal_models_are_rarely_told_apart(case):
    # Two standard errors of the simulation above 5%.
    assert rejections(*case) < 0.064


def test_a_real_gap_is_found_though_the_windows_differ_far_more():
    assert rejections(3, 7, 0.3, 0.5, gap=2, trials=200) > 0.9


def test_one_seed_gives_an_interval_but_no_p_value():
    test = paired_test(np.array([[5.0, 6, 7]]), np.array([[1.0, 2.1, 2.9], [1.0, 2.2, 3]]))
    assert test.p_value is None
    assert 0 < test.interval[0] < test.difference


def test_equal_losses_do_not_differ_by_rounding():
    assert paired_test(np.full((3, 5), 0.1), np.full((7, 5), 0.1)).p_value == 1


def test_holm_agrees_with_statsmodels():
    p_values = [0.04, 0.001, 0.9, 0.011, 0.01, 0.011, 0.6]
    assert holm(p_values) == pytest.approx(multipletests(p_values, method="holm")[1])
    assert holm([]) == []


@pytest.mark.parametrize(("windows", "overlap"), [(400, 20), (30, 2), (23, 7.5)])
def test_overlapping_windows_do_not_make_equal_models_look_different(windows, overlap):
    rng, stride = np.random.default_rng(0), 2
    rows = rng.normal(size=(500, stride * windows + int(stride * overlap)))
    losses = np.lib.stride_tricks.sliding_window_view(rows, int(stride * overlap), 1).mean(-1)[:, ::stride]

    def rejected(*allowed):
        return np.mean(
            [paired_test(np.stack([gap] * 2), np.zeros((2, len(gap))), *allowed).p_value < 0.05 for gap in losses]
        )

    assert 0.02 < rejected(overlap) < 0.085 and rejected() > 0.12
