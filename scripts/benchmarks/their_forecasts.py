"""Trains one of the reference's models as a black box, in its own environment, and saves its forecasts.

The arguments are a folder that holds `split.npz`, the model, its number of steps and a seed.
"""

import sys
import time
import warnings
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from gluonts.dataset.common import ListDataset
from pts import Trainer
from pts.model.deepar import DeepAREstimator
from pts.model.deepvar import DeepVAREstimator
from pts.model.tempflow import TempFlowEstimator
from pts.model.time_grad import TimeGradEstimator
from pts.model.transformer_tempflow import TransformerTempFlowEstimator

STEPS_OF_AN_EPOCH = 100
# For hourly data: three lags and an embedding for each series, and four calendar features.
INPUTS_OF_A_SERIES, CALENDAR_INPUTS = 4, 4
DEEPAR_INPUTS, FURTHER_DEEPVAR_INPUTS = 17, 3


def _estimator(model: str, series: int, horizon: int, steps: int) -> Any:
    """DeepAR has its defaults, the flows the sizes of the example for Solar, and the others those of their papers."""
    epochs = max(steps // STEPS_OF_AN_EPOCH, 1)
    trainer = partial(Trainer, epochs=epochs, num_batches_per_epoch=steps // epochs, device="cpu")
    common = {"prediction_length": horizon, "freq": "H"}
    if model == "deepar":
        return DeepAREstimator(**common, input_size=DEEPAR_INPUTS, trainer=trainer(batch_size=32))
    inputs = INPUTS_OF_A_SERIES * series + CALENDAR_INPUTS
    common |= {"target_dim": series, "input_size": inputs, "trainer": trainer(batch_size=64)}
    if model == "vec_lstm_lowrank_copula":
        common["input_size"] = inputs + FURTHER_DEEPVAR_INPUTS
        common["trainer"] = trainer(batch_size=16, maximum_learning_rate=1e-3, clip_gradient=10.0)
        copula = {"use_marginal_transformation": True, "conditioning_length": 100, "scaling": False}
        return DeepVAREstimator(**common, **copula, rank=10, dropout_rate=0.01)
    if model == "timegrad":
        return TimeGradEstimator(**common, cell_type="LSTM")
    if model == "transformer_maf":
        sizes = {"d_model": 16, "num_heads": 4, "conditioning_length": 200, "context_length": 4 * horizon}
        return TransformerTempFlowEstimator(**common, **sizes, flow_type="MAF", dequantize=True)
    flow = "MAF" if model == "gru_maf" else "RealNVP"
    return TempFlowEstimator(**common, cell_type="GRU", flow_type=flow, dequantize=True)


def main(folder: Path, model: str, steps: int, seed: int) -> None:
    split, is_univariate = np.load(folder / "split.npz"), model == "deepar"
    series, horizon = split["train"].shape[1], int(split["horizon"])

    def data(panels: Iterable[np.ndarray]) -> Any:
        targets = [target for values in panels for target in (values.T if is_univariate else [values.T])]
        entries = [{"start": str(split["start"]), "target": target} for target in targets]
        return ListDataset(entries, "H", one_dim_target=is_univariate)

    torch.manual_seed(seed)
    np.random.seed(seed)
    estimator = _estimator(model, series, horizon, steps)
    predictor = estimator.train(data([split["train"]]), num_workers=0, prefetch_factor=None)
    predictor.batch_size = 1
    forecasts = predictor.predict(data(split["panel"][:origin] for origin in split["origins"]))
    paths = np.array([forecast.samples for forecast in forecasts])
    if is_univariate:
        paths = np.moveaxis(paths.reshape(-1, series, *paths.shape[1:]), 1, -1)
    np.save(folder / "paths.npy", paths)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    sys.stdout, result = sys.stderr, sys.stdout
    start = time.perf_counter()
    main(Path(sys.argv[1]), sys.argv[2], int(sys.argv[3]), int(sys.argv[4]))
    print(time.perf_counter() - start, file=result)
