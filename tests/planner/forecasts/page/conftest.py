import shutil
from functools import partial

import pytest

BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
DESKTOP = {"viewport": {"width": 1200, "height": 800}}
PHONE = {"viewport": {"width": 390, "height": 844}, "has_touch": True, "is_mobile": True}


@pytest.fixture(scope="module")
def tabs():
    """A desktop's and a phone's. They last one module, since Playwright's event loop is in the way of any other."""
    if not BROWSER:
        pytest.skip("there is no Chromium on the PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=BROWSER, args=["--disable-gpu", "--disable-quic"])
        yield browser.new_page(**DESKTOP), browser.new_page(**PHONE)
        browser.close()


@pytest.fixture
def visit(tabs, request):
    """Opens a page afresh. The test fails if the page's script does, or if the page asks for another file."""
    faults = []

    def open_page(path, phone=False):
        tab = tabs[phone]
        tab.goto("about:blank")
        listeners = {
            "pageerror": lambda error: faults.append(error),
            "request": lambda asked: asked.url == path.as_uri() or faults.append(asked.url),
        }
        for event, listener in listeners.items():
            tab.on(event, listener)
            request.addfinalizer(partial(tab.remove_listener, event, listener))
        tab.goto(path.as_uri())
        return tab

    yield open_page
    assert not faults
