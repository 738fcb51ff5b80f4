import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from mvforecast import InputError
from mvforecast.data.panel import Panel
from mvforecast.planner.files import check_writable, wide_frame, write_table

NAMES = ("=1+1", "+x", "@x", "-a", "'=b", "'c", "-1", "007", "NA", "timestamp", 'a,"b"', "$x$", "../a", "é;f")


@pytest.mark.parametrize("suffix", [".csv", ".csv.gz", ".tsv", ".parquet"])
@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
def test_a_written_panel_reads_back_exactly(load, tmp_path, suffix, zone):
    values = np.random.default_rng(0).normal(size=(6, len(NAMES))) * np.logspace(-20, 20, len(NAMES))
    values[2] = np.nan
    panel = Panel(values, pd.date_range("2024-10-27", periods=6, freq="h", tz=zone), NAMES, "h")
    path = tmp_path / "new" / f"panel{suffix}"
    write_table(wide_frame(panel), path)
    again = load(path).panel
    assert (again.names, list(again.index)) == (NAMES, list(panel.index))
    assert_array_equal(again.values, values)
    assert list(path.parent.iterdir()) == [path]


def test_formulas_stay_text_and_numbers_stay_numbers(load, tmp_path):
    frame = pd.DataFrame({"series": ["=1+1", "-a"] * 2, "t": ["2024-01-01"] * 2 + ["2024-01-02"] * 2, "@v": -0.5})
    write_table(frame, tmp_path / "out.csv")
    lines = (tmp_path / "out.csv").read_text().splitlines()
    assert lines[:3] == ["series,t,'@v", "'=1+1,2024-01-01,-0.5", "'-a,2024-01-01,-0.5"]
    assert load(tmp_path / "out.csv").panel.names == ("-a", "=1+1")
    assert frame.series[0] == "=1+1"


@pytest.mark.parametrize(
    ("name", "expected"),
    [("out.txt", "must end in"), ("folder.csv", "is a folder"), ("file/out.csv", "Not a directory")],
)
def test_bad_places_are_refused_early(tmp_path, name, expected):
    (tmp_path / "folder.csv").mkdir()
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match=expected):
        check_writable(tmp_path / name)
