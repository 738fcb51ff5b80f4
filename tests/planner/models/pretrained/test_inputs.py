"""The network's inputs, against pandas, numpy and series whose parts are known."""

import numpy as np
import pandas as pd
import pytest
import torch

from mvforecast.planner.models.pretrained.analog_regression import AnalogRegression
from mvforecast.planner.models.pretrained.inputs import history as averages
from mvforecast.planner.models.pretrained.inputs.cycle import cycle_length
from mvforecast.planner.models.pretrained.inputs.gathering import DATED_SHARP, read_inputs
from mvforecast.planner.models.pretrained.inputs.history import History, Periods


@pytest.fixture
def gappy():
    """A series oldest first with NaN in gaps, and the same newest first as values and a mask."""
    rng = np.random.default_rng(0)
    series = np.where(rng.random(60) < 0.2, np.nan, rng.normal(size=60).cumsum())
    rows = torch.tensor(series[::-1].copy()).float()[None, None]
    return series, rows.nan_to_num(), (~rows.isnan()).float()


def inputs_of(series, periods, horizon):
    history = History.of(torch.tensor(np.atleast_2d(series)[:, ::-1].copy())[None], periods)
    return history, read_inputs(history, periods, torch.arange(horizon)[None])


def in_data_units(heights, history, inputs):
    return (history.centre + history.scale * (inputs.origin + inputs.unit * heights))[0].numpy()


def test_recent_means_and_slopes_are_the_weighted_ones(gappy):
    series, values, seen = gappy
    expected = pd.Series(series).ewm(alpha=1 - np.exp(-1 / 8)).mean().iloc[-1]
    assert averages.recent_means(values, seen, (8.0,)).item() == pytest.approx(expected, abs=1e-3)
    time, known = np.arange(-59, 1), ~np.isnan(series)
    line = np.polyfit(time[known], series[known], 1, w=np.exp(time[known] / 16))
    np.testing.assert_allclose([part.item() for part in averages.recent_slopes(values, seen, (8.0,))], line, rtol=0.01)


def test_moving_averages_and_order_statistics_skip_gaps(gappy):
    series, values, seen = gappy
    expected = pd.Series(series).rolling(7, center=True, min_periods=1).mean()
    np.testing.assert_allclose(averages.centred_means(values, seen, 7)[0, 0].flip(0), expected, atol=1e-4)
    found = torch.cat(averages.order_statistics(values, seen, torch.zeros(1)), -1)[0, 0]
    np.testing.assert_allclose(found, np.nanquantile(series, averages.ORDER_LEVELS), atol=1e-5)


@pytest.mark.parametrize(
    ("freq", "expected"),
    [("h", (24, 168)), ("D", (7, 365.25)), ("MS", (12, 0)), ("YS", (1, 0)), ("min", (1440, 0)), ("3D", (1, 121.75))],
)
def test_the_seasons_follow_from_the_frequency(freq, expected):
    assert Periods.of(freq)[:2] == expected


def test_the_first_guess_carries_on_an_exact_season():
    series = 50 + np.tile([3.0, -1, 4, 1, -5, 9, -2], 12)
    history, inputs = inputs_of(series[:-10], Periods(7, 0), 10)
    np.testing.assert_allclose(in_data_units(inputs.first_guess, history, inputs)[0], series[-10:], atol=1e-3)


def test_a_yearly_peak_is_found_on_its_date():
    days = pd.date_range("2021-01-01", "2024-12-20")
    series = 10.0 + 30 * ((days.month == 12) & (days.day == 24))
    _, inputs = inputs_of(series, Periods.of("D").on_date(days[-1]), 10)
    by_date = inputs.choices.long_sharp[0, 0, :, DATED_SHARP]
    assert (by_date > 0).tolist() == [step == 3 for step in range(10)]


@pytest.mark.parametrize("seed", range(8))
def test_a_cycle_of_any_length_is_found_under_a_trend_noise_and_gaps(seed):
    rng = np.random.default_rng(seed)
    length, ages = rng.integers(5, 200), np.arange(768)
    values = rng.normal(size=length)[ages % length] + 0.01 * ages + rng.normal(0, 0.1, 768)
    seen = torch.tensor(rng.random(768) > 0.1).float()[None, None]
    assert cycle_length(torch.tensor(values).float() * seen, seen)[0].item() == length


def test_earlier_years_are_raised_by_the_growth_since():
    series = 1.02 ** np.arange(90) * np.tile(np.arange(5.0, 17), 8)[:90]
    history, inputs = inputs_of(series[:60], Periods(12, 0), 30)
    grown = history.centre + history.scale * inputs.analogs.grown[..., 0]
    np.testing.assert_allclose(grown[0, 0], series[60:], rtol=1e-3)


def test_a_young_series_gets_its_share_of_its_siblings_season():
    series = np.tile([3.0, 3, 4, 4, 5, 5, 6, 6, 7, 9, 14, 20], 4) * [[10], [30], [7]]
    observed = series[:, :45].copy()
    observed[2, :39] = np.nan
    history, inputs = inputs_of(observed, Periods(12, 0), 3)
    np.testing.assert_allclose(in_data_units(inputs.candidates[..., -2], history, inputs)[2], series[2, 45:], rtol=0.02)


@pytest.mark.parametrize("seed", range(3))
def test_the_regression_on_analogs_is_the_gaussian_process_of_those_old_enough_for_each_step(seed):
    torch.manual_seed(seed)
    _, inputs = inputs_of(np.random.default_rng(seed).normal(size=300).cumsum(), Periods(4, 0), 30)
    analogs, regression = inputs.analogs, AnalogRegression(5, 3).requires_grad_(False)
    for weights in regression.parameters():
        weights.zero_()
    lags = analogs.lags.numpy()
    sequels, offsets = torch.randn(1, 1, 30, len(lags)), torch.randn(1, 1, len(lags), 2)
    found, _ = regression(analogs, torch.ones(1, 1, 5), torch.ones(1, 1, len(lags), 3), sequels, offsets, inputs.leads)

    contexts = analogs.contexts[0, 0].double().numpy()
    kernel = contexts @ contexts.T / contexts.shape[1] + analogs.lag_kernels.sum(0).numpy()
    targets = (sequels[0, 0] + offsets[0, 0].sum(-1) / 2).numpy()
    for step in range(30):
        old = np.flatnonzero(lags > step)
        weights = np.linalg.solve(kernel[1:, 1:][np.ix_(old, old)] + np.eye(len(old)), kernel[0, 1:][old])
        assert found[0, 0, step, 0].item() == pytest.approx(weights @ targets[step, old], abs=2e-3)


@pytest.mark.parametrize("seed", range(6))
def test_neither_units_nor_leading_gaps_change_an_input(seed):
    rng = np.random.default_rng(seed)
    periods = Periods.of(["h", "D", "W", "MS", "QS", "YS"][seed])
    series = rng.gamma(3, size=(3, rng.integers(40, 250)))
    series[rng.random(series.shape) < 0.1] = np.nan
    plain = inputs_of(series, periods, 9)[1]
    rescaled = inputs_of(series * [[1e-9], [1], [1e12]], periods, 9)[1]
    padded = inputs_of(np.pad(series, ((0, 0), (5, 0)), constant_values=np.nan), periods, 9)[1]
    for other in (rescaled, padded):
        torch.testing.assert_close(other.of_series, plain.of_series, atol=2e-3, rtol=0)
        torch.testing.assert_close(other.of_steps, plain.of_steps, atol=2e-3, rtol=0)
