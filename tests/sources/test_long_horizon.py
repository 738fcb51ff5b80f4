"""The long-horizon benchmarks."""

import gzip

import numpy as np
import pandas as pd
import pytest

from mvforecast.errors import InputError
from mvforecast.runs.experiment import prepare
from mvforecast.runs.fitting import job_for
from mvforecast.runs.scoring.backtest import backtest
from mvforecast.sources.archive_files import blob_id
from mvforecast.sources.published import ADDRESSES
from tests.support import SHARED, configured, needs_shared

NAMES = ("etth1", "etth2", "ettm1", "ettm2", "exchange_long")


@pytest.fixture
def ettm1(tmp_path, monkeypatch):
    """A file of the published shape, and the key that accepts it."""
    monkeypatch.setenv("MVF_DATA_DIR", str(tmp_path))
    dates = pd.date_range("2016-07-01", periods=69_680, freq="15min", name="date")
    pd.DataFrame({"HUFL": np.arange(len(dates)), "OT": 1}, dates).to_csv(tmp_path / "ETTm1.csv")
    return f"data.checksum='{blob_id(tmp_path / 'ETTm1.csv')}'"


def test_the_windows_of_both_protocols(ettm1):
    probts, every_row = (configured("data=ettm1", ettm1, *keys).data.load(0) for keys in ((), ["data.stride=1"]))
    assert probts.origins == tuple(range(46_080, 57_600 - 96, 96)) and probts.validation_rows == 11_520
    assert len(every_row.origins) == 11_425 and every_row.targets[-1, -1, 0] == 57_599
    assert probts.panel.names == ("HUFL", "OT") and probts.panel.index[4] == pd.Timestamp("2016-07-01 01:00")


def test_a_file_with_other_content_is_refused(ettm1):
    with pytest.raises(InputError, match="checksum"):
        configured("data=ettm1").data.load(0)


def test_a_file_without_dates_or_header_keeps_its_first_row(tmp_path, monkeypatch):
    monkeypatch.setenv("MVF_DATA_DIR", str(tmp_path))
    (path := tmp_path / "exchange_rate.txt.gz").write_bytes(gzip.compress(b"0.5,1\n0.25,2\n"))
    panel = configured("data=exchange_long", f"data.checksum='{blob_id(path)}'").data.panel()
    assert panel.values.tolist() == [[0.5, 1], [0.25, 2]]


def test_a_stored_run_may_fetch_each_presets_address():
    assert {configured(f"data={name}").data.url for name in NAMES} < ADDRESSES


@needs_shared
@pytest.mark.parametrize(
    ("name", "horizon", "nd"),
    [("etth1", 96, 0.4824), ("etth1", 720, 0.4840), ("etth2", 192, 0.2373), ("exchange_long", 336, 0.0446)],
)
def test_the_last_value_scores_as_on_probts_windows(name, horizon, nd, monkeypatch):
    monkeypatch.setenv("MVF_DATA_DIR", str(SHARED))
    config = configured(f"data={name}", f"data.horizon={horizon}", "model=last_value")
    split = config.data.load(0)
    model = prepare(config, split)
    model.fit(split.train, job_for(config, model))
    assert backtest(model, split, 1, 0).scores["nd"] == pytest.approx(nd, abs=5e-5)
