"""The `model` section of `auto`."""

from typing import Any, Literal

from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt

from mvforecast.models.base import ModelSettings


class AutoSettings(ModelSettings):
    budget_seconds: PositiveFloat
    caution: NonNegativeFloat
    analog: dict[str, Any]
    try_analog: Literal["auto"] | bool = "auto"
    fine_tune: bool = True
    fine_tune_steps: PositiveInt | None = 200
