"""A CPU kernel for `attention.linear_attention`, with 8 heads of 8 channels in float32.

Here the head is the minor index of a row's channels. Rotating a row by a multiple of `HEADS` then pairs every channel
with another one of its own head, so the small matrices of all heads are multiplied in loops over whole rows. They are
kept by diagonals, [rotation, channel], and a row that is to be rotated is stored twice over.
"""

from typing import Any

import numpy as np
import torch
from numba import njit
from numpy import float32, ndarray
from torch import Tensor

from mvforecast.nn.kernels.caching import cached_njit
from mvforecast.nn.kernels.threads import over_rows

# A query is cut here, so that its exponential is finite and positive without a search for the largest.
LARGEST_QUERY = 30.0
HEADS, WIDTH = 8, 8
CHANNELS = HEADS * WIDTH
QUERY, KEY, VALUE = 0, 1, 2
BOUND, SCALE = float32(LARGEST_QUERY), float32(WIDTH**-0.5)

_OPTIONS: dict[str, Any] = {"fastmath": {"contract"}, "error_model": "numpy"}
inlined: Any = njit(forceinline=True, **_OPTIONS)
compiled: Any = cached_njit(nogil=True, **_OPTIONS)


@inlined
def _exp(x: float32) -> float32:
    """Return e^x with x cut at ±`BOUND`, as the 64th power of Taylor's series at x / 64. NaN passes through."""
    x = (BOUND if x > BOUND else -BOUND if x < -BOUND else x) * float32(1 / 64)
    series = float32(1)
    for term in range(7, 0, -1):
        series = float32(1) + series * x * float32(1 / term)
    for _ in range(6):
        series *= series
    return series


@inlined
def _twice(doubled: ndarray, row: ndarray) -> None:
    for c in range(CHANNELS):
        doubled[c] = doubled[CHANNELS + c] = row[c]


@inlined
def _add_outer(matrix: ndarray, doubled: ndarray, row: ndarray) -> None:
    for c in range(CHANNELS):
        for turn in range(WIDTH):
            matrix[turn * CHANNELS + c] += doubled[turn * HEADS + c] * row[c]


@inlined
def _product(doubled: ndarray, matrix: ndarray, c: int) -> float32:
    total = float32(0)
    for turn in range(WIDTH):
        total += doubled[turn * HEADS + c] * matrix[turn * CHANNELS + c]
    return total


@inlined
def _head_sum(doubled: ndarray, c: int) -> float32:
    total = float32(0)
    for turn in range(WIDTH):
        total += doubled[turn * HEADS + c]
    return total


@inlined
def _transpose(transposed: ndarray, matrix: ndarray) -> None:
    for turn in range(WIDTH):
        back = (WIDTH - turn) % WIDTH
        for c in range(CHANNELS):
            transposed[turn * CHANNELS + c] = matrix[back * CHANNELS + (turn * HEADS + c) % CHANNELS]


@inlined
def _context(context: ndarray, keys: ndarray, parts: ndarray, row: ndarray) -> None:
    """Set `keys` to softmax(K) / √d, and `context` to its transpose times V."""
    for c in range(CHANNELS):
        row[c], row[CHANNELS + c] = parts[0, KEY, c], 0
    for at in range(len(parts)):
        for c in range(CHANNELS):
            row[c] = parts[at, KEY, c] if parts[at, KEY, c] > row[c] else row[c]
    for at in range(len(parts)):
        for c in range(CHANNELS):
            keys[at, c] = _exp(parts[at, KEY, c] - row[c])
            row[CHANNELS + c] += keys[at, c]
    for c in range(CHANNELS):
        row[c] = SCALE / row[CHANNELS + c]
    context[:] = 0
    for at in range(len(parts)):
        for c in range(CHANNELS):
            keys[at, c] = keys[at, CHANNELS + c] = keys[at, c] * row[c]
        _add_outer(context, keys[at], parts[at, VALUE])


@compiled
def _forward(parts: ndarray, first: int, read: ndarray) -> None:
    context, row = np.empty(WIDTH * CHANNELS, float32), np.empty(2 * CHANNELS, float32)
    keys = np.empty((parts.shape[1], 2 * CHANNELS), float32)
    for b in range(len(parts)):
        _context(context, keys, parts[b], row)
        for at in range(first, parts.shape[1]):
            for c in range(CHANNELS):
                keys[at, c] = keys[at, CHANNELS + c] = _exp(parts[b, at, QUERY, c])
        for at in range(first, parts.shape[1]):
            for c in range(CHANNELS):
                read[b, at - first, c] = _product(keys[at], context, c) / _head_sum(keys[at], c)


@compiled
def _backward(parts: ndarray, first: int, read: ndarray, d_read: ndarray, d_parts: ndarray) -> None:
    context, transposed = np.empty(WIDTH * CHANNELS, float32), np.empty(WIDTH * CHANNELS, float32)
    d_context, d_transposed = np.empty_like(context), np.empty_like(context)
    keys, row = np.empty((parts.shape[1], 2 * CHANNELS), float32), np.empty(2 * CHANNELS, float32)
    query, outer, along, share = np.empty_like(row), np.empty_like(row), np.empty_like(row), np.empty_like(row)
    for b in range(len(parts)):
        _context(context, keys, parts[b], row)
        _transpose(transposed, context)
        d_context[:] = 0
        d_parts[b, :first, QUERY] = 0
        for at in range(first, parts.shape[1]):
            for c in range(CHANNELS):
                query[c] = query[CHANNELS + c] = _exp(parts[b, at, QUERY, c])
            for c in range(CHANNELS):
                outer[c] = outer[CHANNELS + c] = d_read[b, at - first, c] / _head_sum(query, c)
            for c in range(CHANNELS):
                along[c] = along[CHANNELS + c] = outer[c] * read[b, at - first, c]
            _add_outer(d_context, query, outer)
            for c in range(CHANNELS):
                inside = float32(abs(parts[b, at, QUERY, c]) <= BOUND)
                d_parts[b, at, QUERY, c] = inside * query[c] * (_product(outer, transposed, c) - _head_sum(along, c))
        _transpose(d_transposed, d_context)
        for c in range(CHANNELS):
            share[c] = 0
            for turn in range(WIDTH):
                share[c] += transposed[turn * CHANNELS + c] * d_transposed[turn * CHANNELS + c] / SCALE
        for at in range(parts.shape[1]):
            _twice(row, parts[b, at, VALUE])
            for c in range(CHANNELS):
                d_parts[b, at, VALUE, c] = _product(keys[at], d_context, c)
            for c in range(CHANNELS):
                d_parts[b, at, KEY, c] = keys[at, c] * (_product(row, d_transposed, c) - share[c])


class FusedLinearAttention(torch.autograd.Function):
    """Maps [batch, position, query and key and value, channel] to what the positions from `first` on read."""

    @staticmethod
    def forward(ctx: Any, parts: Tensor, first: int) -> Tensor:
        read = parts.new_empty(len(parts), parts.shape[1] - first, CHANNELS)
        given, wanted = parts.detach().contiguous().numpy(), read.numpy()
        over_rows(lambda start, stop: _forward(given[start:stop], first, wanted[start:stop]), len(parts))
        ctx.save_for_backward(parts, read)
        return read

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, d_read: Tensor) -> tuple[Tensor, None]:
        parts, read = ctx.saved_tensors
        d_parts, first = parts.new_empty(parts.shape), parts.shape[1] - read.shape[1]
        given, *rest = (tensor.detach().contiguous().numpy() for tensor in (parts, read, d_read, d_parts))
        over_rows(lambda a, b: _backward(given[a:b], first, *(array[a:b] for array in rest)), len(parts))
        return d_parts, None
