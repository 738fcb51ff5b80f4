"""The joint paths of runs that were stored with a `spread`.

Their series go together as their recent changes did, tilted to widen the total, and nothing is reconciled.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from mvforecast.planner.models.joint.copula import CHANGES_OF_PROCESS, draw_paths, with_fewest_factors
from mvforecast.planner.models.joint.prediction import HIGH, LOW, Prediction

LEAST_TILT, MOST_TILT = 0.4, 12.0


class StoredSpread(NamedTuple):
    """Factors on the spread of each series' distribution, and on that of a total of `measured_on` series."""

    series: float
    total: float
    measured_on: int = 384

    def draw(self, prediction: Prediction, counts: np.ndarray, samples: int, rng: np.random.Generator) -> np.ndarray:
        loadings = _tilted_loadings(prediction, self.total, self.measured_on)
        return draw_paths(prediction.with_spread_times(self.series), loadings, counts, samples, rng)


def _tilted_loadings(prediction: Prediction, stretch: float, measured_on: int) -> np.ndarray:
    """Return [series, kind of change, factor], of unit length. The products of two series' give their correlation.

    A tilt multiplies each series' part in the changes of the total. The one that is chosen makes the total's spread
    `stretch` times as wide, as far as dependence can: every series' own distribution stays as it is. The stretch
    holds for a total of `measured_on` series.
    """
    changes, weights = prediction.changes, _weights_in_total(prediction)
    of_total = np.einsum("sk,skf->kf", weights, changes)
    direction = of_total / (np.linalg.norm(of_total, axis=-1, keepdims=True) + 1e-12)
    along = np.einsum("skf,kf->sk", changes, direction)

    def lengths(tilt: float) -> np.ndarray:
        return np.sqrt(1 + (tilt**2 - 1) * along**2).clip(min=1e-6)

    def spread_of_total(tilt: float) -> float:
        scaled = weights / lengths(tilt)
        total = np.einsum("sk,skf->kf", scaled, changes) + (tilt - 1) * (scaled * along).sum(0)[:, None] * direction
        return float(np.linalg.norm(total))

    if stretch > 1 and len(weights) > measured_on:
        stretch = _for_all_series(stretch, measured_on / len(weights), weights, spread_of_total(1))
    wanted = stretch * spread_of_total(1)
    if stretch == 1:
        tilt = 1.0
    elif spread_of_total(LEAST_TILT) < wanted < spread_of_total(MOST_TILT):
        tilt = brentq(lambda tilt: spread_of_total(tilt) - wanted, LEAST_TILT, MOST_TILT, xtol=1e-6)
    else:
        tilt = LEAST_TILT if stretch < 1 else MOST_TILT
    tilted = (changes + (tilt - 1) * along[..., None] * direction) / lengths(tilt)[..., None]
    return with_fewest_factors(tilted).astype(np.float32)


def _for_all_series(stretch: float, share: float, weights: np.ndarray, spread: float) -> float:
    """Return the stretch that all series need, if a `share` of them needs `stretch`.

    What the changes miss is an error that the series have in common. Its variance grows with the square of their
    number, and that of their own errors only with the number, so it matters more in a larger total.
    """
    of_own_errors = float(np.square(weights).sum())
    # Both are relative to the square of the number of series.
    variance_of_all = max(spread**2, of_own_errors)
    variance_of_share = variance_of_all + of_own_errors * (1 / share - 1)
    return float(np.sqrt(1 + (stretch**2 - 1) * variance_of_share / (variance_of_all or 1)))


def _weights_in_total(prediction: Prediction) -> np.ndarray:
    """Return, as [series, kind of change], the size of each series' error that comes through each kind, at most 1."""
    widths = (prediction.offsets[..., HIGH] - prediction.offsets[..., LOW]).mean(1, keepdims=True, dtype=np.float64)
    variance_shares = (prediction.persistence**2).mean(1) @ np.eye(2)[list(CHANGES_OF_PROCESS)]
    weights = widths * np.sqrt(variance_shares)
    return (weights / (weights.max() or 1)).astype(np.float32)
