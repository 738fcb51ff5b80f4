"""Every built-in preset and part goes through the public contract."""

import pytest

from mvforecast.config.compose import preset_keys
from mvforecast.config.presets import options
from mvforecast.contract.check import CHECKS
from mvforecast.extend import check_contract

CASES = [
    (f"{group}={name}", check.__name__)
    for group in ("model", "encoder", "emission")
    for name in options(group)
    for check in CHECKS[group]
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
    refusals = check_contract(choice, options=changes, checks=[check])
    for refusal, expected in zip(refusals, expected_refusals(choice, check), strict=True):
        assert expected in refusal


@pytest.mark.parametrize("name", ["demo", "pipes", "s1", "s2"])
def test_a_simulator_keeps_the_contract(name):
    assert check_contract(f"data={name}") == []
