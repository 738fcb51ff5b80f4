"""What encoders and emissions promise by themselves, and with each other."""

import numpy as np
import torch

from mvforecast.contract.panels import panel_of
from mvforecast.contract.subject import Subject, fitted, forecasts, require, split_for
from mvforecast.errors import InputError
from mvforecast.models.autoregressive.emissions.base import Shape
from mvforecast.models.autoregressive.parts import EMISSIONS, ENCODERS, choose
from mvforecast.seeding import seeded

CPU = torch.device("cpu")


def steps_match_forward(subject: Subject) -> None:
    """`start` and `step` give the states that `forward` gives."""
    batch, samples, context, horizon, features = 2, 3, 5, 4, 7
    part = choose(ENCODERS, subject.config().model["encoder"], "encoder")
    features += part.cls.embedding_size(part.settings)
    of_a_step = (4, features) if part.cls.per_series else (features,)
    with seeded(CPU), torch.no_grad():
        encoder = part.build(features).eval()
        past, future = torch.randn(batch, context, *of_a_step), torch.randn(batch * samples, horizon, *of_a_step)
        at_once = encoder(torch.cat([past.repeat_interleave(samples, 0), future], 1), context)
        cache, states = encoder.start(past, samples), []
        for inputs in future.unbind(1):
            state, cache = encoder.step(inputs, cache)
            states.append(state)
    shape = (*future.shape[:-1], encoder.width)
    require(at_once.shape == shape, f"forward must give states of the shape {shape}, not {tuple(at_once.shape)}")
    agree = torch.allclose(torch.stack(states, 1), at_once, rtol=1e-4, atol=1e-5)
    require(agree, "start and step must give the states that forward gives, which must not see later inputs")


def loss_and_sampler(subject: Subject) -> None:
    """The loss is one finite number that heeds the mask, and the sampler gives a value for each series."""
    rows, width, series = 30, 3, 4
    part = choose(EMISSIONS, subject.config().model["emission"], "emission")
    with seeded(CPU), torch.no_grad():
        emission = part.build(Shape(width, series, per_series=False))
        state, scale = torch.randn(rows, width), torch.ones(rows, series)
        target = torch.randint(4, (rows, series)).float()
        sample = emission.eval().sampler()(state, scale)
    require(sample.shape == (rows, series), f"a sample must be [row, series], not {tuple(sample.shape)}")

    def loss(target: torch.Tensor, observed: bool) -> torch.Tensor:
        with seeded(CPU):
            return emission.train().loss(state, target, torch.full(target.shape, observed), scale)

    require(loss(target, True).ndim == 0 and loss(target, True).isfinite(), "the loss must be one finite number")
    require(loss(target, False).isfinite(), "the loss must be finite when no cell is observed")
    require(torch.allclose(loss(target, False), loss(target + 5, False)), "unobserved cells must take no loss")


def every_pair(subject: Subject) -> None:
    """With each built-in part of the other kind, it works or is refused by both names."""
    other_group, others = ("emission", EMISSIONS) if subject.group == "encoder" else ("encoder", ENCODERS)
    panel = panel_of(np.random.default_rng(0).poisson(3, (80, 5)))
    for other in others:
        config = subject.config({other_group: other})
        encoder, emission = config.model["encoder"], config.model["emission"]
        if "subset" in encoder:
            encoder["subset"] = 3  # Fewer than the panel has.
        split = split_for(config, panel)
        try:
            paths = forecasts(fitted(config, split), split)
        except InputError as error:
            if f"encoder={encoder['name']}" not in str(error) or f"emission={emission['name']}" not in str(error):
                raise
            subject.refusals.append(str(error))
        else:
            require(paths.std() > 0, f"forecasts with {other_group}={other} must not all be the same")
