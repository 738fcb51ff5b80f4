"""Random subsets of the series."""

import torch
from torch import Tensor


def draw_subsets(batch: int, size: int, series: int, device: torch.device) -> Tensor:
    """[batch, size] distinct series, each as likely as any other, at a cost that ignores how many there are."""
    gaps = torch.randint(series - size + 1, (batch, size), device=device).sort().values
    turn = torch.randint(series, (batch, 1), device=device)
    return (gaps + torch.arange(size, device=device) + turn) % series
