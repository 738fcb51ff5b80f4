"""Putting the covariates' effects back into the forecasts of sums, whose members each respond in their own way."""

import numpy as np
from scipy import sparse

from mvforecast.models.drivers.effects import Effects
from mvforecast.models.joint.prediction import Prediction


def with_members_effects(
    aggregates: Prediction, series: Prediction, summing: sparse.csr_array, effects: Effects, effect: np.ndarray
) -> Prediction:
    """The `aggregates` were predicted without any `effect` [step, series], and the `series` with it."""
    factors, means = effects.factors(effect).T, series.means
    plain = (means - (effects.sizes * effect).T) / factors
    sizes = summing @ np.abs(plain)
    ratio = np.divide(summing @ (np.abs(plain) * factors), sizes, out=np.ones_like(sizes), where=sizes > 0)
    median = summing @ means + ratio * (aggregates.median - summing @ plain)
    return aggregates._replace(median=median, offsets=aggregates.offsets * ratio[..., None].astype(np.float32))
