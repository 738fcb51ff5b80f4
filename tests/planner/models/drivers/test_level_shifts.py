import numpy as np
import pytest

from mvforecast.planner.models.drivers.level_shifts import without_level_shifts


@pytest.fixture
def weekly():
    return np.resize([100, 100, 100, 110, 120, 90, 80], 200) + np.random.default_rng(0).normal(size=200)


@pytest.mark.parametrize("age", [5, 9, 25])
@pytest.mark.parametrize("change", [lambda x: x + 300, lambda x: x - 60, lambda x: 0.2 * x, lambda x: 3 * x])
def test_the_rows_before_a_jump_take_its_size_or_its_ratio(weekly, age, change):
    values = np.r_[weekly[:-age], change(weekly[-age:])][:, None]
    np.testing.assert_allclose(without_level_shifts(values, "D", 7)[:, 0], change(weekly), atol=2.5)


@pytest.mark.parametrize(
    "rows",
    [
        lambda x: x,
        lambda x: x + 300 * (np.arange(200) >= 197),
        lambda x: x + 300 * np.isin(np.arange(200), [*range(50, 57), *range(193, 200)]),
        lambda x: x + 300 * np.isin(np.arange(200), range(180, 187)),
        lambda x: x * (np.arange(200) < 190),
        lambda x: x + np.r_[np.zeros(190), 900 * 0.7 ** np.arange(10)],
    ],
    ids=["none", "too young", "a precedent", "over", "an outage", "fading"],
)
def test_other_changes_are_left_to_the_model(weekly, rows):
    assert without_level_shifts(rows(weekly)[:, None], "D", 7) is None
