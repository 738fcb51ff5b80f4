"""A Chronos-3 with a few random weights, since its real ones are not at hand."""

import pytest
import torch


def save_tiny_chronos(folder, seed=0):
    pytest.importorskip("chronos", reason="the extra mvforecast[chronos] is not installed")
    from chronos.chronos3.config import Chronos3Config
    from chronos.chronos3.model import Chronos3Model

    patches = dict.fromkeys(("input_patch_size", "input_patch_stride", "output_patch_size"), 16)
    deciles = [tenth / 10 for tenth in range(1, 10)]
    forecasting = patches | {"context_length": 64, "max_output_patches": 4, "quantiles": deciles}
    config = Chronos3Config(d_model=8, d_kv=4, d_ff=8, num_layers=1, num_heads=2, chronos_config=forecasting)
    with torch.random.fork_rng():
        torch.manual_seed(seed)
        Chronos3Model(config).save_pretrained(folder)
    return folder
