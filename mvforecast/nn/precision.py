"""Which arithmetic to use."""

from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

AUTOCAST_TYPES = {"bf16-mixed": torch.bfloat16, "16-mixed": torch.float16}


class Speedups(NamedTuple):
    """The type to autocast to, if any, and whether to go through `torch.compile`."""

    autocast: torch.dtype | None = None
    compile: bool = False


def full_precision(device: torch.device) -> AbstractContextManager[object]:
    return torch.autocast(device.type, enabled=False) if torch.amp.is_autocast_available(device.type) else nullcontext()


def run_recurrent(rnn: nn.RNNBase, inputs: Tensor, hidden: Any = None) -> tuple[Tensor, Any]:
    """An LSTM or GRU in the precision of its weights, even under autocast.

    Autocast gives cuDNN's recurrent layers float16 whichever type was asked for, so under bfloat16 their gradients get
    no loss scaling. And oneDNN refuses a bfloat16 LSTM on a processor without AVX-512.
    """
    with full_precision(inputs.device):
        return rnn(inputs.to(rnn.all_weights[0][0].dtype), hidden)


def kernels_apply(tensor: Tensor) -> bool:
    """The kernels take float32 on the CPU, and torch.compile is left the plain versions."""
    return tensor.device.type == "cpu" and tensor.dtype == torch.float32 and not torch.compiler.is_compiling()
