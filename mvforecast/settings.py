"""Checked settings: each section of a config becomes a frozen object, or an error that names the key.

Defaults live in `configs/`. A field added after a release also needs a default here, because the configs
and checkpoints that users have stored do not mention it.
"""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from mvforecast.errors import InputError, nearest


def as_list(value: object) -> object:
    """One value may stand for a list of one, and null for an empty list."""
    if value is None:
        return ()
    return (value,) if isinstance(value, str | int | float) else value


Names = Annotated[tuple[str, ...], BeforeValidator(as_list)]
Share = Annotated[float, Field(ge=0, lt=1)]

# These say which class a section is for. A class need not list them among its own keys.
IDENTIFYING_KEYS = ("name", "kind", "_target_")


class Settings(BaseModel):
    """The keys of a config's section, as the fields of a frozen [pydantic](https://docs.pydantic.dev) model.

    >>> class DriftSettings(Settings):
    ...     window: pydantic.PositiveInt = 28
    """

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True, defer_build=True
    )

    @classmethod
    def parse_own(cls, values: Mapping[str, Any], section: str) -> Self:
        """Like `parse`, but without those identifying keys that are not fields."""
        own = {key: value for key, value in values.items() if key in cls.model_fields or key not in IDENTIFYING_KEYS}
        return cls.parse(own, section)

    @classmethod
    def parse(cls, values: Mapping[str, Any], section: str = "") -> Self:
        """Check `values`, which the user knows as the keys under `section`."""
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            problem = error.errors()[0]
        prefix = f"{section}." if section else ""
        key = prefix + ".".join(map(str, problem["loc"][:1]))
        if problem["type"] == "extra_forbidden":
            raise InputError(f"Unknown key '{key}'. {nearest(key, (prefix + k for k in cls.model_fields))}")
        if problem["type"] == "missing" or problem["input"] is None:
            raise InputError(f"{key} needs a value: add {key}=... to the command.")
        reason = problem["msg"].removeprefix("Value error, ").replace("Input should", "it should")
        raise InputError(f"{key}={problem['input']} is not valid: {reason}.")
