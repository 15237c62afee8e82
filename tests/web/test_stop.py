"""The stop switch works at once, however much the page has asked for."""

import re

import pytest
from playwright.sync_api import expect

from tests.support import toy_block, wait_for
from tests.web.browser import button

CONNECTIONS = 6  # that a browser opens to one server
LONG_WORK = re.compile(r"/v1/blocks/\w+/(report|scores|file)")


@pytest.mark.long
def test_esc_works_behind_pending_reports_scores_and_downloads(server, page):
    server.add_block(toy_block())
    answered = []
    page.context.on("response", lambda r: LONG_WORK.search(r.url) and answered.append(r.status))
    tabs = []
    for _ in range(CONNECTIONS):
        with page.context.expect_page() as opened:
            page.get_by_role("link", name="Report").click()
        tabs.append(opened.value)
        expect(tabs[-1].get_by_role("heading")).to_have_text("Making a report")
    page.locator("#blocks .title").click()
    page.get_by_role("link", name="csv").click()

    with page.expect_response("**/v1/settings") as stop:
        page.keyboard.press("Escape")
    assert stop.value.json()["stop"]
    reports = [job for job in server.control.request("GET", "/v1/jobs") if job["kind"] == "report"]
    assert len(reports) == CONNECTIONS and reports[-1]["state"] in ("queued", "running")
    # Each was answered with a job to follow, and so gave its connection back.
    wait_for(lambda: page.evaluate("true") and len(answered) == CONNECTIONS + 2)
    assert set(answered) == {202}

    for tab in tabs[1:]:
        tab.goto("about:blank")
    path = f"/v1/jobs/{reports[-1]['id']}"
    wait_for(lambda: server.control.request("GET", path)["state"] == "cancelled")
    expect(tabs[0].get_by_text("cosine-tuned").first).to_be_visible()


@pytest.mark.long
def test_the_stop_works_while_its_request_is_held_up(server, page):
    expect(page.locator("#state")).to_have_text("Waiting for data")
    # As it is in the browser's queue, while slow transfers hold every connection.
    held = []
    page.route(
        "**/v1/settings",
        lambda route: held.append(route) if route.request.method == "PATCH" else route.fallback(),
    )
    # The page takes the request back, which could otherwise undo a later resume.
    with page.expect_event("requestfailed", lambda request: request.method == "PATCH"):
        button(page, "Stop output").click()
    assert held and server.control.settings()["stop"]
    expect(page.locator("#state")).to_have_text("Output stopped")
    expect(page.get_by_role("alert")).to_have_count(0)
    page.unroute_all(behavior="ignoreErrors")
