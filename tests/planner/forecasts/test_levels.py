"""Sums at several levels at once, against pandas' sums of the paths."""

import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mvforecast
from mvforecast.config.overrides import literal
from mvforecast.data.levels import TotalsSettings
from tests.support import panel_of

pytestmark = pytest.mark.usefixtures("no_charts")

LEVELS = {"home state": ["home state"], "home state × level": ["home state", "level"]}


def trips():
    days = pd.date_range("2024-01-01", periods=70)
    parts = [["north", "south"], ["007", "work"], ["rail", "road"], days]
    frame = pd.MultiIndex.from_product(parts, names=["home state", "level", "mode", "day"]).to_frame(index=False)
    return frame.assign(trips=np.random.default_rng(0).poisson(20, len(frame)))


def test_each_level_is_in_the_tables_the_scores_and_the_page(mvf):
    trips().to_csv("trips.csv", index=False)
    command = ("forecast", "trips.csv", "data.horizon=4", "model=random_walk", "totals.over=horizon")
    levels = "totals.levels=[[home state], [home state,level]]"
    outcome = mvf(*command, levels, "run_dir=run", "out=n.parquet", "samples_out=paths.parquet")
    assert outcome.status == 0, outcome.err

    paths = pd.read_parquet("paths.parquet")
    paths[["home state", "level_", "mode"]] = paths["series"].str.split("/", expand=True)
    scores, page = mvforecast.load("run").scores, Path("n_report.html").read_text(encoding="utf-8")
    for number, (title, names) in enumerate(LEVELS.items(), 1):
        columns = [name.replace("level", "level_") for name in names]
        for ending, times in (("", ["timestamp"]), ("_over_time", [])):
            table = pd.read_parquet(f"n_levels{ending}.parquet").query("level == @title")
            sums = paths.groupby(columns + times).sum(numeric_only=True)
            table = table.set_index(columns + times).loc[sums.index]
            np.testing.assert_allclose(table["q0.9"], np.quantile(sums, 0.9, axis=1, method="nearest"))
        assert mvf(*command, f"totals.by=[{','.join(names)}]", f"run_dir=by{number}").status == 0
        alone = mvforecast.load(f"by{number}").scores
        assert scores[f"crps_level{number}"] == alone["crps_groups"]
        assert scores[f"coverage_level{number}_over_time_90"] == alone["coverage_groups_over_time_90"]
        assert f"<th>By {title}, over time</th>" in page
    charts = json.loads(re.search(r'id="data" type="application/json">(.*)</script>', page)[1])
    assert charts["groups"][1:3] == ["home state south", "home state north, level 007"]


def test_names_in_levels_are_taken_as_typed():
    assert literal("totals.levels=[[a b, 007],['c,d',é]]") == "totals.levels=[['a b', '007'],['c,d','é']]"
    assert TotalsSettings.parse({"levels": ["a", ["a", "b"]]}).levels == (("a",), ("a", "b"))


@pytest.mark.parametrize(
    ("zone", "day", "hours"),
    [
        ("America/Santiago", "2024-09-07", 23),
        ("America/Santiago", "2024-04-05", 25),
        ("America/Havana", "2024-11-02", 25),
    ],
)
def test_a_day_has_its_local_hours_where_the_clocks_change_at_midnight(zone, day, hours):
    future = panel_of(np.zeros((60, 1)), "h")
    future = replace(future, index=pd.date_range(day, periods=60, freq="h", tz=zone))
    assert TotalsSettings(over="D").starts(future).tolist() == [0, 24, 24 + hours]
