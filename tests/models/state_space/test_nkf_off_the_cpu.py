"""What a training step of NKF asks of a GPU. Meta tensors take the same path, and have sizes but no values."""

import numpy as np
import pytest
import torch

from mvforecast.data.split import split_end
from mvforecast.runs.experiment import prepare
from tests.models.usage import Usage
from tests.support import configured, panel_of


def lstm_in_one_call(lstm, inputs, hidden):
    """cuDNN takes a whole sequence at once, where meta tensors would take it step by step."""
    return inputs @ lstm.weight_ih_l0[: lstm.hidden_size].T, None


@pytest.mark.parametrize(
    ("freq", "series", "horizon", "overrides"),
    [("h", 963, 24, ()), ("h", 963, 24, ("model.trend=true",)), ("D", 2000, 30, ()), ("30min", 1214, 24, ())],
    ids=["traffic", "traffic_with_trend", "wikipedia", "taxi"],
)
def test_a_step_takes_few_operations_and_no_more_memory_than_estimated(freq, series, horizon, overrides, monkeypatch):
    monkeypatch.setattr(torch.nn.LSTM, "forward", lstm_in_one_call)
    config = configured("model=nkf", *overrides)
    split = split_end(panel_of(np.random.default_rng(0).random((900, series)), freq), horizon, 1)
    model = prepare(config, split)
    objective = model.objective(split.train, config.trainer).to("meta")
    with Usage() as usage:
        objective().backward()
    # A filter that went step by step would take dozens for each of the window's steps.
    assert usage.operations < 600 + 2.5 * (model.context + horizon)
    estimate = objective.batch_size * model.cells * model.bytes_per_cell(torch.device("cuda"))
    assert estimate / 3 < usage.peak_bytes < estimate < 2e9
