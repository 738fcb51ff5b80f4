"""The layers that CSDI and TSFlow mix with, against torch's own and against their formulas."""

import pytest
import torch
from torch import nn

from mvforecast.nn import s4
from mvforecast.nn.attention import LinearAttentionLayer, SoftmaxAttentionLayer, linear_attention
from mvforecast.nn.attention_kernel import FusedLinearAttention
from mvforecast.nn.layers import pointwise


@pytest.fixture(autouse=True)
def seed():
    torch.manual_seed(0)


def test_pointwise_is_linear_with_its_gradients():
    x, weight, bias = (torch.randn(shape, requires_grad=True) for shape in ((3, 5, 4, 8), (6, 8), (6,)))
    outputs = [layer(x[:, 1:].transpose(1, 2), weight, bias) for layer in (pointwise, nn.functional.linear)]
    gradients = [torch.autograd.grad(output.sin().sum(), (x, weight, bias)) for output in outputs]
    torch.testing.assert_close((outputs[0], gradients[0]), (outputs[1], gradients[1]), rtol=1e-4, atol=1e-4)


def test_the_softmax_layer_is_torchs_encoder_layer():
    ours, theirs = SoftmaxAttentionLayer(8, 2), nn.TransformerEncoderLayer(8, 2, 8, 0, "gelu", batch_first=True)
    projections = (ours.query, ours.key, ours.value)
    theirs.self_attn.in_proj_weight.data = torch.cat([each.weight for each in projections])
    theirs.self_attn.in_proj_bias.data = torch.cat([each.bias for each in projections])
    theirs.self_attn.out_proj, (theirs.linear1, _, theirs.linear2) = ours.out, ours.feed_forward
    x = torch.randn(3, 2, 5, 8)
    torch.testing.assert_close(ours(x).flatten(0, 1), theirs(x.flatten(0, 1)), rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize(("positions", "first", "size"), [(1, 0, 1), (7, 0, 3), (20, 13, 3), (5, 2, 25)])
def test_the_attention_kernel_equals_torch_with_its_gradient(positions, first, size):
    parts, outer = (size * torch.randn(3, positions, 3, 64)).requires_grad_(), torch.randn(3, positions - first, 64)
    reads = FusedLinearAttention.apply(parts, first), linear_attention(parts, 8, first)
    gradients = [torch.autograd.grad(read, parts, outer) for read in reads]
    torch.testing.assert_close((reads[0], gradients[0]), (reads[1], gradients[1]), rtol=1e-3, atol=1e-4 * size)


@pytest.mark.parametrize(("width", "heads"), [(4, 2), (8, 8)])
def test_the_linear_layer_follows_its_formula_head_by_head(width, heads):
    layer, x = LinearAttentionLayer(width * heads, heads), torch.randn(3, 5, width * heads)
    by_head = [part(layer.norm(x)).split(width, -1) for part in (layer.query, layer.key, layer.value)]
    reads = [q.softmax(-1) @ k.softmax(-2).mT @ v / width**0.5 for q, k, v in zip(*by_head, strict=True)]
    attended = x + layer.out(torch.cat(reads, -1))
    torch.testing.assert_close(layer(x), attended + layer.feed_forward(layer.last_norm(attended)), rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("kind", [SoftmaxAttentionLayer, LinearAttentionLayer])
def test_a_layer_answers_alike_for_only_the_last_positions(kind):
    layer, x = kind(8, 2), torch.randn(3, 2, 5, 8)
    torch.testing.assert_close(layer(x, first=3), layer(x)[:, :, 3:], rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("longest_product", [0, 100])
def test_the_s4_layer_equals_its_state_spaces_run_step_by_step(longest_product, monkeypatch):
    monkeypatch.setattr(s4, "LONGEST_PRODUCT", longest_product)
    layer, x = s4.S4Layer(4, 3), torch.randn(2, 3, 7, 4)
    layer.log_step.data += 3
    u, pole = layer.norm(x), torch.complex(-layer.log_decay.exp(), layer.frequency)
    decay, readout = (pole * layer.log_step.exp()).exp(), torch.view_as_complex(layer.readout)

    def scan(inputs, direction):
        state, outputs = 0, []
        for step in inputs.unbind(-2):
            state = decay * state + (decay - 1) / pole * step[..., None]
            outputs.append(2 * (readout[:, direction] * state).sum(-1).real)
        return torch.stack(outputs, -2)

    from_later_steps = nn.functional.pad(scan(u[..., 1:, :].flip(-2), 1).flip(-2), (0, 0, 0, 1))
    expected = x + layer.out(nn.functional.gelu(scan(u, 0) + from_later_steps + layer.direct * u))
    torch.testing.assert_close(layer.of_length(7)(x), expected, rtol=1e-4, atol=1e-4)
    torch.testing.assert_close(layer.of_length(7)(x, 4), expected[..., 4:, :], rtol=1e-4, atol=1e-4)
