"""Running a Chronos encoder's matrix products in bfloat16, where the processor has instructions for them."""

from collections.abc import Mapping

import torch
from torch import nn


def has_fast_bfloat16() -> bool:
    # Older releases of torch do not tell.
    capabilities: Mapping[str, object] = getattr(torch.cpu, "get_capabilities", dict)()
    return any(capabilities.get(name) for name in ("avx512_bf16", "amx_bf16"))


def multiply_in_bfloat16(encoder: nn.Module) -> None:
    """Everything else stays in float32. A whole network in bfloat16 rounds away a smooth series' small changes."""
    for layer in encoder.modules():
        if isinstance(layer, nn.Linear):
            layer.to(torch.bfloat16)
            layer.register_forward_pre_hook(lambda _, inputs: (inputs[0].bfloat16(),))
            layer.register_forward_hook(lambda _, inputs, output: output.float())
