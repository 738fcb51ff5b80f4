"""Every key of the manual, every kind of real file in `cases`, and every fix that an error offers, through `mvf`."""

import gzip
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from mvforecast.config.overrides import literal
from mvforecast.planner.files import ReadOptions
from tests.planner.files.test_formats import TSF, workbook
from tests.support import ROOT, configured, start_mvf

CASES = Path(__file__).parent / "cases"
NAN = np.nan
JAN = ["2024-01-01", "2024-01-02"]
WIDE = "t,a,b\n2024-01-01,1,2\n2024-01-02,3,4\n"
LONG = "t,shop,area,sold,cost\n2024-01-01,a,N,1,7\n2024-01-01,b,S,2,8\n2024-01-02,a,N,3,7\n2024-01-02,b,S,4,9\n"
TWICE = "t,a\n2024-01-01,1\n2024-01-01,4\n2024-01-02,3\n"
BOOK = workbook(North=[["t", "a"], [JAN[0], 1], [JAN[1], 3]], South=[["t", "b"], [JAN[0], 2], [JAN[1], 4]])
A, B = {"a": [1, 3]}, {"b": [2, 4]}


@pytest.fixture
def inspect(mvf, tmp_path):
    """The outcome of `mvf inspect`, and the panel that it wrote, if any."""

    def inspect(content, keys=""):
        path, out = tmp_path / "data", tmp_path / "panel.parquet"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        out.unlink(missing_ok=True)
        outcome = mvf("inspect", "data=file", f"data.path={path}", f"out={out}", *shlex.split(keys))
        return outcome, pd.read_parquet(out).set_index("timestamp") if out.exists() else None

    return inspect


def assert_panel(result, times, series):
    outcome, panel = result
    assert outcome.status == 0, outcome.err
    assert (list(panel.columns), list(panel.index)) == (list(series), [pd.Timestamp(time) for time in times])
    assert_array_equal(panel.to_numpy().T, list(series.values()))


KEYS = [
    ("data.layout=transposed data.start=2024-01-01 data.freq=D", "V1,V2,V3\na,1,3\nb,2,4\n", JAN, A | B),
    ("data.layout=wide", "t,shop,a\n2024-01-01,x,1\n2024-01-02,x,3\n", JAN, A),
    ("'data.time=due (UTC)'", "made,due (UTC),a\n2023-05-01,2024-01-01,1\n2023-05-02,2024-01-02,3\n", JAN, A),
    ("data.time=[y,m,d]", "y,m,d,a\n2024,1,1,1\n2024,1,2,3\n", JAN, A),
    ("data.time=[year,week]", "year,week,a\n2024,1,1\n2024,2,3\n", ["2024-01-01", "2024-01-08"], A),
    ("data.time=[date,hour]", "date,hour,a\n2024-01-01,23,1\n2024-01-02,0,3\n", ["2024-01-01 23:00", JAN[1]], A),
    ("data.id=[shop,area] data.value=sold", LONG, JAN, {"a/N": [1, 3], "b/S": [2, 4]}),
    ("data.id=shop data.value=[sold,cost] data.select=a", LONG, JAN, {"a/sold": [1, 3], "a/cost": [7, 7]}),
    ("'data.value=[Größe (m), 007]'", WIDE.replace("a,b", "Größe (m),007"), JAN, {"Größe (m)": [1, 3], "007": [2, 4]}),
    ("'data.value=[kW]'", WIDE.replace("a,b", "[kW],b"), JAN, {"[kW]": [1, 3]}),
    ("data.ignore=[cost,area]", LONG, JAN, A | B),
    ("data.sums={b:[a]}", WIDE, JAN, A | B),
    ("data.past_covariates=[cost,area] data.holidays=NO", LONG, JAN, A | B),
    ("data.absent=zero data.id=shop data.value=sold", LONG.rpartition("2024")[0], JAN, A | {"b": [2, 0]}),
    ("'data.ignore=CO(GT)'", WIDE.replace("b", "CO(GT)"), JAN, A),
    ("data.select=[b,a]", WIDE, JAN, B | A),
    ("data.select=[007,1.50]", WIDE.replace("a,b", "007,1.50"), JAN, {"007": [1, 3], "1.50": [2, 4]}),
    ("data.covariates=[cost] data.static=area", LONG, JAN, A | B),
    ("data.categorical=b", WIDE, JAN, A),
    ("data.freq=12h", WIDE, [JAN[0], "2024-01-01 12:00", JAN[1]], {"a": [1, NAN, 3], "b": [2, NAN, 4]}),
    ("data.start=2024-01-01T09:00 data.freq=h", "a\n1\n3\n", ["2024-01-01 09:00", "2024-01-01 10:00"], A),
    ("data.dayfirst=true", "t,a\n01/01/2024,1\n02/01/2024,3\n", JAN, A),
    ("data.timezone=Asia/Tokyo", WIDE, [f"{day} 00:00+09:00" for day in JAN], A | B),
    *(
        (f"data.duplicates={rule}", TWICE, JAN, {"a": [a, 3]})
        for rule, a in [("first", 1), ("last", 4), ("mean", 2.5), ("sum", 5)]
    ),
    ("data.duplicates=count", TWICE, JAN, {"count": [2, 1]}),
    ("data.na_values=[-999,offline]", WIDE + "2024-01-03,-999,offline\n", JAN, A | B),
    ("data.codes=keep", WIDE.replace(",4", ",-9999"), JAN, A | {"b": [2, -9999]}),
    (
        "data.coarse=keep",
        "t,a\n2017-01,12\n2018-01,12\n2019-01,1\n2019-02,1\n2019-03,1\n",
        pd.date_range("2017-01", "2019-03", freq="MS"),
        {"a": [12, *[NAN] * 11] * 2 + [1, 1, 1]},
    ),
    ("data.decimal=comma", "t;a\n2024-01-01;1,000\n2024-01-02;3,000\n", JAN, A),
    ("data.delimiter=pipe", WIDE.replace(",", "|"), JAN, A | B),
    ("data.delimiter=:", WIDE.replace(",", ":"), JAN, A | B),
    ("data.encoding=cp1250", WIDE.replace("a,b", "a,Łódź").encode("cp1250"), JAN, A | {"Łódź": [2, 4]}),
    ("data.header=2", "x,y,z\n" + WIDE, JAN, A | B),
    ("data.header=0", "2024-01-01,1\n2024-01-02,3\n", JAN, {"column_2": [1, 3]}),
    ("data.sheet=South", BOOK, JAN, B),
    ("data.end=2024-01-01", WIDE, JAN[:1], {"a": [1], "b": [2]}),
    ("data.copies=keep data.duplicates=mean", "t,a\n" + "2024-01-01,0\n" * 2 + "2024-01-01,3\n2024-01-02,3\n", JAN, A),
    (
        "data.partial=keep data.freq=2D data.duplicates=sum",
        WIDE + "2024-01-03,5,6\n",
        [JAN[0], "2024-01-03"],
        {"a": [4, 5], "b": [6, 6]},
    ),
    (
        "data.calendar=regular",
        "t,a\n2018,1\n2019-01,3\n2020-01,3\n2021-01,3\n",
        ["2018", "2019", "2020", "2021"],
        {"a": [1, 3, 3, 3]},
    ),
]


@pytest.mark.parametrize(("keys", "content", "times", "series"), KEYS, ids=[entry[0] for entry in KEYS])
def test_a_key(inspect, keys, content, times, series):
    assert_panel(inspect(content, keys), times, series)


def test_every_key_is_in_the_manual_and_is_tested():
    table = (ROOT / "docs" / "files.md").read_text(encoding="utf-8").split("## Keys")[1].split("##")[0]
    documented = {
        key for line in table.splitlines() if line[:3] == "| `" for key in re.findall(r"`(\w+)`", line.split("|")[1])
    }
    tested = {key for keys, *_ in KEYS for key in re.findall(r"data\.(\w+)=", keys)}
    assert documented == tested == set(ReadOptions.model_fields)


def test_covariate_keys_give_covariates(inspect):
    outcome, _ = inspect(LONG, "data.categorical=[cost] data.static=[area]")
    assert "cost (per series, 3 categories); area (static, 2 categories)" in outcome.out


AUTUMN = "t,a\n2024-10-27 01:00,5\n2024-10-27 02:00,1\n2024-10-27 02:00,3\n"
BERLIN = pd.date_range("2024-10-27 01:00", periods=3, freq="h", tz="Europe/Berlin")
EVENTS = "when,item\n2024-01-01 09:00,a\n2024-01-02 09:10,a\n2024-01-02 09:10,a\n2024-01-02 11:45,a\n"
APART = "t,id,y\n2024-01-01,é 1,1\n2024-01-02,é 1,3\n2024-02-01,b,2\n2024-02-02,b,4\n"
COUNTED = "data.start=2024-01-01 data.freq=D"

# A refused file, the keys that follow its message, and the right panel.
FIXES = [
    ("t,a\n01/01/2024,1\n01/02/2024,3\n", "data.dayfirst=false", JAN, A),
    ("t,a\n01/01/2024,1\n02/01/2024,3\n", "data.dayfirst=true", JAN, A),
    ("t,a\n13-01-24,1\n13-01-25,3\n", "data.dayfirst=true", ["2024-01-01", "2025-01-01"], A),
    ("t;a\n2024-01-01;1.000\n2024-01-02;3.000\n", "data.decimal=point", JAN, A),
    ("t;a\n2024-01-01;1,000\n2024-01-02;3,000\n", "data.decimal=comma", JAN, A),
    (TWICE, "data.duplicates=sum", JAN, {"a": [5, 3]}),
    (TWICE, "data.duplicates=count", JAN, {"count": [2, 1]}),
    (
        "t,k,y\n2024-01-01,1.5,1\n2024-01-01,2.5,2\n2024-01-02,1.5,3\n2024-01-02,2.5,4\n",
        "data.id=k",
        JAN,
        {"1.5": [1, 3], "2.5": [2, 4]},
    ),
    (AUTUMN, "data.timezone=Europe/Berlin", BERLIN, {"a": [5, 1, 3]}),
    (AUTUMN, "data.duplicates=first", ["2024-10-27 01:00", "2024-10-27 02:00"], {"a": [5, 1]}),
    (
        "d,hour,a\n2024-10-27,24,1\n2024-10-27,25,3\n",
        "data.timezone=Europe/Madrid",
        ["2024-10-27 22:00Z", "2024-10-27 23:00Z"],
        A,
    ),
    ("Year,Time,a\n2024,1,1\n2024,2,3\n", "data.time=[Year,Time]", ["2024-01-01", "2024-02-01"], A),
    (EVENTS, "data.duplicates=count data.freq=D data.id=item", JAN, A),
    (WIDE.replace(",2\n", ",offline\n"), "data.na_values=offline", JAN, A | {"b": [NAN, 4]}),
    (WIDE.replace(",2\n", ",offline\n"), "data.ignore=b", JAN, A),
    (LONG.replace("area", "x").replace(",S,", ",N,"), "data.value=sold data.covariates=cost", JAN, A | B),
    ("made,due,a\n2023-05-01,2024-01-01,1\n2023-05-02,2024-01-02,3\n", "data.time=due", JAN, A),
    ("x,a\n20240101,1\n20240102,3\n", "data.time=x", JAN, A),
    ("a,b\n1,2\n3,4\n", COUNTED, JAN, A | B),
    ("step,a\n8,3\n7,1\n", COUNTED, JAN, A),
    ("id,d_1,d_2,d_3\na,1,3,\nb,2,4,\n", COUNTED, JAN, A | B),
    ("V1,V2,V3,V4\na,1,3,\nb,2,4,\n", f"{COUNTED} data.layout=transposed", JAN, A | B),
    ("x,s1,s2,s3\np,1,2,\nq,3,4,\n", f"{COUNTED} data.layout=wide", JAN, {"s1": [1, 3], "s2": [2, 4]}),
    ("t,a\n2024-01-01,1\n", "data.freq=D", JAN[:1], {"a": [1]}),
    (
        "t,a\n2024-01-01 01:00,1\n2024-01-01 02:00,2\n2024-01-01 03:00,3\n2024-01-01 04:07,4\n",
        "data.freq=h",
        pd.date_range("2024-01-01 01:00", periods=4, freq="h"),
        {"a": [1, 2, 3, 4]},
    ),
    (APART, "'data.select=[\"é 1\"]'", JAN, {"é 1": [1, 3]}),
    (
        APART.replace("02-01", "01-03").replace("02-02", "01-04"),
        "data.layout=wide",
        pd.date_range(JAN[0], periods=4),
        {"y": [1, 3, 2, 4]},
    ),
    (BOOK, "data.sheet=North", JAN, A),
    (WIDE.replace("a,b", "ééééé,b").encode() + b"\xff", "data.encoding=cp1252", JAN, {"Ã©" * 5: [1, 3]} | B),
]


@pytest.mark.parametrize(("content", "keys", "times", "series"), FIXES, ids=[entry[1] for entry in FIXES])
def test_following_the_advice_gives_the_right_panel(inspect, content, keys, times, series):
    refused, _ = inspect(content)
    assert refused.status == 2
    for key in shlex.split(keys):
        assert key.partition("=")[0] in refused.err
    assert_panel(inspect(content, keys), times, series)


@pytest.mark.parametrize(
    ("content", "first", "second", "times", "series"),
    [
        (
            "t,a\n13/01/2024,1\n14/01/2024,3\n01/01/2024,\n",
            "data.dayfirst=false",
            "data.dayfirst=true",
            ["2024-01-13", "2024-01-14"],
            A,
        ),
        ("0,1,2\n3,4,5\n", COUNTED, "data.header=0", JAN, {"column_1": [0, 3], "column_2": [1, 4], "column_3": [2, 5]}),
        ("1,5\n3\n", COUNTED, "data.delimiter=semicolon", JAN, {"column_1": [1.5, 3]}),
    ],
)
def test_advice_after_a_first_key(inspect, content, first, second, times, series):
    assert second in inspect(content, first)[0].err
    assert_panel(inspect(content, f"{first} {second}"), times, series)


@pytest.mark.parametrize("cells", [["2024-01-01", "soon", "2024-01-04"], ["early", "late", "later"]])
def test_unreadable_times_are_never_offered_a_start_that_would_shift_them(inspect, cells):
    outcome, _ = inspect("date,a\n" + "".join(f"{cell},1\n" for cell in cells))
    assert "is not a timestamp" in outcome.err and "data.start" not in outcome.err


@pytest.mark.parametrize(
    ("case", "keys", "shape", "start", "first", "shown"),
    [
        (
            "list_keys",
            "data.time=[year,month] data.id=[shop,item] data.value=units",
            (6, 4),
            "2023-01",
            16,
            "Alder/cup",
        ),
        (
            "list_keys",
            "data.time=[year,month] data.id=[shop,item] data.value=[units,cash]",
            (6, 8),
            "2023-01",
            16,
            "MS",
        ),
        ("year_week", "", (110, 2), "2023-01-02", 49, "W-MON"),
        ("year_week_wide", "", (110, 2), "2023-01-02", 26, "W-MON"),
        ("dotted_time", "", (72, 1), "2023-03-13", 36.5, "2023-03-15 23:00"),
        ("steps_in_header", COUNTED, (30, 4), "2024-01-01", 1, "cup_N1"),
        ("till_log", "data.id=Item data.freq=D data.duplicates=count", (20, 2), "2023-01-02", 2, "from 1 to 2"),
        ("row_counter", "", (40, 2), "2023-01-02", 39, "running numbers: No"),
        ("sentinel", "", (40, 2), "2023-01-02", 58, "data.codes=keep"),
        ("nbsp_id", "", (6, 2), "2024-03-13", 23, "Alder Road, Birch Lane"),
        ("interval_time", "data.timezone=Europe/Berlin", (49, 1), "2023-10-28 00:00+02:00", 67.5, "10-29 23:00"),
        ("code_row", "", (24, 2), "2020-01-01", 700.5, "codes or units in row 2"),
        ("live_row", "", (15, 1), "2023-01-02", None, "without a date in row 2"),
        ("two_header_tickers", "", (15, 4), "2023-01-02", 48.25, "Close/ALD, Close/BIR, Volume/ALD"),
        ("repeated_name", "", (30, 1), "2023-01-02", 79, "second copies of columns: Date"),
        ("ascii_locale", "", (3, 2), "2024-03-13", 1, "Björk"),
        ("dayfirst_twice", "", (20, 2), "2023-01-02", 68, "time column "),
        ("blank_id_part", "", (4, 4), "2023-01-22", 1, " Alderia, Cedaria, North/Birchland"),
    ],
)
def test_a_kind_of_real_file(inspect, case, keys, shape, start, first, shown):
    outcome, panel = inspect((CASES / f"{case}.csv").read_bytes(), keys)
    assert (panel.shape, panel.index[0]) == (shape, pd.Timestamp(start))
    assert first is None or panel.iloc[0, 0] == first
    assert shown in outcome.out


@pytest.mark.parametrize(
    ("case", "offer"),
    [("steps_in_header", COUNTED), ("till_log", "data.duplicates=count data.freq=D, and data.id=Item")],
)
def test_a_real_file_that_needs_keys_asks_for_them(inspect, case, offer):
    assert offer in inspect((CASES / f"{case}.csv").read_bytes())[0].err


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_tsf_file_gives_the_default_horizon(mvf, tmp_path, pack):
    text = TSF.replace("@data", "@horizon 3\n@data") + f"a:2020-01-01 00-00-00:{','.join('1527' * 9)}\n"
    (tmp_path / "m.tsf").write_bytes(pack(text.encode()))
    assert "Add data.horizon" not in mvf("inspect", "data=file", "data.path=m.tsf").out
    keys = ["data=file", "data.path=m.tsf"]
    assert configured(*keys).plain["data"]["horizon"] == 3
    assert configured(*keys, "data.horizon=5").data.horizon == 5


def test_a_sweep_chooses_among_lists():
    assert literal("data.id=[a b,007],[é]", sweep=True) == "data.id=['a b','007'],['é']"
    assert literal("data.select=${data.value}") == "data.select=${data.value}"


def test_an_ascii_locale(tmp_path):
    ascii_only = {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0", "PYTHONIOENCODING": ""}
    keys = ["data=file", f"data.path={CASES / 'ascii_locale.csv'}", "data.select=[Björk,Alder]"]
    process = start_mvf("inspect", *keys, cwd=tmp_path, **ascii_only)
    output = process.communicate()[0]
    assert process.returncode == 0, output
    assert r"Bj\xf6rk, Alder" in output


def test_a_run_keeps_the_names_that_it_was_trained_with(mvf, tmp_path):
    days = pd.date_range("2024-01-01", periods=30)
    frame = pd.DataFrame({"t": days, "/a": np.arange(30) % 7, "b\u00a0c": np.arange(30) % 5})
    frame.to_csv(tmp_path / "old.csv", index=False)
    frame.set_axis(["t", "a", "b c"], axis=1).to_csv(tmp_path / "new.csv", index=False)
    keys = [
        "model=random_walk",
        "data=file",
        "data.horizon=2",
        "logger=none",
        "eval.num_samples=8",
        "eval.baseline=false",
    ]
    assert mvf("train", *keys, "data.path=old.csv", "run_dir=run").status == 0
    assert mvf("evaluate", "run=run", "data.path=new.csv").status == 0
    assert mvf("forecast", "run=run", "data.path=new.csv", "out=next.parquet").status == 0
    assert set(pd.read_parquet(tmp_path / "next.parquet")["series"]) == {"/a", "b\u00a0c"}
