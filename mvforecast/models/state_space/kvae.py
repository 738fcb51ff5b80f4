"""The Kalman variational autoencoder as a forecaster."""

from collections.abc import Mapping
from typing import Any

from pydantic import PositiveInt

from mvforecast.data.schema import Schema
from mvforecast.models.base import ModelSettings
from mvforecast.models.state_space.base import StateSpace
from mvforecast.models.state_space.kvae_network import KvaeNetwork
from mvforecast.models.training_rows import require_rows
from mvforecast.nn.covariates import Covariates
from mvforecast.nn.normalizers import MeanScaler


class KvaeSettings(ModelSettings):
    code: PositiveInt
    state: PositiveInt
    modes: PositiveInt
    width: PositiveInt
    context: PositiveInt | None


class Kvae(StateSpace[KvaeNetwork]):
    """The Kalman variational autoencoder (Fraccaro et al. 2017, https://arxiv.org/abs/1710.05741).

    `KvaeNetwork` gives the model. It departs from its authors' code in these ways:

    - The decoder reads the calendar and the covariates beside the code, and so does the LSTM that mixes the
      dynamics. Theirs read only codes.
    - Encoder and decoder have one dense hidden layer, and the decoder gives a Gaussian with a learned deviation
      for each cell. Theirs are convolutional by default, with Bernoulli pixels or a fixed variance.
    - log p(a) comes exactly from the filter, not from a draw of the smoothed states.
    - The noise of states and codes is learned, not fixed. The reconstruction has weight 1, not 0.3, and all weights
      train together from the start.
    - After an empty row the LSTM reads the code of the last values seen, not the filter's prediction.
    """

    derived = ("context", "cycles")

    def __init__(self, settings: Mapping[str, Any], schema: Schema) -> None:
        super().__init__(settings, schema)
        self.settings = KvaeSettings.parse(settings, "model")
        self.context = self.settings.context or schema.horizon
        require_rows(schema, self.context + schema.horizon, self.settings.name, "data.horizon, model.context")

    def build(self) -> KvaeNetwork:
        schema, settings = self.schema, self.settings
        scaler = MeanScaler(schema.series, self.context, standardize=True)
        covariates = Covariates(schema, self.cycles)
        return KvaeNetwork(
            scaler, covariates, schema.horizon, settings.code, settings.state, settings.modes, settings.width
        )

    def summary(self) -> dict[str, Any]:
        return {"context": self.context}
