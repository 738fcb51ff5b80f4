"""The reference's side of each case, run as a black box in its own environment. The last line printed is the answer.

Its speed on a CPU depends severalfold on how much it is given at once, so each kind of work has a short search for
the fastest size, and is then timed at that size.
"""

import math
import os
import sys
import time
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

SERIES, HORIZON, WINDOWS, SAMPLES, LEVELS, BATCH = 963, 24, 7, 100, 100, 64
BATCH_SIZES = (1, 2, 4, 8, 16, 32, 64)
PATHS_AT_ONCE = (5, 10, 20, 25, 50, 100, 200, 400, 700)
# A search goes on to larger sizes until one is this many times slower than the best so far.
GIVE_UP = 1.3


class EnoughError(Exception):
    pass


def _data(count: int) -> object:
    from gluonts.dataset.common import ListDataset

    target = np.random.default_rng(0).random((SERIES, 400), np.float32)
    return ListDataset([{"start": "2024-01-01", "target": target}] * count, "H", one_dim_target=False)


def _estimator(model: str, steps: int, batch: int) -> Any:
    """The flows have two hidden layers of 100 units and 100 conditioning values, as ours do."""
    from pts import Trainer
    from pts.model.tempflow import TempFlowEstimator
    from pts.model.time_grad import TimeGradEstimator

    # Its one-cycle schedule cannot be much shorter than four steps.
    trainer = Trainer(epochs=1, num_batches_per_epoch=max(steps, 4), batch_size=batch, device="cpu")
    common = {"target_dim": SERIES, "prediction_length": HORIZON, "input_size": 3856, "freq": "H", "trainer": trainer}
    if model == "timegrad":
        return TimeGradEstimator(**common, cell_type="LSTM", diff_steps=LEVELS)
    return TempFlowEstimator(**common, cell_type="GRU", flow_type=model, n_hidden=1, conditioning_length=100)


def weights(model: str) -> int:
    network = _estimator(model, 1, 1).create_training_network("cpu")
    return sum(parameter.numel() for parameter in network.parameters())


def _fastest(sizes: Sequence[int], seconds_each: Callable[[int], float]) -> int:
    found: dict[int, float] = {}
    for size in sizes:
        found[size] = seconds_each(size)
        print(f"{size} at once: {found[size]:.3g} s each")
        if found[size] > GIVE_UP * min(found.values()):
            break
    return min(found, key=found.__getitem__)


def _training_seconds(model: str, batch: int, steps: int) -> float:
    """For 64 windows in batches of `batch`: the median forward and backward pass for each, and one update in all.

    That leaves out its data loader, which workers could hide on a machine with more cores.
    """
    from torch.optim.optimizer import register_optimizer_step_post_hook, register_optimizer_step_pre_hook

    estimator, starts, updates, ends = _estimator(model, steps + 1, batch), [], [], []
    network = estimator.create_training_network("cpu")
    network.register_forward_pre_hook(lambda *_: starts.append(time.perf_counter()))
    estimator.create_training_network = lambda _: network
    with (
        register_optimizer_step_pre_hook(lambda *_: updates.append(time.perf_counter())),
        register_optimizer_step_post_hook(lambda *_: ends.append(time.perf_counter())),
    ):
        estimator.train(_data(1), num_workers=0, prefetch_factor=None)
    # The first step warms up.
    passes, update = np.median(np.diff([starts, updates, ends], axis=0)[:, 1:], axis=1)
    return float(BATCH // batch * passes + update)


def fastest_batch(model: str) -> int:
    return _fastest(BATCH_SIZES, lambda batch: _training_seconds(model, batch, 3))


def step(model: str, batch: str) -> float:
    return _training_seconds(model, int(batch), max(BATCH // int(batch), 5))


def _predictor(model: str) -> Any:
    return _estimator(model, 1, 1).train(_data(1), num_workers=0, prefetch_factor=None)


def _draw(predictor: Any, paths_at_once: int) -> int:
    """Draws 100 paths for each of as few windows as fill one batch, and gives the number of windows."""
    windows = math.ceil(paths_at_once / SAMPLES)
    paths_of_a_window = paths_at_once // windows
    predictor.batch_size = windows
    predictor.prediction_net.num_parallel_samples = paths_of_a_window
    forecasts = list(predictor.predict(_data(windows * SAMPLES // paths_of_a_window)))
    if sum(len(forecast.samples) for forecast in forecasts) != windows * SAMPLES:
        raise SystemExit("The reference drew another number of paths than it was asked for.")
    return windows


def fastest_paths(model: str) -> int:
    """Judged by the time between the first calls of the inner network that sampling repeats."""
    predictor = _predictor(model)
    network = predictor.prediction_net
    inner, calls = (network.denoise_fn, 12) if model == "timegrad" else (network.flow.net[-2].net, 200)

    def seconds_each(paths: int) -> float:
        times = []

        def hook(*_: object) -> None:
            times.append(time.perf_counter())
            if len(times) == calls:
                raise EnoughError

        try:
            with inner.register_forward_hook(hook):
                _draw(predictor, paths)
        except EnoughError:
            return float(np.median(np.diff(times))) / paths
        raise SystemExit("The reference finished before it could be timed.")

    return _fastest(PATHS_AT_ONCE, seconds_each)


def sample(model: str, paths_at_once: str) -> float:
    """The time for one window of 100 paths."""
    predictor = _predictor(model)
    start = time.perf_counter()
    windows = _draw(predictor, int(paths_at_once))
    return (time.perf_counter() - start) / windows


def scores() -> float:
    from gluonts.evaluation import MultivariateEvaluator
    from gluonts.model.forecast import SampleForecast

    rng = np.random.default_rng(0)
    index = pd.period_range("2024-01-01", periods=8 * HORIZON, freq="h")
    forecasts = [
        SampleForecast(rng.random((SAMPLES, HORIZON, SERIES), np.float32), index[-HORIZON]) for _ in range(WINDOWS)
    ]
    targets = [pd.DataFrame(rng.random((len(index), SERIES)), index) for _ in range(WINDOWS)]
    evaluator = MultivariateEvaluator(
        quantiles=np.arange(1, 20) / 20,
        target_agg_funcs={"sum": np.sum},
        num_workers=int(os.environ["OMP_NUM_THREADS"]),
    )
    start = time.perf_counter()
    evaluator(targets, forecasts, num_series=WINDOWS)
    return time.perf_counter() - start


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    sys.stdout, result = sys.stderr, sys.stdout
    print(globals()[sys.argv[1]](*sys.argv[2:]), file=result)
