"""The simulator that `pretrained` learns from."""

import numpy as np
import pytest

from pretraining.objective import SPACINGS
from pretraining.simulator import families, seasons
from pretraining.simulator.panel_draws import PanelDraws, Rhythm
from pretraining.simulator.panels import simulate_panel

DAILY, HOURLY = Rhythm(week=7, year=365.25), Rhythm(day=24, week=168)


def draws(seed, series=6, steps=400):
    return PanelDraws(np.random.default_rng(seed), series, steps)


@pytest.mark.parametrize("spacing", SPACINGS, ids=lambda spacing: spacing.freq)
def test_every_family_gives_finite_values_at_every_spacing(spacing):
    for seed, family in enumerate(3 * list(families.shares(spacing.rhythm))):
        values = family(draws(seed, 3, 300), spacing.rhythm)
        assert values.shape == (3, 300)
        assert np.isfinite(values.astype(np.float32)).all(), family.__name__


def test_a_seed_gives_one_panel_and_some_panels_have_gaps():
    panels = [simulate_panel(DAILY, 200, 4, np.random.default_rng(seed)) for seed in (*range(30), 0)]
    np.testing.assert_array_equal(panels[0], panels[-1])
    assert 3 < sum(np.isnan(panel).any() for panel in panels) < 25


def test_a_wandering_process_has_the_variance_and_memory_of_its_ar1():
    values = draws(0, 200, 500).wander(5, kinship=-1)
    assert values.var() == pytest.approx(1, abs=0.05)
    assert (values[:, 1:] * values[:, :-1]).mean() == pytest.approx(np.exp(-1 / 5), abs=0.05)


def test_kinship_ties_the_series_together():
    def correlation(kinship):
        return np.mean([np.corrcoef(draws(seed).shocks(kinship=kinship))[0, 1:] for seed in range(20)])

    assert correlation(-1) == pytest.approx(0, abs=0.03)
    assert correlation(0.9) > 0.4


def test_a_cycle_repeats_and_the_families_keep_their_domains():
    pattern = seasons.cycle(draws(0), 24)
    np.testing.assert_array_equal(pattern[:, 24:], pattern[:, :-24])
    for seed in range(5):
        assert (np.diff(families.cumulative(draws(seed), DAILY)) >= 0).all()
        assert (families.intermittent(draws(seed), DAILY) % 1 == 0).all()
        assert 0.2 < (families.daylight(draws(seed), HOURLY) == 0).mean() < 0.8


def test_echoes_are_a_seasonal_ar1_of_unit_size():
    values = np.concatenate([seasons.echoes(draws(seed, 20, 1200), 12) for seed in range(20)])
    assert values.var() == pytest.approx(1, abs=0.25)
    assert (values[:, 12:] * values[:, :-12]).mean() > 0.5 > 2 * (values[:, 6:] * values[:, :-6]).mean()


def test_trading_days_repeat_with_the_calendar_and_not_with_the_year():
    effect = seasons.trading_days(draws(0, 2, 400))
    np.testing.assert_allclose(effect[:, 336:], effect[:, :-336], atol=1e-5)
    assert not np.allclose(effect[:, 12:], effect[:, :-12], atol=0.1)
