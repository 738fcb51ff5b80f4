import numpy as np
import pandas as pd

from tests.planner.forecasts.sales import NAMES, sales, wide


def test_inspect_shows_what_was_understood_and_writes_it_clean(mvf):
    sales()[["sold", "day", "shop"]].to_csv("long.csv", sep=";", index=False)
    outcome = mvf("inspect", "data=file", "data.path=long.csv", "out=panel.parquet")
    assert all(fact in outcome.out for fact in ("long", "140", "2024-05-19"))
    np.testing.assert_array_equal(pd.read_parquet("panel.parquet")[NAMES], wide()[NAMES])


def test_inspect_gives_the_cut_offs(mvf):
    wide().to_csv("wide.csv")
    data = ("data=file", "data.path=wide.csv")
    assert "Add data.horizon" in mvf("inspect", *data).out
    assert "No test windows" in mvf("inspect", *data, "data.horizon=500").out
    assert "2024-05-05" in mvf("inspect", *data, "data.horizon=7", "data.windows=2", "windows_out=windows.csv").out
    assert pd.read_csv("windows.csv").to_numpy().tolist() == [
        [1, "2024-05-05", "2024-05-06", "2024-05-12"],
        [2, "2024-05-12", "2024-05-13", "2024-05-19"],
    ]
