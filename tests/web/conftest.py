import json
import re
from urllib.parse import parse_qs, urlsplit

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support import ROOT, need
from tests.web.browser import CHROMIUM, launch

PATIENCE_MS = 90_000  # jobs run at a low priority, so a busy machine makes them very slow

_ROUTES = json.loads((ROOT / "protos" / "openapi.json").read_text())["paths"]
LONG_WORK = [
    (method.upper(), re.compile(path.replace("{id}", r"\w+")))
    for path, methods in _ROUTES.items()
    for method, route in methods.items()
    if any(parameter["name"] == "wait" for parameter in route.get("parameters", []))
]


def waits_on_long_work(request):
    url = urlsplit(request.url)
    is_long = any(
        request.method == method and path.fullmatch(url.path) for method, path in LONG_WORK
    )
    return is_long and parse_qs(url.query).get("wait") != ["false"]


# Not for the session: Playwright keeps an event loop running, which other tests would trip on.
@pytest.fixture(scope="module")
def browser():
    need(CHROMIUM, "chromium on PATH")
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        yield launch(playwright)


@pytest.fixture
def visit(browser):
    """Open a server's page, and watch it for faults, which fail the test.

    They are console errors, and requests that go to another host or wait on long work.
    `allow` is a pattern for the refusals that the test provokes, which Chromium logs itself.
    """
    faults = []
    context = browser.new_context(viewport={"width": 1280, "height": 720})
    context.set_default_timeout(PATIENCE_MS)

    def open_page(server, path="/", allow=None):
        own = re.compile(rf"data:|(http|ws)://{re.escape(server.url.split('//')[1])}/")

        def check_address(sent):
            if not own.match(sent.url):
                faults.append(sent.url)

        def check_waiting(request):
            if waits_on_long_work(request):
                faults.append(f"{request.method} {request.url} waits")

        def check_console(message):
            if message.type == "error" and not (allow and re.search(allow, message.text)):
                faults.append(message.text)

        def watch(page):
            page.on("request", check_address)
            page.on("request", check_waiting)
            page.on("websocket", check_address)
            page.on("console", check_console)
            page.on("pageerror", lambda error: faults.append(error.stack))
            page.on("popup", watch)

        watch(page := context.new_page())
        page.goto(server.url + path)
        return page

    yield open_page
    context.close()
    assert faults == []


@pytest.fixture
def page(server, visit):
    return visit(server)
