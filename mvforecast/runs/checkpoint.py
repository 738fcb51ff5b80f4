"""A fitted model on disk: plain settings and tensors, and never a pickled class."""

import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch

from mvforecast.data.schema import Schema
from mvforecast.disk import read_tensors, write_tensors
from mvforecast.errors import InputError, listed
from mvforecast.models.base import Forecaster
from mvforecast.models.registry import build_model, frozen_class
from mvforecast.runs.folder import FORMAT, RunFolder, require_format
from mvforecast.runs.upgrade import upgraded_checkpoint
from mvforecast.safe_text import config_without_secrets


def save_model(path: Path, model: Forecaster, settings: Mapping[str, Any]) -> None:
    def require_plain(serialized: io.BytesIO) -> None:
        if others := torch.serialization.get_unsafe_globals_in_checkpoint(serialized):
            raise InputError(
                f"The state of model={settings.get('name')} holds {listed(sorted(others))}, which a checkpoint cannot"
                " load without running code. Make state() return only tensors, numbers, text, lists and dicts."
            )

    content = {"format": FORMAT, "settings": config_without_secrets(settings), "schema": model.schema.model_dump()}
    write_tensors(path, content | {"state": model.dump()}, require_plain)


def load_model(path: Path, settings: Mapping[str, Any] | None = None, schema: Schema | None = None) -> Forecaster:
    """`settings` and `schema` replace the stored ones, for changes that leave the weights alone."""
    if not path.is_file() and RunFolder(path.parent).finished:
        raise InputError(
            f"'{path}' is missing. Restore it, or train anew with: mvf forecast run={path.parent} refit=true"
        )
    if not path.is_file():
        raise InputError(f"'{path.parent}' has no trained model yet. Finish it with: mvf train resume={path.parent}")
    content = read_tensors(path)
    require_format(content, path)
    content, is_frozen = upgraded_checkpoint(content)
    settings, schema = settings or content["settings"], schema or Schema.parse(content["schema"])
    model = frozen_class(settings["kind"])(settings, schema) if is_frozen else build_model(settings, schema)
    try:
        model.load(content["state"])
    except (RuntimeError, KeyError):
        raise InputError(f"'{path}' does not fit its run's settings. Undo any edit of config.yaml.") from None
    return model
