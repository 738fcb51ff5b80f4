"""Seven shops with a weekly pattern, and the figures that a page gives of them."""

import html
import re

import numpy as np
import pandas as pd

import mvforecast

WEEK = np.array([1, 1, 1, 1, 1.2, 1.6, 0.5])
SIZES = {"alder": 4000, "birch": 3500, "cedar": 3000, "dune": 2500, "elm": 2200, "fir": 2000, "gorse": 1800}


def shops(days=140):
    """A wide table, which ends on a Thursday."""
    index = pd.date_range(end="2024-05-23", periods=days, name="day")
    return pd.DataFrame(
        np.random.default_rng(0).poisson(np.outer(WEEK[index.day_of_week], list(SIZES.values()))).astype(float),
        index,
        list(SIZES),
    )


def reported(table, folder, horizon=14, model="seasonal_ensemble", scenarios=None, **options):
    """A quick forecast, and the path of its page."""
    options = {"eval.num_samples": 40} | options
    forecast = mvforecast.forecast(
        table, horizon=horizon, model=model, windows=2, run_dir=folder / "run", options=options, scenarios=scenarios
    )
    forecast.report(folder / "page.html")
    return forecast, folder / "page.html"


def numbers(text):
    """Those in a text, apart from its dates and the names of its bands."""
    text = re.sub(r"\w{3} \d\d \w{3} \d{4}|[59]0% (likely|band)", "", text)
    return [float(number.replace(",", "")) for number in re.findall(r"-?\d[\d,]*(?:\.\d+)?", text)]


def cards(page):
    """The figure and the remark of each card at the top, as the file has them."""
    return re.findall(
        r'<strong>(.*)</strong>\s*<span class="quiet">(.*)</span>', html.unescape(page.read_text(encoding="utf-8"))
    )
