"""`data.lower` and `data.upper`, and what a reading has to say of bounds."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
import yaml
from pydantic import BeforeValidator

from mvforecast.data.bounds import Bounds, Limit
from mvforecast.data.levels import in_total
from mvforecast.data.names import respelled
from mvforecast.errors import InputError, listed, nearest
from mvforecast.sources.reading import Facts, Reading


def _as_limit(given: Any) -> Limit:
    try:
        if isinstance(given, str) and given.startswith("{"):
            # YAML wants a space after a colon, which a command line does not have.
            given = yaml.load(given, yaml.BaseLoader)
            given = dict(name.rsplit(":", 1) if value == "" else (name, value) for name, value in given.items())
        if isinstance(given, Mapping):
            return {str(name): _finite(value) for name, value in given.items()}
        return None if given is None else _finite(given)
    except (ValueError, TypeError, yaml.YAMLError):
        raise ValueError("it should be a number, or {NAME:NUMBER} for some of the series") from None


def _finite(given: Any) -> float:
    if isinstance(given, bool) or not math.isfinite(number := float(given)):
        raise ValueError(given)
    return number


LimitKey = Annotated[Limit, BeforeValidator(_as_limit)]


def check_named_limits(series: Sequence[str], sums: Sequence[str], lower: Limit, upper: Limit, facts: Facts) -> None:
    """Refuse limits of which none names one of the `series`, and a limit for one of the `sums` among them."""
    for key, limit in (("lower", lower), ("upper", upper)):
        names = respelled(list(limit), series) if isinstance(limit, dict) else ()
        unknown = [name for name in names if name not in series]
        if unknown and len(unknown) == len(names):
            raise InputError(f"data.{key}: there is no series '{unknown[0]}'. {nearest(unknown[0], series)}")
        if unknown:
            facts.skip(f"limits for series that are not there (data.{key}): {listed(unknown)}")
        if limited := [name for name in names if name in sums]:
            raise InputError(
                f"data.{key}: '{limited[0]}' is forecast as the sum of other series, and has no limit of its own. Limit"
                " those, or set data.sums=none."
            )


def with_notes_on_bounds(reading: Reading, lower: Limit, upper: Limit, finds_bounds: bool) -> Reading:
    """Refuse limits that cannot be kept, and list as assumed those that the data passes, or only shows."""
    panel, facts = reading.panel, Facts(reading.facts)
    if (lower, upper) == (None, None) and not finds_bounds:
        return reading
    members = panel.columns(np.flatnonzero(in_total(panel))) if panel.sums else panel
    stated = Bounds.stated(members.names, lower, upper)
    if (crossed := stated.lower > stated.upper).any():
        at = crossed.argmax()
        raise InputError(
            f"data.lower is {stated.lower[at]:g} for {members.names[at]}, above its data.upper of {stated.upper[at]:g}."
        )
    for key, passes in (("lower", members.values < stated.lower), ("upper", members.values > stated.upper)):
        if passes.any():
            beyond = listed(members.names[column] for column in np.flatnonzero(passes.any(0)))
            facts.assume(f"data.{key} holds from now on, though the history has values beyond it in {beyond}")
    if finds_bounds:
        shown = Bounds.shown_by(members.values)
        unstated = shown._replace(
            lower=np.where(np.isfinite(stated.lower), -np.inf, shown.lower),
            upper=np.where(np.isfinite(stated.upper), np.inf, shown.upper),
        )
        for words in unstated.in_words(members):
            facts.assume(f"{words} (data.domain)")
    return replace(reading, facts=dict(facts))
