"""The page in a real browser. A script that is added to a copy of it acts as the reader, and reports what it saw."""

import html
import json
import os
import re
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import mvforecast
from mvforecast.data.levels import TotalsSettings
from mvforecast.forecasts.page.trust import Trust
from tests.forecasts.sales import priced

BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
needs_browser = pytest.mark.skipif(not BROWSER, reason="there is no Chromium on the PATH")

ODD_NAMES = ["</script><img src=x onerror=document.title='run'>", "{{ 7*7 }} & <b>Zoë</b>", "<!--<script>"]
READER = """
const all = (selector) => [...document.querySelectorAll(selector)];
const text = (selector) => document.querySelector(selector).textContent;
const type = (words) => {
  search.value = words;
  search.dispatchEvent(new Event("input"));
  const rows = all("#series tbody tr").map((row) => [...row.cells].map((cell) => cell.textContent));
  return { title: text("#series h2"), rows, listed: matches.children.length, count: text("#count") };
};
const seen = { typed: WORDS.map(type) };
document.querySelector("#worst .name").click();
seen.worst = [text("#worst .name"), text("#series h2")];
seen.drawn = all("svg :is(.history, .median, .outer, .backtest)").map((p) => p.getBBox().width);
seen.injected = document.querySelectorAll("img, b").length;
seen.fetched = performance.getEntriesByType("resource").length;
seen.elements = document.querySelectorAll("*").length;
document.body.replaceChildren(JSON.stringify(seen));
"""


OF_DRIVERS = """
search.value = WORDS[0];
search.dispatchEvent(new Event("input"));
const panel = (id) => {
  const box = document.querySelector(id + " .influences");
  const rows = [...box.querySelectorAll("tbody tr")].map((row) => [...row.cells].map((cell) => cell.textContent));
  const widths = [...box.querySelectorAll(".curve, .median")].map((p) => p.getBBox().width);
  return { rows, text: box.textContent, widths };
};
const seen = { total: panel("#total"), series: panel("#series"), injected: document.querySelectorAll("img, b").length };
document.body.replaceChildren(JSON.stringify(seen));
"""


def read_in_browser(page, *words, reader=READER):
    driven = page.with_name("driven.html")
    script = f"<script>{{ const WORDS = {json.dumps(words)}; {reader} }}</script></body>"
    driven.write_text(page.read_text(encoding="utf-8").replace("</body>", script), encoding="utf-8")
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
    flags += ["--disable-component-update", "--disable-sync", f"--user-data-dir={page.parent / 'profile'}"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")
    command = [BROWSER, *flags, "--dump-dom", driven.as_uri()]
    dom = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120, check=True).stdout
    return json.loads(html.unescape(re.search(r"(?s)<body>(.*)</body>", dom)[1]))


@pytest.fixture(scope="module")
def paged(tmp_path_factory):
    """10,000 series, of which the first has an odd name and goes wrong in the backtest."""
    folder, rng = tmp_path_factory.mktemp("page"), np.random.default_rng(0)
    names = [*ODD_NAMES, *(f"item {number}" for number in range(3, 10_000))]
    values = rng.poisson(rng.uniform(20, 400, len(names)), (24, len(names))).astype(float)
    values[:-3, 0] *= 9
    frame = pd.DataFrame(values, pd.date_range("2024-01-01", periods=24, name="day"), names)
    frame = frame.reset_index().melt("day", var_name="item")
    options = {"eval.num_samples": 20}
    forecast = mvforecast.forecast(frame, horizon=3, model="random_walk", run_dir=folder / "run", options=options)
    forecast.report(folder / "page.html")
    return forecast, folder / "page.html"


@needs_browser
def test_a_reader_finds_any_of_ten_thousand_series_by_name_and_sees_its_forecast(paged):
    forecast, page = paged
    seen = read_in_browser(page, "", "ITEM 777", "zoe", "no such thing")
    every, exact, accented, nothing = seen["typed"]
    assert (every["listed"], "10,000" in every["count"]) == (100, True)
    assert (exact["title"], accented["title"], nothing["listed"]) == ("item 777", ODD_NAMES[1], 0)
    table = forecast.quantiles().query("series == 'item 777'")[["q0.05", "q0.25", "q0.5", "q0.75", "q0.95"]]
    assert [[float(cell) for cell in row[1:]] for row in exact["rows"][:3]] == table.to_numpy().tolist()
    assert exact["rows"][0][0] == "Thu 25 Jan 2024"
    assert seen["worst"] == [ODD_NAMES[0], ODD_NAMES[0]]
    assert len(seen["drawn"]) == 8 and min(seen["drawn"]) > 10
    assert (seen["injected"], seen["fetched"]) == (0, 0) and seen["elements"] < 1000


def test_names_stay_text_and_nothing_is_linked(paged):
    text = paged[1].read_text(encoding="utf-8")
    assert not any(name in text for name in ODD_NAMES) and text.count("</script>") == 2
    assert not re.search(r"<[^<>]*\b(src|href)=|url\(|@import", text)
    assert "24 steps × 10,000 series" in text


@pytest.mark.parametrize(
    ("crps", "held", "phrases"),
    [
        (0.15, 0.88, ["its error was 25% smaller", "held 88%", "about right"]),
        (0.3, 0.6, ["was worse: its error was 50% larger", "too narrow"]),
        (0.201, 0.99, ["about as good", "safe side"]),
    ],
)
def test_the_verdict_follows_the_scores(crps, held, phrases):
    naive = {"crps": 0.2, "nd": 0.25}
    trust = Trust(
        "auto", 14, 5, False, {"crps": crps, "nd": 0.21, "coverage_90": held}, naive, "repeats", TotalsSettings()
    )
    words = " ".join(trust.sentences())
    assert all(phrase in words for phrase in [*phrases, "off by 21%", "off by 25%"]) and "rough" not in words
    assert "total's" not in words
    of_many = trust.scores | {"mse": 1.0, "mse_sum": 9.0, "coverage_sum_90": 0.2}
    assert "The total's held 20%, so it was too narrow" in " ".join(replace(trust, scores=of_many).sentences())
    assert "rough" in replace(trust, windows=1).sentences()[-1]


@needs_browser
def test_the_total_and_the_chosen_series_show_their_drivers_and_scenarios(tmp_path):
    name, options = ODD_NAMES[0], {"data.covariates": [ODD_NAMES[0]], "model.fine_tune": False}
    table, scenarios = (
        priced().rename(columns={"price": name}),
        {ODD_NAMES[1]: pd.DataFrame({name: [1.7], "item": "a"})},
    )
    forecast = mvforecast.forecast(table, horizon=7, run_dir=tmp_path / "run", options=options, scenarios=scenarios)
    forecast.report(tmp_path / "page.html")
    seen = read_in_browser(tmp_path / "page.html", "b", reader=OF_DRIVERS)

    parts = forecast.drivers().groupby("series")[["baseline", name]].mean()
    difference = forecast.scenarios[ODD_NAMES[1]].total()["difference_mean"].mean()
    for place, expected in (("total", [difference, *parts.sum()]), ("series", [0, *parts.loc["b"]])):
        shown = {row[0]: float(row[1].replace(",", "")) for row in seen[place]["rows"]}
        assert [shown[ODD_NAMES[1]], shown["Baseline"], shown[name]] == pytest.approx(expected, rel=1e-3)
        assert "associations" in seen[place]["text"] and re.search(r"error \d+% smaller", seen[place]["text"])
        assert len(seen[place]["widths"]) == 2 and min(seen[place]["widths"]) > 100
    assert seen["injected"] == 0
