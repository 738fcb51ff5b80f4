"""Predictions whose distribution is known."""

import numpy as np
from scipy.stats import norm

from mvforecast.data.schema import Schema
from mvforecast.planner.models.joint.copula import CHANGES
from mvforecast.planner.models.joint.hierarchy import Hierarchy
from mvforecast.planner.models.joint.joiner import BaseForecasts
from mvforecast.planner.models.joint.prediction import LEVELS, Prediction
from tests.support import panel_of


def gaussian(series=2, horizon=4, correlation=0.0, mixture=(1, 0, 0, 0), median=0.0, zero_chance=0.0, deviation=1.0):
    """Normal cells, with the same correlation between any two series."""
    changes = np.zeros((series, 2, CHANGES), np.float32)
    changes[..., :series] = np.linalg.cholesky(correlation + (1 - correlation) * np.eye(series))[:, None]
    offsets = np.reshape(deviation, (-1, 1, 1)) * np.tile(norm.ppf(LEVELS), (series, horizon, 1))
    return Prediction(
        np.full((series, horizon), median),
        offsets.astype(np.float32),
        np.full((series, horizon), zero_chance),
        np.tile(np.array(mixture, np.float32), (series, horizon, 1)),
        changes,
    )


def base_of(prediction, total=None, domain="real"):
    """With the grand total as the only aggregate."""
    series, horizon = prediction.median.shape
    history = panel_of(np.ones((3, series)))
    return BaseForecasts(Schema.of(history, horizon, 1, domain), prediction, Hierarchy.of(history, ()), total)
