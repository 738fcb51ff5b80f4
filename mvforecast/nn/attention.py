"""Transformer layers over the last axis but one of [..., position, channel], without dropout.

Each takes `first`, and then answers only for the positions from that one on, though these still read all the others.
"""

import torch
from torch import Tensor, nn
from torch.nn.functional import scaled_dot_product_attention

from mvforecast.nn.attention_kernel import CHANNELS, HEADS, LARGEST_QUERY, FusedLinearAttention
from mvforecast.nn.layers import Pointwise, pointwise
from mvforecast.nn.precision import full_precision, kernels_apply


def _feed_forward(channels: int, width: int) -> nn.Sequential:
    return nn.Sequential(Pointwise(channels, width), nn.GELU(), Pointwise(width, channels))


class SoftmaxAttentionLayer(nn.Module):
    """The encoder layer of Vaswani et al. 2017 (https://arxiv.org/abs/1706.03762), which normalizes after each sum."""

    def __init__(self, channels: int, heads: int) -> None:
        super().__init__()
        self.heads = heads
        self.query, self.key, self.value, self.out = (Pointwise(channels, channels) for _ in range(4))
        self.norm, self.last_norm = nn.LayerNorm(channels), nn.LayerNorm(channels)
        self.feed_forward = _feed_forward(channels, channels)

    def forward(self, x: Tensor, first: int = 0) -> Tensor:
        asking = x[..., first:, :].contiguous()
        parts = self.query(asking), self.key(x), self.value(x)
        by_head = (part.flatten(0, -3).unflatten(-1, (self.heads, -1)).transpose(1, 2) for part in parts)
        read = scaled_dot_product_attention(*by_head).transpose(1, 2).reshape(asking.shape)
        x = self.norm(asking + self.out(read))
        return self.last_norm(x + self.feed_forward(x))


def linear_attention(parts: Tensor, heads: int, first: int) -> Tensor:
    """Return each head's softmax(Q) softmax(K)ᵀ V / √d, with Q's softmax over its d channels and K's over positions.

    `parts` is [batch, position, Q and K and V, channel], and the head is the minor index of the channels. All heads are
    multiplied as one matrix, of which only the entries within a head are kept. That takes more operations than a
    product for each head, and a fraction of the time.
    """
    query, key, value = parts.unbind(2)
    head = torch.arange(parts.shape[-1], device=parts.device) % heads
    same_head = (head[:, None] == head).float()
    query = query[:, first:].float().clamp(-LARGEST_QUERY, LARGEST_QUERY).exp()
    with full_precision(parts.device):
        query = query / pointwise(query, (len(head) // heads) ** 0.5 * same_head)
    return query @ (key.softmax(1).mT @ value).mul_(same_head)


class LinearAttentionLayer(nn.Module):
    """An encoder layer whose cost is linear in the positions. Shen et al. 2021, https://arxiv.org/abs/1812.01243"""

    head_minor: Tensor

    def __init__(self, channels: int, heads: int) -> None:
        super().__init__()
        self.heads, self.fits_kernel = heads, (heads, channels) == (HEADS, CHANNELS)
        self.query, self.key, self.value = (nn.Linear(channels, channels, bias=False) for _ in range(3))
        self.out = nn.Linear(channels, channels)
        self.norm, self.last_norm = nn.LayerNorm(channels), nn.LayerNorm(channels)
        self.feed_forward = _feed_forward(channels, 4 * channels)
        self.register_buffer("head_minor", torch.arange(channels).view(heads, -1).T.flatten(), persistent=False)

    def forward(self, x: Tensor, first: int = 0) -> Tensor:
        weight = torch.stack([self.query.weight, self.key.weight, self.value.weight]).index_select(1, self.head_minor)
        parts = pointwise(self.norm(x), weight.flatten(0, 1)).view(-1, x.shape[-2], 3, x.shape[-1])
        if self.fits_kernel and kernels_apply(parts):
            read = FusedLinearAttention.apply(parts, first)
        else:
            read = linear_attention(parts, self.heads, first)
        x = x[..., first:, :]
        x = pointwise(read, self.out.weight.index_select(1, self.head_minor), self.out.bias).view(x.shape) + x
        return self.feed_forward(self.last_norm(x)) + x


ATTENTION_LAYERS = {"softmax": SoftmaxAttentionLayer, "linear": LinearAttentionLayer}
