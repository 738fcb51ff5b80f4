import re
import subprocess
import sys

import pytest

from mvforecast.config.compose import preset_keys
from mvforecast.config.presets import options
from mvforecast.errors import InputError
from mvforecast.reports.tables import Cell, load_table
from tests.support import ROOT


@pytest.mark.parametrize("name", options("table"))
def test_a_shipped_table_names_only_presets_and_keys_that_exist(name):
    table, models, data = load_table(name), options("model"), options("data")
    assert table.notes
    assert len(table.cells()) == 3 * len(table.rows) * len(table.columns)
    for row in table.rows:
        for column in table.columns:
            keys = table.settings(row, column)
            presets = {"model": keys.pop("model"), "data": keys.pop("data")}
            assert presets["model"] in models
            assert presets["data"] in data
            assert (
                keys.keys()
                <= preset_keys({"model": presets["model"]}).keys() | preset_keys({"data": presets["data"]}).keys()
            )


@pytest.mark.parametrize("name", ["flows", "timegrad", "nkf", "gp_crps", "gp_summary", "gp_baselines", "gp_wape"])
def test_the_main_tables_can_share_runs(name):
    for cell in load_table(name).cells():
        as_published = {"eval.constrain=false"} | ({"model.copula_tails=false"} if "copula" in cell.model else set())
        assert set(cell.overrides) == {f"model={cell.model}", f"data={cell.data}", f"seed={cell.seed}"} | as_published


@pytest.mark.parametrize(
    ("name", "row", "column", "printed"),
    [
        ("timegrad", "TimeGrad", "Wikipedia", "0.0485±0.002"),
        ("timegrad", "VES", "Taxi", None),
        ("flows", "GRU-MAF", "Electricity", "0.0208±0.000"),
        ("nkf", "NKF", "Traffic", "0.10±0.002"),
        ("nkf", "NKF-Local", "Wikipedia", "0.068±0.004"),
        ("nkf_missing", "NKF", "90% missing", "0.026±0.0019"),
        ("gp_mse", "GP-Copula", "Wikipedia", "4.0e7±1.6e9"),
        ("gp_wape", "TRMF", "Traffic", "0.210"),
    ],
)
def test_published_figures_keep_the_papers_digits(name, row, column, printed):
    table = load_table(name)
    assert table.published[table.score][row][list(table.columns).index(column)] == printed


def test_a_users_table(tmp_path):
    path = tmp_path / "shop.yaml"
    path.write_text(
        "seeds: [4, 4, 5]\n"
        "settings: {trainer: {learning_rate: 1e-2}}\n"
        "rows: {2024: var, Wide: {model: gp, emission.rank: 20}}\n"
        "columns: {Sales: {data.path: data/my sales.csv.gz, data.horizon: 14, data.start: 2020-01-01}}\n"
    )
    table = load_table(path)
    assert (table.name, table.title, table.score, table.seeds) == ("shop", "shop", "crps_sum", (4, 5))
    assert list(table.rows) == ["2024", "Wide"]
    overrides = (
        "model=gp", "data=file", "trainer.learning_rate=0.01", f"data.path='{tmp_path}/data/my sales.csv.gz'",
        "data.horizon=14", "data.start='2020-01-01'", "emission.rank=20", "seed=5",
    )  # fmt: skip
    assert table.cells()[-1] == Cell("Wide", "Sales", "gp", "my sales", 5, overrides, "14")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("rows: [var", "cannot be read as YAML"),
        ("- var", "needs the keys 'rows' and 'columns'"),
        ("rows: [var]", "'columns' needs a list of data sets"),
        ("rows: []\ncolumns: [demo]", "'rows' needs a list of models"),
        ("rows: [var]\ncolums: [demo]", "Did you mean 'columns'"),
        ("rows: [var]\ncolumns: [demo]\nseeds: [-1]", "'seeds' needs a list of whole numbers"),
        ("rows: [var]\ncolumns: [demo]\nscore: crsp", "Did you mean 'crps'"),
        ("rows:\n  A: var\n  A: gp\ncolumns: [demo]", "'A' appears again on line 3"),
        ("rows: {A: var, B: var}\ncolumns: [demo]", "same settings as row 'A'"),
        ("rows: {A: {emission.rank: 2}}\ncolumns: [demo]", "has no model"),
        ("rows: [var]\ncolumns: [file]", "has no data"),
        ("rows: [var]\ncolumns: [sales.csv]", "{data.path: sales.csv"),
        ("rows: {A: {model: var, seed: 1}}\ncolumns: [demo]", "'seed' cannot be set"),
        ("rows: {A: {model=var}}\ncolumns: [demo]", "Write settings as key: value"),
        ("rows: [var]\ncolumns: [demo]\npublished: {crps: {var: [1, 2]}}", "needs 1 figures"),
        ("rows: [var]\ncolumns: [demo]\npublished: {crps: {var: low}}", "should look like 0.31"),
        ("rows: [var]\ncolumns: [demo]\nrelative_to: gp", "there is no row 'gp'"),
        ("rows: [var, garch]\ncolumns: [demo]\nagainst: gp", "'var', 'garch'"),
    ],
)
def test_a_mistake_in_a_table_is_named(tmp_path, text, message):
    (tmp_path / "mine.yaml").write_text(text)
    with pytest.raises(InputError, match=f"mine.yaml.*{re.escape(message)}"):
        load_table(tmp_path / "mine.yaml")


def test_an_unknown_table_suggests_a_known_one():
    with pytest.raises(InputError, match="Did you mean 'timegrad'"):
        load_table("timegard")
    with pytest.raises(InputError, match="does not exist"):
        load_table("absent.yaml")


def test_reports_do_not_import_torch():
    code = "import sys, mvforecast.reports.tables; assert 'torch' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], cwd=ROOT, check=True)
