from datetime import datetime
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from tests.planner.forecasts.sales import NAMES, sales

pytestmark = pytest.mark.usefixtures("no_charts")

KEYS = ("data.horizon=7", "data.value=sold", "data.id=shop", "model=random_walk", "totals.by=region", "totals.over=W")


@pytest.mark.parametrize("shard_series", [1, 5000])
def test_a_workbook_has_each_table_with_real_dates_and_numbers_and_names_as_text(mvf, shard_series):
    sales(147).to_csv("newer.csv", index=False)
    sales().to_csv("sales.csv", index=False)
    for out in ("next.xlsx", "next.csv"):
        assert mvf("forecast", "sales.csv", *KEYS, f"engine.shard_series={shard_series}", f"out={out}").status == 0
    book = openpyxl.load_workbook("next.xlsx")
    assert set(book.sheetnames) == {"Quantiles", "Total", "Groups", "Over time", "Total over time", "Groups over time"}
    names = book["Quantiles"]["A"][1:]
    assert {cell.value for cell in names} == set(NAMES) and {cell.data_type for cell in names} == {"s"}
    assert book["Total"]["A2"].value == datetime(2024, 5, 20)
    in_sheet = pd.read_excel("next.xlsx", "Groups over time", engine="openpyxl").loc[:, "steps":]
    np.testing.assert_allclose(in_sheet, pd.read_csv("next_groups_over_time.csv").loc[:, "steps":], rtol=1e-12)
    scored = [
        mvf("score", f"forecasts=next.{kind}", "actual=newer.csv", "data.value=sold").out for kind in ("xlsx", "csv")
    ]
    assert scored[0] == scored[1] and "by region" in scored[0]


def test_a_table_that_no_sheet_holds_is_refused_before_any_training(mvf):
    pd.DataFrame(np.ones((3, 1100)), pd.date_range("2024-01-01", periods=3)).add_prefix("s").to_csv("wide.csv")
    outcome = mvf("forecast", "wide.csv", "data.horizon=1000", "out=next.xlsx", "run_dir=run")
    assert outcome.status == 2 and "1,100,000 rows" in outcome.err and not Path("run").exists()
