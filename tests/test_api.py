import re
import shutil

import numpy as np
import polars as pl
import pyarrow as pa
import pytest

import mvforecast
from tests.planner.forecasts.sales import wide
from tests.support import ROOT


def test_a_run_from_a_frame_needs_nothing_but_its_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run = mvforecast.fit(wide(147).iloc[:140], horizon=7, model="var", run_dir="run")
    forecast = run.forecast()
    shutil.move("run", "moved")
    moved = mvforecast.load("moved")
    np.testing.assert_array_equal(moved.forecast().samples, forecast.samples)
    assert moved.evaluate()["crps"] == moved.scores["crps"]
    error = forecast.samples.mean(0) - wide(147)[list(forecast.series)].to_numpy()[140:]
    assert forecast.score(wide(147))["mse"] == pytest.approx(np.mean(error**2))
    with pytest.raises(mvforecast.InputError, match=r"Did you mean 'trainer\.max_steps'"):
        mvforecast.fit(wide(), horizon=7, options={"trainer.steps": 1})


def test_the_examples_in_the_python_manual_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scope = {}
    for example in re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "python.md").read_text(), re.DOTALL):
        exec(example, scope)
    assert scope["forecast"].samples.shape == (500, 14, 3)
    assert 0 < scope["scores"]["crps"] < 0.3


@pytest.mark.parametrize(
    ("convert", "series"),
    [
        (lambda frame: pl.from_pandas(frame.reset_index()).cast({"day": pl.Date}), ("a", "b")),
        (
            lambda frame: pl.from_pandas(frame.reset_index().melt("day")).cast({"variable": pl.Categorical}).lazy(),
            ("a", "b"),
        ),
        (lambda frame: pa.Table.from_pandas(frame), ("a", "b")),
        (lambda frame: frame["a"], ("a",)),
        (lambda frame: frame["a"].rename(None), ("value",)),
        (lambda frame: frame.stack(), ("a", "b")),
        (lambda frame: pl.Series(frame["a"].to_numpy()), ("value",)),
        (lambda frame: frame.to_numpy(), ("column_1", "column_2")),
        (lambda frame: frame["a"].tolist(), ("column_1",)),
    ],
)
def test_any_kind_of_table_is_forecast_as_its_dataframe_is(convert, series, tmp_path, monkeypatch):
    monkeypatch.setattr("mvforecast.runs.scoring.score_files.fan_chart", lambda *_: None)
    frame = wide(42).iloc[:, 1:].set_axis(["a", "b"], axis=1)
    data = convert(frame[:35])
    options = {"model.period": 7, "model.seasons": 1}
    if isinstance(data, np.ndarray | list | pl.Series):
        with pytest.raises(mvforecast.InputError, match=r"data\.start and data\.freq"):
            mvforecast.forecast(data, horizon=7)
        options |= {"data.start": "2024-01-01", "data.freq": "D"}
    forecast = mvforecast.forecast(data, horizon=7, model="seasonal_ensemble", run_dir=tmp_path, options=options)
    assert (forecast.series, list(forecast.timestamps)) == (series, list(frame.index[35:]))
    np.testing.assert_array_equal(forecast.samples[0], frame.iloc[28:35, : len(series)])
    if "data.start" not in options:
        error = (frame.diff(7).iloc[35:, : len(series)] ** 2).to_numpy().mean()
        assert forecast.score(convert(frame))["mse"] == pytest.approx(error)


@pytest.mark.parametrize("data", [None, 3, {"a": [1, 2]}, np.ones((2, 2, 2)), ["a", "b"], []])
def test_what_is_no_table_is_refused_with_a_message(data):
    with pytest.raises(mvforecast.InputError, match="Give "):
        mvforecast.fit(data, horizon=1)
