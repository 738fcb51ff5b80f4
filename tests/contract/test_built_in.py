"""Every kind of model and every part goes through the public contract once. Other presets only make a forecast."""

import numpy as np
import pytest

from mvforecast.config.compose import preset_keys
from mvforecast.config.presets import options
from mvforecast.contract.check import CHECKS
from mvforecast.contract.panels import awkward
from mvforecast.contract.subject import Subject, fitted, forecasts, split_for
from mvforecast.extend import check_contract
from tests.support import marks_for

# Where presets share a kind, the one that turns on the most of its code stands for it.
STANDING_FOR_THEIR_KIND = ("timegrad_plus", "nkf", "last_value", "dlinear")
# The copula and the local flow are parts without a config group, so they are checked inside these.
WITH_A_PART_OF_THEIR_OWN = ("gp_copula", "nkf_local")

# The true law refuses all data but its own.
KINDS = {name: preset_keys({"model": name})["model.kind"] for name in options("model") if name != "true_law"}
OF_EACH_KIND = {KINDS[name]: name for name in (*KINDS, *STANDING_FOR_THEIR_KIND)}
SMALLER = {"model.blocks": 2, "model.channels": 8, "model.heads": 2, "model.sampler_steps": 2}

CHECKED = {
    "model": [*OF_EACH_KIND.values(), *WITH_A_PART_OF_THEIR_OWN],
    "encoder": list(options("encoder")),
    "emission": list(options("emission")),
}
CASES = [
    pytest.param(f"{group}={name}", check.__name__, marks=marks_for(name))
    for group, names in CHECKED.items()
    for name in names
    for check in CHECKS[group]
    if check.__name__ != "loss_ignores_gaps" or name in ("csdi", "tsflow", "dlinear")
]
NEED_ALL_SERIES = ("realnvp", "maf", "diffusion", "fullrank")


def few_operations(choice):
    """The meta device is slow, so its check gets short loops, and every optional component."""
    group, name = choice.split("=")
    keys, changes = preset_keys({group: name}), {}
    if "emission.levels" in keys:
        changes |= {"emission.levels": 2, "emission.blocks": 2}
    if "model.trend" in keys:
        changes |= {"model.context": 3, "model.trend": True}
    return changes


def expected_refusals(choice, check):
    if (choice, check) == ("model=var", "extreme_sizes"):
        return ["Use model=var_lasso"]
    if (choice, check) == ("encoder=series_lstm", "every_pair"):
        return [f"emission={name} needs them all" for name in NEED_ALL_SERIES]
    if check == "every_pair" and choice.removeprefix("emission=") in NEED_ALL_SERIES:
        return ["encoder=series_lstm trains on subsets"]
    return []


@pytest.mark.parametrize(("choice", "check"), CASES)
def test_a_built_in_keeps_the_contract(choice, check, request):
    changes = few_operations(choice) if check == "stays_on_device" else {}
    if choice in ("model=chronos", "model=best"):
        changes["model.checkpoint"] = str(request.getfixturevalue("tiny_chronos"))
    if choice in ("model=csdi", "model=tsflow"):
        changes |= SMALLER
    refusals = check_contract(choice, options=changes, checks=[check])
    for refusal, expected in zip(refusals, expected_refusals(choice, check), strict=True):
        assert expected in refusal


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=marks_for(name)) for name in KINDS if name not in CHECKED["model"]]
)
def test_another_preset_of_a_checked_kind_trains_and_forecasts(name):
    config = Subject("model", {"model": name}).config()
    split = split_for(config, awkward())
    model = fitted(config, split)
    paths = forecasts(model, split)
    assert np.isfinite(paths).all() and (model.output == "point" or paths.std(1).max() > 0)


@pytest.mark.parametrize("name", ["coupled", "demo", "pipes", "s1", "s2"])
def test_a_simulator_keeps_the_contract(name):
    assert check_contract(f"data={name}") == []
