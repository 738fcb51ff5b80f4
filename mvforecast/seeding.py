"""Seeding torch's global generators."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch


def reseed(device: torch.device, *keys: int) -> None:
    """Seed the CPU's generator from `keys`, and that of `device` if it is a GPU."""
    seed = int(np.random.SeedSequence([len(keys), *keys]).generate_state(1)[0])
    torch.default_generator.manual_seed(seed)
    if device.type == "cuda":
        torch.cuda.manual_seed(seed)


@contextmanager
def seeded(device: torch.device, *keys: int) -> Iterator[None]:
    """Draws inside the block follow from `keys` alone, and leave the caller's generators as they were."""
    with torch.random.fork_rng([device] if device.type == "cuda" else [], device_type="cuda"):
        reseed(device, *keys)
        yield
