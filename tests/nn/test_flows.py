import pytest
import torch
from torch.autograd.functional import jacobian
from torch.testing import assert_close

from mvforecast.models.autoregressive.emissions.base import Shape
from mvforecast.models.autoregressive.emissions.flow import Flow, FlowSettings
from mvforecast.nn.flows.base import Permuted
from mvforecast.nn.flows.batch_norm import BatchNorm
from mvforecast.nn.flows.masked import MaskedAutoregressive, hidden_degrees
from mvforecast.nn.flows.residual import ScalarResidual
from tests.nn.support import shaken

KINDS = ["realnvp", "maf", "residual", "permuted"]


def make(kind, series):
    if kind == "residual":
        return shaken(ScalarResidual(6, 8), 0.5).double()
    if kind == "permuted":
        return Permuted(make("realnvp", series), series).eval()
    settings = FlowSettings(name=kind, blocks=3, width=20, conditioning=4, jitter=0)
    flow = shaken(Flow(Shape(4, series, False), settings).flow, 0.3 / (series + 20) ** 0.5).double()
    flow(*inputs(series, 50))
    return flow.eval()


def inputs(series, rows=3):
    return torch.randn(rows, series, dtype=torch.double), torch.randn(rows, 4, dtype=torch.double)


@pytest.mark.parametrize("series", [1, 2, 17, 963])
@pytest.mark.parametrize("kind", KINDS)
def test_round_trip(kind, series):
    flow, (x, condition) = make(kind, series), inputs(series)
    with torch.no_grad():
        z = flow(x, condition)[0]
        assert (z - x).abs().max() > 0.01
        assert_close(flow.inverse()(z, condition), x, atol=1e-4, rtol=0)


@pytest.mark.parametrize("series", [1, 2, 17, 150])
@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_the_log_determinant_is_that_of_the_observed_cells(kind, series, gaps):
    flow, (x, condition) = make(kind, series), inputs(series, 1)
    seen = torch.arange(series) % 3 != 1 if gaps else torch.ones(series, dtype=torch.bool)
    mask = seen[None] if gaps else None
    matrix = jacobian(lambda x: flow(x * seen, condition, mask)[0], x, vectorize=True)[0, :, 0]
    z, log_det = flow(x * seen, condition, mask)
    assert_close(log_det[0], matrix[seen][:, seen].slogdet().logabsdet)
    assert not z[:, ~seen].any()


@pytest.mark.parametrize("kind", KINDS)
def test_gradients_reach_every_parameter_and_weights_survive_a_copy(kind):
    flow, other, given = make(kind, 5), make(kind, 5), inputs(5, 20)
    z, log_det = flow(*given)
    (z.square().sum() - log_det.sum()).backward()
    assert all(parameter.grad.abs().sum() > 0 for parameter in flow.parameters())
    other.load_state_dict(flow.state_dict())
    assert_close(other(*given), (z, log_det))


@pytest.mark.parametrize("series", [1, 2, 17, 963])
@pytest.mark.parametrize("flipped", [False, True])
def test_the_incremental_inverse_equals_the_plain_one(series, flipped):
    layer, given = shaken(MaskedAutoregressive(series, 4, 100, flipped), 0.05).double(), inputs(series)
    with torch.no_grad():
        assert_close(layer.inverse()(*given), layer.plain_inverse(*given))


@pytest.mark.parametrize("series", [2, 8, 963, 2000])
def test_hidden_degrees_are_spread_over_all_series(series):
    degrees = hidden_degrees(series, 100)
    assert degrees == sorted(degrees)
    assert degrees[0] == 0
    assert 0.98 * (series - 1) <= degrees[-1] < series


def test_batch_norm_measures_only_observed_cells():
    x, observed = 5 + 3 * torch.randn(2000, 2), torch.rand(2000, 2) < 0.3
    z = BatchNorm(2)(x * observed, x[:, :0], observed)[0]
    assert_close(torch.stack(torch.std_mean(z[observed])), torch.tensor([1.0, 0]), atol=0.01, rtol=0)
