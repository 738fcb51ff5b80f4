"""Training within a GPU's memory. There is no GPU in these tests: meta tensors have sizes and no values."""

import numpy as np
import pytest
import torch
from torch._subclasses import FakeTensorMode

from mvforecast.config.presets import preset_files
from mvforecast.data.split import split_end
from mvforecast.errors import InputError
from mvforecast.models import memory
from mvforecast.models.neural import NeuralForecaster, place_for_sampling
from mvforecast.models.registry import build_model
from mvforecast.nn.diffusion.denoiser import Denoiser
from mvforecast.nn.objective import terms_of
from mvforecast.runs.experiment import prepare, schema_of
from mvforecast.training.settings import TrainerSettings
from tests.models.usage import Usage
from tests.support import configured, marks_for, panel_of

GIB = 2**30
# The benchmarks' step, series and horizon, and whether some of their series may start late.
SHAPES = {
    "exchange": ("B", 8, 30, False),
    "solar": ("h", 137, 24, False),
    "electricity": ("h", 370, 24, True),
    "traffic": ("h", 963, 24, True),
    "taxi": ("30min", 1214, 24, False),
    "wikipedia": ("D", 2000, 30, False),
}


def shaped_like(benchmark):
    freq, series, horizon, late = SHAPES[benchmark]
    values = np.random.default_rng(0).random((762, series))
    values[:late, 0] = np.nan
    return split_end(panel_of(values, freq), horizon, 1)


@pytest.fixture(autouse=True)
def card(monkeypatch):
    """One of 8 GiB, with bfloat16."""
    monkeypatch.setattr(TrainerSettings, "device", lambda self: torch.device("cuda"))
    monkeypatch.setattr(torch.cuda, "is_bf16_supported", lambda including_emulation: True)
    monkeypatch.setattr(memory, "memory_bytes", lambda device: 8 * GIB)

    def in_one_call(rnn, x, hidden):
        """As cuDNN, which keeps each layer's gates and states. Meta tensors would go step by step."""
        for layer in range(rnn.num_layers):
            gates = (x @ getattr(rnn, f"weight_ih_l{layer}").T).tanh()
            x = gates[..., : rnn.hidden_size].sigmoid().tanh()
        return x, None

    monkeypatch.setattr(torch.nn.LSTM, "forward", in_one_call)
    monkeypatch.setattr(torch.nn.GRU, "forward", in_one_call)


def objective_of(config, split):
    return prepare(config, split).objective(split.train, config.trainer)


def peak_bytes(objective):
    """Of a step in float32. Each weight also has two moments, an average, and a scratch copy in Adam's step."""
    objective.to("meta")
    with Usage() as usage:
        terms_of(objective())["loss"].backward()
    return usage.peak_bytes + 5 * sum(parameter.nbytes for parameter in objective.parameters())


@pytest.mark.parametrize("preset", [pytest.param(name, marks=marks_for(name)) for name in preset_files("model")])
def test_every_network_trains_on_every_benchmark_within_8_gib(preset):
    config = configured(f"model={preset}", "trainer.precision=32-true")
    for benchmark in SHAPES:
        split = shaped_like(benchmark)
        model = build_model(config.model, schema_of(config, split))
        if isinstance(model, NeuralForecaster):
            model.check(config.trainer)
            # The two with the most series, of those with gaps and without.
            if benchmark in ("traffic", "wikipedia"):
                assert peak_bytes(model.objective(split.train, config.trainer)) < 0.8 * 8 * GIB


@pytest.mark.parametrize(
    ("benchmark", "gib", "precision", "parts"),
    [
        ("traffic", 8, "32-true", 1),
        ("taxi", 8, "32-true", 1),
        ("wikipedia", 16, "32-true", 1),
        ("wikipedia", 11, "32-true", 2),
        ("wikipedia", 11, "auto", 1),
    ],
)
def test_timegrads_batch_is_split_only_where_it_does_not_fit(benchmark, gib, precision, parts, monkeypatch):
    monkeypatch.setattr(memory, "memory_bytes", lambda device: gib * GIB)
    objective = objective_of(configured("model=timegrad", f"trainer.precision={precision}"), shaped_like(benchmark))
    assert (objective.accumulated_batches, objective.batch_size) == (parts, 64 // parts)


def test_the_denoiser_in_mixed_precision_takes_what_the_rule_allows_it():
    config = configured("model=timegrad")
    emission = prepare(config, shaped_like("exchange")).emission
    floats = emission.cls.floats_per_series(emission.settings, 500, torch.device("cuda"), training=True)
    estimate = 4 * 100 * 500 * floats * emission.cls.gpu_memory_factor(mixed_precision=True, gaps=False)
    with FakeTensorMode(), Usage() as usage:
        x = torch.zeros(100, 500)
        with torch.autocast("cpu", torch.bfloat16):
            loss = Denoiser(100, 8, 8, kernel=False).squared_error(x, x, x[:, 0].long(), x, x == 0)
        loss.backward()
    assert 0.7 * estimate < usage.peak_bytes < estimate


@pytest.mark.parametrize(
    ("device", "gib", "keys", "gigabytes"),
    [
        ("cuda", 8, (), 1.72),
        ("cuda", 24, (), 5.15),
        ("cuda", 140, (), 8),
        ("cuda", 24, ("trainer.memory_gb=4",), 1),
        ("cuda", 24, ("model.sampling_megabytes=500",), 0.5),
        ("cpu", 24, ("trainer.memory_gb=4",), 0.5),
    ],
)
def test_samplings_batch_follows_the_memory_of_a_card(device, gib, keys, gigabytes, monkeypatch):
    config, split, device = configured("model=gp_copula", *keys), shaped_like("solar"), torch.device(device)
    model, batches = prepare(config, split), []
    monkeypatch.setattr(memory, "memory_bytes", lambda device: gib * GIB)
    monkeypatch.setattr(TrainerSettings, "device", lambda self: device)
    monkeypatch.setattr("mvforecast.models.scaled.seeded", lambda *_: torch.no_grad())
    monkeypatch.setattr(model.network, "to", lambda device: None)
    monkeypatch.setattr(model.network, "sample", lambda window, count: batches.append(count) or torch.zeros(1, 1))
    place_for_sampling(model, config.trainer)
    list(model.draw_all(split.queries(), 10**6, 0))
    assert max(batches) * model.path_bytes(device) == pytest.approx(gigabytes * 1e9, rel=0.03)


def test_memory_gb_overrides_the_rule_both_ways():
    split = shaped_like("wikipedia")
    assert objective_of(configured("model=timegrad", "trainer.memory_gb=40"), split).accumulated_batches == 1
    tight = objective_of(configured("model=timegrad", "trainer.memory_gb=1", "trainer.precision=32-true"), split)
    assert 0.4e9 < peak_bytes(tight) < 1e9
    with pytest.raises(InputError, match=r"even for one window at a time, and may take 0.1 GB.*trainer.memory_gb"):
        prepare(configured("model=timegrad", "trainer.memory_gb=0.1"), split)
