"""`chronos`: Amazon's pretrained models, found in a folder or on Hugging Face's hub, with joint paths."""

import hashlib
import re
import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
import torch
from pydantic import PositiveInt
from torch import nn
from tqdm import tqdm

from mvforecast.data.lifetimes import last_rows
from mvforecast.data.panel import Covariate, Panel, observed_mean
from mvforecast.data.schema import Schema
from mvforecast.data.split import Query
from mvforecast.errors import InputError, as_sentence
from mvforecast.models.base import FitContext, ModelSettings, State
from mvforecast.planner.models.quantile_forecaster import QuantileForecaster
from mvforecast.stopwatch import not_timed
from mvforecast.training.settings import TrainerSettings


def has_fast_bfloat16() -> bool:
    # Older releases of torch do not tell.
    capabilities: Mapping[str, object] = getattr(torch.cpu, "get_capabilities", dict)()
    return any(capabilities.get(name) for name in ("avx512_bf16", "amx_bf16"))


def multiply_in_bfloat16(encoder: nn.Module) -> None:
    """Everything else stays in float32. A whole network in bfloat16 rounds away a smooth series' small changes."""
    for layer in encoder.modules():
        if isinstance(layer, nn.Linear):
            layer.to(torch.bfloat16)
            layer.register_forward_pre_hook(lambda _, inputs: (inputs[0].bfloat16(),))
            layer.register_forward_hook(lambda _, inputs, output: output.float())


HUB_NAME = re.compile(r"\w[\w.-]*/\w[\w.-]*")
FILES = ["config.json", "*.safetensors", "*.safetensors.index.json"]


class Checkpoint(NamedTuple):
    """`revision` is the hub's commit, or the SHA-256 of a folder's files."""

    folder: Path
    revision: str


def find_checkpoint(name: str, revision: str | None, download: bool) -> Checkpoint:
    """`name` is a folder or a name on the hub. Without a `revision`, the latest that can be had."""
    if not find_spec("chronos"):
        raise InputError("Chronos needs an extra. Install it with: pip install 'mvforecast[chronos]'")
    if (folder := Path(name).expanduser()).is_dir():
        return _in_folder(folder, revision)
    if not HUB_NAME.fullmatch(name):
        raise InputError(f"model.checkpoint={name} is neither a folder nor a name on the hub, like amazon/chronos-2.")
    return _on_hub(name, revision, download)


def _in_folder(folder: Path, revision: str | None) -> Checkpoint:
    if not (folder / "config.json").is_file() or not any(folder.glob("*.safetensors")):
        raise InputError(f"model.checkpoint: '{folder}' must hold a config.json and weights as .safetensors.")
    digest = hashlib.sha256()
    for path in sorted(path for pattern in FILES for path in folder.glob(pattern)):
        with path.open("rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    if revision not in (None, digest.hexdigest()):
        raise InputError(f"'{folder}' does not hold revision {revision}. Name a folder that does: model.checkpoint=...")
    return Checkpoint(folder, digest.hexdigest())


def _on_hub(name: str, revision: str | None, download: bool) -> Checkpoint:
    from huggingface_hub import snapshot_download

    by_hand = f"hf download {name}" + f" --revision {revision}" * bool(revision)
    try:
        folder = Path(snapshot_download(name, revision=revision, allow_patterns=FILES, local_files_only=not download))
    except Exception as error:  # The hub's client has errors of its own, of its HTTP library's and of the system's.
        if not download:
            raise InputError(
                f"{name} is not on this machine, and nothing is downloaded for a stored run or with"
                f" model.download=false. If you trust it, fetch it with: {by_hand}"
            ) from None
        raise InputError(
            f"{name} could not be downloaded: {as_sentence(error)} Check the name, or on a machine with a network run"
            f" `{by_hand} --local-dir FOLDER`, and set model.checkpoint=FOLDER."
        ) from None
    return Checkpoint(folder, folder.name)


@lru_cache(maxsize=1)
def load_pipeline(checkpoint: Checkpoint, bfloat16: bool) -> Any:
    """Only weights are read, and never code."""
    with not_timed():
        from chronos import BaseChronosPipeline
        from transformers.utils.logging import disable_progress_bar

    disable_progress_bar()
    try:
        pipeline = BaseChronosPipeline.from_pretrained(
            str(checkpoint.folder), local_files_only=True, use_safetensors=True, trust_remote_code=False
        )
    except Exception as error:  # As many kinds as there are ways for a file to be wrong.
        raise InputError(f"'{checkpoint.folder}' does not load as Chronos: {as_sentence(error)}") from None
    if not hasattr(pipeline, "quantiles"):
        raise InputError("The first Chronos models give no quantiles. Use Chronos-Bolt, Chronos-2 or Chronos-3.")
    # Chronos-Bolt is quick as it is, and its layers look at the type of their weights.
    if bfloat16 and not is_bolt(pipeline):
        multiply_in_bfloat16(pipeline.model.encoder)
    return pipeline


def is_bolt(pipeline: Any) -> bool:
    return type(pipeline).__name__ == "ChronosBoltPipeline"


class ChronosSettings(ModelSettings):
    checkpoint: str
    revision: str | None
    download: bool
    context: PositiveInt | None
    batch_size: PositiveInt
    cross_learning: bool
    bfloat16: Literal["auto"] | bool = "auto"
    drivers: bool = False


class Chronos(QuantileForecaster):
    """Chronos-Bolt, Chronos-2 (Ansari et al. 2025, https://arxiv.org/abs/2510.15821) or Chronos-3."""

    settings_class = ChronosSettings
    settings: ChronosSettings
    reads_wall_clock = True
    takes_new_series = True
    validation_series, validation_windows = 32, 8

    def __init__(self, settings: Mapping[str, Any], schema: Schema) -> None:
        super().__init__(settings, schema)
        self.fits_drivers = self.uses_covariates = self.settings.drivers
        self.pipeline: Any = None
        self.revision = self.settings.revision

    def _open(self, download: bool) -> None:
        checkpoint = find_checkpoint(self.settings.checkpoint, self.revision, download)
        bfloat16 = has_fast_bfloat16() if self.settings.bfloat16 == "auto" else self.settings.bfloat16
        self.pipeline, self.revision = load_pipeline(checkpoint, bfloat16), checkpoint.revision
        self.levels = self.pipeline.quantiles
        self.is_univariate = is_bolt(self.pipeline)
        self.uses_past_covariates = not self.is_univariate
        self.uses_covariates = self.fits_drivers or not self.is_univariate

    def _reads_covariates(self) -> bool:
        return not self.is_univariate

    def check(self, training: TrainerSettings) -> None:
        if training.distributed:
            raise InputError(f"model={self.settings.name} is not trained, and runs in one process. Use trainer=auto.")
        self._open(self.settings.download)

    def learn(self, train: Panel, job: FitContext, stage: str) -> None:
        if self.pipeline is None:
            self._open(self.settings.download)
        self.to(job.settings.device())

    def quantiles(self, query: Query) -> np.ndarray:
        longest = self.pipeline.model_context_length
        history = _context(query.history, min(self.settings.context or longest, longest))
        # Chronos reads float32, in which a series far from zero for its spread would be all rounding.
        means = observed_mean(history.values)
        shifts = np.where(np.abs(means) > 1e4 * observed_mean(np.abs(history.values - means)), means, 0)
        history = replace(history, values=history.values - shifts)
        covariates = 0 if self.is_univariate else len(_varying(history.covariates + history.past_covariates))
        room = self.settings.batch_size
        size = max(1, room - covariates if self._is_one_item(history) else room // (1 + covariates))
        series = len(history.names)
        # The pipeline is shared with any other model of the same checkpoint.
        self.pipeline.model.to(self.device)
        parts = []
        with tqdm(desc="Chronos", total=series, unit="series", disable=None, leave=False, delay=2) as progress:
            for columns in np.array_split(np.arange(series), -(-series // size)):
                parts.append(self._of_batch(history.columns(columns), query.future.columns(columns)))
                progress.update(len(columns))
        quantiles = torch.cat(parts).permute(1, 2, 0).double().numpy() + shifts
        # A series without any value would get the size of the others in its batch, or worse.
        return np.where(history.observed.any(0), quantiles, 0)

    def _is_one_item(self, history: Panel) -> bool:
        """Series that inform each other and have all covariates in common need only one copy of those.

        But only in an item of one series does Chronos code a category by that series' mean in it.
        """
        covariates = _varying(history.covariates + history.past_covariates)
        has_categories = any(len(covariate.categories or ()) > 2 for covariate in covariates)
        are_shared = {covariate.scope for covariate in covariates} == {"global"}
        return self.settings.cross_learning and are_shared and not has_categories

    def _of_batch(self, history: Panel, future: Panel) -> torch.Tensor:
        """Return [series, level, step]."""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "We recommend keeping prediction length")
            if self.is_univariate:
                return self.pipeline.predict(torch.tensor(history.values.T, dtype=torch.float32), len(future))
            every = np.arange(len(history.names))
            inputs = [
                {
                    "target": history.values[:, columns].T.copy(),
                    "past_covariates": _of_column((*history.covariates, *history.past_covariates), columns[0]),
                    "future_covariates": _of_column(future.covariates, columns[0]),
                }
                for columns in ([every] if self._is_one_item(history) else every[:, None])
            ]
            options = {"batch_size": self.settings.batch_size, "cross_learning": self.settings.cross_learning}
            return torch.cat(self.pipeline.predict(inputs, len(future), **options))

    def state(self) -> State:
        return {"revision": self.revision}

    def restore(self, state: State) -> None:
        self.revision = state["revision"]
        self._open(download=False)

    def summary(self) -> dict[str, Any]:
        return {"revision": self.revision} | super().summary()

    def module(self) -> torch.nn.Module:
        return self.pipeline.model


def _context(history: Panel, rows: int) -> Panel:
    """Return the last `rows`. A series that has no value in them has its latest rows that do moved up."""
    recent = history.rows(max(0, len(history) - rows))
    values, lasts = recent.values.copy(), last_rows(history)
    for column in np.flatnonzero((lasts >= 0) & ~recent.observed.any(0)):
        latest = history.values[: lasts[column] + 1, column][-rows:]
        values[-len(latest) :, column] = latest
    return replace(recent, values=values)


def _varying(covariates: tuple[Covariate, ...]) -> list[Covariate]:
    return [covariate for covariate in covariates if covariate.scope != "static"]


def _of_column(covariates: tuple[Covariate, ...], column: int) -> dict[str, np.ndarray]:
    """Chronos takes text as categories. Two categories are as well told by a number."""
    found = {}
    for covariate in _varying(covariates):
        values = covariate.values[:, column if covariate.scope == "series" else 0].astype(np.float64)
        found[covariate.name] = values.astype(str) if len(covariate.categories or ()) > 2 else values
    return found
