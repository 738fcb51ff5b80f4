"""Many files as one table."""

import gzip
from pathlib import Path

import fsspec
import numpy as np
import pandas as pd
import pytest

from mvforecast.delivery import delivered
from mvforecast.errors import InputError
from mvforecast.planner.files import ReadOptions, check_writable, read, write_table
from mvforecast.planner.files.folders.buckets import BUCKETS, Census, read_buckets, write_piece
from mvforecast.planner.files.formats.typed import read_frame
from mvforecast.planner.files.writing import write_partitioned
from mvforecast.sources.reading import Facts

DAYS = pd.date_range("2024-01-01", periods=60)
TABLE = pd.MultiIndex.from_product([["007", "a b", "a/b"], DAYS], names=["shop", "day"]).to_frame(index=False)
TABLE["units"] = np.arange(len(TABLE))


def assert_is_the_table(location, **options):
    panel, expected = read(location, ReadOptions(**options)).panel, read(TABLE, ReadOptions()).panel
    assert panel.names == expected.names and panel.index.equals(expected.index)
    np.testing.assert_array_equal(panel.values, expected.values)


@pytest.mark.parametrize("keys", [["shop"], ["year", "month"], ["day"]])
def test_hive_partitions_are_columns(tmp_path, keys):
    table = TABLE.assign(year=2024, month=TABLE["day"].dt.month) if "year" in keys else TABLE
    table.assign(day=table["day"].dt.date).to_parquet(tmp_path, partition_cols=keys, index=False)
    (tmp_path / "_SUCCESS").touch()
    assert_is_the_table(tmp_path)


def test_files_may_differ_in_format_types_and_order_of_columns(tmp_path):
    TABLE[:50].to_parquet(tmp_path / "1.parquet")
    TABLE[50:100].astype({"units": float}).iloc[:, ::-1].to_parquet(tmp_path / "2.parquet", index=False)
    (tmp_path / "3.csv.gz").write_bytes(gzip.compress(TABLE[100:].to_csv(index=False, sep=";").encode()))
    (tmp_path / "4.csv").write_text("shop,day,units\n")
    (tmp_path / "README.md").write_text("Sales")
    assert_is_the_table(tmp_path)
    skipped = read(tmp_path, ReadOptions()).facts["skipped"]
    assert "README.md" in skipped and "without a row: 4.csv" in skipped
    assert read(f"{tmp_path}/[12].parquet", ReadOptions()).panel.observed.sum() == 100


def test_a_file_for_each_series_needs_its_name_as_the_id(tmp_path):
    for name in ("north", "south"):
        TABLE[:60].drop(columns="shop").to_csv(tmp_path / f"{name}.csv", index=False)
    with pytest.raises(InputError, match=r"2 of 'north.csv' and 2 of 'south.csv'.*`file` in data.id"):
        read(tmp_path, ReadOptions())
    assert read(tmp_path, ReadOptions(id="file")).panel.names == ("north", "south")


def test_a_run_opens_an_address_only_when_told_to_and_keeps_no_credential(mvf, no_charts):
    with fsspec.open("memory://chain/sales/1.csv", "wb") as file:
        TABLE.to_csv(file, index=False)
    assert_is_the_table("memory://chain/sales")
    keys = ("data.horizon=3", "model=random_walk", "run_dir=run")
    assert "password" in mvf("forecast", "memory://me:secret@chain/sales", *keys).err and not Path("run").exists()
    assert mvf("forecast", "memory://chain/sales", *keys).status == 0
    assert "add data.path=memory://chain/sales" in mvf("forecast", "run=run", "out=next.csv").err
    assert mvf("forecast", "run=run", "data.path=memory://chain/sales", "out=next.csv").status == 0


def test_buckets_keep_each_row_once_and_each_series_whole_under_any_spelling(tmp_path):
    rng = np.random.default_rng(0)
    numbers = rng.integers(0, 20_000, 60_000)
    frames = np.array_split(np.arange(len(numbers)), 2)
    paths = [tmp_path / f"{number}.arrow" for number in range(2)]
    for path, rows, form in zip(paths, frames, ("é {}", " e\u0301\u00a0{}"), strict=True):
        frame = pd.DataFrame({"id": [form.format(each) for each in numbers[rows]], "row": rows})
        write_piece(path, read_frame(frame), ["id"], ["row"], Facts())
    assert Census.of(paths, ()).series == pytest.approx(len(set(numbers)), rel=0.05)
    halves = [read_buckets(paths, each, (), Facts()) for each in (range(BUCKETS // 2), range(BUCKETS // 2, BUCKETS))]
    first, second = (each.columns["row"].to_numpy() for each in halves)
    assert sorted([*first, *second]) == list(range(len(numbers))) and not set(numbers[first]) & set(numbers[second])
    np.testing.assert_array_equal(halves[0].rows, first % 30_000 + 1)


def test_only_a_folder_of_its_own_parts_is_replaced(tmp_path):
    parts, out = [tmp_path / "a.parquet", tmp_path / "b.parquet"], tmp_path / "out.parquet"
    write_table(pd.DataFrame({"mean": np.float32([1])}), parts[0])
    write_table(pd.DataFrame({"mean": [1e9 + 1]}), parts[1])
    write_partitioned(parts, out)
    assert pd.read_parquet(out)["mean"].tolist() == [1, 1e9 + 1]
    with delivered([out]) as drafts:
        write_partitioned(parts[:1], drafts[out])
    assert len(pd.read_parquet(out)) == 1
    (out / "notes.txt").touch()
    with pytest.raises(InputError, match="it is a folder"):
        check_writable(out)
