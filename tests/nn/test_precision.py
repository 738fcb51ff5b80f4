import pytest
import torch
from torch import nn

from mvforecast.nn.precision import run_recurrent


@pytest.mark.parametrize("cell", [nn.LSTM, nn.GRU])
def test_autocast_changes_neither_the_states_nor_the_gradients_of_a_recurrent_layer(cell):
    rnn = cell(3, 8, 2, batch_first=True)
    inputs = torch.randn(2, 5, 3).bfloat16()
    expected = rnn(inputs.float())[0]
    with torch.autocast("cpu", torch.bfloat16):
        states = run_recurrent(rnn, inputs)[0]
    torch.testing.assert_close(states, expected)
    gradients = [torch.autograd.grad(each.square().sum(), rnn.weight_ih_l0) for each in (states, expected)]
    torch.testing.assert_close(*gradients)
