"""The config of a run that an earlier release stored, in today's form."""

from copy import deepcopy
from typing import Any

_LATER_KEYS: dict[str, dict[str, Any]] = {
    "data": {"past_covariates": [], "holidays": None, "absent": "missing"}
    | {"end": None, "calendar": "regular", "partial": "keep", "copies": "keep"}
    | {"codes": "keep", "coarse": "keep"},
    "eval": {"quantiles": None, "refit_every": None, "constrain": True, "context": None},
    "totals": {"by": [], "levels": [], "over": None},
}
DEFAULT_OPTIMIZER = {"name": "adam", "betas": [0.9, 0.999], "eps": 1e-8}
# Until `data.codes` came, `auto` meant these.
_EARLIER_AUTO = {"partial": "dates", "sums": "exact"}


def upgraded(stored: dict[str, Any]) -> dict[str, Any]:
    """Return the config with each key that came later at the value under which the run was made."""
    config = deepcopy(stored)
    if (data := config["data"]).get("kind") == "file" and "codes" not in data:
        data |= {key: value for key, value in _EARLIER_AUTO.items() if data.get(key) == "auto"}
    for section, defaults in deepcopy(_LATER_KEYS).items():
        if section != "data" or config["data"].get("kind") == "file":
            given = config.get(section) or {}
            config[section] = given | defaults | given
    config.setdefault("optimizer", deepcopy(DEFAULT_OPTIMIZER))
    if "domain" in config["data"]:
        config["data"] |= {"lower": None, "upper": None, "stride": None, "ranges": None} | config["data"]
    return config
