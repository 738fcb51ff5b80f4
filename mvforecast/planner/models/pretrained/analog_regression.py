"""A regression on a series' own analogs, which is fitted afresh in every forecast."""

import torch
from torch import Tensor, nn

from mvforecast.planner.models.pretrained.inputs.neighbours import LAG_KERNELS, PROBES, Analogs

HEADS = 2
# The variance of an analog that was not observed, which so has no weight.
UNOBSERVED = 1e6


class AnalogRegression(nn.Module):
    """A Gaussian process from the rows before each analog to what followed it, with a kernel that the network chooses.

    Attention can only average the analogs. A regression also learns from them how much of a warm morning is left
    in the evening, and its errors on them show how well it does so. The kernel is linear in the rows before an analog,
    plus terms in the distance between analogs (Rasmussen and Williams 2006, section 2.2).

    An analog cannot teach a step that lies beyond the origin. The analogs are put from the oldest to the newest, so
    the leading rows of one Cholesky factor L serve each step. With the present as its last row, and u = L⁻¹y,

        forecast = Σᵢ L[present, i] uᵢ,

    over the analogs i that are old enough. Each uᵢ is the standardized error of forecasting analog i from older ones.
    """

    def __init__(self, series_width: int, analog_width: int) -> None:
        super().__init__()
        self.widths = [PROBES, LAG_KERNELS, 2, 1]
        self.kernel = nn.Linear(series_width, HEADS * sum(self.widths))
        self.noise = nn.Linear(analog_width, HEADS)
        with torch.no_grad():
            self.kernel.weight.mul_(0.2)
            # One head starts out following the newest rows, and the other ignoring them.
            self.kernel.bias.view(HEADS, -1)[:, 0] = torch.tensor([2.0, -2.0])

    def forward(
        self, analogs: Analogs, series: Tensor, of_analogs: Tensor, sequels: Tensor, offsets: Tensor, leads: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Return the forecasts and the sizes of their errors, each as [group, series, step, head].

        `sequels` [group, series, step, lag] are what followed the analogs, and `offsets` [group, series, lag, 2] move
        them to the present level.
        """
        chosen = self.kernel(series).unflatten(-1, (HEADS, -1)).clamp(-8, 8)
        of_probes, of_lags, anchoring, own_noise = chosen.split(self.widths, -1)
        is_observed = analogs.is_observed[:, :, None]
        noise = (own_noise + self.noise(of_analogs).mT.clamp(-4, 8)).exp() + UNOBSERVED * (1 - is_observed)
        noise = torch.cat([own_noise.exp(), noise], -1)

        contexts = analogs.contexts.flip(-2)[:, :, None]
        kernel = (contexts * (of_probes.exp() / PROBES)[..., None, :]) @ contexts.mT
        kernel = kernel + (of_lags.exp() @ analogs.lag_kernels.flip(1, 2).flatten(1)).view_as(kernel)
        jitter = 1e-4 * kernel.diagonal(dim1=-2, dim2=-1).detach()
        factor = torch.linalg.cholesky_ex(kernel + torch.diag_embed(noise.flip(-1) + jitter)).L

        targets = sequels.mT[:, :, None] + (anchoring.sigmoid() @ offsets.mT)[..., None]
        errors = torch.linalg.solve_triangular(factor[..., :-1, :-1], targets.flip(-2), upper=False)
        is_old_enough = (analogs.lags.flip(0)[:, None] >= leads[:, :, None, None]).float()
        present, errors = factor[..., -1:, :], errors * is_old_enough
        forecasts = present[..., :-1] @ errors

        is_observed = is_observed.flip(-1)[..., None, :]
        usual_error = (is_observed @ errors.abs()) / (is_observed @ is_old_enough + 1e-3)
        variance = present[..., -1:].square() + present[..., :-1].square() @ (1 - is_old_enough)
        return forecasts[..., 0, :].mT, (usual_error * variance.sqrt())[..., 0, :].mT
