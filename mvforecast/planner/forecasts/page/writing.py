"""Filling the page's template."""

from itertools import compress
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import numpy as np

from mvforecast.data.levels import in_total
from mvforecast.disk import write_text
from mvforecast.planner.files import describe
from mvforecast.planner.forecasts.outlook import Outlook, sums_of
from mvforecast.planner.forecasts.page.curves import bands, chart_data, chart_rows
from mvforecast.planner.forecasts.page.trust import NARROW, SAME, Trust, worst_series
from mvforecast.planner.forecasts.page.wording import amount, percent, span, time_labels
from mvforecast.runs.scoring.by_series import BySeries

_TEMPLATES = Path(__file__).parent / "templates"


class Headline(NamedTuple):
    label: str
    figure: str
    remark: str
    is_warning: bool = False


def write_page(path: Path, outlook: Outlook) -> None:
    future, folder = outlook.query.future, outlook.folder
    trust = Trust.of(folder)
    backtest = BySeries.load(folder.path) if folder else None
    worst = worst_series(backtest, set(compress(future.names, in_total(future)))) if backtest else {}
    series = future.population or len(future.names)
    sums = sums_of(outlook, max(chart_rows(outlook), len(future))) if outlook.output != "quantiles" else None
    charts = chart_data(
        outlook, sums if series > 1 else None, backtest, {row.name for rows in worst.values() for row in rows}
    )
    facts = describe(outlook.reading) if outlook.reading else {}
    doubts = [f"{kind.capitalize()}: {facts.pop(kind)}." for kind in ("assumed", "skipped") if kind in facts]
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_TEMPLATES), autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    page = environment.get_template("page.html.jinja").render(
        name=outlook.config.data.label,
        model=outlook.config.model["name"],
        series=series,
        span=span(len(future), future.freq),
        times=time_labels(future.index, future.freq),
        headlines=(_of_total(sums, series) if sums else []) + (_of_backtest(trust) if trust else []),
        notes=[*outlook.notes, *doubts],
        has_doubts=bool(doubts),
        trust=trust,
        worst=worst,
        facts=facts,
        choices=_choices(outlook),
        charts=charts,
    )
    # A file's name may hold bytes that are no text.
    write_text(path, page.encode(errors="replace").decode())


def _of_total(outlook: Outlook, series: int) -> list[Headline]:
    """Return the headlines of the total, from the outlook of the sums.

    The average over the horizon, since a sum over time means nothing for a price.
    """
    history, future = outlook.query.history, outlook.query.future
    totals, steps = outlook.draws[..., :1], len(future)
    low, _, median, _, high = bands(totals.mean(1, keepdims=True), outlook.output).ravel()
    remarks = [f"90% likely between {amount(low)} and {amount(high)}"] if outlook.output == "paths" else []
    before = history.values[-steps:, 0]
    if len(before) == steps and not np.isnan(before).any():
        remark = f"it was {amount(before.mean())} in the last {span(steps, future.freq).removeprefix('1 ')}"
        if outlook.estimated is not None and (estimated := outlook.estimated[-steps:, 0].mean()):
            remark += f", of which {amount(estimated)} is an estimate for missing values"
        remarks.append(remark)
    unit = span(1, future.freq).removeprefix("1 ")
    label = f"{'Total' if series > 1 else 'Forecast'} per {unit}, on average"
    return [Headline(label, amount(median), "; ".join(remarks))]


def _of_backtest(trust: Trust) -> list[Headline]:
    headlines = []
    if (gain := trust.gain) is not None:
        figure = "About the same" if abs(gain) < SAME else f"{percent(abs(gain))} {'better' if gain > 0 else 'worse'}"
        own, naive = trust.errors
        remark = f"its error ({trust.measure}) in the backtest was {own}, and the rule's {naive}"
        headlines.append(Headline("Against a naive rule", figure, remark, gain <= -SAME))
    if (held := trust.scores.get("coverage_90")) is not None:
        remark, least = "of the values in the backtest", held
        if (of_total := trust.coverage_of_total) is not None:
            remark, least = f"{remark}, and {percent(of_total)} of the totals", min(held, of_total)
        headlines.append(Headline("The 90% band held", percent(held), remark, least < NARROW))
    return headlines


def _choices(outlook: Outlook) -> dict[str, Any]:
    """Return what the model that made this forecast chose for itself."""
    choices: dict[str, Any] = {"model": outlook.config.model["name"]}
    if outlook.folder:
        choices |= outlook.folder.record_of_latest_fit().get("chosen", {}) | {"run folder": outlook.folder.path.name}
    if outlook.output == "paths":
        choices["sample paths"] = f"{len(outlook.draws):,}"
    return {name: ", ".join(map(str, value)) if isinstance(value, list) else value for name, value in choices.items()}
