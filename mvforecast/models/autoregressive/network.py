"""A normalizer, an encoder and an emission as one network: p(x_t | h_t), h_t = encoder(lags of x, c_t)."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple, cast

import torch
from torch import Tensor

from mvforecast.data.schema import Schema
from mvforecast.models.autoregressive.emissions.base import Emission, Sampler
from mvforecast.models.autoregressive.encoders.base import Encoder
from mvforecast.models.seasonal import Profiles
from mvforecast.nn.covariates import Covariates, side_by_side
from mvforecast.nn.normalizers import Affine, MeanScaler, Normalizer, Transform
from mvforecast.nn.replay import replayed
from mvforecast.nn.scaled_network import ScaledNetwork
from mvforecast.nn.windows import Window


class Layout(NamedTuple):
    """What a network reads. With `periods`, a window's last covariate holds their `seasonal_features`."""

    lags: Sequence[int]
    context: int
    periods: Sequence[int] = ()
    pooled_inputs: bool = False
    structural_zeros: bool = False
    log_scale: bool = False


class StepInputs(NamedTuple):
    """What the encoder reads at some steps. A subclass may keep more for the emission, and for the next step."""

    of_encoder: Tensor
    of_series: Any = None
    carried: Any = None


class AutoregressiveNetwork(ScaledNetwork):
    floor: Tensor

    def __init__(
        self,
        schema: Schema,
        layout: Layout,
        normalizer: Normalizer,
        covariates: Covariates,
        encoder: Encoder,
        emission: Emission,
    ) -> None:
        lags, context = layout.lags, layout.context
        # Only the rows that some lag reads are gathered: with lag 168, under half of those in between.
        super().__init__(
            schema, context, normalizer, [step - lag for lag in lags for step in range(-context, schema.horizon)]
        )
        self.lags = tuple(lags)
        self.layout = layout
        self.covariates = covariates
        self.encoder = encoder
        self.emission = emission
        floor = torch.where(torch.tensor(schema.nonnegative), 0.0, -torch.inf)
        self.register_buffer("floor", floor, persistent=False)

    def states(self, window: Window, normalized: Tensor, first: int = 0) -> Tensor:
        """The encoder's states from `first` steps after the origin to the horizon, given the true values."""
        known = self._known(window, self._profiles(window), self.transform(window))
        return self.encoder(self._read(window, normalized, known, len(self.steps)).of_encoder, self.context + first)

    def loss(self, window: Window, first: int = 0, complete: bool = False) -> Tensor:
        """The emission's loss from `first` steps after the origin on. `complete` promises there is no gap."""
        transform, profiles = self.transform(window), self._profiles(window)
        normalized = transform.forward(window.values)
        count = self.horizon - first
        target = self.span(window.values, first, count)
        if not self.emission.discrete:
            target = transform.forward(self.dequantized(target, window.columns))
        observed = None if complete else self.span(window.observed, first, count)
        if profiles and self.layout.structural_zeros:
            observed = self.span(window.observed, first, count) & ~profiles.structural_zeros[:, -count:]
        inputs = self._read(window, normalized, self._known(window, profiles, transform), len(self.steps))
        states = self.encoder(inputs.of_encoder, self.context + first)
        return self._loss(states, inputs, target, observed, transform.scale.expand_as(target))

    def nll(self, window: Window) -> Tensor | None:
        """By the chain rule, it is the sum over the steps, each given the true values before it."""
        transform = self.transform(window)
        if not (self.emission.likelihood and isinstance(transform, Affine)) or self.layout.periods:
            return None
        values, observed = (self.span(tensor, 0, self.horizon) for tensor in (window.values, window.observed))
        target, of_scaling = (values, 0) if self.emission.discrete else self.exact_target(window, transform)
        states = self.states(window, transform.forward(window.values))
        rows = (each.flatten(0, 1) for each in (states, target, observed, transform.scale.expand_as(target)))
        return self.emission.loss(*rows) * observed.sum() + of_scaling

    def sample(self, window: Window, samples: int, quickly: bool = False) -> Tensor:
        transform, profiles = self.transform(window), self._profiles(window)
        past = transform.forward(window.values)
        known = self._known(window, profiles, transform)
        inputs = self._read(window, past, known, self.context)
        cache = self.encoder.start(inputs.of_encoder, samples)

        emit = self._emitter(quickly)
        shape = (len(past), samples, past.shape[-1])
        scale = transform.scale.expand(shape)
        paths = past.new_empty(len(past), samples, self.horizon, past.shape[-1])
        drawn: list[Tensor] = []
        for step in range(self.horizon):
            # The sample axis stands where the time axis does in training.
            lagged = [
                drawn[step - lag] if lag <= step else self.span(past, step - lag, 1).expand(shape) for lag in self.lags
            ]
            now = [part[:, self.context + step, None].expand(-1, samples, -1, -1) for part in known]
            if step == 0:
                lagged[0] = self._first_lag(lagged[0], self.span(window.observed, -self.lags[0], 1), now)
            inputs = self._read_next(lagged, now, inputs)
            state, cache = self.encoder.step(inputs.of_encoder.flatten(0, 1), cache)
            zeros = None
            if profiles and self.layout.structural_zeros:
                zeros = profiles.structural_zeros[:, self.context + step, None]
            raw, values, normalized = emit(state, inputs, scale, transform, zeros)
            # What is fed back is always inside the domain, and so are the paths that early stopping watches.
            paths[:, :, step] = values if quickly else raw
            drawn.append(normalized)
        return paths

    def _emitter(self, quickly: bool) -> Callable[..., tuple[Tensor, Tensor, Tensor]]:
        """Return `_emit` with its sampler, and compiled if that was asked for and the emission allows it."""
        emission = self.emission
        if quickly:
            return partial(self._emit, emission.quick_sampler())
        if emission.replayable and emission.speedups and emission.speedups.compile:
            # The sampler is made inside the graph, which then reads the weights in place and need not copy them in.
            return replayed(lambda *arguments: self._emit(emission.sampler(), *arguments))
        return partial(self._emit, emission.sampler())

    def _emit(
        self,
        draw: Sampler,
        state: Tensor,
        inputs: StepInputs,
        scale: Tensor,
        transform: Transform,
        zeros: Tensor | None,
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Draw one step. Return it in the data's units, then moved inside the domain, and then that normalized."""
        values = self._draw(draw, state, inputs, scale).to(scale.dtype)
        raw = values if self.emission.discrete else transform.inverse(values)
        values = torch.maximum(raw, self.floor)
        if self.has_counts:
            values = torch.where(self.counts, values.round(), values)
        if zeros is not None:
            raw = values = values.masked_fill(zeros, 0)
        return raw, values, transform.forward(values)

    def _profiles(self, window: Window) -> Profiles | None:
        return Profiles.at(window.known[-1], self.steps, self.layout.periods) if self.layout.periods else None

    def _known(self, window: Window, profiles: Profiles | None, transform: Transform) -> list[Tensor]:
        """All that does not depend on the values after the origin, each as [batch, time, series or 1, width]."""
        known = self.covariates(window._replace(known=window.known[:-1]) if profiles else window)
        if self.layout.log_scale:
            typical = cast(MeanScaler, self.normalizer).typical[window.columns][:, None]
            known.append((transform.scale / typical).log()[..., None].expand(-1, len(self.steps), -1, -1))
        return known

    def _lagged(self, tensor: Tensor, steps: int) -> list[Tensor]:
        return [self.span(tensor, -self.context - lag, steps) for lag in self.lags]

    def _first_lag(self, values: Tensor, observed: Tensor, known: list[Tensor]) -> Tensor:
        """What is read at the first lag, given its `values` with each gap filled by the last one seen."""
        return values

    def _read(self, window: Window, normalized: Tensor, known: list[Tensor], steps: int) -> StepInputs:
        """The inputs of the first `steps` steps, from the start of the context on."""
        return StepInputs(self._joined(self._lagged(normalized, steps), [part[:, :steps] for part in known]))

    def _read_next(self, lagged: list[Tensor], known: list[Tensor], earlier: StepInputs) -> StepInputs:
        """The inputs of one more step, for each sample."""
        return StepInputs(self._joined(lagged, known))

    def _joined(self, lagged: list[Tensor], known: list[Tensor]) -> Tensor:
        if self.encoder.per_series:
            return side_by_side([torch.stack(lagged, -1), *known], lagged[0].shape[-1])
        if self.layout.pooled_inputs:
            return torch.cat([*(values.mean(2, keepdim=True) for values in lagged), *(k.mean(2) for k in known)], -1)
        return torch.cat([*lagged, *(part.flatten(2) for part in known)], -1)

    def _loss(
        self, states: Tensor, inputs: StepInputs, target: Tensor, observed: Tensor | None, scale: Tensor
    ) -> Tensor:
        """All but the `inputs` are [batch, time, ...], for the steps that the loss covers."""
        emission_loss = self.emission.loss if self.training else self.emission.validation_loss
        seen = None if observed is None else observed.flatten(0, 1)
        return emission_loss(states.flatten(0, 1), target.flatten(0, 1), seen, scale.flatten(0, 1))

    def _draw(self, draw: Sampler, state: Tensor, inputs: StepInputs, scale: Tensor) -> Tensor:
        """One step, [batch, sample, series] as `scale` is, from a state for each of its rows."""
        return draw(state, scale.flatten(0, 1)).reshape(scale.shape)
