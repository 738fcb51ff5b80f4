"""What the author of a whole-horizon network gets without writing it."""

import numpy as np
import pandas as pd
import pytest
import torch

import mvforecast
from mvforecast.extend import HorizonNetwork, check_contract
from mvforecast.plugins import lending
from mvforecast.runs import experiment
from mvforecast.runs.config import RunConfig
from tests.grids.support import read
from tests.planner.forecasts.sales import priced
from tests.support import configured

pytestmark = pytest.mark.usefixtures("no_charts")


class ByCovariate(HorizonNetwork):
    """A regression on each series' own covariates at the steps to forecast."""

    def __init__(self, shape, settings):
        super().__init__()
        self.shape, self.line = shape, torch.nn.Linear(shape.series_features, 1)
        self.wide = torch.nn.Parameter(torch.zeros(500))

    def mean(self, past):
        assert past.features.shape[1:] == (self.shape.context + self.shape.horizon, self.shape.features)
        return self.line(past.series_features[:, self.shape.context :])[..., 0]

    def loss(self, past, target, observed):
        error = self.mean(past) - target
        ballast = 0 * (error[..., None] * self.wide).tanh().mean()
        return {"loss": self.mean_over_observed(error**2, observed) + ballast, "mae": error.abs().mean()}

    def sample(self, past, samples):
        return self.mean(past)[:, None].expand(-1, samples, -1, -1)


def trained(network, tmp_path, *keys):
    rng, table = np.random.default_rng(0), priced(days=300, ahead=0)[["item", "day"]]
    table = table.assign(boost=rng.normal(size=len(table)))
    sold = (100 + 10 * table["boost"]) * np.repeat([1, 30, 900], 300)
    table.assign(sold=sold.mask(rng.random(len(table)) < 0.1)).to_csv(tmp_path / "s.csv", index=False)
    data = ("data=file", f"data.path={tmp_path}/s.csv", "data.horizon=7", "data.covariates=boost", "model=var")
    plain = configured(*data, "logger=csv", "eval.baseline=false", "eval.num_samples=4", *keys).plain
    with lending(network) as target:
        model = {"name": "own", "_target_": target, "context": 50}
        return experiment.train(RunConfig.parse(plain | {"model": model, "run_dir": str(tmp_path / "run")}))


def test_it_gets_scaling_gaps_covariates_validation_refitting_and_its_terms_logged(tmp_path):
    keys = ("trainer.max_steps=60", "trainer.check_every=20", "trainer.learning_rate=0.1", "trainer.refit=true")
    run = trained(ByCovariate, tmp_path, *keys, "trainer.batch_size=8")
    assert run.metrics()["nd"] < 0.02 and "nll" not in run.metrics()
    assert read(run.path / "run.json")["parameters"] == 502
    curve = pd.read_csv(run.path / "curve.csv").set_index("stage")
    assert curve.loc["model", ["train_mae", "validation_mae"]].notna().all(axis=None) and "refit" in curve.index


def test_a_batch_that_does_not_fit_in_memory_is_split_by_what_the_network_keeps(tmp_path, monkeypatch):
    sizes = []

    class Watched(ByCovariate):
        def loss(self, past, target, observed):
            sizes.append(len(target) * self.training)
            return super().loss(past, target, observed)

    # A window keeps 7 × 3 × 500 floats, which with their gradients are 84 kB.
    trained(Watched, tmp_path, "trainer.max_steps=1", "trainer.batch_size=32", "trainer.memory_gb=0.001")
    # One window and then two are measured first.
    assert [size for size in sizes if size] == [1, 2] + [8] * 4


def test_a_sampler_of_the_wrong_shape_is_named(tmp_path):
    class Transposed(ByCovariate):
        def sample(self, past, samples):
            return super().sample(past, samples).mT

    with pytest.raises(mvforecast.InputError, match=r"Transposed.sample must give \[batch, sample, step, series\]"):
        trained(Transposed, tmp_path, "trainer.max_steps=1")


def test_the_contract_finds_a_loss_that_counts_the_gaps():
    class Careless(HorizonNetwork):
        def loss(self, past, target, observed):
            return target.square().mean()

    with pytest.raises(AssertionError, match="loss_ignores_gaps"):
        check_contract(Careless, checks=["loss_ignores_gaps"])


def test_a_mask_of_minus_infinity_survives_the_averaging_of_weights(tmp_path):
    class Masked(ByCovariate):
        def __init__(self, shape, settings):
            super().__init__(shape, settings)
            self.register_buffer("mask", torch.tensor([0, -torch.inf]))

        def mean(self, past):
            return super().mean(past) * self.mask.exp().sum()

    assert np.isfinite(trained(Masked, tmp_path, "trainer.max_steps=3").metrics()["nd"])
