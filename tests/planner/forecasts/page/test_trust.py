"""What the page and the terminal say of the backtest."""

import html
import re
from dataclasses import replace

import numpy as np
import pytest

import mvforecast
from mvforecast.data.levels import TotalsSettings
from mvforecast.planner.forecasts.page.trust import Trust, worst_series
from mvforecast.runs.scoring.by_series import BySeries
from tests.planner.forecasts.page.shops import cards, numbers, shops


def trust_of(scores, naive):
    return Trust("auto", 14, 5, "last", scores, naive, "repeats", TotalsSettings())


@pytest.mark.parametrize(
    ("crps", "held", "phrases"),
    [
        (0.15, 0.88, ["25% smaller", "88%", "about right"]),
        (0.3, 0.6, ["50% larger", "too narrow"]),
        (0.201, 0.99, ["about as good", "safe side"]),
    ],
)
def test_the_verdict_follows_the_scores(crps, held, phrases):
    trust = trust_of({"crps": crps, "nd": 0.21, "coverage_90": held}, {"crps": 0.2, "nd": 0.25})
    words = " ".join(trust.sentences())
    assert all(phrase in words for phrase in phrases) and "rough" not in words and "total's" not in words
    of_many = trust.scores | {"mse": 1.0, "mse_sum": 9.0, "coverage_sum_90": 0.2}
    assert re.search("total's.*20%.*too narrow", " ".join(replace(trust, scores=of_many).sentences()))
    assert "rough" in replace(trust, windows=1).sentences()[-1]


@pytest.mark.parametrize(
    ("own", "naive"), [(0.11634, 0.12311), (0.00011634, 0.00012311), (1.2311, 1.1634), (1e-9, 2e-9)]
)
def test_the_gain_can_be_worked_out_from_the_errors_as_they_are_written(own, naive):
    errors = trust_of({"crps": own, "coverage_90": 0.9}, {"crps": naive}).errors
    shown_own, shown_naive = (float(error.removesuffix("%")) / 100 for error in errors)
    assert shown_own == pytest.approx(own, rel=0.005)
    assert 1 - shown_own / shown_naive == pytest.approx(1 - own / naive, abs=0.0005)


def test_a_point_forecast_is_judged_by_its_absolute_error():
    words = " ".join(trust_of({"nd": 0.21}, {"crps": 0.2, "nd": 0.25}).sentences())
    assert re.findall(r"[\d.]+%", words) == ["21.0%", "25.0%", "16%"] and "WAPE" in words and "CRPS" not in words


@pytest.mark.usefixtures("no_charts")
def test_the_card_the_text_and_the_terminal_give_one_named_error(mvf, tmp_path):
    shops().to_csv("shops.csv")
    outcome = mvf("forecast", "shops.csv", "data.horizon=7", "model=random_walk", "run_dir=run", "out=next.csv")
    page = tmp_path / "next_report.html"
    remark = cards(page)[1][1]
    assert "CRPS" in remark
    assert numbers(remark)[0] == pytest.approx(100 * mvforecast.load("run").scores["crps"], rel=0.005)
    backtest = html.unescape(page.read_text(encoding="utf-8")).split('id="backtest"')[1]
    text, table = backtest.split("<table>")[:2]
    for words in (text, table, outcome.out.split("Run folder")[1]):
        assert "CRPS" in words and re.findall(r"\d[\d.]*%", words.split("held</th></tr>")[-1])[:2] == re.findall(
            r"\d[\d.]*%", remark
        )


def test_no_series_is_too_small_to_be_furthest_off():
    names = ["kiosk", "closed", *(f"shop {number}" for number in range(12))]
    size, error = np.array([100, 0, *[1e5] * 12]), np.array([44, 9e4, *np.linspace(1.8e4, 7e3, 12)])
    unused = np.zeros(0)
    backtest = BySeries(np.array(names), unused, unused, unused, size, error, error, np.ones(len(names)))
    for_their_size, in_units = worst_series(backtest, set(names)).values()
    assert [(row.name, row.error) for row in for_their_size[:2]] == [("kiosk", "44%"), ("shop 0", "18%")]
    assert [row.name for row in in_units[:2]] == ["closed", "shop 0"]
