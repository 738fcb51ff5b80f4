"""From a config to a finished run folder: fit, backtest, score, plot."""

import logging
import re
import shutil
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import torch

from mvforecast.data.panel_file import load_panel
from mvforecast.data.schema import Schema
from mvforecast.data.split import Split
from mvforecast.disk import atomic, read_json
from mvforecast.errors import InputError, counted, listed
from mvforecast.evaluation.quantiles import require_levels
from mvforecast.evaluation.scores import Scores
from mvforecast.models.base import Forecaster
from mvforecast.models.memory import require_memory
from mvforecast.models.neural import NeuralForecaster, place_for_sampling
from mvforecast.models.registry import build_model
from mvforecast.plugins import TARGET
from mvforecast.runs.charts.curves import training_curve
from mvforecast.runs.checkpoint import load_model, save_model
from mvforecast.runs.config import RunConfig
from mvforecast.runs.fitting import fit_with_helpers, job_for
from mvforecast.runs.folder import SAMPLE, RunFolder, fresh_folder
from mvforecast.runs.ignored_keys import ignored_keys
from mvforecast.runs.provenance import code_of, repository_of, warn_of_other_code
from mvforecast.runs.scoring.score_files import score_into
from mvforecast.runs.tracking import Tracker, tracking
from mvforecast.runs.upgrade import DEFAULT_OPTIMIZER, upgrade_progress
from mvforecast.runs.warm_start import WarmStart
from mvforecast.stopwatch import Stopwatch
from mvforecast.threads import limited_threads
from mvforecast.training.ddp.ranks import require_room
from mvforecast.training.settings import Setup

log = logging.getLogger(__name__)

_FACTS_OF_A_FIT = ("train_seconds", "parameters", "chosen", "reduced_steps", "curves", "ignored", "code")


def train(
    config: RunConfig,
    split: Split | None = None,
    attachments: Sequence[Path] = (),
    model: Forecaster | None = None,
    same_fit: RunFolder | None = None,
    notes: Mapping[str, Any] | None = None,
) -> RunFolder:
    """Every mistake that can be found without training is found before a folder is made, with `attachments` in it.

    A `model` from `prepare` is fitted in place, unless the run `same_fit` has the weights that this would give.
    """
    if config.run_dir:
        RunFolder(config.run_dir).require_unused()
    require_room(config.trainer)
    split = split or config.data.load(config.seed)
    model = model or prepare(config, split)
    folder = RunFolder(config.run_dir or fresh_folder(Path("outputs"), run_name(config)))
    with folder.locked():
        folder.require_unused()
        for path in attachments:
            shutil.copy(path, folder.path)
        folder.start(config.plain, facts(config, split) | dict(notes or {}))
        if same_fit:
            folder.note(**{name: fact for name, fact in same_fit.record().items() if name in _FACTS_OF_A_FIT})
            with atomic(folder.checkpoint) as scratch:
                shutil.copy(same_fit.checkpoint, scratch)
        complete(folder, config, split, model)
    return folder


def resume(folder: RunFolder, config: RunConfig) -> RunFolder:
    with folder.locked():
        if folder.finished:
            log.info("This run has finished already.")
        else:
            _require_same_processes(folder, config)
            require_room(config.trainer)
            split = same_data(folder, config)
            model = prepare(config, split)
            if mixed := warn_of_other_code(folder, config.plain):
                folder.note(code=mixed)
            complete(folder, config, split, model)
    return folder


def check_evaluation(folder: RunFolder, config: RunConfig) -> Forecaster:
    """Return the run's model under the config's settings, or refuse those."""
    model = load_model(folder.checkpoint, config.model)
    require_room_for_paths(config, model.output, model.schema.series)
    warn_of_other_code(folder, config.plain)
    return model


def evaluate(folder: RunFolder, config: RunConfig) -> RunFolder:
    """Score a trained run again, into a new folder inside it."""
    model = check_evaluation(folder, config)
    split = same_data(folder, config)
    result = RunFolder(fresh_folder(folder.path / "evaluations", time.strftime("%Y-%m-%d_%H-%M-%S")))
    of_weights = {name: fact for name, fact in folder.record().items() if name in ("parameters", "ignored")}
    result.start(config.plain, facts(config, split) | of_weights | {"evaluation": True})
    with limited_threads(config.trainer.threads):
        scores = _score(result, model, split, config)
    result.finish(scores | {"train_seconds": folder.record().get("train_seconds")})
    return result


def schema_of(config: RunConfig, split: Split) -> Schema:
    schema = config.schema_of(split.train, split.horizon, len(split.disjoint_windows))
    return schema.model_copy(update={"validation_rows": split.validation_rows})


def prepare(config: RunConfig, split: Split) -> Forecaster:
    schema = schema_of(config, split)
    model = build_model(config.model, schema)
    model.check(config.trainer)
    require_room_for_paths(config, model.output, schema.series)
    if config.init_from:
        if not isinstance(model, NeuralForecaster) and TARGET not in config.model:
            raise InputError(f"model={config.model['name']} is not one network to train, and takes no init_from.")
        WarmStart(config.init_from, model).require_unseen(split)
    if config.setup not in (Setup(), Setup(optimizer=DEFAULT_OPTIMIZER)):
        from mvforecast.training.loop import check_setup

        check_setup(config.trainer, config.setup)
    config.totals.sums(split.queries()[0].future, model.output)
    require_levels(config.eval.levels, model.output)
    for kind, covariates, is_used in (
        ("covariates", schema.covariates, model.uses_covariates),
        ("past covariates", schema.past_covariates, model.uses_past_covariates),
    ):
        if covariates and not is_used:
            names = listed(covariate.name for covariate in covariates)
            log.warning("model=%s cannot use %s, and ignores %s.", config.model["name"], kind, names)
    return model


def require_room_for_paths(config: RunConfig, output: str, series: int) -> None:
    """Scoring or summarizing a window's paths takes a few copies of them."""
    if output == "paths":
        what = f"A forecast of {config.eval.paths:,} paths, {config.data.horizon:,} steps and {series:,} series"
        fix = "Lower eval.num_samples or data.horizon, or ask for less extreme eval.quantiles."
        require_memory(16 * config.eval.paths * config.data.horizon * series, torch.device("cpu"), what, fix)


def complete(folder: RunFolder, config: RunConfig, split: Split, model: Forecaster, job: str = "") -> None:
    """Do whatever the folder still lacks. `job` is the run's name among those of a sweep."""
    log.info(
        "%s: %s series, %s training rows, %s of %d. Writing to %s",
        config.title, f"{model.schema.series:,}", f"{len(split.train):,}", counted(len(split.origins), "window"),
        split.horizon, folder.path,
    )  # fmt: skip
    with (
        limited_threads(config.trainer.threads),
        tracking(config.logger, folder.path, config.plain, job) as tracker,
    ):
        if not folder.checkpoint.exists():
            _fit(folder, config, split, model, tracker)
        # What is scored is what was saved.
        scores = _score(folder, load_model(folder.checkpoint, config.model), split, config)
        scores["train_seconds"] = folder.record()["train_seconds"]
        tracker.results(_logged(folder, scores), sorted(folder.path.glob("*.png")))
        folder.finish(scores)


def _logged(folder: RunFolder, scores: Scores) -> dict[str, float]:
    baseline = read_json(path)["scores"] if (path := folder.path / "baseline.json").exists() else {}
    values = scores | {"parameters": folder.record().get("parameters")}
    values |= {f"baseline/{name}": score for name, score in baseline.items()}
    return {name: value for name, value in values.items() if value is not None}


def _score(folder: RunFolder, model: Forecaster, split: Split, config: RunConfig) -> Scores:
    place_for_sampling(model, config.trainer)
    return score_into(folder.path, model, model.schema, split, config)


def _fit(folder: RunFolder, config: RunConfig, split: Split, model: Forecaster, tracker: Tracker) -> None:
    upgrade_progress(folder.progress, config.trainer)
    job, stopwatch = job_for(config, model, folder.progress), Stopwatch()
    job.loggers, job.on_check = tracker.loggers, tracker.curves
    with stopwatch.running():
        fit_with_helpers(config, model, split.train, job)
    if ignored := ignored_keys(config, model, has_trained=bool(job.curves)):
        log.warning("model=%s ignores %s.", config.model["name"], listed(ignored))
    folder.note(
        train_seconds=stopwatch.seconds + job.earlier_seconds,
        ignored=ignored,
        parameters=model.parameter_count(),
        chosen=model.summary(),
        reduced_steps=model.reduced_steps,
        curves=job.curves,
    )
    if job.curves:
        training_curve(folder.path / "training_curve.png", job.curves)
    save_model(folder.checkpoint, model, config.model)


def _require_same_processes(folder: RunFolder, config: RunConfig) -> None:
    before = RunConfig.parse(folder.config()).trainer.processes
    if before != config.trainer.processes:
        raise InputError(
            f"'{folder.path}' began with {before} × trainer.batch_size windows a step, and cannot go on with"
            f" {config.trainer.processes} ×. Leave out trainer=ddp, or train a new run."
        )


def same_data(folder: RunFolder, config: RunConfig) -> Split:
    seed, fingerprint = folder.config()["seed"], folder.record()["fingerprint"]
    sample = folder.path / SAMPLE
    split = config.data.load(seed, panel=load_panel(sample) if sample.is_file() else None)
    if split.fingerprint() == fingerprint:
        return split
    if folder.checkpoint.is_file():
        # The run may have spelled the same series in another way.
        split = config.for_model(load_model(folder.checkpoint, config.model).schema).data.load(seed)
    if split.fingerprint() != fingerprint:
        raise InputError(
            f"The data has changed since '{folder.path}' was trained. Point data.path at the original file,"
            " or train a new run."
        )
    return split


def facts(config: RunConfig, split: Split) -> dict[str, Any]:
    return {
        "device": config.trainer.device().type,
        "precision": config.trainer.resolved_precision(),
        "fingerprint": split.fingerprint(),
        "data": config.data.label,
        "code": code_of(config.plain),
        "repository": repository_of(config.plain),
        "trained_until": split.train.index[-1].isoformat(),
    } | ({"sampled": [len(split.panel.names), split.panel.population]} if split.panel.population else {})


def run_name(config: RunConfig) -> str:
    return time.strftime("%Y-%m-%d_%H-%M-%S_") + safe_name(f"{config.model['name']}_{config.data.label}")


def safe_name(text: str) -> str:
    """The user's text as a single, visible part of a path."""
    return re.sub(r"[^\w.=+-]+", "_", text).lstrip(".")[:80] or "_"
