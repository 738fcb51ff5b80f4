"""A folder gives the same series, times and sums in shards as in memory."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mvforecast
from mvforecast import InputError

pytestmark = pytest.mark.usefixtures("no_charts")

DAYS = pd.date_range("2023-01-02", periods=160, name="date")
KEYS = {"data.id": "item", "data.value": "sales", "model.seasons": 3, "eval.num_samples": 6, "eval.baseline": False}


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch, tmp_path):
    monkeypatch.setattr("mvforecast.planner.forecasts.shards.settings.ROWS_FOR_A_SERIES", 250)
    monkeypatch.chdir(tmp_path)


def sales(seed=0):
    rng = np.random.default_rng(seed)
    expected = rng.uniform(10, 50, 48) * np.where(DAYS.day_of_week >= 5, 1.5, 1.0)[:, None]
    items = pd.Index([f"i{number:02}" for number in range(48)], name="item")
    return pd.DataFrame(rng.poisson(expected), DAYS, items).stack().rename("sales").reset_index()


def day(rows):
    return (rows["date"] - DAYS[0]).dt.days + 1


def write(*parts, folder="data", files=4):
    if len(parts) == 1:
        parts = [parts[0].iloc[rows] for rows in np.array_split(np.arange(len(parts[0])), files)]
    Path(folder).mkdir()
    for number, part in enumerate(parts):
        part.to_parquet(f"{folder}/part{number:02}.parquet", index=False)


def forecast(keys, shard_series=8):
    options = KEYS | keys | {"engine.shard_series": shard_series}
    return mvforecast.forecast("data", horizon=7, model="seasonal_ensemble", windows=1, options=options)


def assert_as_in_memory(keys):
    in_shards, in_memory = forecast(keys), forecast(keys, 5000)
    assert (in_shards.run_dir / "sample.npz").exists() and not (in_memory.run_dir / "sample.npz").exists()
    assert in_shards.series == in_memory.series and in_shards.timestamps.equals(in_memory.timestamps)
    np.testing.assert_allclose(in_shards.samples, in_memory.samples)
    pd.testing.assert_frame_equal(in_shards.total(), in_memory.total())
    return in_shards


def with_sums(rows, names):
    return pd.concat([rows, rows.assign(item=names).groupby(["date", "item"], as_index=False)["sales"].sum()])


def test_numbered_days_start_where_the_whole_table_does():
    rows = sales()
    write(rows.assign(day=day(rows)).drop(columns="date")[(day(rows) > 3) | (rows["item"] == "i01")])
    ahead = assert_as_in_memory({"data.time": "day", "data.start": "2023-01-02", "data.freq": "D", "model.period": 7})
    assert ahead.timestamps[0] == DAYS[-1] + pd.Timedelta(days=1)


def test_long_ids_that_are_floats_in_one_file_keep_their_digits():
    rows = sales()
    rows["item"] = 4000000000000 + rows["item"].str[1:].astype(int)
    write(rows[day(rows) < 54], rows[day(rows).between(54, 150)].astype({"item": float}), rows[day(rows) > 150])
    assert assert_as_in_memory({"model.period": 7}).series[:2] == ("4000000000000", "4000000000001")


@pytest.mark.parametrize(
    ("kept", "keys"),
    [
        (lambda rows: rows["date"].dt.day_of_week < 6, {"model.period": 7}),
        (lambda rows: day(rows) > 7, {"data.freq": "2W", "data.duplicates": "sum", "model.period": 1}),
    ],
    ids=["one opens on Sundays", "one starts a week early"],
)
def test_one_series_decides_the_calendar_of_all(kept, keys):
    rows = sales()
    write(rows[kept(rows) | (rows["item"] == "i01")])
    ahead = assert_as_in_memory(keys | {"model.seasons": 2})
    assert len(ahead.series) == 48


@pytest.mark.parametrize("searched", [500, 10], ids=["subtotals", "a total among many series"])
def test_sums_are_not_counted_twice(searched, monkeypatch):
    for module in ("files.sums", "forecasts.shards.splitting"):
        monkeypatch.setattr(f"mvforecast.planner.{module}.SEARCHED_SERIES", searched)
    rows = sales()
    write(with_sums(rows, "Region " + rows["item"].str[-1] if searched == 500 else "Chain").sort_values("date"))
    ahead = assert_as_in_memory({"model.period": 7})
    assert ahead.total()["mean"].mean() == pytest.approx(rows["sales"].sum() / len(DAYS), rel=0.05)


def test_the_command_writes_a_named_sum_among_its_series(mvf, monkeypatch):
    monkeypatch.setattr("mvforecast.planner.forecasts.shards.splitting.SEARCHED_SERIES", 10)
    monkeypatch.setattr("mvforecast.planner.forecasts.shards.gathering.LARGEST_CHARTED", 1)
    rows = sales()
    write(pd.concat([rows, with_sums(rows[rows["item"] < "i02"], "i01b").query("item == 'i01b'")]))
    keys = (
        "data.horizon=7",
        "model=seasonal_ensemble",
        "model.seasons=3",
        "model.period=7",
        "data.sums={i01b:[i00,i01]}",
    )
    assert "in 6 shards" in mvf("forecast", "data", *keys, "engine.shard_series=8", "out=parts.csv").err
    mvf("forecast", "data", *keys, "out=whole.csv")
    for ending in (".csv", "_total.csv"):
        pd.testing.assert_frame_equal(pd.read_csv("parts" + ending), pd.read_csv("whole" + ending))


@pytest.mark.parametrize("fitted_with", [8, 5000])
@pytest.mark.parametrize("used_with", [8, 5000])
def test_lost_series_are_named(fitted_with, used_with, caplog):
    rows = sales()
    write(rows)
    write(rows[rows["item"] < "i30"], folder="fewer")
    run = mvforecast.load(forecast({}, fitted_with).run_dir)
    assert len(run.forecast("fewer", options={"engine.shard_series": used_with}).series) == 30
    (note,) = (text for text in caplog.messages if "has lost series" in text)
    assert "i30, i31" in note


def test_a_limit_for_an_unknown_series_is_refused():
    write(sales())
    with pytest.raises(InputError, match="no series 'typo'"):
        forecast({"data.upper": {"typo": 10}})


def test_merged_pieces_give_the_same_shards(monkeypatch):
    write(sales(), files=12)
    direct = forecast({})
    monkeypatch.setattr("mvforecast.planner.forecasts.shards.splitting.MOST_SLICES", 2)
    np.testing.assert_array_equal(forecast({}).samples, direct.samples)


@pytest.mark.parametrize("seed", range(10))
def test_a_random_folder_is_read_as_in_memory(seed):
    rng, rows, keys = np.random.default_rng(seed), sales(seed), {"model.period": 1}
    special = rows["item"] == f"i{rng.integers(48):02}"
    starts = rng.integers(1, 30, 48)[rows["item"].str[1:].astype(int)]
    rows = rows[special | ((day(rows) > starts) & (rows["date"].dt.day_of_week < rng.choice([5, 6, 7])))]
    if seed % 5 == 0:
        rows = rows.assign(sales=rows["sales"].where(day(rows) < len(DAYS) - 4, rows["sales"] // 4))[
            day(rows) < len(DAYS) - 3
        ]
    elif seed % 5 == 1:
        keys |= {"data.freq": str(rng.choice(["W", "3D"])), "data.duplicates": "sum"}
    elif seed % 5 == 2:
        rows = rows.sample(frac=0.6, random_state=seed).sort_index()
        rows, keys = (
            rows.assign(date=rows["date"] + pd.to_timedelta(rng.integers(86400, size=len(rows)), "s")),
            keys | {"data.freq": "D", "data.duplicates": "sum"},
        )
    elif seed % 5 == 3:
        # Only one series shows that the comma is the decimal mark.
        texts = [
            f"{value},5" if shows else f"{value},500"
            for value, shows in zip(rows["sales"], special[rows.index], strict=True)
        ]
        rows = rows.assign(sales=texts, date=rows["date"].dt.strftime("%d/%m/%Y"))
    else:
        rows = with_sums(rows, "Total")
    write(rows.sort_values("item", kind="stable") if rng.random() < 0.5 else rows, files=rng.integers(3, 9))
    assert_as_in_memory(keys)


def test_an_id_that_the_first_and_last_files_do_not_need_is_found():
    rows = sales().sort_values("item", kind="stable")
    write(pd.concat([rows.assign(shop="online"), rows.assign(shop="store")]), files=16)
    keys = {"data.id": [], "data.freq": "D", "data.duplicates": "sum", "model.period": 7}
    assert len(assert_as_in_memory(keys).series) == 96


def test_files_whose_own_dates_do_not_show_that_the_day_comes_first_are_read():
    rows = sales().query("date >= '2023-03-01'")
    write(*(part.assign(date=f"{date:%d/%m/%Y}") for date, part in rows.groupby("date")))
    assert_as_in_memory({"model.period": 7})


def test_empty_cells_at_the_end_of_a_shard_are_no_zeros():
    rows = sales()
    write(rows.assign(sales=rows["sales"].where((day(rows) < 159) | (rows["item"] == "i01"))))
    assert_as_in_memory({"data.absent": "zero", "model.period": 7})


def test_a_static_column_may_be_empty_in_a_whole_shard():
    rows = sales()
    write(rows.assign(region=np.where(rows["item"] < "i02", "north", None)))
    assert_as_in_memory({"data.static": "region", "totals.by": "region", "model.period": 7})


def test_a_rare_category_a_shared_future_and_a_scenario_that_names_the_total_all_reach_the_shards():
    rows = sales()
    is_offer = (rows["item"] == "i08") & (day(rows) % 5 == 0)
    rows = with_sums(rows.assign(sales=rows["sales"] * (1 + 2 * is_offer), offer=is_offer), "Total")
    rows = rows.assign(offer=np.where(rows["offer"].eq(True), "web", "none"), heat=day(rows) % 3)
    future = day(rows) > len(DAYS) - 7
    write(rows.assign(sales=rows["sales"].mask(future)))
    options = {"data.id": "item", "data.value": "sales", "model.fine_tune": False, "engine.shard_series": 4}
    same = {"same": rows.loc[future, ["date", "item", "offer"]]}
    ahead = mvforecast.forecast(
        "data", horizon=7, windows=1, options=options | {"data.covariates": "offer"}, scenarios=same
    )
    truth = rows.loc[future & (rows["item"] == "i08"), "sales"]
    np.testing.assert_allclose(ahead.samples[..., ahead.series.index("i08")].mean(0), truth, rtol=0.45)

    write(rows.assign(sales=rows["sales"].mask(future))[~future | (rows["item"] == "i01")], folder="shared")
    options |= {"data.covariates": "heat"}
    assert len(mvforecast.forecast("shared", horizon=7, windows=1, options=options).series) == 49
