"""No secret of a URL, and no terminal code of a file, is shown or stored."""

import logging
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest

import mvforecast
from mvforecast.safe_text import config_without_secrets, printable, without_secrets
from mvforecast.stderr_log import clean_log
from tests.planner.forecasts.sales import wide

pytestmark = pytest.mark.usefixtures("no_charts")

SECRET_URLS = (
    "https://ann:hunter2@localhost/a.csv",
    "https://ann:hun/ter2@x@localhost/a.csv",
    "https://ann:my <hunter2@localhost/a.csv",
    "https://localhost/my file.csv?note=a b&sig=hunter2",
    "https://localhost/a.csv#token=hunter2",
    "https://hunter2@localhost/a.csv",
    "https://localhost/a.csv?sv=1&sig=hunter2%3D",
    "https://localhost/a.csv?hunter2",
    "postgresql+psycopg://ann:hunter2@localhost:5432/db",
    "zip://a.csv::s3://key:hunter2@bucket/a.zip",
)


@pytest.mark.parametrize("url", SECRET_URLS)
def test_a_secret_is_hidden_wherever_its_address_stands(url):
    for text in (url, f"Cannot read '{url}'.", f"data.url={url}, and more", str(Path(url)), str(Path(url).absolute())):
        assert "ter2" not in without_secrets(text)
    assert "ter2" not in str(config_without_secrets({"data": {"_target_": "mine.Source", "urls": [url]}}))
    assert without_secrets(without_secrets(url)) == without_secrets(url)


@pytest.mark.parametrize(
    "text",
    ["s3://chain/year=2024/part-?.csv", "abfs://box@account/a", "http://localhost:80/@v/a.csv", "C:/a@b", "a:b@c?d=e"],
)
def test_text_without_a_secret_is_left_alone(text):
    assert printable(text) == text


def test_the_rest_of_a_message_stays():
    text = "Cannot read http://localhost/a?sig=1, or 'ftp://a:b@localhost/c'. Did you mean 'x@y'?"
    assert printable(text) == "Cannot read http://localhost/a?***, or 'ftp://***@localhost/c'. Did you mean 'x@y'?"


def test_only_a_class_of_the_user_keeps_a_plain_query():
    url = "https://localhost/sales?year=2024"
    stored = config_without_secrets({"data": {"_target_": "mine.Source", "url": url}, "logger": {"url": url}})
    assert (stored["data"]["url"] == url, stored["logger"]["url"] == url) == (True, False)


@pytest.mark.parametrize(
    "command",
    [
        "forecast s.csv data.horizon=7 scenarios={}",
        "forecast {} data.horizon=7",
        "score forecasts=s.csv actual={}",
        "score forecasts={} data=demo",
        "train data=solar data.url='{}' --config",
        "train data=solar data.url='{}' --cfg job",
        "train data=file data.path='{}' data.horizon=7 --info config",
        "train data=solar data.url={}&a=[",
        "evaluate run={}",
        "forecast s.csv data.horizon=7 model=random_walk out={}",
        "train model=random_walk run_dir={}",
    ],
)
@pytest.mark.parametrize("url", [SECRET_URLS[0], SECRET_URLS[6]])
def test_no_command_prints_a_secret(mvf, command, url):
    wide().to_csv("s.csv")
    _, out, err = mvf(*command.format(url).split())
    assert (out or err) and "hunter2" not in out + err + str(list(Path().rglob("*")))


def test_the_signed_address_of_a_redirect_is_not_shown(mvf, monkeypatch):
    class Redirecting(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(403 if "?" in self.path else 302)
            self.send_header("Location", "/b.tar.gz?token=hunter2")
            self.end_headers()

        def log_message(self, *_):
            pass

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr("mvforecast.sources.download.RETRIES", 0)
    with HTTPServer(("127.0.0.1", 0), Redirecting) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        outcome = mvf("inspect", "data=solar", f"data.url=http://127.0.0.1:{server.server_port}/a.tar.gz")
        server.shutdown()
    assert "403" in outcome.err and "hunter2" not in outcome.err


def test_a_class_of_the_user_gets_its_password_but_the_run_does_not_keep_it(mvf):
    Path("mine/data").mkdir(parents=True)
    Path("mine/locked_source.py").write_text(
        "from mvforecast.extend import Source\n"
        "from tests.support import panel_of\n"
        "import numpy as np\n"
        "class Locked(Source):\n"
        "    database: str\n"
        "    def panel(self):\n"
        "        assert 'hunter' in self.database\n"
        "        return panel_of(np.arange(120.0).reshape(60, 2))\n"
    )
    Path("mine/data/locked.yaml").write_text("_target_: locked_source.Locked\nhorizon: 3\ndatabase: null\n")
    own, key = ("--config-dir", "mine"), "data.database='pg://ann:hunter2@localhost/db'"
    assert mvf("train", *own, "data=locked", key, "model=random_walk", "logger=none", "run_dir=run").status == 0
    assert "hunter2" not in Path("run/config.yaml").read_text()
    assert "data.database=" in mvf("evaluate", *own, "run=run").err
    assert mvf("evaluate", *own, "run=run", key).status == 0


def test_names_from_a_file_reach_the_terminal_as_text(mvf, caplog, monkeypatch):
    table = wide().set_axis(["\x1b]0;title\x07a", "\x9b31mb", "\x1b[2Jc"], axis=1)
    table.iloc[60:, 2] = None
    table.to_csv("s.csv")
    shown = ""
    for command in ("inspect s.csv", "inspect s.csv data.select=d", "forecast s.csv data.horizon=7 model=random_walk"):
        _, out, err = mvf(*command.split())
        assert "\\x1b" in out + err
        shown += out + err

    log = logging.getLogger("mvforecast")
    monkeypatch.setattr(log, "handlers", [caplog.handler])
    clean_log()
    mvforecast.forecast(table, horizon=7, model="random_walk")
    assert "\\x1b[2Jc" in caplog.text
    assert not set(shown + "".join(caplog.messages)) & set("\x1b\x07\x9b")
