"""What W&B's client says of its mode and login. Only the client knows all the places where it keeps them."""

import os
from types import ModuleType
from typing import Any, NamedTuple

from pydantic import ValidationError

from mvforecast.errors import InputError, as_sentence
from mvforecast.runs.config import LoggerSettings


class WandbStatus(NamedTuple):
    """The mode that a run would start in, and why. `failed` means that it would be online if the service let it."""

    mode: str
    reason: str
    failed: bool = False


def import_wandb() -> ModuleType:
    """The client reads this variable as it is imported."""
    os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
    import wandb

    return wandb


def client_settings() -> Any:
    """The client's own, from its files and the environment."""
    wandb = import_wandb()
    try:
        return wandb.setup().settings
    except (ValidationError, wandb.Error) as error:
        raise InputError(f"W&B did not start: {as_sentence(error)} Mend its settings, or use logger=none.") from None


def wandb_status(settings: LoggerSettings) -> WandbStatus:
    """Online only for a user whose login the service accepts, so that there is never a prompt."""
    if settings.mode == "offline":
        return WandbStatus("offline", "logger.mode=offline")
    wandb, own = import_wandb(), client_settings()
    if settings.mode == "auto" and own.mode in ("offline", "dryrun", "disabled"):
        return WandbStatus(own.mode, "as W&B's own settings say (`wandb offline`, `wandb disabled` or WANDB_MODE)")
    try:
        if _logged_in(wandb, own):
            return WandbStatus("online" if settings.mode == "online" else own.mode, f"logged in to {own.base_url}")
    except wandb.Error as error:
        return WandbStatus("offline", as_sentence(error), failed=True)
    if settings.mode == "online" or "mode" in own.model_fields_set:
        raise InputError("W&B is set to online, but you have not logged in. Run `wandb login`, or set WANDB_API_KEY.")
    return WandbStatus("offline", "you have not run `wandb login`")


def _logged_in(wandb: ModuleType, own: Any) -> bool:
    """Raises if there is a login, and the service refuses it or does not answer within WANDB_HTTP_TIMEOUT."""
    if wandb.run is not None:
        # Beside a run of the user's own, `login` does nothing. That run has left its login in the settings.
        return bool(own.api_key or own.identity_token_file)
    # In any other mode `login` says no without looking, and logger.mode=online overrides that mode.
    mode = own.mode
    if mode != "online":
        own.mode = "online"
    try:
        return wandb.login(prompt=False, verify=True)
    finally:
        if mode != "online":
            own.mode = mode
