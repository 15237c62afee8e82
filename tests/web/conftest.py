import re

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support import need
from tests.web.browser import CHROMIUM, launch

PATIENCE_MS = 15_000


# Not for the session: Playwright keeps an event loop running, which other tests would trip on.
@pytest.fixture(scope="module")
def browser():
    need(CHROMIUM, "chromium on PATH")
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        yield launch(playwright)


@pytest.fixture
def visit(browser):
    """Open a server's page. A console error or a request to another host fails the test.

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

        def check_console(message):
            if message.type == "error" and not (allow and re.search(allow, message.text)):
                faults.append(message.text)

        def watch(page):
            page.on("request", check_address)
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
