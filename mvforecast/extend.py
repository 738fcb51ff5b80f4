"""All that a class of your own needs of mvforecast. `docs/extending.md` says which of their members are public."""

from mvforecast.contract.check import check_contract
from mvforecast.data.panel import Covariate, Panel
from mvforecast.data.schema import Schema
from mvforecast.data.split import Query
from mvforecast.models.autoregressive.emissions.base import Emission, Shape
from mvforecast.models.autoregressive.emissions.gaussian import low_rank_nll
from mvforecast.models.autoregressive.encoders.base import Encoder
from mvforecast.models.base import FitContext, Forecaster
from mvforecast.models.horizon.base import HorizonNetwork, HorizonShape, Past
from mvforecast.nn.objective import Objective
from mvforecast.planner.models.quantile_forecaster import QuantileForecaster
from mvforecast.settings import Settings
from mvforecast.sources.base import Source

__all__ = [
    "Covariate",
    "Emission",
    "Encoder",
    "FitContext",
    "Forecaster",
    "HorizonNetwork",
    "HorizonShape",
    "Objective",
    "Panel",
    "Past",
    "QuantileForecaster",
    "Query",
    "Schema",
    "Settings",
    "Shape",
    "Source",
    "check_contract",
    "low_rank_nll",
]
