"""Whether a folder holds the run that a config asks for."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from mvforecast.data.schema import Schema
from mvforecast.data.split import Split
from mvforecast.errors import InputError
from mvforecast.models.memory import CPU_SAMPLING_MEGABYTES
from mvforecast.models.registry import build_model
from mvforecast.runs.config import RunConfig
from mvforecast.runs.experiment import schema_of
from mvforecast.runs.folder import RunFolder
from mvforecast.runs.provenance import has_same_code
from mvforecast.runs.upgrade import upgraded
from mvforecast.safe_text import config_without_secrets
from mvforecast.settings import Settings
from mvforecast.training.settings import INCIDENTAL_TRAINER_KEYS


@dataclass(frozen=True)
class DataFacts:
    """What is needed of a split to recognize its runs. It is small, so a grid can keep one for each data set."""

    fingerprint: str
    schema: Schema

    @classmethod
    def of(cls, config: RunConfig, split: Split) -> Self:
        return cls(split.fingerprint(), schema_of(config, split))


def holds(folder: RunFolder, config: RunConfig, data: DataFacts) -> bool:
    """Finished or not. A folder that is damaged, or that this release cannot parse, holds nothing."""
    try:
        if not folder.started or folder.record().get("fingerprint") != data.fingerprint:
            return False
        if folder.finished:
            folder.metrics()
        if not has_same_code(folder, config.plain):
            return False
        stored = RunConfig.parse(upgraded(folder.config()))
        return _protocol(stored) == _protocol(config) and (
            stored.model == config_without_secrets(config.model)
            or _parsed_model(stored.model, data.schema) == _parsed_model(config.model, data.schema)
        )
    except InputError:
        return False


def _protocol(config: RunConfig) -> tuple[Any, ...]:
    """The logger changes no result, and the fingerprint stands for where the data is and how it was cleaned."""
    return (
        config.seed,
        config_without_secrets(config.data.model_dump(exclude={"path", "url", "absent", "partial", "codes", "coarse"})),
        config.trainer.model_dump(exclude=INCIDENTAL_TRAINER_KEYS),
        config.eval.model_dump(),
        config.totals,
        config_without_secrets(vars(config.setup)),
    )


def _parsed_model(settings: Mapping[str, Any], schema: Schema) -> dict[str, Any]:
    """The model's settings, and those of its encoder and emission, with every default filled in."""
    model = build_model(settings, schema)
    parsed = _parsed(model, settings)
    parsed["sampling_megabytes"] = parsed.get("sampling_megabytes") or CPU_SAMPLING_MEGABYTES
    for part in {"encoder", "emission"} & settings.keys():
        parsed[part] = _parsed(getattr(model, part, None), settings[part])
    return parsed


def _parsed(owner: object, section: Mapping[str, Any]) -> dict[str, Any]:
    """The section keeps what says which class it is for, as that need not be among the class's settings."""
    settings = getattr(owner, "settings", None)
    return dict(section) | (settings.model_dump() if isinstance(settings, Settings) else {})
