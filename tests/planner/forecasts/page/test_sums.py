"""The history of a total is of the same series as its forecast."""

import numpy as np
import pytest

from mvforecast.planner.forecasts.outlook import history_of_sums, sums_of_history
from tests.planner.forecasts.page.shops import cards, numbers, reported, shops

pytestmark = pytest.mark.usefixtures("no_charts")


def total(values):
    history, estimated = history_of_sums(sums_of_history(values, lambda each: each.sum(1, keepdims=True)))
    return history[:, 0], estimated[:, 0]


@pytest.mark.parametrize("rows", [slice(-7, None), slice(60, 90)])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_gap_is_estimated_day_by_day_from_the_recent_size_of_its_series(rows, sign):
    whole = shops(400).to_numpy(copy=True)
    whole[:, 3] *= sign * np.linspace(1, 1.5, len(whole))
    gappy = whole.copy()
    gappy[rows, 3] = np.nan
    history, estimated = total(gappy)
    np.testing.assert_allclose(estimated[rows], whole[rows, 3], rtol=0.1)
    np.testing.assert_allclose(history - estimated, np.nansum(gappy, 1))
    assert np.array_equal(estimated != 0, np.isnan(gappy[:, 3]))


def test_nothing_is_estimated_before_a_series_begins():
    values = shops().to_numpy(copy=True)
    values[:100, 0] = np.nan
    history, estimated = total(values)
    assert not estimated.any() and np.array_equal(history, np.nansum(values, 1))


def test_a_total_that_is_mostly_unknown_has_a_gap():
    values = shops().to_numpy(copy=True)
    values[-1, :4] = values[-3] = np.nan
    assert np.flatnonzero(np.isnan(total(values)[0])).tolist() == [len(values) - 3, len(values) - 1]


def test_a_shop_without_its_last_week_is_no_growth_on_the_top_card(tmp_path):
    table = shops()
    truth = table.iloc[-7:].mean()
    table.iloc[-7:, 3] = np.nan
    *_, before, _, estimated = numbers(cards(reported(table, tmp_path, horizon=7)[1])[0][1])
    assert before == pytest.approx(truth.sum(), rel=0.005) and estimated == pytest.approx(truth["dune"], rel=0.03)


def test_a_shop_that_has_closed_is_in_neither_side_of_the_top_card(tmp_path):
    table = shops()
    table.iloc[-50:, 3] = np.nan
    *_, before, _ = numbers(cards(reported(table, tmp_path, horizon=7)[1])[0][1])
    assert before == pytest.approx(table.iloc[-7:].mean().sum(), abs=1)


def test_shards_estimate_the_same_as_one_process(mvf, tmp_path):
    table = shops()
    table.iloc[-7:, 3] = np.nan
    table.reset_index().melt("day", var_name="shop").dropna().to_csv("shops.csv", index=False)
    keys = ("data.horizon=7", "model=seasonal_ensemble", "data.windows=1", "data.id=shop", "data.value=value")
    outcome = mvf("forecast", "shops.csv", *keys, "engine.shard_series=2", "out=next.csv")
    assert outcome.status == 0, outcome.err
    *_, before, _, estimated = numbers(cards(tmp_path / "next_report.html")[0][1])
    assert [before, estimated] == pytest.approx([each[-7:].mean() for each in total(table.to_numpy())], rel=0.002)
