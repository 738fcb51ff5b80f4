"""The page in a real browser, on a desktop and on a phone that is 390 pixels wide and has only touch."""

import json
import re

import numpy as np
import pandas as pd
import pytest

from tests.planner.forecasts.page.shops import SIZES, numbers, reported, shops

ODD_NAMES = ["</script><img src=x onerror=document.title='run'>", "{{ 7*7 }} & <b>Zoë</b>", "<!--<script>"]
DRIVER, SCENARIO = ODD_NAMES[:2]
# The order of a table's figures: the median, the 90% band and the 50% band.
LEVELS = ["q0.5", "q0.05", "q0.95", "q0.25", "q0.75"]
DIFFERENCES = ["difference_mean", "difference_q0.05", "difference_q0.95"]


def as_shown(values):
    """The page rounds to four digits."""
    return pytest.approx(np.asarray(values, float), rel=6e-4, abs=1e-3)


def rows(tab, table):
    """The figures of each row, by its label."""
    script = "rows => rows.map(row => [...row.cells].map(cell => cell.textContent))"
    return {label: numbers(" ".join(cells)) for label, *cells in tab.locator(f"{table} tbody tr").evaluate_all(script)}


def figures(tab, table):
    return np.array(list(rows(tab, table).values()))


def date(time):
    return time.strftime("%a %d %b %Y")


def tap_end(tab, drawing, end):
    """Tap a drawing at its "first" or its "last" step."""
    svg = tab.locator(drawing).first
    svg.tap(position={"x": 5 if end == "first" else svg.bounding_box()["width"] - 15, "y": 80})


@pytest.fixture(scope="module")
def many(tmp_path_factory):
    """10,000 series, of which the first has an odd name and goes wrong in the backtest."""
    rng, names = np.random.default_rng(0), [*ODD_NAMES, *(f"item {number}" for number in range(3, 10_000))]
    values = rng.poisson(rng.uniform(20, 400, len(names)), (24, len(names))).astype(float)
    values[:-3, 0] *= 9
    frame = pd.DataFrame(values, pd.date_range("2024-01-01", periods=24, name="day"), names)
    frame = frame.reset_index().melt("day", var_name="item")
    return reported(frame, tmp_path_factory.mktemp("many"), 3, "random_walk", **{"eval.num_samples": 20})


@pytest.fixture(scope="module")
def weekly(tmp_path_factory):
    """Seven shops with weekly sums, of which one has no values for its last week."""
    table = shops()
    table.iloc[-7:, 3] = np.nan
    return reported(table, tmp_path_factory.mktemp("weekly"), **{"totals.over": "W"})


@pytest.fixture(scope="module")
def driven(tmp_path_factory):
    """Three shops with eight drivers and a scenario, over a horizon that has Christmas in it."""
    rng, days = np.random.default_rng(0), pd.date_range("2022-12-01", "2024-12-28")
    table = pd.MultiIndex.from_product([list("abc"), days], names=["shop", "day"]).to_frame(index=False)
    flags = {f"flag {number}": rng.choice([0, 0, 0, 1], len(table)) for number in range(6)}
    price = rng.choice([10, 10, 10, 9, 8], len(table))
    sold = np.repeat([100, 200, 300], len(days)) * (10 / price) ** 2 * 1.2 ** sum(flags.values())
    sold *= np.where(table["day"].dt.strftime("%m%d") == "1225", 0.3, 1) * rng.normal(1, 0.03, len(table))
    table = table.assign(sold=np.where(table["day"] <= days[-8], sold, np.nan), **flags, **{DRIVER: price})
    options = {"data.covariates": [DRIVER, *flags], "data.holidays": "DE", "model.fine_tune": False}
    scenarios = {SCENARIO: pd.DataFrame({DRIVER: [8], "shop": "a"})}
    return reported(table, tmp_path_factory.mktemp("driven"), 7, "pretrained", scenarios, **options)


def test_a_reader_finds_any_of_ten_thousand_series_by_name_and_sees_its_forecast(visit, many):
    forecast, page = many
    tab = visit(page)
    assert tab.locator("#matches button").count() == 100 and "10,000" in tab.inner_text("#count")
    tab.fill("#search", "ITEM 777")
    table = forecast.quantiles().query("series == 'item 777'")
    assert tab.inner_text("#series h2") == "item 777"
    assert list(rows(tab, "#series .steps").items())[:3] == list(
        zip(map(date, table["timestamp"]), table[LEVELS].to_numpy().tolist(), strict=True)
    )
    tab.fill("#search", "zoe")
    assert tab.inner_text("#series h2") == ODD_NAMES[1]
    tab.fill("#search", "no such thing")
    assert tab.locator("#matches button").count() == 0
    drawn = tab.locator("svg :is(.history, .median, .outer, .backtest)").evaluate_all(
        "all => all.map(path => path.getBBox().width)"
    )
    assert len(drawn) == 8 and min(drawn) > 10
    assert tab.locator("img, b").count() == 0 and tab.locator("*").count() < 1000


def test_names_stay_text_and_nothing_is_linked(many):
    text = many[1].read_text(encoding="utf-8")
    assert not any(name in text for name in ODD_NAMES) and text.count("</script>") == 2
    assert not re.search(r"<[^<>]*\b(src|href)=|url\(|@import", text)
    assert "24 steps × 10,000 series" in text


def test_a_tap_reads_a_step_of_the_chart_until_the_next_tap(visit, weekly):
    forecast, page = weekly
    tab = visit(page, phone=True)
    tap_end(tab, "#total .fan", "last")
    last, readout = forecast.total().iloc[-1], tab.inner_text("#total .readout")
    assert date(last["timestamp"]) in readout and numbers(readout) == as_shown(last[LEVELS[:3]])
    tap_end(tab, "#total .fan", "first")
    first, readout = shops().iloc[-14], tab.inner_text("#total .readout")
    assert date(first.name) in readout and numbers(readout)[0] == first.sum()


def test_a_mouse_reads_the_chart_while_it_is_over_it(visit, weekly):
    forecast, page = weekly
    tab = visit(page)
    svg = tab.locator("#total .fan")
    svg.hover(position={"x": svg.bounding_box()["width"] - 15, "y": 80})
    assert date(forecast.timestamps[-1]) in tab.inner_text("#total .readout")
    tab.hover("h1")
    assert date(forecast.timestamps[0]) in tab.inner_text("#total .readout")


def test_a_phone_shows_the_median_and_the_wide_band_without_scrolling(visit, weekly):
    forecast, page = weekly
    tab = visit(page, phone=True)
    tab.tap("#total .steps summary")
    script = """cells => cells
      .filter(cell => cell.getBoundingClientRect().right <= cell.closest(".scrolls").getBoundingClientRect().right + 1)
      .map(cell => cell.textContent)"""
    in_view = tab.locator("#total .steps tbody tr:first-child td").evaluate_all(script)
    assert numbers(" ".join(in_view))[:3] == as_shown(forecast.total()[LEVELS[:3]].iloc[0])


def test_on_a_phone_only_tables_scroll_sideways_and_their_labels_stay_in_view(visit, driven):
    tab = visit(driven[1], phone=True)
    tab.locator("details").evaluate_all("all => all.forEach(details => details.open = true)")
    script = """boxes => boxes.map(box => {
      box.scrollLeft = box.scrollWidth;
      const label = box.querySelector("tbody th");
      return [box.scrollLeft, label.getBoundingClientRect().left - box.getBoundingClientRect().left];
    })"""
    scrolled, label_moved = np.array(tab.locator(".scrolls").evaluate_all(script)).T
    assert scrolled.max() > 100 and np.abs(label_moved).max() < 1
    assert tab.evaluate("document.documentElement.scrollWidth") == 390


def test_the_chart_of_the_total_marks_what_it_estimates_for_a_shop_without_values(visit, weekly):
    tab = visit(weekly[1], phone=True)
    solid, dotted, ahead = (
        tab.locator(f"#total .fan .{kind}").bounding_box() for kind in ("history", "filled", "median")
    )
    step = ahead["width"] / 13
    assert (ahead["x"] - solid["x"] - solid["width"]) / step == pytest.approx(8, abs=0.9)
    tab.touchscreen.tap(ahead["x"] - step / 2 - 3, dotted["y"])
    last, readout = shops().iloc[-1], tab.inner_text("#total .readout")
    total, estimated, backtest = numbers(readout)
    assert date(last.name) in readout
    assert [total, backtest] == pytest.approx([last.sum()] * 2, rel=0.02)
    assert estimated == pytest.approx(SIZES["dune"], rel=0.05)
    assert tab.locator("#series .filled").count() == 0


def test_the_sums_over_periods_are_shown_as_in_the_tables(visit, weekly):
    forecast, page = weekly
    tab = visit(page, phone=True)
    tab.get_by_role("button", name="birch").first.tap()
    tables = {"#total": forecast.total(over="W"), "#series": forecast.quantiles(over="W").query("series == 'birch'")}
    for place, table in tables.items():
        assert tab.is_visible(f"{place} .periods table")
        assert figures(tab, f"{place} .periods") == as_shown(table[LEVELS])
        for label, week in zip(rows(tab, f"{place} .periods"), table.itertuples(), strict=True):
            assert date(week.timestamp) in label and date(week.until) in label and numbers(label) == [week.steps]
    assert figures(tab, "#total .steps")[-1] == as_shown(forecast.total(over="horizon")[LEVELS].iloc[0])


@pytest.mark.parametrize("phone", [False, True])
def test_a_link_to_one_of_the_worst_series_lands_on_its_chart(visit, driven, phone):
    tab = visit(driven[1], phone)
    link = tab.locator("#worst .name").last
    link.tap() if phone else link.click()
    assert tab.inner_text("#series h2") == link.inner_text()
    assert 0 <= tab.locator("#series h2").bounding_box()["y"] < 50


def test_a_link_finds_a_series_with_an_odd_name(visit, many):
    tab = visit(many[1])
    tab.locator("#worst .name").first.click()
    assert tab.text_content("#series h2") == ODD_NAMES[0]


def test_the_total_and_the_chosen_series_show_their_drivers_as_in_the_table(visit, driven):
    forecast, page = driven
    tab = visit(page)
    tab.fill("#search", "b")
    drivers = forecast.drivers().set_index(["series", "timestamp"])
    for place, table in (("#total", drivers.groupby("timestamp").sum()), ("#series", drivers.loc["b"])):
        assert figures(tab, f"{place} .parts .steps") == as_shown(table)
        shown = rows(tab, f"{place} .parts > .scrolls")
        assert [shown["Baseline"][0], shown[DRIVER][0]] == as_shown(table[["baseline", DRIVER]].mean())
        assert tab.locator(f"{place} .curve").first.bounding_box()["width"] > 100
    gain = json.loads((forecast.run_dir / "drivers.json").read_text())[DRIVER]
    remark = tab.locator("#total .effects .profiles > div", has_text=DRIVER).locator("p").inner_text()
    assert numbers(remark) == [round(100 * gain)] and tab.locator("img, b").count() == 0


def test_a_scenario_has_figures_for_each_step_and_for_the_sum(visit, driven):
    forecast, page = driven
    tab, scenario = visit(page), forecast.scenarios[SCENARIO]
    assert figures(tab, "#total .scenarios .steps") == as_shown(scenario.total()[DIFFERENCES])
    of_sum = scenario.total(over="horizon")[DIFFERENCES].iloc[0]
    assert rows(tab, "#total .scenarios > .scrolls")[SCENARIO] == as_shown([*of_sum, of_sum.iloc[0] / 7])
    [band] = tab.locator("#total .scenarios > .scrolls thead th", has_text="90%").all_inner_texts()
    assert "sum" in band


def test_a_tap_reads_a_step_of_the_drivers_and_of_a_scenario(visit, driven):
    forecast, page = driven
    tab = visit(page, phone=True)
    for part in (".scenarios", ".parts"):
        tap_end(tab, f"#total {part} svg", "last")
        assert date(forecast.timestamps[-1]) in tab.inner_text(f"#total {part} .readout")
    difference = forecast.scenarios[SCENARIO].total()[DIFFERENCES].iloc[-1]
    assert numbers(tab.inner_text("#total .scenarios .readout")) == as_shown(difference)
    baseline = forecast.drivers().groupby("timestamp")["baseline"].sum().iloc[-1]
    assert numbers(tab.inner_text("#total .parts .readout"))[0] == as_shown(baseline)


def test_each_of_eight_drivers_has_a_colour_of_its_own(visit, driven):
    tab = visit(driven[1])
    keys = tab.locator("#total .key").evaluate_all("all => all.map(key => getComputedStyle(key).backgroundColor)")
    bars = tab.locator("#total .part").evaluate_all("all => all.map(bar => getComputedStyle(bar).fill)")
    assert len(set(keys)) == len(keys) == 8 and bars[:8] == keys


def test_a_holiday_has_one_figure_in_the_units_of_the_data_and_otherwise_a_share(visit, driven):
    forecast, page = driven
    tab = visit(page)
    christmas = forecast.drivers().groupby("timestamp")["holidays"].sum()["2024-12-25"]
    assert rows(tab, "#total .parts > .scrolls")["holidays"][1] == as_shown(christmas)
    effect = tab.locator("#total .effects tr", has=tab.get_by_text("Christmas Day", exact=True)).locator("td")
    assert effect.inner_text().endswith("%") and numbers(effect.inner_text()) == pytest.approx([-70], abs=10)


def test_an_opened_table_stays_open_for_the_next_series(visit, driven):
    tab = visit(driven[1], phone=True)
    tab.tap("#series .parts summary")
    tab.fill("#search", "a")
    assert tab.is_visible("#series .parts .steps table") and not tab.is_visible("#series .scenarios .steps table")
