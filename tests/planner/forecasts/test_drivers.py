"""Why a forecast is what it is, what if, and what happened."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mvforecast
from tests.planner.forecasts.sales import priced

pytestmark = pytest.mark.usefixtures("no_charts")

FIRST_DAY = "2024-06-29"


@pytest.fixture(scope="module")
def table():
    """Also with a temperature that all items share, days on which they are shut, and a payday."""
    rng, frame = np.random.default_rng(1), priced()
    is_open = rng.random(187) > 0.05
    is_open[-7:] = [True, True, True, False, True, True, True]
    frame = frame.assign(heat=np.tile(rng.uniform(10, 30, 187).round(), 3), open=np.tile(is_open, 3))
    frame["sold"] *= np.exp(frame["heat"] / 50 - 0.4) * frame["open"] * np.where(frame["day"].dt.day == 1, 2, 1)
    return frame


@pytest.fixture(scope="module")
def run(table, tmp_path_factory):
    options = {"data.covariates": ["price", "heat", "open"], "totals.by": "region", "trainer.max_steps": 10}
    folder = tmp_path_factory.mktemp("run")
    return mvforecast.load(mvforecast.forecast(table, horizon=7, windows=1, run_dir=folder, options=options).run_dir)


def test_the_parts_add_up_and_are_those_that_were_simulated(run, table):
    forecast = run.forecast()
    parts, ahead = forecast.drivers(), table[table["sold"].isna()].reset_index()
    assert list(parts) == ["series", "timestamp", "mean", "baseline", "price", "heat", "open", "calendar"]
    np.testing.assert_allclose(parts.loc[:, "baseline":].sum(axis=1), forecast.quantiles()["mean"], atol=1e-3)
    baseline = np.repeat([100, 200, 300], 7)
    np.testing.assert_allclose(parts["baseline"], baseline, rtol=0.06)
    logs = {
        "price": -2 * np.log(ahead["price"] / baseline * np.repeat([50, 10, 1.5], 7)),
        "heat": ahead["heat"] / 50 - 0.4,
        "calendar": np.log(2) * (ahead["day"].dt.day == 1),
    }
    whole = sum(logs.values()) + 1e-9
    for name, log in logs.items():
        expected = np.expm1(whole) * log / whole * ahead["open"]
        np.testing.assert_allclose(parts[name] / baseline, expected, atol=0.08)
    np.testing.assert_allclose(parts["open"], -parts["baseline"] * ~ahead["open"], atol=1e-9)


def test_a_model_without_fitted_drivers_says_so_unless_there_is_nothing_to_split(table, tmp_path):
    options = {"data.covariates": "price", "data.value": "sold", "trainer.max_steps": 2}
    with pytest.raises(mvforecast.InputError, match="no fitted drivers"):
        mvforecast.forecast(table, horizon=7, model="deepar", run_dir=tmp_path / "a", options=options).drivers()
    plain = mvforecast.forecast(
        table, horizon=7, model="random_walk", run_dir=tmp_path / "b", options=options
    ).drivers()
    assert plain["baseline"].equals(plain["mean"])


def test_a_scenario_changes_only_its_own_cells_on_the_same_paths(run, table):
    scenarios = {
        "same": table[table["day"] >= FIRST_DAY],
        "cheap": pd.DataFrame({"item": "b", "day": ["30/06/2024", "01/07/2024"], "price": 16}),
        "hot": pd.DataFrame({"region": ["north"], "heat": 30}),
        "open": pd.DataFrame({"open": [True]}),
    }
    forecast = run.forecast(scenarios=scenarios)
    base, paths = forecast.samples, {name: each.samples for name, each in forecast.scenarios.items()}
    np.testing.assert_array_equal(base, run.forecast().samples)
    np.testing.assert_array_equal(paths["same"], base)
    ahead = {name: table.pivot(index="day", columns="item", values=name).to_numpy()[-7:] for name in ("price", "heat")}
    cheap, hot = np.ones((2, 7, 3))
    cheap[1:3, 1], hot[:, ::2] = (16 / ahead["price"][1:3, 1]) ** -2, np.exp((30 - ahead["heat"][:, ::2]) / 50)
    for name, factors in (("cheap", cheap), ("hot", hot)):
        np.testing.assert_allclose(paths[name].mean(0), base.mean(0) * factors, rtol=0.04)
        np.testing.assert_array_equal(paths[name][:, 0, 1], base[:, 0, 1])
    assert np.corrcoef(paths["hot"][:, 0, 0], base[:, 0, 0])[0, 1] > 0.9
    assert not base[:, 3].any() and paths["open"][:, 3].min() > 50

    groups = forecast.scenarios["hot"].total(by="region", over="horizon").set_index("region")
    differences = (paths["hot"] - base)[..., ::2].sum((1, 2))
    assert groups.loc["north", "difference_mean"] == pytest.approx(differences.mean(), rel=1e-4)
    assert groups.loc["north", "difference_q0.05"] == pytest.approx(np.sort(differences)[5], rel=1e-4)
    assert not groups.loc["south", "difference_mean":].any()


def test_the_band_of_a_difference_is_as_narrow_as_the_effect_is_well_known(run, table):
    cheaper = table[table["day"] == FIRST_DAY][["item", "day", "price"]].assign(price=[1.6, 16, 160])
    forecast = run.forecast(scenarios=cheaper)
    ratios = forecast.scenarios["scenario 1"].samples[:, 0] / forecast.samples[:, 0]
    low, high = np.quantile(ratios, [0.05, 0.95], axis=0)
    assert (high / low < 1.06).all() and (high > low).any()


def test_a_campaign_adds_to_a_running_total_from_its_day_on():
    rng, days = np.random.default_rng(0), pd.date_range("2024-01-01", periods=308, name="day")
    campaign = np.r_[rng.random(300) < 0.15, np.zeros(8)].astype(int)
    members = np.r_[(5000 + np.cumsum(rng.poisson(20 + 80 * campaign)))[:300], np.full(8, np.nan)]
    table = pd.DataFrame({"members": members, "campaign": campaign}, days)
    scenario = {"two days": pd.DataFrame({"day": days[[302, 305]], "campaign": 1})}
    options = {"data.covariates": "campaign", "trainer.max_steps": 10}
    forecast = mvforecast.forecast(table, horizon=8, windows=1, options=options, scenarios=scenario)
    added = (forecast.scenarios["two days"].samples - forecast.samples).mean(0)[:, 0]
    np.testing.assert_allclose(added, [0, 0, 80, 80, 80, 160, 160, 160], rtol=0.08)


def test_a_date_stands_for_its_whole_day_and_its_midnight_for_one_hour(mvf):
    rng, hours = np.random.default_rng(0), pd.date_range("2024-01-01", periods=24 * 22, freq="h", name="time")
    heat = rng.uniform(10, 30, len(hours))
    load = np.where(hours < "2024-01-21", 100 + 5 * heat + rng.normal(size=len(hours)), np.nan)
    pd.DataFrame({"load": load, "heat": heat}, hours).to_csv("load.csv")
    Path("midnight.csv").write_text("time,heat\n2024-01-22 00:00,35\n")
    Path("mixed.csv").write_text("time,heat\n2024-01-21,35\n2024-01-22 05:00,35\n")
    keys = ("data.horizon=48", "data.windows=1", "data.covariates=heat", "model=pretrained", "model.fine_tune=false")
    assert mvf("forecast", "load.csv", *keys, "scenarios=[midnight.csv,mixed.csv]", "out=next.csv").status == 0
    differences = pd.read_csv("next_scenarios.csv")["difference_mean"].to_numpy().reshape(2, 48)
    assert [np.flatnonzero(each > 15).tolist() for each in differences] == [[24], [*range(24), 29]]


def test_a_scenario_of_one_column_is_warned_of_on_its_own_account(mvf):
    rng, days = np.random.default_rng(0), pd.date_range("2024-01-01", periods=64, name="day")
    rebate = np.r_[rng.choice([10, 20], 60), 50, 10, 10, 10]
    pd.DataFrame({"sold": np.r_[rng.poisson(rebate[:60]), [np.nan] * 4], "Rebate given": rebate}, days).to_csv("a.csv")
    Path("all.csv").write_text("Rebate given\n20%\n")
    keys = ("data.horizon=4", "data.covariates=Rebate given", "model=pretrained", "model.fine_tune=false")
    warnings = " ".join(mvf("forecast", "a.csv", *keys, "data.windows=1", "scenarios=all.csv").err.split())
    assert "20% is 0.2" in warnings and "scenario 'all', 'Rebate given' reaches 0.2" in warnings


def test_a_mapping_of_columns_is_no_scenario(run):
    with pytest.raises(mvforecast.InputError, match="a path or a table"):
        run.forecast(scenarios={"price": [3.5]})


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("prize\n3", "none of its columns"),
        ("item,price\nz,3", "'z' is not in the forecast"),
        ("itme,price\na,3", "'itme' is no covariate and selects no series"),
        ("day,price\n2020-01-01,3", "none of its times"),
        ("item,price\na,3\na,4", "contradicts an earlier row"),
        ("item,price\na,-10%", "looks like a change"),
        ("from,to,price\n2024-06-29,2024-07-01,3", "a start and an end"),
        ("item,price\na,cheap", "is not a number"),
        ("day,open\n2024-06-29,True\n2024-06-31,False\n2024-07-01,True", "2024-06-31"),
    ],
)
def test_a_wrong_scenario_is_refused_before_any_training(mvf, table, text, words):
    table.to_csv("sales.csv", index=False)
    Path("wrong.csv").write_text(text + "\n")
    keys = ("data.horizon=7", "data.covariates=[price,heat,open]", "run_dir=run")
    outcome = mvf("forecast", "sales.csv", *keys, "scenarios=wrong.csv")
    assert (outcome.status, Path("run").exists()) == (2, False)
    assert "Scenario 'wrong'" in outcome.err and words in outcome.err


def test_the_command_writes_each_table_for_the_scenarios_and_never_over_one(mvf, run):
    Path("dear one.csv").write_text("Item;PRICE\na;2,6\n")
    Path("=low.csv").write_text("heat\n10\n")
    outcome = mvf("forecast", f"run={run.path}", "scenarios=[dear one.csv,=low.csv]", "out=next.csv")
    assert "In the scenario 'dear one', 'price' reaches 2.6 for a" in outcome.err
    for ending in ("", "_total", "_groups"):
        base, both = pd.read_csv(f"next{ending}.csv"), pd.read_csv(f"next_scenarios{ending}.csv")
        assert both["scenario"].unique().tolist() == ["dear one", "'=low"]
        np.testing.assert_allclose(both["mean"] - both["difference_mean"], np.tile(base["mean"], 2), atol=0.01)
    assert "calendar" in pd.read_csv("next_drivers.csv")
    assert "is an input" in mvf("forecast", f"run={run.path}", "scenarios=dear one.csv", "out=dear one.csv").err


@pytest.mark.parametrize("out", ["next.csv", "next.parquet"])
def test_what_fell_outside_its_band_is_listed_worst_first_beside_chance(mvf, run, table, out):
    assert mvf("forecast", f"run={run.path}", "totals.over=horizon", f"out={out}").status == 0
    forecast, newer = run.forecast(options={"totals.over": "horizon"}), table.copy()
    actual = forecast.quantiles()["q0.5"].to_numpy(float, copy=True)
    actual[[0, 1, 7]] *= [3, 3, 1.3]
    actual[20] = np.nan
    newer.loc[newer["sold"].isna(), "sold"] = actual
    newer.to_csv("newer.csv", index=False)

    outcome = mvf("score", f"forecasts={out}", "actual=newer.csv", "data.value=sold", "out=misses.csv")
    lines = [" ".join(line.split()) for line in outcome.out.splitlines()]
    assert {"series 3 20 2.0", "total 2 6 0.6", "by region 3 13 1.3", "series over time 2 2 0.2"} <= set(lines)
    worst = pd.read_csv("misses.csv")
    assert worst.loc[0, ["level", "name", "outside", "values"]].tolist() == ["series", "a", 2, 7]
    assert worst["severity"].is_monotonic_decreasing and "c" not in set(worst["name"])
    np.testing.assert_allclose(forecast.misses(newer)["severity"], worst["severity"], rtol=1e-3)


def test_what_happened_needs_the_forecasts_own_steps_and_series(mvf):
    days = pd.DataFrame({"a": 1.0, "b": np.arange(140) % 5}, pd.date_range("2024-01-01", periods=140, name="day"))
    days.to_csv("days.csv")
    days[:112].to_csv("earlier.csv")
    weekly = ("data.freq=W", "data.duplicates=sum")
    mvf("forecast", "earlier.csv", "data.horizon=3", "model=random_walk", *weekly, "run_dir=run", "out=next.csv")
    assert "unlike the forecast" in mvf("score", "forecasts=next.csv", "actual=days.csv").err
    assert mvf("score", "forecasts=next.csv", "actual=days.csv", "run=run").status == 0
    assert "none of these series" in mvf("score", "forecasts=next.csv", "actual=earlier.csv", "run=run").err


def test_what_happened_takes_one_new_row_and_names_what_does_not_belong(mvf):
    days = pd.DataFrame({"a": np.arange(120) % 3, "b": np.arange(120) % 5}, pd.date_range("2024-01-01", periods=120))
    days[:112].to_csv("earlier.csv")
    days[112:113].rename(columns={"b": "B2"}).to_csv("today.csv")
    days.to_csv("days.csv")
    forecast = ("forecast", "earlier.csv", "data.horizon=3", "out=next.csv")
    mvf(*forecast, "model=random_walk", "totals.over=horizon")
    outcome = mvf("score", "forecasts=next.csv", "actual=today.csv")
    assert outcome.status == 0 and "lack the series b. They have B2 instead" in outcome.err
    edited = pd.read_csv("next.csv").iloc[:, ::-1].rename(columns=str.upper).assign(remark="checked")
    edited.to_csv("edited.csv", index=False)
    counts = [
        mvf("score", f"forecasts={name}.csv", "actual=days.csv").out.split()[15:19] for name in ("next", "edited")
    ]
    assert counts[0] == counts[1] and counts[0][0] == "series"
    assert "has sums over time" in mvf("score", "forecasts=next_over_time.csv", "actual=days.csv").err

    (days[:112] + 50).to_csv("earlier.csv")
    assert "no part of this one: next_over_time.csv" in mvf(*forecast, "model=random_walk").err
    assert "from another forecast" in mvf("score", "forecasts=next.csv", "actual=days.csv").err
