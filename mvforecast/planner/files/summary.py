"""What was understood of a file, in words."""

import numpy as np

from mvforecast.data.lifetimes import ended
from mvforecast.data.panel import Covariate, Panel
from mvforecast.data.schema import domains
from mvforecast.errors import listed
from mvforecast.sources.reading import Reading

_SCOPES = {"global": "global", "series": "per series", "static": "static"}


def describe(reading: Reading) -> dict[str, str]:
    panel = reading.panel
    constant = np.fmin.reduce(panel.values) == np.fmax.reduce(panel.values)
    lines = reading.facts | {
        "shape": f"{len(panel):,} steps × {panel.population or len(panel.names):,} series",
        "series": listed(panel.names, limit=8),
        "range": f"{panel.index[0]} to {panel.index[-1]}",
        "frequency": panel.freq,
        "time zone": str(panel.index.tz or "none"),
        "gaps": _gaps(panel),
        "constant series": listed(panel.names[column] for column in np.flatnonzero(constant)) or "none",
        "values": _values(panel),
        "covariates": "; ".join(map(_covariate, panel.covariates)) or "none",
    }
    if panel.population:
        lines["shape"] += f"; the lines below are of a sample of {len(panel.names):,}"
    if panel.past_covariates:
        lines["past covariates"] = "; ".join(map(_covariate, panel.past_covariates))
    if (has_ended := ended(panel)).any():
        lines["ended series"] = listed(panel.names[column] for column in np.flatnonzero(has_ended))
    if reading.future is not None:
        lines["future rows"] = f"{len(reading.future):,}, to {reading.future.index[-1]}"
    return lines


def _gaps(panel: Panel) -> str:
    missing = ~panel.observed
    if not missing.any():
        return "none"
    text = f"{missing.sum():,} cells ({missing.mean():.2%}) in {missing.any(0).sum():,} series"
    if (empty := missing.all(1)).any():
        text += f"; steps with no value: {empty.sum():,}, the first at {panel.index[empty.argmax()]}"
    return text


def _values(panel: Panel) -> str:
    nonnegative, counts = domains(panel.values)
    kinds = {"counts": counts, "non-negative": nonnegative & ~counts, "real": ~nonnegative}
    shares = [
        kind if chosen.all() else f"{kind} in {chosen.sum():,} series" for kind, chosen in kinds.items() if chosen.any()
    ]
    return f"{', '.join(shares)}, from {np.nanmin(panel.values):g} to {np.nanmax(panel.values):g}"


def _covariate(covariate: Covariate) -> str:
    kind = "real" if covariate.categories is None else f"{len(covariate.categories):,} categories"
    return f"{covariate.name} ({_SCOPES[covariate.scope]}, {kind})"
