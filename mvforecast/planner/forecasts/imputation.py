"""Filling the gaps of a panel with a trained run."""

import logging
from dataclasses import replace

import numpy as np
import pandas as pd
import torch

from mvforecast.data.panel import Panel
from mvforecast.errors import InputError
from mvforecast.evaluation.quantiles import column_name, summarized
from mvforecast.models.base import Imputer
from mvforecast.models.memory import require_memory
from mvforecast.planner.forecasts.drawing import changes_of_series, read_data, suited_to
from mvforecast.planner.forecasts.matching import (
    with_covariates_of,
    with_series_of,
)
from mvforecast.planner.forecasts.tables import long_table
from mvforecast.runs.checkpoint import load_model
from mvforecast.runs.config import RunConfig
from mvforecast.runs.folder import RunFolder

log = logging.getLogger(__name__)


def impute(folder: RunFolder, config: RunConfig, frame: pd.DataFrame | None = None) -> pd.DataFrame:
    """Return every cell, in long form. An observed one is its own mean and quantiles."""
    model = load_model(folder.latest_checkpoint, config.model)
    config = config.for_model(model.schema)
    given = read_data(config, frame).panel
    truth = with_covariates_of(model, with_series_of(model, given))
    for change in changes_of_series(model.schema.names, given.names, model.takes_new_series):
        log.warning("%s", change)
    model = suited_to(truth, model, folder.latest_checkpoint, config)
    if not isinstance(model, Imputer):
        raise InputError(
            f"model={config.model['name']} cannot impute. Train csdi, nkf, nkf_local, deepstate, ves or kvae."
        )
    panel = truth
    if frame is None and config.data.missing_rate:
        hidden = config.data.load(folder.config()["seed"], "test").panel.values
        panel = replace(truth, values=np.concatenate([hidden, truth.values[len(hidden) :]]))
    observed = panel.observed
    what = f"A filled table of {observed.size:,} cells and their quantiles"
    require_memory(500 * observed.size, torch.device("cpu"), what, "Give a shorter file as data.path.")
    levels = config.eval.levels
    with_median = sorted({*levels, 0.5})
    columns = {name: panel.values.copy() for name in ("mean", *map(column_name, with_median))}
    limits = model.schema.bounds(panel)._replace(direction=np.zeros(len(panel.names), int))
    for rows, draws in model.impute(panel, config.eval.paths, config.seed):
        limits.keep(draws, panel.values, np.array(model.schema.counts))
        for name, values in summarized(draws, "paths", with_median).items():
            np.copyto(columns[name][rows], values, where=~observed[rows])
    present = np.flatnonzero(truth.observed.any(0))
    log.info("Filled %s of %s cells.", f"{(~observed[:, present]).sum():,}", f"{observed[:, present].size:,}")
    _compare_with_interpolation(truth, panel, columns["q0.5"])
    wanted = {name: columns[name] for name in ("mean", *map(column_name, levels))} | {"observed": observed}
    names = tuple(panel.names[column] for column in present)
    return long_table(names, panel.index, {name: values[:, present] for name, values in wanted.items()})


def _compare_with_interpolation(truth: Panel, panel: Panel, median: np.ndarray) -> None:
    hidden = truth.observed & ~panel.observed
    if hidden.any():
        linear = pd.DataFrame(panel.values).interpolate(limit_direction="both").fillna(0).to_numpy()
        errors = (np.abs(filled - truth.values)[hidden].mean() for filled in (median, linear))
        log.info(
            "Mean absolute error on the hidden cells: %.4g for the median, %.4g for linear interpolation.", *errors
        )
