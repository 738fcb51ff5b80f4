"""Transformer layers over the last axis but one of [..., position, channel], without dropout.

Each takes `first`, and then answers only for the positions from that one on, though these still read all the others.
"""

import torch
from torch import Tensor, nn
from torch.nn.functional import scaled_dot_product_attention

from mvforecast.nn.layers import Pointwise, pointwise
from mvforecast.nn.precision import full_precision

# A query is cut here, so that its exponential is finite and positive without a search for the largest.
LARGEST_QUERY = 30.0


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


class LinearAttentionLayer(nn.Module):
    """Each head reads softmax(Q) softmax(K)ᵀ V / √d, with Q's softmax over its d channels and K's over the positions.

    Its cost is linear in the positions. Shen et al. 2021, https://arxiv.org/abs/1812.01243

    All heads are multiplied as one matrix, of which the blocks on the diagonal are kept. That takes more operations
    than a product for each head, and a fraction of the time.
    """

    same_head: Tensor

    def __init__(self, channels: int, heads: int) -> None:
        super().__init__()
        self.query, self.key, self.value = (Pointwise(channels, channels, bias=False) for _ in range(3))
        self.out = Pointwise(channels, channels)
        self.norm, self.last_norm = nn.LayerNorm(channels), nn.LayerNorm(channels)
        self.feed_forward = _feed_forward(channels, 4 * channels)
        head = torch.arange(channels) // (channels // heads)
        self.register_buffer("same_head", (head[:, None] == head).float(), persistent=False)
        self.root_of_width = (channels // heads) ** 0.5

    def forward(self, x: Tensor, first: int = 0) -> Tensor:
        normalized = self.norm(x)
        query = self.query(normalized[..., first:, :]).float().clamp(-LARGEST_QUERY, LARGEST_QUERY).exp()
        with full_precision(x.device):
            query = query / pointwise(query, self.root_of_width * self.same_head)
        key, value = self.key(normalized).softmax(-2), self.value(normalized)
        x = self.out(query @ (key.mT @ value).mul_(self.same_head)) + x[..., first:, :]
        return self.feed_forward(self.last_norm(x)) + x


ATTENTION_LAYERS = {"softmax": SoftmaxAttentionLayer, "linear": LinearAttentionLayer}
