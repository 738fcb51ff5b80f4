"""Backtesting a fitted model, or given forecasts, into a folder."""

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np
from tqdm import tqdm

from mvforecast.data.schema import Schema
from mvforecast.data.split import Split
from mvforecast.disk import write_json
from mvforecast.evaluation.scores import Scores, Tally
from mvforecast.models.base import Forecaster
from mvforecast.models.naive import RandomWalk, best_on_validation, naive_candidates
from mvforecast.runs.charts.fan import fan_chart
from mvforecast.runs.config import RunConfig
from mvforecast.runs.fitting import Refitting
from mvforecast.runs.folder import DRIVER_GAINS
from mvforecast.runs.scoring.backtest import Forecasts, backtest
from mvforecast.runs.scoring.by_series import BySeries
from mvforecast.runs.scoring.samples import sample_writer


def score_into(folder: Path, model: Forecasts, schema: Schema, split: Split, config: RunConfig) -> Scores:
    """Writes everything but `metrics.json`, which marks a folder as finished and is the caller's to write."""
    split = replace(_with_occasions_of(schema, split), context=config.eval.context)
    levels = [config.totals.sums(query.future, model.output) for query in split.queries()]
    if isinstance(model, Forecaster) and (gains := model.driver_gains(split.queries(), split.targets)):
        write_json(folder / DRIVER_GAINS, gains)
    if isinstance(model, Forecaster):
        model.constrains = config.eval.constrain
    if config.eval.refit_every and isinstance(model, Forecaster):
        model = Refitting(model, config, config.eval.refit_every)
    with ExitStack() as stack:
        windows = len(split.origins)
        bar = stack.enter_context(
            tqdm(desc="Backtest", total=windows, unit="window", disable=not config.trainer.progress)
        )
        save = None
        if config.eval.save_samples:
            save = stack.enter_context(sample_writer(folder / "samples.npz", split, model.output))

        def on_window(window: int, forecast: np.ndarray) -> None:
            if save:
                save(window, forecast)
            if window == windows - 1:
                query, target = split.queries()[window], split.targets[window]
                fan_chart(folder / "fan_chart.png", config.title, query, forecast, model.output, target)
            bar.update()

        result = backtest(model, split, config.eval.num_samples, config.seed, on_window, levels)
    if isinstance(model, Forecaster):
        _add_nll(result.tallies, model, split)
    write_json(folder / "windows.json", result.tallies)

    of_naive = None
    if config.eval.baseline:
        naive = best_on_validation(naive_candidates(schema), split.train, 0)
        naive.constrains = config.eval.constrain
        further = model.output != "point"
        of_naive = backtest(naive, split, config.eval.num_samples, config.seed, levels=levels, further=further)
        name = "random_walk" if isinstance(naive, RandomWalk) else "seasonal_ensemble"
        write_json(folder / "baseline.json", {"model": name, "settings": naive.summary(), "scores": of_naive.scores})
    if config.data.kind == "file":
        BySeries.of(split, result, of_naive).save(folder)
    if isinstance(model, Refitting):
        seconds = model.stopwatch.seconds
        return result.scores | {"refit_seconds": seconds, "sample_seconds": result.sample_seconds - seconds}
    return result.scores | {"sample_seconds": result.sample_seconds}


def _add_nll(tallies: list[Tally], model: Forecaster, split: Split) -> None:
    """Only if the model gives every window a finite likelihood."""
    found = []
    for query, target in zip(split.queries(), split.targets, strict=True):
        cells = int((~np.isnan(target)).sum())
        nll = model.nll(query, target) if cells else 0.0
        if nll is None or not np.isfinite(nll):
            return
        found.append((float(nll), cells))
    for tally, parts in zip(tallies, found, strict=True):
        tally["nll"] = parts


def _with_occasions_of(schema: Schema, split: Split) -> Split:
    """A later release of `holidays` may name other occasions than those that the model was trained with."""
    trained = {covariate.name: covariate.categories for covariate in schema.covariates}
    covariates = tuple(
        each.recoded(categories)[0] if each.from_calendar and (categories := trained.get(each.name)) else each
        for each in split.panel.covariates
    )
    return replace(split, panel=replace(split.panel, covariates=covariates))
