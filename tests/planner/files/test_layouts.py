"""Roles of columns, and covariates."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from mvforecast.planner.files import describe

DAYS = pd.date_range("2024-01-01", periods=6)


def long(ids=("a", "b"), **columns):
    frame = pd.DataFrame({"shop": np.repeat(ids, 6), "on": np.tile(DAYS, len(ids))})
    return frame.assign(**{"sold": np.arange(len(frame)), **columns})


def csv(frame):
    return frame.to_csv(index=False)


@pytest.mark.parametrize("ids", [("007", "7", "NA"), ("s1", "s2", "s10"), ("1", "2", "10"), ("007", "Café", "NA")])
@pytest.mark.parametrize("order", list(permutations(range(3)))[::2])
def test_a_long_table_in_any_order(load, ids, order):
    panel = load(csv(long(ids).iloc[:, list(order)].sample(frac=1, random_state=0))).panel
    assert panel.names == ids
    assert_array_equal(panel.values, np.arange(18).reshape(3, 6).T)


def test_one_series_keeps_its_id(load):
    assert load(csv(long(["only"]))).panel.names == ("only",)


def test_two_columns_can_name_a_series(load):
    frame = long(["a", "a", "b", "b"], item=np.tile(np.repeat([1, 2], 6), 2), sold=np.arange(24) / 2)
    assert load(csv(frame)).panel.names == ("a/1", "a/2", "b/1", "b/2")


def test_columns_that_describe_rows_are_not_ids(load):
    reading = load(csv(long(["a", "b", "c"], weekday=np.tile(DAYS.day_name(), 3), region=["x"] * 12 + ["y"] * 6)))
    assert reading.panel.names == ("a", "b", "c")
    assert reading.facts["ignored columns"] == "weekday, region"


def test_a_duplicate_in_a_long_table_is_not_explained_away(refusal):
    frame = long(note=list("pqrstuvwxyzo"))
    message = refusal(csv(pd.concat([frame, frame[3:4].assign(sold=99, note="again")])))
    assert "Rows 5 and 14" in message and "series 'a'" in message


def test_several_number_columns_need_a_choice(load, refusal):
    text = csv(long(price=np.arange(12) / 4))
    assert "sold, price all hold numbers. Set data.value" in refusal(text)
    assert load(text, value="price").panel.values[1].tolist() == [0.25, 1.75]
    both = load(text, value=["sold", "price"]).panel
    assert both.names == ("a/sold", "a/price", "b/sold", "b/price")
    assert both.values[1].tolist() == [1, 0.25, 7, 1.75]


def test_keys_that_name_nothing_or_clash(refusal):
    assert "Did you mean 'sold'?" in refusal(long(), value="sould")
    assert "no series 'c'" in refusal(long(), select="c")
    assert "both data.value and data.covariates" in refusal(long(), value="sold", covariates="sold")
    assert "Row 2, column 'shop': an empty cell" in refusal(csv(long(["", "b"])))


def test_series_that_never_overlap(load, refusal):
    frame = long()
    frame.loc[frame.shop == "b", "on"] += pd.Timedelta(days=10)
    assert "never overlap" in refusal(csv(frame))
    assert "data.select=[a]" in refusal(csv(frame))
    assert load(csv(frame), select="b").panel.index[0] == pd.Timestamp("2024-01-11")
    bridge = pd.DataFrame({"shop": "c", "on": pd.date_range("2024-01-01", periods=16), "sold": 1})
    assert load(pd.concat([frame, bridge])).panel.values.shape == (16, 3)


@pytest.mark.parametrize("form", [csv, pd.DataFrame])
def test_covariates_of_a_long_table(load, form):
    frame = long(
        sold=[1, 2, 3, 4, None, None] * 2,
        price=np.arange(12) / 2,
        holiday=[True, False, False] * 4,
        deal=["None", "2for1"] * 3 + ["None"] * 6,
        code=[3, 10] * 6,
        region=np.repeat(["NA", "EU"], 6),
    )
    reading = load(form(frame), covariates=["price", "holiday", "deal"], categorical="code", static="region")
    price, holiday, deal, code, region = reading.panel.covariates
    assert (price.scope, price.categories, price.values[1].tolist()) == ("series", None, [0.5, 3.5])
    assert (holiday.scope, holiday.values[:, 0].tolist()) == ("global", [1, 0, 0, 1])
    assert (deal.scope, deal.categories, deal.values[1].tolist()) == ("series", ("2for1", "None"), [0, 1])
    assert (code.scope, code.categories) == ("global", ("3", "10"))
    assert (region.scope, region.categories, region.values.tolist()) == ("static", ("EU", "NA"), [[1, 0]])
    assert list(reading.future.index) == list(DAYS[4:])
    assert np.isnan(reading.future.values).all()
    assert reading.future.covariates[0].values.tolist() == [[2, 5], [2.5, 5.5]]


def test_a_mark_for_one_series_is_not_shared_with_the_others(load):
    (promotion,) = load(csv(long(promo=[1] + [None] * 11)), covariates="promo").panel.covariates
    assert_array_equal(promotion.values[0], [1, np.nan])


def test_a_static_column_may_not_change(refusal):
    assert "differs from other rows of the series 'b'" in refusal(long(kind=["x"] * 11 + ["y"]), static="kind")


def test_a_wide_table_is_described(load):
    text = (
        "t,a,b,heat,note\n2023-12-31,,,0,\n2024-01-01,1,-2,20,x\n2024-01-02,3,-2,21,y\n"
        "2024-01-04,5,,22,z\n2024-01-05,,,23,\n"
    )
    lines = describe(load(text, covariates="heat"))
    assert lines["shape"] == "4 steps × 2 series"
    assert lines["range"] == "2024-01-01 00:00:00 to 2024-01-04 00:00:00"
    assert lines["gaps"].startswith("3 cells (37.50%) in 2 series; steps with no value: 1")
    assert lines["constant series"] == "b"
    assert lines["values"] == "counts in 1 series, real in 1 series, from -2 to 5"
    assert lines["covariates"] == "heat (global, real)"
    assert lines["ignored column"] == "note"
    assert lines["future rows"].startswith("1,")


def test_a_numeric_id_beats_a_text_column_that_only_describes_rows(load):
    weather = np.random.default_rng(0).choice(["sun", "rain"], 18)
    assert load(csv(long([1, 2, 3], weather=weather))).panel.names == ("1", "2", "3")


def test_a_wide_table_pasted_twice_is_not_taken_for_a_long_one(load, refusal):
    text = csv(pd.concat([pd.DataFrame({"on": DAYS, "a": [0, 1] * 3, "b": [0, 0, 1] * 2})] * 2))
    assert "Rows 2 and 8 are duplicates" in refusal(text)
    assert load(text, duplicates="first").panel.names == ("a", "b")


def test_years_across_the_header(load):
    panel = load("country,2001,2002,2003\nA,1.5,2,3\nB,4,5,6\n").panel
    assert (panel.names, list(panel.index.year)) == (("A", "B"), [2001, 2002, 2003])
    assert panel.values[0].tolist() == [1.5, 4]
