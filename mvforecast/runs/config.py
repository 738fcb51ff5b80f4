"""A whole config, checked."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, NonNegativeInt, PositiveInt, ValidationInfo, field_validator

from mvforecast.config.presets import LIGHTNING_ARGUMENTS
from mvforecast.data.levels import TotalsSettings
from mvforecast.data.panel import Panel
from mvforecast.data.schema import Schema
from mvforecast.errors import InputError, listed
from mvforecast.evaluation.quantiles import LEVELS
from mvforecast.plugins import TARGET, config_folders, point_at, targets_in, typed_targets
from mvforecast.safe_text import config_without_secrets, has_hidden_secret
from mvforecast.settings import Names, Settings
from mvforecast.sources.base import Source
from mvforecast.sources.kinds import parse_source
from mvforecast.sources.published import PUBLISHED_KINDS
from mvforecast.training.settings import LARGEST_BATCH, Setup, TrainerSettings

# A quantile is taken from enough paths that this many lie beyond it.
PATHS_IN_A_TAIL = 10
MOST_SAMPLES = 1_000_000
# Paths are often float32, in which sums of larger values would overflow.
LARGEST_VALUE = 1e30
_BUILT_IN = {"optimizer": ("adam", "adamw"), "scheduler": ("constant", "one_cycle", "plateau")}

QuantileLevels = Annotated[
    tuple[Annotated[float, Field(ge=1e-4, le=1 - 1e-4)], ...],
    Field(min_length=1),
    BeforeValidator(lambda given: (given,) if isinstance(given, int | float) else given),
]


class EvalSettings(Settings):
    num_samples: Annotated[int, Field(gt=0, le=MOST_SAMPLES)]
    save_samples: bool
    baseline: bool
    constrain: bool = True
    quantiles: QuantileLevels | None = None
    refit_every: PositiveInt | None = None
    context: PositiveInt | None = None

    @field_validator("context")
    @classmethod
    def _not_with_refitting(cls, context: int | None, others: ValidationInfo) -> int | None:
        if context and others.data.get("refit_every"):
            raise ValueError("eval.refit_every needs each window's whole history")
        return context

    @property
    def levels(self) -> list[float]:
        """The quantiles of a forecast's tables. Scores always go by the papers' levels."""
        return sorted(set(self.quantiles or LEVELS.tolist()))

    @property
    def paths(self) -> int:
        """How many paths a forecast has."""
        tails = [min(level, 1 - level) for level in self.quantiles or ()]
        return max([self.num_samples, *(math.ceil(round(PATHS_IN_A_TAIL / tail, 6)) for tail in tails)])


class LoggerSettings(Settings):
    name: Literal["wandb", "tensorboard", "csv", "none", "own"]
    project: str | None = None
    entity: str | None = None
    group: str | None = None
    run_name: str | None = None
    tags: Names = ()
    log_model: bool = False
    mode: Literal["auto", "online", "offline"] = "auto"
    # The sweep or table that the run is part of.
    sweep: str | None = None
    # The sections with a `_target_`, by their keys.
    own: dict[str, dict[str, Any]] = Field(default_factory=dict)

    @classmethod
    def of(cls, section: Mapping[str, Any]) -> Self:
        """A file may have one `_target_`, or map names to several. A secret that was not stored is left out."""
        own = {f"logger.{name}": each for name, each in section.items() if targets_in(each)}
        if TARGET in section:
            own = {"logger": {key: each for key, each in section.items() if (key, each) != ("name", "none")}}
        own = {name: {key: each[key] for key in each if not has_hidden_secret(each[key])} for name, each in own.items()}
        return cls(name="own", own=own) if own else cls.parse(section, "logger")


class _Sections(Settings):
    seed: NonNegativeInt
    run_dir: str | None = None
    resume: None = None
    data: dict[str, Any]
    model: dict[str, Any]
    encoder: dict[str, Any] | None = None
    emission: dict[str, Any] | None = None
    trainer: dict[str, Any]
    eval: dict[str, Any]
    totals: dict[str, Any] | None = None
    logger: dict[str, Any]
    optimizer: dict[str, Any] | None = None
    scheduler: dict[str, Any] | None = None
    callbacks: dict[str, Any] | None = None
    debug: dict[str, Any] | None = None
    init_from: str | None = None

    def setup(self) -> Setup:
        callbacks = {name: keys for name, keys in (self.callbacks or {}).items() if keys is not None}
        for name, keys in callbacks.items():
            if not isinstance(keys, dict) or TARGET not in keys:
                raise InputError(f"A file in callbacks/ maps names to sections with a {TARGET}, unlike '{name}'.")
        for group, keys in (("optimizer", self.optimizer), ("scheduler", self.scheduler)):
            if keys and TARGET not in keys and keys.get("name") not in _BUILT_IN[group]:
                raise InputError(f"{group}={keys.get('name')} names no class. Add {TARGET}: module.Class to its file.")
        given = {key: value for key, value in self.trainer.items() if key in LIGHTNING_ARGUMENTS and value is not None}
        for key in given.keys() & {"accumulate_grad_batches", "overfit_batches"}:
            if type(given[key]) is not int or not (key != "overfit_batches") <= given[key] <= LARGEST_BATCH:
                raise InputError(f"trainer.{key}={given[key]} is not valid: it should be a number of batches.")
        overfit_batches = given.pop("overfit_batches", 0)
        return Setup(given, self.optimizer or {}, self.scheduler, callbacks, overfit_batches)


@dataclass(frozen=True)
class RunConfig:
    """`plain` is what `config.yaml` holds. The model's own settings are checked when it meets the data."""

    plain: dict[str, Any]
    seed: int
    run_dir: Path | None
    data: Source
    model: dict[str, Any]
    trainer: TrainerSettings
    eval: EvalSettings
    logger: LoggerSettings
    totals: TotalsSettings
    setup: Setup
    init_from: str | None

    @classmethod
    def parse(cls, plain: Mapping[str, Any]) -> Self:
        sections = _Sections.parse(plain)
        totals = TotalsSettings.parse(sections.totals or {}, "totals")
        source, data = parse_source(sections.data)
        trainer = {key: value for key, value in sections.trainer.items() if key not in LIGHTNING_ARGUMENTS}
        return cls(
            {key: value for key, value in plain.items() if key not in ("run_dir", "resume")} | {"data": data},
            sections.seed,
            Path(sections.run_dir).expanduser() if sections.run_dir else None,
            source.grouped_by(totals.columns),
            model_settings(plain),
            TrainerSettings.parse(trainer, "trainer"),
            EvalSettings.parse(sections.eval, "eval"),
            LoggerSettings.of(sections.logger),
            totals,
            sections.setup(),
            sections.init_from,
        )

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker or a helper rank is told the config folders first, and so finds the user's classes too."""
        run_dir = str(self.run_dir) if self.run_dir else None
        # A launcher may write this to a file, and an archive is in the cache by now.
        data = self.plain["data"]
        data = config_without_secrets(data) if self.data.kind in PUBLISHED_KINDS else data
        return _in_another_process, (config_folders(), typed_targets(), self.plain | {"run_dir": run_dir, "data": data})

    def for_model(self, schema: Schema) -> Self:
        """The config of a trained run, so that its file gives the series under their spellings, and in its steps."""
        return replace(self, data=self.data.for_series(schema.names, schema.freq))

    def schema_of(self, train: Panel, horizon: int, windows: int) -> Schema:
        sizes = np.fmax(np.fmax.reduce(train.values), -np.fmin.reduce(train.values))
        if len(huge := np.flatnonzero(sizes > LARGEST_VALUE)):
            names = listed(train.names[column] for column in huge)
            raise InputError(f"Values of {names} are over the limit of {LARGEST_VALUE:g}. Give them in a larger unit.")
        schema = Schema.of(train, horizon, windows, self.data.domain, self.totals.groupings.values())
        return schema.limited_to(self.data.lower, self.data.upper)

    @property
    def title(self) -> str:
        return f"{self.model['name']} on {self.data.label}"


def _in_another_process(folders: list[Path], targets: list[str], plain: Mapping[str, Any]) -> RunConfig:
    point_at(folders)
    typed_targets(targets)
    return RunConfig.parse(plain)


def model_settings(plain: Mapping[str, Any]) -> dict[str, Any]:
    """The `model` section, with the sections of its parts inside it."""
    return plain["model"] | {part: plain[part] for part in ("encoder", "emission") if plain.get(part)}
