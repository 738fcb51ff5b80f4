import numpy as np
import pytest
import torch
from torch.testing import assert_close

from mvforecast.data.schema import Schema
from mvforecast.data.split import Query
from mvforecast.nn.subsets import draw_subsets
from mvforecast.nn.windows import PanelTensors
from tests.support import panel_of


@pytest.mark.parametrize("origin", [2, 12, 30])
def test_a_query_gives_the_window_that_training_would(origin):
    values = np.random.default_rng(0).normal(size=(40, 3))
    values[3:25, 0], values[:15, 1] = np.nan, np.nan
    panel, rows, steps = panel_of(values), torch.arange(-8, 0), torch.arange(-2, 4)
    schema = Schema.of(panel, 4, 1)
    whole = PanelTensors(panel, schema, ["day"]).gather(torch.tensor([origin]), rows, steps)
    tail = PanelTensors.before(Query.at(panel, origin, 4), 8, schema, ["day"]).gather(torch.tensor([8]), rows, steps)
    assert_close(tail.values[:, -origin:], whole.values[:, -origin:])
    assert_close((tail.observed, tail.known), (whole.observed, whole.known))


def test_subsets_are_distinct_and_even():
    subsets = draw_subsets(20_000, 5, 12, torch.device("cpu"))
    assert subsets.sort().values.diff().min() > 0
    assert_close(subsets.ravel().bincount() / 20_000, torch.full((12,), 5 / 12), atol=0.015, rtol=0)
