"""Effects that were simulated are found again, and those that were not are not."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch

from mvforecast.data.holidays import with_holidays
from mvforecast.data.panel import Covariate
from mvforecast.planner.models.drivers.design import side_by_side
from mvforecast.planner.models.drivers.fitted import Drivers
from mvforecast.planner.models.drivers.fitting import Fitter, Plan
from mvforecast.planner.models.drivers.regression import Equations, PanelPrior
from tests.support import panel_of


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def fitted(values, freq="D", **covariates):
    given = tuple(
        Covariate(name, "series" if each.shape[1] > 1 else "global", each) for name, each in covariates.items()
    )
    panel = panel_of(values, freq, given)
    return Fitter(panel).drivers(Plan()), panel


def under(drivers, panel, **covariates):
    """The factors under other covariates."""
    changed = tuple(replace(each, values=covariates.get(each.name, each.values)) for each in panel.covariates)
    return drivers.on(replace(panel, covariates=changed)).factors


def test_the_posterior_is_that_of_the_dense_gaussian_model(rng):
    series, size = 4, 3
    designs, targets = rng.normal(size=(series, 9, size)), rng.normal(size=(series, 9))
    equations = Equations(designs.swapaxes(1, 2) @ designs, np.einsum("str,st->sr", designs, targets))
    prior = replace(PanelPrior.wide(np.arange(size), np.zeros(size, bool), series), own=np.array([0.3, 0.1, 0.02]))
    found, _ = replace(prior.improved(equations, design_effect=1), own=prior.own).posterior(equations)

    covariance = np.kron(np.ones((series, series)), np.diag(prior.shared)) + np.diag(np.tile(prior.own, series))
    dense = torch.block_diag(*torch.tensor(designs)).numpy()
    expected = covariance @ dense.T @ np.linalg.solve(dense @ covariance @ dense.T + np.eye(36), targets.ravel())
    np.testing.assert_allclose(found.ravel(), expected, atol=1e-9)


@pytest.mark.parametrize(
    "shape",
    [lambda x: 1 + (x - 15) ** 2 / 300, lambda x: 2 + np.tanh(x / 3 - 5), lambda x: 3 - np.abs(x - 10) / 15],
    ids=["bowl", "step", "peak"],
)
def test_a_curve_of_any_shape_is_found_beside_a_trend_and_a_week(rng, shape):
    weather = rng.uniform(-5, 35, (600, 1))
    baseline = np.linspace(100, 200, 600)[:, None] * np.resize([1, 1, 1, 1, 1, 2, 0.5], 600)[:, None] * [1, 30]
    drivers, panel = fitted(baseline * shape(weather) * rng.normal(1, 0.03, (600, 2)), weather=weather)
    ratios = drivers.on(panel).factors / shape(weather)
    assert np.abs(ratios / ratios.mean() - 1).max() < 0.05


@pytest.mark.parametrize("price", [0.5, 1.5])
def test_a_price_beyond_its_range_keeps_its_elasticity_for_items_of_any_price(rng, price):
    shares, usual = rng.choice([1, 1, 1, 0.9, 0.8, 0.7], (300, 6)), np.geomspace(1, 1000, 6)
    shares[:, 0] = 1  # It has only its peers to go by.
    drivers, panel = fitted(100 * shares**-1.5 * rng.normal(1, 0.05, shares.shape), price=shares * usual)
    np.testing.assert_allclose(under(drivers, panel, price=np.tile(price * usual, (300, 1)))[-1], price**-1.5, rtol=0.1)
    assert np.isfinite(under(drivers, panel, price=np.full((300, 6), -1.0))).all()


def test_a_series_that_goes_negative_gets_terms(rng):
    wind = rng.uniform(0, 10, (400, 1))
    drivers, panel = fitted(20 - 4 * wind + rng.normal(size=(400, 1)), wind=wind)
    effect = drivers.on(panel)
    assert (effect.factors == 1).all() and np.polyfit(wind[:, 0], effect.terms[:, 0], 1)[0] == pytest.approx(
        -4, rel=0.03
    )


def test_a_running_total_says_the_same_of_a_price_as_its_increments_would(rng):
    price = rng.choice([1, 1, 0.8, 1.2], (150, 4))
    values = 100 * price**-2 * rng.normal(1, 0.05, price.shape)
    values[:, 0], values[:-4, 3], price[-4:, 3] = values[:, 0].cumsum(), np.nan, 1
    drivers, panel = fitted(values, "W-SUN", price=price)
    assert under(drivers, panel, price=np.full_like(price, 0.8))[-1, 3] == pytest.approx(0.8**-2, rel=0.06)


def test_order_and_units_change_nothing_in_a_panel_that_is_sampled(rng):
    price = rng.uniform(1, 2, (100, 200)) * rng.uniform(1, 9, 200)
    drivers, panel = fitted(rng.poisson(300 / price), price=price)
    order = rng.permutation(200)
    other = replace(panel.columns(order), values=1000 * panel.values[:, order])
    np.testing.assert_allclose(
        Fitter(other).drivers(Plan()).on(other).factors, drivers.on(panel).factors[:, order], rtol=1e-3
    )


def test_one_series_that_responds_among_many_that_do_not_keeps_its_effect(rng):
    promoted, lifts = (rng.random((200, 300)) < 0.2) * 1.0, np.ones(300)
    lifts[np.setdiff1d(np.arange(300), [int(name[1:]) for name in Fitter(panel_of(promoted, "D")).sample.names])[0]] = 2
    drivers, panel = fitted(100 * lifts**promoted * rng.normal(1, 0.05, promoted.shape), promoted=promoted)
    np.testing.assert_allclose(drivers.on(panel).factors.max(0), lifts, rtol=0.05)


def test_a_lag_and_an_interaction_are_found(rng):
    promoted, sunny = ((rng.random((700, 1)) < 0.3) * 1.0 for _ in range(2))
    factors = np.exp(0.5 * promoted - 0.2 * np.roll(promoted, 1) + 0.2 * sunny + 0.3 * promoted * sunny)
    drivers, panel = fitted(100 * factors * rng.normal(1, 0.03, (700, 2)), promoted=promoted, sunny=sunny)
    np.testing.assert_allclose(drivers.on(panel).factors[1:] / factors[1:], 1, atol=0.03)


def test_the_effect_is_the_regressors_times_the_coefficients(rng):
    price, heat = rng.uniform(1, 2, (700, 4)) * [1, 5, 20, 90], rng.normal(size=(700, 1))
    relative = price / price.mean(0)
    linear = np.sin(5 * relative) / 3 + np.abs(heat) / 4 + relative * heat / 3 + np.roll(heat, 1) ** 2 / 9
    price[rng.random(price.shape) < 0.02] = np.nan
    drivers, panel = fitted(100 * np.exp(linear + rng.normal(0, 0.03, price.shape)), price=price, heat=heat)
    assert any(term.lag for term in drivers.design.terms) and any(term.partner for term in drivers.design.terms)
    expected = np.einsum("str,sr->ts", side_by_side(list(drivers.design.blocks(panel))), drivers.coefficients[:-1])
    np.testing.assert_allclose(drivers.on(panel).linear, expected, atol=1e-4)


@pytest.mark.parametrize("noise", ["gaussian", "heavy", "sparse"])
def test_noise_gets_no_effect_and_no_day_even_in_series_that_start_late(rng, noise):
    shape = (700, 8)
    draws = {"gaussian": rng.normal(50, 5, shape), "heavy": np.exp(rng.standard_t(3, shape) / 4)}
    values = draws.get(noise, rng.poisson(0.2, shape) * 1.0)
    values[:500, :3] = np.nan
    panel = with_holidays(panel_of(values, "D", (Covariate("noise", "series", rng.normal(size=shape)),)), "US")
    drivers = Fitter(panel).drivers(Plan())
    assert not drivers.design.days and not drivers.design.closures
    noise_share = np.nanstd(values) / np.nanmean(values)
    assert (np.quantile(np.abs(drivers.on(panel).linear), [0.9, 1]) / noise_share < [0.15, 2]).all()


def pay_day(index, day):
    """That day of each month, or the Friday before."""
    due = pd.date_range(index[0].replace(day=1), index[-1] + pd.Timedelta(days=40), freq="MS") + pd.Timedelta(
        days=day - 1
    )
    return index.normalize().isin([pd.offsets.BDay().rollback(each) for each in due])


@pytest.mark.parametrize(
    ("freq", "rows", "marked"),
    [
        ("D", 700, lambda index: pay_day(index, 25)),
        ("D", 700, lambda index: index.day == 7),
        ("D", 700, lambda index: index.isin(pd.date_range(index[0], index[-1], freq="LWOM-FRI"))),
        ("B", 400, lambda index: index.isin(pd.date_range(index[0], index[-1], freq="BMS"))),
        ("D", 1100, lambda index: index.is_quarter_end),
        ("6h", 1600, lambda index: index.is_month_end),
        ("W-MON", 150, lambda index: (index.day == 1) | ((index + pd.Timedelta(days=6)).month != index.month)),
    ],
)
def test_any_kind_of_day_is_found_in_one_series_of_several(rng, freq, rows, marked):
    panel = panel_of(rng.normal(100, 4, (rows, 3)), freq)
    factors = np.where(np.asarray(marked(panel.index))[:, None], [2, 1, 1], 1)
    panel = replace(panel, values=panel.values * factors)
    np.testing.assert_allclose(Fitter(panel).drivers(Plan()).on(panel).factors, factors, rtol=0.1)


def test_a_feasts_run_up_leaves_the_baseline_with_it(rng):
    panel = with_holidays(panel_of(rng.normal(100, 2, (1500, 4)), "D"), "US")
    run_up = np.where(panel.index.month == 12, (panel.index.day - 17) * (panel.index.day < 25), 0).clip(min=0)
    panel = replace(panel, values=panel.values * (1 + 0.1 * run_up[:, None]))
    baseline = Fitter(panel).drivers(Plan()).on(panel).removed(panel.values)
    assert np.abs(baseline.mean(1) - 100).max() < 6


def test_a_closure_is_shared_with_series_too_sparse_to_show_it_but_not_with_one_that_sold(rng):
    is_open = (rng.random((300, 1)) > 0.04) * 1.0
    values = rng.poisson([50, 50, 0.1], (300, 3)) * is_open
    drivers, panel = fitted(values, open=is_open)
    assert ((drivers.on(panel).factors > 0) == (is_open > 0)).all()
    values[:, 0] += 5
    drivers, panel = fitted(values, open=is_open)
    assert drivers.on(panel).factors[is_open[:, 0] == 0].any(0).tolist() == [True, False, True]


def test_stored_drivers_are_the_same_and_a_new_series_gets_the_panels_effect(rng, tmp_path):
    price = rng.choice([1, 1, 0.8], (200, 4)) * [1, 2, 3, 4]
    drivers, panel = fitted(100 * (price / price.max(0)) ** -2 * rng.normal(1, 0.02, price.shape), price=price)
    torch.save(drivers.state(), tmp_path / "state.pt")
    stored = Drivers.from_state(torch.load(tmp_path / "state.pt", weights_only=True))
    np.testing.assert_array_equal(stored.on(panel).factors, drivers.on(panel).factors)
    strangers = replace(panel, names=tuple("wxyz"))
    np.testing.assert_allclose(under(stored, strangers, price=7 * price), drivers.on(panel).factors, rtol=0.02)
