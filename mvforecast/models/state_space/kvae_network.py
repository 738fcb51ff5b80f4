"""The network of the Kalman variational autoencoder."""

import math
from typing import NamedTuple

import torch
from torch import Tensor, nn

from mvforecast.nn.covariates import Covariates
from mvforecast.nn.kalman import dense
from mvforecast.nn.kalman.dense import Dynamics, Filtered, Gaussian
from mvforecast.nn.layers import positive
from mvforecast.nn.normalizers import MeanScaler, Transform
from mvforecast.nn.precision import full_precision, run_recurrent
from mvforecast.nn.windows import Window, WindowNetwork

MIXER_WIDTH = 32
# The variance of the state before the first row.
PRIOR_VARIANCE = 4
# Where the raw deviations start: 0.2 for the state's innovations, and 0.13 for the codes under p and under q.
STATE_NOISE_START, CODE_NOISE_START, ENCODER_NOISE_START = -1.5, -2.0, -2
# The modes' emissions start this far apart, or they would all get the same gradient.
EMISSION_JITTER = 0.05
# The least deviation of a decoded cell, as a share of its series' deviation.
DECODER_NOISE_FLOOR = 0.02


class InferredCodes(NamedTuple):
    codes: Tensor  # [batch, time, code]: one draw from q(a | y)
    deviation: Tensor  # the same shape: their deviation under q
    dynamics: Dynamics
    run: Filtered
    memory: tuple[Tensor, Tensor]  # the LSTM's, after the last row


def _mlp(inputs: int, width: int, outputs: int) -> nn.Sequential:
    return nn.Sequential(nn.Linear(inputs, width), nn.ELU(), nn.Linear(width, outputs))


class KvaeNetwork(WindowNetwork):
    """Each row y_t has a short code a_t, and the codes follow a linear-Gaussian model with inputs u_t:

        l_t = A_t l_{t−1} + B_t u_t + noise,    a_t = C_t l_t + noise,    y_t ~ decoder(a_t, u_t).

    A_t, B_t and C_t mix those of a few modes, with weights from an LSTM over a_{t−1} and u_t. Given the codes the
    filter's likelihood is exact, so the bound is E_q [log p(y | a) + log p(a) − log q(a | y)].

    Fraccaro et al. 2017, https://arxiv.org/abs/1710.05741
    """

    def __init__(
        self, scaler: MeanScaler, covariates: Covariates, horizon: int, code: int, state: int, modes: int, width: int
    ) -> None:
        super().__init__(range(-scaler.reach, horizon))
        series = len(scaler.typical)
        inputs = covariates.shared_width + series * covariates.series_width + 1
        self.scaler, self.covariates, self.context = scaler, covariates, scaler.reach
        self.encoder = _mlp(series, width, 2 * code)
        self.decoder = _mlp(code + inputs, width, 2 * series)
        self.mixer = nn.LSTM(code + inputs, MIXER_WIDTH, batch_first=True)
        self.modes = nn.Linear(MIXER_WIDTH, modes)
        self.transitions = nn.Parameter(torch.eye(state).repeat(modes, 1, 1))
        self.controls = nn.Parameter(torch.zeros(modes, state, inputs))
        self.emissions = nn.Parameter(torch.eye(code, state) + EMISSION_JITTER * torch.randn(modes, code, state))
        self.state_noise = nn.Parameter(torch.full((state,), STATE_NOISE_START))
        self.code_noise = nn.Parameter(torch.full((code,), CODE_NOISE_START))

    def loss(self, window: Window) -> Tensor:
        """Minus the bound per observed cell. Out of training, only the horizon's terms."""
        y = self._transform(window, self.context).forward(window.values)
        inputs = self._inputs(window)
        inferred = self._infer(y, window.observed, inputs)
        mean, deviation = self._decode(inferred.codes, inputs)

        cell_misfit = ((y - mean) / deviation).square() / 2 + deviation.log() + math.log(2 * math.pi) / 2
        code_entropy = inferred.deviation.log() + math.log(2 * math.pi * math.e) / 2
        row_entropy = code_entropy.sum(-1) * window.observed.any(-1)
        row_losses = (cell_misfit * window.observed).sum(-1) - inferred.run.log_likelihoods - row_entropy
        first = 0 if self.training else self.context
        return row_losses[:, first:].sum() / window.observed[:, first:].sum().clamp(min=1)

    def sample(self, window: Window, samples: int) -> Tensor:
        """Paths [sample, step, series] for a batch of one. Each draws its own codes of the context."""
        before, ahead = slice(self.context), slice(self.context, None)
        transform = self._transform(window, self.context)
        y = transform.forward(window.values).expand(samples, -1, -1)
        observed = window.observed.expand(samples, -1, -1)
        inputs = self._inputs(window).expand(samples, -1, -1)
        inferred = self._infer(y[:, before], observed[:, before], inputs[:, before])

        state = dense.draw(inferred.run.filtered.at(-1), 1)[0]
        code, memory = inferred.codes[:, -1:], inferred.memory
        codes = []
        for step_inputs in inputs[:, ahead].split(1, 1):
            hidden, memory = run_recurrent(self.mixer, torch.cat([code, step_inputs], -1), memory)
            state, code = dense.simulate(state, self._dynamics(hidden, step_inputs))
            codes.append(code)
        return self._emit(torch.cat(codes, 1), inputs[:, ahead], transform)

    def impute(self, window: Window, steps: slice, samples: int) -> Tensor:
        """Draws [sample, step, series]: a row with values keeps its own code, and an empty one is smoothed."""
        transform, inputs = self._transform(window, len(self.rows)), self._inputs(window)
        inferred = self._infer(transform.forward(window.values), window.observed, inputs)
        dynamics = inferred.dynamics
        states = dense.draw(dense.smooth(inferred.run, dynamics), samples)
        code_means = (dynamics.emission @ states[..., None])[:, 0, ..., 0]
        smoothed = code_means + dynamics.noise_variance.sqrt() * torch.randn_like(code_means)
        codes = torch.where(window.observed.any(-1, keepdim=True), inferred.codes, smoothed)
        return self._emit(codes[:, steps], inputs[:, steps], transform)

    def _inputs(self, window: Window) -> Tensor:
        """u as [batch, time, input]: the calendar, every series' covariates, and a constant."""
        known = [part.flatten(2) for part in self.covariates(window)]
        return torch.cat([*known, torch.ones_like(window.values[..., :1])], -1)

    def _transform(self, window: Window, steps: int) -> Transform:
        return self.scaler(window.values[:, :steps], window.observed[:, :steps], window.columns)

    def _dynamics(self, hidden: Tensor, inputs: Tensor) -> Dynamics:
        """The modes, mixed for each of the LSTM's outputs [batch, time, width]."""
        weights = self.modes(hidden).float().softmax(-1)
        batch, steps, _ = weights.shape

        def mixed(matrices: Tensor) -> Tensor:
            return torch.einsum("btk,kij->btij", weights, matrices).float()

        transition, control, emission = mixed(self.transitions), mixed(self.controls), mixed(self.emissions)
        return Dynamics(
            transition=transition,
            drift=(control * inputs[:, :, None]).sum(-1),
            state_variance=positive(self.state_noise).square().expand(batch, steps, -1),
            emission=emission,
            noise_variance=positive(self.code_noise).square().expand(batch, steps, -1),
        )

    def _infer(self, y: Tensor, observed: Tensor, inputs: Tensor) -> InferredCodes:
        """A row without any value has no code for the filter. The LSTM reads that of the last values seen."""
        mean, raw_deviation = self.encoder(y).float().chunk(2, -1)
        deviation = positive(raw_deviation + ENCODER_NOISE_START)
        codes = mean + deviation * torch.randn_like(mean)

        previous_codes = nn.functional.pad(codes, (0, 0, 1, -1))
        hidden, memory = run_recurrent(self.mixer, torch.cat([previous_codes, inputs], -1))
        dynamics = self._dynamics(hidden, inputs)

        batch, _, size = dynamics.drift.shape
        identity = torch.eye(size, device=y.device).expand(batch, -1, -1)
        prior = Gaussian(y.new_zeros(batch, size), PRIOR_VARIANCE * identity)
        has_code = observed.any(-1, keepdim=True).expand_as(codes)
        with full_precision(y.device):
            run = dense.kalman_filter(prior, dynamics, codes, has_code)
        return InferredCodes(codes, deviation, dynamics, run, memory)

    def _decode(self, codes: Tensor, inputs: Tensor) -> tuple[Tensor, Tensor]:
        """The mean and deviation of every normalized cell."""
        outputs = self.decoder(torch.cat([codes, inputs.expand(len(codes), -1, -1)], -1))
        mean, raw_deviation = outputs.float().chunk(2, -1)
        return mean, positive(raw_deviation) + DECODER_NOISE_FLOOR

    def _emit(self, codes: Tensor, inputs: Tensor, transform: Transform) -> Tensor:
        mean, deviation = self._decode(codes, inputs)
        return transform.inverse(mean + deviation * torch.randn_like(mean))
