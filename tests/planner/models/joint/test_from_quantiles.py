"""The chance of a zero, which quantiles alone do not give."""

import numpy as np
import pytest

from mvforecast.planner.models.joint.from_quantiles import prediction_of
from tests.support import panel_of

DECILES = np.arange(1, 10) / 10


def test_counts_that_are_rarer_than_the_top_level_keep_their_rate():
    history = panel_of((np.arange(100) % 20 == 7)[:, None] * 1.0, "D")
    assert prediction_of(np.zeros((9, 3, 1)), DECILES, history).zero_chance == pytest.approx(0.95, abs=0.01)


def test_nights_are_zero_unless_the_model_says_clearly_otherwise():
    day = np.sin(np.arange(24) * np.pi / 12).clip(min=0).round(3)
    medians = day + 0.01
    medians[20] = 0.5
    quantiles = medians[:, None] * np.linspace(0.9, 1.1, 9)[:, None, None]
    chance = prediction_of(quantiles, DECILES, panel_of(np.tile(day, 30)[:, None], "h")).zero_chance[0]
    assert chance == pytest.approx(np.where((day == 0) & (medians < 0.5), 29 / 30, 0))
