"""Future covariates that lie beyond all those of the history."""

import numpy as np

from mvforecast.data.split import Query


def beyond_their_ranges(query: Query, base: Query | None = None) -> list[str]:
    """A sentence on each such covariate, with its furthest value. For a scenario, where it differs from its `base`."""
    found, seen = [], query.history.observed
    for number, (past, ahead) in enumerate(zip(query.history.covariates, query.future.covariates, strict=True)):
        if past.scope == "static" or past.categories is not None or past.from_calendar:
            continue
        known = np.where(seen if past.scope == "series" else seen.any(1, keepdims=True), past.values, np.nan)
        low, high = np.fmin.reduce(known), np.fmax.reduce(known)
        sizes = np.where(high > low, high - low, np.abs(high))
        excess = np.nan_to_num(np.maximum(low - ahead.values, ahead.values - high) / np.where(sizes > 0, sizes, 1))
        if base:
            excess *= ahead.values != base.future.covariates[number].values
        if excess.max() <= 1e-9:
            continue
        step, column = np.unravel_index(excess.argmax(), excess.shape)
        others = int((excess > 1e-9).any(0).sum()) - 1
        place = f" for {query.future.names[column]}" if past.scope == "series" else ""
        seen_range = f"{low[column]:g} to {high[column]:g}" if high[column] > low[column] else f"always {low[column]:g}"
        verdict = "Its effect there is an extrapolation." if (high > low).any() else "So its effect is unknown."
        found.append(
            f"'{past.name}' reaches {ahead.values[step, column]:g}{place}, beyond its range so far ({seen_range})"
            + f", as it does for {others:,} more series" * bool(others)
            + f". {verdict}"
        )
    return found
