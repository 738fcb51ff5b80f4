"""A Hydra of our own, which sees our configs and the user's config folders."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

import hydra
import yaml
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from omegaconf import DictConfig
from omegaconf.errors import OmegaConfBaseException

from mvforecast.config.flags import SEARCH_PATH
from mvforecast.config.overrides import as_overrides
from mvforecast.config.presets import CONFIGS, preset_files
from mvforecast.errors import InputError
from mvforecast.plugins import config_folders

# What a mistake in an override or in a user's YAML file raises.
HYDRA_ERRORS = (HydraException, OmegaConfBaseException, yaml.YAMLError, UnicodeDecodeError)


@contextmanager
def own_hydra() -> Iterator[None]:
    """Hydra is a singleton: a program that uses it too gets its own instance back afterwards."""
    outer_hydra, outer_config = GlobalHydra.instance().hydra, HydraConfig.instance().cfg
    GlobalHydra.instance().clear()
    try:
        with hydra.initialize_config_dir(str(CONFIGS), job_name="mvf", version_base="1.3"):
            yield
    except HYDRA_ERRORS as error:
        raise InputError(_one_line(error)) from None
    finally:
        GlobalHydra.instance().hydra = outer_hydra
        HydraConfig.instance().cfg = outer_config


def with_search_path(arguments: Sequence[str]) -> list[str]:
    folders = [f"file://{folder}" for folder in config_folders()]
    return [*as_overrides({SEARCH_PATH: folders}), *arguments] if folders else list(arguments)


def whole_config(name: str, arguments: Sequence[str]) -> DictConfig:
    """With its `hydra` section, which `${hydra:...}` then refers to. Call it inside `own_hydra`."""
    config = hydra.compose(name, with_search_path(arguments), return_hydra_config=True)
    if tuned := _tuned_parts(config.hydra.runtime.choices):
        config = hydra.compose(name, with_search_path([*tuned, *arguments]), return_hydra_config=True)
    HydraConfig.instance().set_config(config)
    return config


def _tuned_parts(choices: Mapping[str, str | None]) -> list[str]:
    """A part's keys for one data set are in tuned/PART/MODEL_DATA.yaml, so that they go when the part is swapped."""
    groups = [f"tuned/{choices[part]}" for part in ("encoder", "emission") if choices.get(part)]
    return [f"+{group}={choices['tuned']}" for group in groups if choices.get("tuned") in preset_files(group)]


def _one_line(error: Exception) -> str:
    """YAML's messages go on to name the file and the line, and Hydra's to list its search path."""
    if isinstance(error, yaml.YAMLError | UnicodeDecodeError):
        return f"A config file cannot be read: {' '.join(str(error).split())}"
    first_line = str(error).partition("\n")[0]
    key = getattr(error, "full_key", None)
    return f"{key}: {first_line}" if key else first_line
