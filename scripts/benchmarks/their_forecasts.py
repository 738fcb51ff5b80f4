"""Trains one of the reference's models as a black box, in its own environment, and saves its forecasts.

The arguments are a folder that holds `split.npz`, the model, its number of steps and a seed.
"""

import sys
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import torch
from gluonts.dataset.common import ListDataset
from pts import Trainer
from pts.model.tempflow import TempFlowEstimator
from pts.model.time_grad import TimeGradEstimator
from pts.model.transformer_tempflow import TransformerTempFlowEstimator

STEPS_OF_AN_EPOCH, BATCH = 100, 64
# For hourly data: three lags and an embedding for each series, and four calendar features.
INPUTS_OF_A_SERIES, CALENDAR_INPUTS = 4, 4


def _estimator(model: str, series: int, horizon: int, steps: int) -> Any:
    """TimeGrad has its paper's sizes, and the flows those of the reference's example for Solar."""
    epochs = max(steps // STEPS_OF_AN_EPOCH, 1)
    trainer = Trainer(epochs=epochs, num_batches_per_epoch=steps // epochs, batch_size=BATCH, device="cpu")
    inputs = INPUTS_OF_A_SERIES * series + CALENDAR_INPUTS
    common = {"target_dim": series, "prediction_length": horizon, "input_size": inputs, "freq": "H", "trainer": trainer}
    if model == "timegrad":
        return TimeGradEstimator(**common, cell_type="LSTM")
    if model == "gru_maf":
        return TempFlowEstimator(**common, cell_type="GRU", flow_type="MAF", dequantize=True)
    sizes = {"d_model": 16, "num_heads": 4, "conditioning_length": 200, "context_length": 4 * horizon}
    return TransformerTempFlowEstimator(**common, **sizes, flow_type="MAF", dequantize=True)


def main(folder: Path, model: str, steps: int, seed: int) -> None:
    split = np.load(folder / "split.npz")

    def data(*panels: np.ndarray) -> Any:
        entries = [{"start": str(split["start"]), "target": values.T} for values in panels]
        return ListDataset(entries, "H", one_dim_target=False)

    torch.manual_seed(seed)
    np.random.seed(seed)
    estimator = _estimator(model, split["train"].shape[1], int(split["horizon"]), steps)
    predictor = estimator.train(data(split["train"]), num_workers=0, prefetch_factor=None)
    predictor.batch_size = 1
    forecasts = predictor.predict(data(*(split["panel"][:origin] for origin in split["origins"])))
    np.save(folder / "paths.npy", [forecast.samples for forecast in forecasts])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    sys.stdout, result = sys.stderr, sys.stdout
    start = time.perf_counter()
    main(Path(sys.argv[1]), sys.argv[2], int(sys.argv[3]), int(sys.argv[4]))
    print(time.perf_counter() - start, file=result)
