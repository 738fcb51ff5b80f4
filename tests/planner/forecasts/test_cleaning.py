"""A file is cleaned alike in memory, in shards and beside a forecast, and a stored run reads it as it did."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

import mvforecast

pytestmark = pytest.mark.usefixtures("no_charts")

CASES = Path(__file__).parent / "cases"
DAYS = pd.date_range("2024-01-01", periods=60)
SUMMED = ("data.freq=D", "data.duplicates=sum")
EARLIER = ("data.absent=missing", "data.partial=dates", "data.codes=keep", "data.coarse=keep", "data.sums=exact")


@pytest.mark.parametrize(
    ("case", "keys"), [("order_log", SUMMED), ("cut_week", ()), ("sensor_codes", ()), ("monthly_then_daily", ())]
)
def test_a_run_from_before_the_cleaning_reads_its_file_as_it_did(mvf, case, keys):
    command = ("forecast", CASES / f"{case}.csv", "data.horizon=2", "data.windows=1", "model=random_walk", *keys)
    assert mvf(*command, *EARLIER, "run_dir=run", "out=then.csv").status == 0
    config = yaml.safe_load(Path("run/config.yaml").read_text())
    del config["data"]["codes"], config["data"]["coarse"]
    config["data"] |= {"partial": "auto", "sums": "auto"}
    Path("run/config.yaml").write_text(yaml.safe_dump(config))
    assert mvf("evaluate", "run=run").status == mvf("forecast", "run=run", "out=now.csv").status == 0
    assert Path("now.csv").read_text() == Path("then.csv").read_text()


def test_what_happened_has_zeros_for_a_log_and_keeps_a_fall_in_its_last_row():
    log = pd.read_csv(CASES / "order_log.csv")
    options = {"data.freq": "D", "data.duplicates": "sum", "data.id": "item"}
    forecast = mvforecast.forecast(log, horizon=2, windows=1, model="random_walk", options=options)
    days = pd.Timestamp(log["date"].max()) + pd.to_timedelta([1, 2], unit="D")
    few = pd.DataFrame({"date": days, "item": ["i0", "i1"], "qty": 1})
    spelled = pd.MultiIndex.from_product([days, log["item"].unique()], names=["date", "item"]).to_frame(index=False)
    assert forecast.score(few) == forecast.score(spelled.merge(few, how="left").fillna(0))

    weeks = pd.read_csv(CASES / "cut_week.csv")
    forecast = mvforecast.forecast(weeks[:-1], horizon=1, windows=1, model="random_walk")
    assert len(forecast.misses(weeks)) == 5


def items(kind):
    rng = np.random.default_rng(0)
    table = pd.MultiIndex.from_product([DAYS, range(40)], names=["day", "item"]).to_frame(index=False)
    table["units"] = rng.normal(100, 3, len(table))
    is_last = table["day"] == DAYS[-1]
    if kind == "log":
        table["units"] = rng.poisson(0.3, len(table))
        table = table[table["units"] > 0]
    elif kind == "cut":
        table.loc[is_last, "units"] *= 0.3
        table.loc[table.index[table["item"] == 7][-5:-1], "units"] = 9999
    elif kind == "half cut":
        table.loc[is_last & (table["item"] < 26), "units"] *= 0.3
    return table.assign(item="i" + table["item"].astype(str))


@pytest.mark.parametrize(
    ("kind", "keys", "rows"), [("log", SUMMED, 30), ("cut", (), 20), ("cut", (), 100), ("half cut", (), 100)]
)
def test_shards_that_are_read_apart_come_to_the_panel_of_a_whole_reading(mvf, monkeypatch, kind, keys, rows):
    monkeypatch.setattr("mvforecast.planner.forecasts.shards.settings.ROWS_FOR_A_SERIES", rows)
    Path("sales").mkdir()
    for month, part in (table := items(kind)).groupby(table["day"].dt.month):
        part.to_parquet(f"sales/{month}.parquet", index=False)
    command = ("forecast", "sales", "data.horizon=7", "data.windows=1", "data.id=item", *keys)
    command += ("model=seasonal_ensemble", "model.seasons=1", "model.period=7")
    assert mvf(*command, "out=whole.csv").status == 0
    outcome = mvf(*command, "engine.shard_series=6", "out=parts.csv")
    assert outcome.status == 0 and " shards." in outcome.err, outcome.err
    whole, parts = (pd.read_csv(f"{name}.csv", index_col=[0, 1]).sort_index() for name in ("whole", "parts"))
    pd.testing.assert_series_equal(parts["mean"], whole["mean"], atol=1e-4)
