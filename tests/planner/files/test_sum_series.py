"""Which series are found to be sums of others."""

import numpy as np
import pandas as pd
import pytest

from mvforecast.errors import InputError
from mvforecast.planner.files import ReadOptions, read


def table(rows=60, series=4, seed=0):
    values = np.random.default_rng(seed).gamma(20, 1, (rows, series)) * np.geomspace(1, 5, series)
    return pd.DataFrame(values, pd.date_range("2024-01-01", periods=rows), [f"s{at}" for at in range(series)])


def sums_in(frame, key="auto"):
    panel = read(frame, ReadOptions.parse({"sums": key}, "data")).panel
    return {each.name: set(each.members) for each in panel.sums}


@pytest.mark.parametrize(("rows", "series"), [(12, 2), (60, 4), (20, 100), (30, 700)])
def test_a_total_is_found_in_a_panel_of_any_shape(rows, series):
    parts = table(rows, series)
    assert sums_in(parts.assign(whole=parts.sum(axis=1))) == {"whole": set(parts)}
    assert sums_in(parts) == {}


@pytest.mark.parametrize("rows", [30, 200])
@pytest.mark.parametrize("seed", range(3))
def test_crossed_subtotals_are_found_in_any_order(rows, seed):
    parts = table(rows, 36, seed)
    grid = np.array(parts.columns).reshape(6, 6)
    wanted = {f"region{at}": set(grid[at]) for at in range(6)} | {f"item{at}": set(grid[:, at]) for at in range(6)}
    wanted["whole"] = set(parts)
    frame = parts.assign(**{name: parts[sorted(members)].sum(axis=1) for name, members in wanted.items()})
    assert sums_in(frame.sample(frac=1, axis=1, random_state=seed)) == wanted


def test_rounding_gaps_late_members_and_losses_do_not_hide_a_total():
    parts = 10 * table(120)
    parts["s3"] *= -1
    parts.iloc[:50, 0] = np.nan
    frame = parts.assign(whole=parts.sum(axis=1)).round()
    frame.iloc[70, 1] = frame.iloc[80, -1] = np.nan
    assert sums_in(frame) == {"whole": set(parts)}


@pytest.mark.parametrize("seed", range(5))
def test_sparse_counts_do_not_add_up_by_chance(seed):
    counts = np.random.default_rng(seed).poisson(np.geomspace(0.02, 1, 150), (30, 150))
    assert sums_in(pd.DataFrame(counts, table(30).index).add_prefix("s")) == {}


def test_multiples_copies_and_constants_are_no_sums():
    first = table()["s0"]
    assert sums_in(pd.DataFrame({"a": first, "b": 2 * first, "c": 3 * first})) == {}
    assert sums_in(table().assign(copy=first, nothing=0.0)) == {}
    assert sums_in(table().assign(one=1.0, two=2.0, three=3.0)) == {}


def test_a_total_that_has_stopped_adding_up_is_no_sum():
    parts = table(3000)
    frame = parts.assign(whole=parts.sum(axis=1))
    frame.iloc[-10:, -1] += 20
    assert sums_in(frame) == {}


@pytest.mark.parametrize("column", ["s0", "north", "whole"])
@pytest.mark.parametrize("row", [0, 51, 119])
def test_a_mistyped_cell_hides_no_sum(column, row):
    parts = table(120)
    frame = parts.assign(north=parts["s0"] + parts["s1"], whole=parts.sum(axis=1))
    frame.loc[frame.index[row], column] *= 10
    assert sums_in(frame) == {"north": {"s0", "s1"}, "whole": set(parts)}


def test_the_subtotal_of_a_single_member_is_a_sum():
    parts = table()
    frame = pd.concat([parts["s3"].rename("south/All"), parts, parts.sum(axis=1).rename("whole")], axis=1)
    assert sums_in(frame) == {"south/All": {"s3"}, "whole": set(parts)}


def test_a_difference_makes_no_sum_of_what_it_was_taken_from():
    parts = table(series=2).set_axis(["cost", "revenue"], axis=1) * [4.5, 1]
    assert sums_in(parts.assign(profit=parts["revenue"] - parts["cost"])) == {}


def test_a_total_by_name_that_does_not_add_up_is_pointed_out():
    reading = read(table().rename(columns={"s3": "Grand Total"}), ReadOptions(sums="auto"))
    assert "totals count Grand Total like any other series" in reading.facts["assumed"]


def test_a_stored_run_outlives_a_named_member():
    options = ReadOptions(sums={"s3": ("s0", "s1", "lost")}).for_series(["s0", "s1", "lost", "s3"])
    assert read(table(), options).panel.sums == (("s3", ("s0", "s1")),)


def test_an_inexact_total_is_pointed_out_and_can_be_named():
    parts = table()
    frame = parts.assign(whole=parts.sum(axis=1) * 1.03)
    reading = read(frame, ReadOptions(sums="auto"))
    assert not reading.panel.sums
    assert "totals count whole like any other series" in reading.facts["assumed"]
    assert sums_in(frame, "whole") == {"whole": set(parts)}
    assert "differed from that by 2.9%" in read(frame, ReadOptions(sums=["whole"])).facts["assumed"]


def test_an_inexact_total_with_the_name_of_one_is_a_sum():
    parts = table()
    frame = parts.assign(Total=parts.sum(axis=1) * 1.03)
    assert (sums_in(frame), sums_in(frame, "exact")) == ({"Total": set(parts)}, {})
    assert sums_in(parts.rename(columns={"s3": "Total"})) == {}


def test_the_key_denies_sums_or_gives_their_members():
    parts = table()
    frame = parts.assign(north=parts["s0"] + parts["s1"], whole=parts.sum(axis=1))
    assert sums_in(frame, "none") == sums_in(frame, []) == sums_in(frame, None) == {}
    assert sums_in(frame, ["north"]) == {"north": {"s0", "s1"}}
    assert sums_in(frame, ["whole"]) == sums_in(frame)
    nested = {"whole": ["north", "s2"], "north": ["s0", "s3"]}
    assert sums_in(frame, nested) == {"north": {"s0", "s3"}, "whole": {"s0", "s2", "s3"}}


@pytest.mark.parametrize(
    ("key", "message"),
    [
        (["s9"], "there is no series 's9'"),
        ({"s0": ["s1"], "s1": ["s0"]}, "among its own members"),
        ({"s0": ["s1", "s2"], "s1": ["s2", "s3"]}, "count each of them once"),
        (["s0", "s1", "s2", "s3"], "needs members"),
        (["s0"], "Give its members"),
        ("{s0:[s1", "it should be auto, none, a list of series"),
        ([["s0"]], "it should be auto, none, a list of series"),
    ],
)
def test_a_wrong_key_is_refused(key, message):
    with pytest.raises(InputError, match=message):
        sums_in(table(), key)
