"""A large panel, made small by `engine.shard_series`."""

import json
import os
import signal
import time
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
import torch

import mvforecast
from mvforecast.planner.forecasts import fitting
from mvforecast.planner.forecasts.shards.engine import Engine
from mvforecast.planner.forecasts.shards.settings import EngineSettings
from mvforecast.planner.forecasts.shards.stages import Stages
from mvforecast.threads import limited_threads
from tests.support import configured

pytestmark = pytest.mark.usefixtures("no_charts")

DAYS = pd.date_range("2024-01-01", periods=200)
KEYS = ("data.horizon=7", "data.windows=2", "engine.shard_series=20")
NAIVE = (*KEYS, "model=seasonal_ensemble", "model.seasons=4")
QUICK = (*KEYS, "model.fine_tune=false")


def chain(shops=6, items=15, shock=0.1):
    """Counts that share a daily shock, and their `rate` without it."""
    rng = np.random.default_rng(0)
    ids = [[f"s{number}" for number in range(shops)], [f"i{number}" for number in range(items)], DAYS]
    table = pd.MultiIndex.from_product(ids, names=["shop", "item", "day"]).to_frame(index=False)
    rates = rng.uniform(20, 200, shops * items)
    table["units"] = rng.poisson(np.outer(rates, np.exp(rng.normal(0, shock, len(DAYS))))).ravel()
    return table, rates


def write_folder(table, by="shop", folder="sales"):
    for key, part in table.groupby(by):
        (path := Path(folder) / f"{by}={key}" / "part.parquet").parent.mkdir(parents=True)
        part.drop(columns=by).to_parquet(path, index=False)


@pytest.fixture
def small_pieces(monkeypatch):
    """A folder of 18,000 rows is then read in pieces, and sorted into buckets."""
    monkeypatch.setattr("mvforecast.planner.forecasts.shards.settings.ROWS_FOR_A_SERIES", 400)


def tables(stem):
    found = {path.stem.removeprefix(stem): pd.read_parquet(path) for path in Path().glob(f"{stem}*.parquet")}
    assert len(found) > 1
    return found


def assert_same(first, second):
    assert first.keys() == second.keys()
    for name in first:
        pd.testing.assert_frame_equal(first[name], second[name], check_exact=True)


@pytest.mark.parametrize("form", ["by shop", "by month", "one file"])
def test_a_model_that_replays_gives_the_same_tables_in_shards_as_in_memory(mvf, small_pieces, form):
    table, _ = chain()
    late, ended = (
        (table["item"] == "i3") & (table["day"] < DAYS[60]),
        (table["shop"] == "s5") & (table["day"] > DAYS[99]),
    )
    table = table[~late & ~ended].assign(region=lambda rows: np.where(rows["shop"] < "s2", "north", "=south"))
    table.to_parquet("all.pq", index=False, row_group_size=3000)
    if form != "one file":
        write_folder(
            table.assign(part=table["day"].dt.month) if form == "by month" else table,
            "part" if form == "by month" else "shop",
        )
    keys = (
        *NAIVE,
        "data.id=[shop,item]",
        "data.value=units",
        "totals.by=shop",
        "totals.levels=[[region],[item,region]]",
        "totals.over=3",
    )
    outcome = mvf("forecast", "all.pq" if form == "one file" else "sales", *keys, "out=parts.parquet")
    assert outcome.status == 0 and "90 series in 4 shards" in outcome.err and "ended long ago" in outcome.err
    assert Path("parts.parquet").is_dir() == (form != "one file") and not list(Path().glob(".*"))
    mvf("forecast", "all.pq", *keys, "engine.shard_series=5000", "out=whole.parquet")
    in_shards, in_memory = tables("parts"), tables("whole")
    assert in_shards.keys() == in_memory.keys() and len(in_memory) == 8
    for name, expected in in_memory.items():
        labels = list(expected.loc[:, :"timestamp"])
        found, expected = (each.sort_values(labels, ignore_index=True) for each in (in_shards[name], expected))
        pd.testing.assert_frame_equal(found, expected)
    if form == "one file":
        assert in_shards[""]["series"].equals(in_memory[""]["series"])


def test_paths_are_joint_across_shards_and_their_sums_have_the_true_width(mvf, small_pieces):
    table, rates = chain()
    write_folder(table)
    outcome = mvf(
        "forecast", "sales", *QUICK, "totals.by=item", "out=next.csv", "samples_out=paths.parquet", "run_dir=run"
    )
    assert "It took 40 of the 90 series at random" in " ".join(outcome.out.split())
    paths = pd.read_parquet("paths.parquet").set_index(["series", "timestamp"])
    total, groups = pd.read_csv("next_total.csv"), pd.read_csv("next_groups.csv")
    np.testing.assert_allclose(total["q0.95"], np.sort(paths.groupby("timestamp").sum())[:, 94])
    of_item = paths[paths.index.get_level_values(0).str.endswith("/i7")].groupby("timestamp").sum()
    np.testing.assert_allclose(groups.loc[groups["item"] == "i7", "mean"], of_item.mean(axis=1), rtol=1e-6)

    true_width = rates.sum() * (np.exp(0.1645) - np.exp(-0.1645))
    assert 0.8 < (total["q0.95"] - total["q0.05"]).mean() / true_width < 1.25
    np.testing.assert_allclose(total["mean"], rates.sum(), rtol=0.05)
    # The shock is half the variance of a series of 100, in whichever shards two series are.
    correlations = np.corrcoef(paths.xs(DAYS[-1] + pd.Timedelta(days=1), level=1))
    assert 0.35 < np.median(correlations) < 0.65 and np.quantile(correlations, 0.05) > 0.1
    series = pd.read_csv("next.csv")
    assert series["series"].unique().tolist() == (table["shop"] + "/" + table["item"]).unique().tolist()
    np.testing.assert_allclose(series.groupby("series", sort=False)["mean"].mean(), rates, rtol=0.1)
    assert "90 series" in Path("next_report.html").read_text(encoding="utf-8")

    # The run stands on its sample, and serves every series.
    assert mvf("evaluate", "run=run").status == 0
    scores = [json.loads(path.read_text())["crps"] for path in Path("run").rglob("metrics.json")]
    assert scores[0] == scores[1]
    assert mvf("forecast", "run=run", "engine.shard_series=20", "out=again.csv").status == 0
    assert Path("again.csv").read_bytes() == Path("next.csv").read_bytes()
    in_memory = mvforecast.load("run").forecast()
    assert len(in_memory.series) == 90
    np.testing.assert_allclose(in_memory.total()["mean"], total["mean"], rtol=0.02)


def test_each_series_gets_its_own_effect_of_price_outside_the_sample_too(mvf):
    table, rates = chain(shock=0.01)
    rng, elasticities = np.random.default_rng(1), np.tile([-1, -3], 45)
    shares = rng.choice([1, 1, 0.9, 0.8], (90, 200))
    shares[:, -7:] = [1, 1, 0.8, 0.8, 1, 1, 1]
    means = rates[:, None] * shares ** elasticities[:, None]
    table["units"] = np.where(table["day"] < DAYS[-7], rng.poisson(means).ravel(), np.nan)
    table.assign(price=(shares * rng.uniform(1, 9, (90, 1))).ravel()).to_csv("sales.csv", index=False)
    assert "in 4 shards" in mvf("forecast", "sales.csv", *QUICK, "data.covariates=price", "out=next.csv").err
    parts = pd.read_csv("next_drivers.csv")
    np.testing.assert_allclose(parts["mean"], pd.read_csv("next.csv")["mean"])
    np.testing.assert_allclose(parts.loc[:, "baseline":].sum(axis=1), parts["mean"], rtol=1e-4)
    np.testing.assert_allclose(parts["mean"], means[:, -7:].ravel(), rtol=0.2)
    np.testing.assert_allclose(parts["baseline"], rates.repeat(7), rtol=0.2)
    np.testing.assert_allclose(pd.read_csv("next_total.csv")["mean"], means[:, -7:].sum(0), rtol=0.03)


def test_a_series_that_stops_early_in_a_log_is_zero_until_the_panel_ends(mvf, small_pieces):
    table, _ = chain()
    write_folder(table[(table["day"] < DAYS[-40]) | ((table["shop"] == "s0") & (table["item"] == "i0"))])
    assert mvf("forecast", "sales", *NAIVE, "data.id=[shop,item]", "data.absent=zero", "out=next.csv").status == 0
    means = pd.read_csv("next.csv").groupby("series")["mean"].max()
    assert len(means) == 90 and means[means > 0].index.tolist() == ["s0/i0"]


def test_an_interrupted_command_carries_on_and_leaves_no_half_of_a_result(mvf, small_pieces, monkeypatch):
    write_folder(chain()[0])
    command = ("forecast", "sales", *NAIVE, "engine.workers=1")
    mvf(*command, "out=undisturbed.parquet")
    draw, numbers = Stages.draw, []

    def draw_or_stop(stages, number):
        numbers.append(number)
        if len(numbers) == 3:
            raise KeyboardInterrupt
        draw(stages, number)

    monkeypatch.setattr(Stages, "draw", draw_or_stop)
    assert mvf(*command, "out=next.parquet", "run_dir=run").status == 1
    assert not list(Path().glob("next*"))
    outcome = mvf(*command, "out=next.parquet", "run_dir=run")
    assert "Carrying on" in outcome.err and "Fitting" not in outcome.err
    assert sorted(numbers) == [0, 1, 2, 2, 3]
    assert_same(tables("next"), tables("undisturbed"))

    numbers.clear()
    assert mvf(*command, "out=next.parquet").status == 1
    write_folder(chain(shops=7)[0].query("shop == 's6'"))
    assert "Carrying on" not in mvf(*command, "out=next.parquet").err
    assert pd.read_parquet("next.parquet")["series"].nunique() == 105


def test_an_interrupted_fit_starts_again_and_removes_only_its_own_files(mvf, small_pieces, monkeypatch):
    write_folder(chain()[0])
    command = ("forecast", "sales", *NAIVE, "out=next.parquet", "run_dir=run")
    with monkeypatch.context() as patch:
        patch.setattr("mvforecast.planner.forecasts.fitting.save_model", Mock(side_effect=KeyboardInterrupt))
        assert "The finished parts stay in" in mvf(*command).err
    Path("run/notes.txt").touch()
    assert "has other files in it" in mvf(*command).err
    Path("run/notes.txt").unlink()
    assert mvf(*command).status == 0 and Path("run/checkpoint_all_rows.pt").exists()


def test_dask_gives_the_same_tables_though_a_worker_is_killed(mvf, small_pieces):
    distributed = pytest.importorskip("distributed", reason="the extra mvforecast[dask] is not installed")

    class KilledOnce(distributed.WorkerPlugin):
        def __init__(self, mark):
            self.mark = mark

        def transition(self, key, start, finish, **_):
            if finish == "executing" and key.startswith("finished") and not self.mark.exists():
                self.mark.touch()
                os.kill(os.getpid(), signal.SIGKILL)

    write_folder(chain()[0])
    command = ("forecast", "sales", *QUICK, "totals.by=item", "model=pretrained", "data.windows=1")
    mvf(*command, "out=alone.parquet", "engine.workers=1")
    places = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **places) as cluster:
        with distributed.Client(cluster) as client:
            client.register_plugin(KilledOnce(Path("killed").absolute()))
        assert mvf(*command, "out=next.parquet", f"engine.address={cluster.scheduler_address}").status == 0
    assert Path("killed").exists()
    assert_same(tables("next"), tables("alone"))


def test_local_workers_take_code_only_from_the_command_that_started_them():
    distributed = pytest.importorskip("distributed", reason="the extra mvforecast[dask] is not installed")
    with Engine(EngineSettings(name="dask", workers=1), configured().trainer) as engine:
        own = engine._client
        assert own.submit(abs, -1).result() == 1
        address = own.scheduler.address
        for stranger in ({"address": address.replace("tls:", "tcp:")}, {"security": distributed.Security.temporary()}):
            with pytest.raises(OSError):
                distributed.Client(**{"address": address} | stranger, timeout=1, set_as_default=False)


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:-20]), "In 'shop=s3/part.parquet'"),
        (
            lambda path: (
                pd.read_parquet(path)
                .astype({"units": str})
                .replace({"units": {r"^5\d$": "lots"}}, regex=True)
                .to_parquet(path)
            ),
            "of 'shop=s3/part.parquet', column 'units': 'lots'",
        ),
    ],
)
def test_a_bad_file_is_named(mvf, small_pieces, damage, words):
    write_folder(chain()[0])
    damage(Path("sales/shop=s3/part.parquet"))
    outcome = mvf("forecast", "sales", *NAIVE, "out=next.parquet")
    assert outcome.status == 2 and words in outcome.err


def test_what_does_not_run_in_shards_says_so(mvf, small_pieces):
    write_folder(chain()[0])
    outcome = mvf("forecast", "sales", *KEYS, "model=var_lasso", "out=next.parquet")
    assert outcome.status == 0 and "All 90 series are forecast in memory, because model=var" in outcome.err
    assert "would be among the data" in mvf("forecast", "sales", *NAIVE, "out=sales/next.csv").err
    assert "Did you mean 'engine.workers'" in mvf("forecast", "sales", *NAIVE, "engine.worker=2").err


@pytest.mark.parametrize("is_frame", [True, False])
def test_python_shards_as_the_command_does(mvf, small_pieces, is_frame):
    table = chain()[0]
    table.to_parquet("all.parquet", row_group_size=3000 + 50_000 * is_frame)
    assert "in 4 shards" in mvf("forecast", "all.parquet", *QUICK, "totals.by=shop", "out=next.parquet").err
    options = {"engine.shard_series": 20, "model.fine_tune": False, "totals.by": "shop"}
    ahead = mvforecast.forecast(table if is_frame else "all.parquet", horizon=7, windows=2, options=options)
    pd.testing.assert_frame_equal(ahead.quantiles(), pd.read_parquet("next.parquet"))
    pd.testing.assert_frame_equal(ahead.total(by="shop"), pd.read_parquet("next_groups.parquet"))
    np.testing.assert_allclose(ahead.total(by="item")["mean"].sum(), ahead.samples.mean(0).sum(), rtol=1e-5)
    again = mvforecast.load(ahead.run_dir).forecast(options={"engine.shard_series": 20})
    assert (
        again.series == ahead.series and ahead.score(table.assign(day=table["day"] + pd.Timedelta(days=7)))["nd"] < 0.2
    )


def test_a_scenario_reaches_its_own_series_in_every_shard(mvf, small_pieces):
    table, rates = chain(shock=0.01)
    rng = np.random.default_rng(1)
    prices = rng.choice([1, 1, 0.9, 0.8], (90, 200))
    prices[:, -7:] = 1
    table["units"] = np.where(table["day"] < DAYS[-7], rng.poisson(rates[:, None] / prices**2).ravel(), np.nan)
    write_folder(table.assign(price=prices.ravel()))
    Path("cheap.csv").write_text("item,price\ni3,0.8\ni4,0.8\n")
    Path("same.csv").write_text("price\n1\n")
    keys = (*QUICK, "data.covariates=price", "scenarios=[cheap.csv,same.csv]", "totals.by=item")
    outcome = mvf("forecast", "sales", *keys, "out=next.csv")
    assert "in 4 shards" in outcome.err and outcome.err.count("changes nothing") == 1
    series, totals = pd.read_csv("next_scenarios.csv"), pd.read_csv("next_scenarios_total.csv")
    gains = series.groupby(["scenario", "series"], sort=False)["difference_mean"].mean()
    is_cheap = np.isin(np.arange(90) % 15, [3, 4])
    np.testing.assert_allclose(gains["cheap"], rates * is_cheap * (1 / 0.64 - 1), rtol=0.15)
    assert not gains["same"].any()
    np.testing.assert_allclose(totals["difference_mean"][:7].mean(), gains["cheap"].sum(), rtol=1e-4)


def test_workers_that_stay_paused_end_the_command_with_the_cause(tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed", reason="the extra mvforecast[dask] is not installed")
    monkeypatch.setattr("mvforecast.planner.forecasts.shards.engine.SECONDS_BETWEEN_LOOKS", 0.05)
    places = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=1, processes=False, protocol="tcp", memory_limit="1MB", **places) as cluster,
        Engine(EngineSettings(address=cluster.scheduler_address), configured().trainer) as engine,
    ):
        while cluster.workers[0].status.name != "paused":
            time.sleep(0.02)
        with pytest.raises(mvforecast.InputError, match="paused for lack of memory"):
            engine.run("Waiting", abs, [tmp_path / "parts" / "0"])


@pytest.mark.parametrize("keys, expected", [((), 1), (("trainer.threads=2",), 2)])
def test_the_fit_does_not_depend_on_the_machines_cores(mvf, monkeypatch, keys, expected):
    chain()[0].to_parquet("all.parquet")
    threads, new_run = [], fitting.new_run

    def counting(*arguments):
        threads.append(torch.get_num_threads())
        return new_run(*arguments)

    monkeypatch.setattr(fitting, "new_run", counting)
    with limited_threads(3):
        assert mvf("forecast", "all.parquet", *NAIVE, *keys, "out=next.csv").status == 0
    assert threads == [expected]
