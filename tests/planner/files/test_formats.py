"""Workbooks, Parquet, arrays, DataFrames, series files, limits and the published samples."""

import gzip
import io
import json
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import yaml
from numpy.testing import assert_array_equal

from mvforecast.planner.files import ReadOptions, limits
from tests.planner.files.random_files import USUAL_KEYS

ROOT = Path(__file__).parents[3]
SAMPLES = ROOT.parent / "shared" / "data" / "formats"
WIDE = pd.DataFrame({"a": [1.234, np.nan, 3], "b": [4, 5, 6]}, pd.date_range("2024-01-01", periods=3, freq="MS"))
LONG = WIDE.rename_axis("month").reset_index().melt("month", var_name="shop", value_name="sold")
TSF = """# A note
@relation r
@attribute series_name string
@attribute start_timestamp date
@frequency monthly
@data
"""


def workbook(**sheets):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(stream)
    return stream.getvalue()


def zipped(**members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream.getvalue()


def npy(array):
    stream = io.BytesIO()
    np.save(stream, array)
    return stream.getvalue()


def json_lines(*entries):
    return "\n".join(map(json.dumps, entries))


SHEET = [
    ["Sales"],
    [],
    [None, "a", "b"],
    [WIDE.index[0], 1.234, 4],
    [WIDE.index[1], "n/a", "5"],
    ["2024-03-01", 3, 6],
]
SOURCES = {
    "frame": WIDE,
    "frame of periods": WIDE.to_period("M"),
    "frame of objects": WIDE.astype(object).fillna("n/a"),
    "long frame": LONG,
    "long frame, indexed": LONG.set_index(["shop", "month"]),
    "long frame, categorical": LONG.astype({"shop": pd.CategoricalDtype(["z", "b", "a"]), "sold": "Float64"}),
    "parquet": WIDE.to_parquet(),
    "parquet of periods": WIDE.to_period("M").to_parquet(),
    "long parquet": LONG.sample(frac=1, random_state=0).to_parquet(row_group_size=2),
    "packed parquet": gzip.compress(WIDE.to_parquet()),
    "zip": zipped(**{"a.csv": WIDE.to_csv(), "__MACOSX/._a.csv": "x"}),
    "workbook": workbook(Notes=[["Read me"]], Sales=SHEET),
    "tsf": TSF + "a:2024-01-01 00-00-00:1.234,?,3\nb:2024-01-01 00-00-00:4,5,6\n",
    "json rows": LONG.to_json(orient="records", lines=True, date_format="iso"),
    "gluonts": json_lines(
        {"item_id": "a", "start": "2024-01", "freq": "M", "target": [1.234, "NaN", 3]},
        {"item_id": "b", "start": "2024-01", "target": [4, 5, 6]},
    ),
}


@pytest.mark.parametrize("kind", SOURCES)
def test_every_format_gives_the_same_panel(load, kind):
    panel = load(SOURCES[kind]).panel
    assert (panel.names, panel.freq, list(panel.index)) == (("a", "b"), "MS", list(WIDE.index))
    assert_array_equal(panel.values, WIDE)


def test_arrays(load, refusal):
    keys = {"start": "2024-01-01", "freq": "h"}
    assert_array_equal(load(npy(np.asfortranarray(WIDE)), **keys).panel.values, WIDE)
    assert_array_equal(load(npy(np.arange(3, dtype=">i2")), **keys).panel.values, [[0], [1], [2]])
    assert "holds object" in refusal(npy(np.array([{}])), **keys)
    assert "not a whole" in refusal(npy(WIDE)[:-8], **keys)


def test_a_choice_of_sheets_or_files_is_left_to_the_user(load, refusal):
    book = workbook(North=SHEET, South=[*SHEET[:-1], ["2024-03-01", 7, 8]])
    assert "North, South all hold tables. Set data.sheet" in refusal(book)
    assert load(book, sheet="South").panel.values[-1].tolist() == [7, 8]
    assert "2 files (x, y)" in refusal(zipped(x="1", y="2"))


def test_series_are_aligned_by_their_starts(load, refusal):
    panel = load(TSF + "z:2024-02-01 00-00-00:2,3\ny:2024-01-01 00-00-00:1,2\n").panel
    assert panel.names == ("z", "y")
    assert_array_equal(panel.values, [[np.nan, 1], [2, 2], [3, np.nan]])
    assert "Line 7, value 2: 'x'" in refusal(TSF + "z:2024-02-01 00-00-00:2,x\n")


def test_gluonts_frequency_and_features(load, refusal, tmp_path):
    text = json_lines(
        *(
            {
                "start": "2024-01-05",
                "target": [1, 2],
                "feat_static_cat": [n],
                "feat_dynamic_real": [[n, 5, 6]],
            }
            for n in range(2)
        )
    )
    assert "data.freq" in refusal(text)
    (tmp_path / "metadata.json").write_text('{"freq": "1B"}')
    reading = load(text, covariates="feat_dynamic_real_0", static="feat_static_cat_0")
    assert (reading.panel.names, list(reading.panel.index.day)) == (("0", "1"), [5, 8])
    assert reading.future.covariates[0].values.tolist() == [[6, 6]]
    assert reading.panel.covariates[1].categories == ("0", "1")


def test_limits(refusal, monkeypatch):
    spread = pd.date_range("2024-01-01", periods=5, freq="s").append(pd.date_range("2025-01-01", periods=5, freq="s"))
    assert "Row 6 follows the longest gap" in refusal(pd.DataFrame({"a": 1.0}, spread), freq="s")
    monkeypatch.setattr(limits, "PANEL_CELLS", 5)
    assert "3 × 2 cells, over the limit of 5" in refusal(LONG)
    monkeypatch.setattr(limits, "TABLE_CELLS", 5)
    assert "The table has" in refusal(WIDE.to_parquet())


def test_the_config_lists_every_key_with_its_default():
    config = yaml.safe_load((ROOT / "configs" / "data" / "file.yaml").read_text())
    # A stored run whose config lacks these keys is read as it was trained, so there the class's defaults differ.
    usual = ReadOptions(sums="auto", **USUAL_KEYS)
    assert ReadOptions.parse({key: config[key] for key in ReadOptions.model_fields}) == usual


def test_reading_does_not_import_torch():
    check = "import sys, mvforecast.planner.files; sys.exit('torch' in sys.modules)"
    subprocess.run([sys.executable, "-c", check], cwd=ROOT, check=True)


@pytest.mark.skipif(not SAMPLES.is_dir(), reason="the published samples are not beside the repository")
def test_published_samples(load, refusal):
    ercot = load(SAMPLES / "ercot_long.csv").panel
    assert (ercot.values.shape, ercot.freq, ercot.values[0, 0]) == ((1000, 8), "h", 13969.58)
    ausgrid = load(SAMPLES / "ausgrid_weekly.tsf").panel
    assert (ausgrid.values.shape, ausgrid.freq, ausgrid.values[0, 0]) == ((156, 299), "W-THU", 207.06)
    assert "data.select=[BE,FR]" in refusal(SAMPLES / "prices_disjoint_years.csv")
    assert load(SAMPLES / "prices_disjoint_years.csv", select=["BE", "FR"]).panel.values.shape == (1680, 2)
