"""Which numbers are read as missing values."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from mvforecast import InputError

DAYS = pd.date_range("2024-01-01", periods=70, name="day")
CODES = [9999, -999, -9999, 99999, 999, 999.9, -99.9, -200, 32767, 9999.99, -999.25, 1e20]


def readings(seed=0):
    """The small series is far from every code. Some codes lie within the large one."""
    rng = np.random.default_rng(seed)
    return pd.DataFrame({"large": rng.uniform(0, 2e5, 70), "small": rng.normal(12, 2, 70)}, DAYS).round(1)


@pytest.mark.parametrize(("seed", "code"), list(enumerate(CODES)))
def test_a_code_reads_like_an_empty_cell_in_any_layout(usual, seed, code):
    rng, blank = np.random.default_rng(seed), readings(seed)
    blank.iloc[rng.choice(70, rng.integers(2, 40), replace=False), 1] = np.nan
    blank.iloc[5:7, 0] = 9999
    coded = blank.fillna(code)
    long = coded.reset_index().melt("day").sample(frac=1, random_state=seed)
    for table in (coded, coded.astype("float32"), long, coded.T.to_csv()):
        reading = usual(table)
        assert_array_equal(reading.panel.observed, blank.notna())
        assert "data.codes=keep" in reading.facts["assumed"]
    assert usual(coded, codes="keep").panel.observed.all()
    weekly = {"freq": "W", "duplicates": "mean"}
    np.testing.assert_allclose(usual(long, **weekly).panel.values, usual(blank, **weekly).panel.values)


def test_several_codes_a_single_one_and_a_dead_sensor_are_found(usual):
    table = readings().assign(once=readings(1)["small"], dead=9999.0)
    table.iloc[[3, 4, 20, 21, 40, 41], 1] = [9999, 9999, 9998, 9998, -999, -999]
    table.iloc[-1, 2] = 99999
    panel = usual(table).panel
    assert panel.names == ("large", "small", "once") and (~panel.observed).sum(0).tolist() == [0, 6, 1]


def test_a_code_is_not_added_into_a_sum_nor_taken_for_a_covariate(usual):
    table = readings()
    table.iloc[[3, 40], 1] = -9999
    assert usual(table, freq="W", duplicates="sum").panel.values[:, 1].min() > 50
    assert np.isnan(usual(table, covariates="small").panel.covariates[0].values).sum() == 2


@pytest.mark.parametrize(
    "values",
    [
        [0, 0, 50, 52, 51, 49],
        [-1, 0, 1, -1, 1, 0],
        [99, 97, 99, 60, 80, 70],
        [-200, 3, 4, 5, 6, 4],
        [999, 999, 799, 899, 999, 999],
        [0, 999, 0, 0, 999, 0],
        [999] * 6,
        [9999, 9999, 9000, 4000, 200, 7000],
        [-999, -800, -999, 300, -20, 900],
        [3, 999, 4, 8, 2, 5],
    ],
)
def test_a_real_value_stays(usual, values):
    assert_array_equal(usual(pd.DataFrame({"a": values}, DAYS[:6])).panel.values[:, 0], values)


def test_prices_and_returns_in_a_log_stay(usual):
    table = readings()[["small"]]
    table.iloc[[3, 9, 40, 41], 0] = [99.99, 99.99, -1, -1]
    assert_array_equal(usual(table, freq="D", duplicates="sum").panel.values, table)


@pytest.mark.parametrize(("shift", "code", "keys"), [(-12, -500, {}), (0, 999, {"freq": "D", "duplicates": "sum"})])
def test_what_may_be_a_payment_or_a_code_is_refused_with_a_key_for_each(usual, shift, code, keys):
    table = readings()[["small"]] + shift
    table.iloc[[3, 33, 63], 0] = code
    with pytest.raises(InputError, match=rf"data\.na_values={code}\..*data\.codes=keep"):
        usual(table, **keys)
    assert usual(table, na_values=code, **keys).panel.observed.sum() == 67
    assert usual(table, codes="keep", **keys).panel.observed.all()


def orders(amounts, days=1200):
    rng = np.random.default_rng(0)
    times = pd.Timestamp("2021-01-01") + pd.to_timedelta(np.sort(rng.integers(days * 24, size=300)), "h")
    return pd.DataFrame({"time": times, "amount": rng.choice(amounts, 300)})


@pytest.mark.parametrize("amounts", [[29, 49, 99] * 4 + [-99], [12.5, 20, 31] * 8 + [0], [12.5, 20, 31] * 2 + [-20]])
def test_refunds_and_free_orders_leave_a_log_a_log(usual, amounts):
    log = orders(amounts)
    values = usual(log, freq="D", duplicates="sum").panel.values
    assert not np.isnan(values).any() and values.sum() == pytest.approx(log["amount"].sum())


def test_a_top_price_of_9999_is_not_taken_for_a_code(usual):
    with pytest.raises(InputError, match="codes=keep"):
        usual(orders([499, 999, 1999, 9999]), freq="D", duplicates="sum")


def test_a_glitch_beyond_a_code_does_not_hide_it(usual):
    values = np.random.default_rng(0).normal(10, 1, 200)
    values[50], values[[120, 121, 122]] = 12000, 9999
    frame = pd.DataFrame({"level": values}, pd.date_range("2024-01-01", periods=200))
    assert_array_equal(usual(frame).panel.values[:, 0], np.where(values == 9999, np.nan, values))
