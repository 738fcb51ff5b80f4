"""The fan chart: history, truth, median and bands for the total and the largest series."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mvforecast.data.levels import in_total
from mvforecast.data.panel import observed_mean
from mvforecast.data.split import Query
from mvforecast.evaluation.quantiles import INTERVALS, MEDIAN, quantiles
from mvforecast.runs.charts.style import BLUE, GREY, INK, Margins, drawing, shorten

PANELS = 6
MARGINS = Margins(left=0.75, between=0.7, top=0.6, bottom=0.75)


def fan_chart(
    path: Path,
    title: str,
    query: Query,
    forecast: np.ndarray,
    output: str,
    target: np.ndarray | None = None,
    total: tuple[np.ndarray, np.ndarray] | None = None,
) -> None:
    """`forecast` is [draw, step, series] and `target`, if it is known, [step, series].

    If these are only some of the series, `total` has the history [time] and the forecast [draw, step] of all.
    """
    history = query.history.rows(-3 * len(query.future))
    truth = query.future.values if target is None else target
    panels: list[tuple[Any, ...]] = []
    # Quantiles do not add up, so only paths and points have a total.
    if total:
        panels.append(("Total", total[0][-len(history) :], np.full(len(query.future), np.nan), total[1]))
    elif output != "quantiles" and len(history.names) > 1:
        counted = in_total(history)
        whole = counted & ~np.isnan(truth).any(0)
        whole = whole if whole.any() else counted
        is_complete = (whole == counted).all()
        label = "Total" if is_complete else f"Total of the {whole.sum():,} series without a gap in the truth"
        panels.append((label, *(values.sum(-1, where=whole) for values in (history.values, truth, forecast))))
    for column in np.argsort(-observed_mean(np.abs(history.values)), kind="stable")[: PANELS - len(panels)]:
        panels.append((history.names[column], history.values[:, column], truth[:, column], forecast[..., column]))

    columns = min(len(panels), 2)
    with drawing(path, -(-len(panels) // columns), columns, (6, 2.4), MARGINS) as grid:
        for axes, (name, past, actual, draws) in zip(grid, panels, strict=False):
            axes.set_title(shorten(name))
            axes.plot(_clock(history.index), past, color=GREY, linewidth=1, label="history")
            _fan(axes, _clock(query.future.index), actual, draws, output)
        for unused in grid[len(panels) :]:
            unused.remove()
        grid[0].figure.suptitle(shorten(title, 100))
        grid[0].figure.legend(*grid[0].get_legend_handles_labels(), loc="lower center", ncols=5)


def _clock(index: pd.DatetimeIndex) -> np.ndarray:
    return index.tz_localize(None).to_numpy()


def _fan(axes: Any, times: np.ndarray, truth: np.ndarray, draws: np.ndarray, output: str) -> None:
    marker = "o" if len(times) < 4 else None
    if not np.isnan(truth).all():
        axes.plot(times, truth, color=INK, linewidth=1.2, marker=marker, label="truth", zorder=3)
    if output == "point":
        axes.plot(times, draws[0], color=BLUE, marker=marker, label="forecast")
        return
    levels = draws.T if output == "quantiles" else quantiles(draws)
    axes.plot(times, levels[:, MEDIAN], color=BLUE, marker=marker, label="median")
    for percent, (low, high) in INTERVALS.items():
        style = {"color": BLUE, "alpha": 0.35 if percent == 50 else 0.15, "label": f"{percent}% band"}
        if len(times) == 1:
            axes.vlines(times, levels[:, low], levels[:, high], linewidth=10, **style)
        else:
            axes.fill_between(times, levels[:, low], levels[:, high], linewidth=0, **style)
