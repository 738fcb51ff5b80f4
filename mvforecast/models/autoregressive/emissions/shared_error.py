"""An error that all series share, drawn before the rest of a row."""

import torch
from torch import Tensor, nn
from torch.distributions import Categorical, Laplace, MixtureSameFamily

from mvforecast.models.autoregressive.emissions.base import Emission, Sampler
from mvforecast.nn.layers import positive
from mvforecast.nn.windows import masked_mean, mean_over

COMPONENTS = 3


class SharedError(Emission):
    """p(x | h) = p(m | h) p(x − m | m, h), where m is the mean of the row and p(m | h) a Laplace mixture.

    A loss for each cell hardly notices m, which is one direction among all the series and yet most of their total's
    error. Here it has a likelihood of its own. The emission for the `rest` takes m as one more number of its state.

    Sampling moves m away from its mean by the factor `inflation`, because the errors that a network makes on its
    training rows are smaller than those on new rows.
    """

    def __init__(self, width: int, rest: Emission, inflation: float = 1.0) -> None:
        super().__init__()
        self.head = nn.Linear(width, 3 * COMPONENTS)
        self.rest = rest
        self.inflation = inflation

    def _mixture(self, state: Tensor) -> MixtureSameFamily:
        logits, means, deviations = self.head(state).to(self.head.weight.dtype).chunk(3, -1)
        components = Laplace(means, positive(deviations), validate_args=False)
        return MixtureSameFamily(Categorical(logits=logits, validate_args=False), components, validate_args=False)

    def loss(self, state: Tensor, target: Tensor, observed: Tensor | None, scale: Tensor) -> Tensor:
        seen = torch.ones_like(target, dtype=torch.bool) if observed is None else observed
        count = seen.sum(-1, keepdim=True)
        mean = mean_over(target, seen, -1)[:, None]
        of_mean = masked_mean(-self._mixture(state).log_prob(mean[:, 0]), count[:, 0] > 0)

        # Centred rows have no density, so they get the mean that white noise would have. Sampling takes it out again.
        rest = target - mean + torch.randn_like(mean) / count.clamp(min=1).sqrt()
        rest_loss = self.rest.loss if self.training else self.rest.validation_loss
        return of_mean + rest_loss(torch.cat([state, mean], -1), torch.where(seen, rest, 0), observed, scale)

    def sampler(self) -> Sampler:
        self.rest.speedups = self.speedups
        return self._before(self.rest.sampler())

    def quick_sampler(self) -> Sampler:
        return self._before(self.rest.quick_sampler())

    def _before(self, draw_rest: Sampler) -> Sampler:
        def sample(state: Tensor, scale: Tensor) -> Tensor:
            mixture = self._mixture(state)
            mean = torch.lerp(mixture.mean, mixture.sample(), self.inflation)[:, None]
            rest = draw_rest(torch.cat([state, mean], -1), scale)
            return mean + rest - rest.mean(-1, keepdim=True)

        return sample
