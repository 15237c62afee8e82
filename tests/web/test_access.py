"""Tokens, lost connections, and what the page must never do."""

import pytest
from playwright.sync_api import expect

from tests.support import SLOW_BIN_S, toy_decoder, wait_for
from tests.web.browser import button

HOSTILE = """<img src=x onerror="document.title='owned'"><b>&amp;"""


@pytest.mark.long
def test_tokens_and_the_read_only_view(start_server, visit):
    server = start_server("--token", "full+/=", "--read-token", "watch")
    decoder = server.add_decoder(toy_decoder())
    page = visit(server, allow="401|409")  # a toy decoder has no tuning
    expect(page.locator("#token")).to_be_focused()
    expect(page.locator("#token-refused")).to_be_hidden()
    page.locator("#token").fill("wröng→")
    button(page, "Connect").click()
    expect(page.locator("#token-refused")).to_be_visible()

    page.locator("#token").fill("watch")
    button(page, "Connect").click()
    expect(page.locator("#view-only")).to_be_visible()
    page.locator("#decoders .title").click()
    expect(page.locator("#plots")).to_be_visible()
    expect(
        page.locator(":is(input, select, button:not(.title, [data-order])):visible")
    ).to_have_count(0)
    page.keyboard.press("Escape")  # a 403 would fail the test
    with page.expect_download() as download:
        page.get_by_role("link", name="Download").click()
    assert decoder["id"] in download.value.suggested_filename

    page = visit(server, "/#token=full+/=", allow="409")
    expect(page).to_have_url(f"{server.url}/")
    page.reload()
    expect(page.locator("#state")).to_have_text("Waiting for data")
    button(page, "Stop output").click()
    wait_for(lambda: server.control.settings()["stop"])


@pytest.mark.long
def test_it_reconnects_to_a_restarted_server(start_server, visit, tmp_path):
    def send(server, position, bins):
        with server.publisher(bin_s=SLOW_BIN_S) as source:
            for _ in range(bins):
                source.task(position=position)
                source.counts([1, 2])

    server = start_server()
    server.control.start_block("Before")
    page = visit(server, allow="ERR_|WebSocket")
    send(server, [100, 200], 20)
    expect(page.locator("#position")).to_have_text("100, 200")
    server.stop()
    expect(page.locator("#state")).to_have_text("Connection lost")
    expect(page.locator("#health-missing")).to_have_text("–")
    button(page, "Stop output").click()
    expect(page.get_by_role("alert")).to_contain_text("The output may still be running.")

    # Its counters start again, and its `revision` comes to the same number as before.
    server = start_server("--port", server.url.split(":")[-1], data_dir=tmp_path / "other")
    server.control.start_block("After")
    send(server, [300, 400], 2)
    expect(page.locator("#position")).to_have_text("300, 400")
    expect(page.get_by_label("Block name")).to_have_attribute("placeholder", "After")
    expect(page.locator("#notices")).not_to_contain_text("Connection lost")


@pytest.mark.long
def test_hostile_names_stay_text_and_the_docs_load_offline(server, page, visit):
    page.get_by_label("Block name").fill(HOSTILE)
    button(page, "Collect a block").click()
    expect(button(page, "Finish block")).to_be_visible()
    with server.publisher(bin_s=SLOW_BIN_S) as source:
        source.task(trial=0, label=HOSTILE)
        for i in range(3):
            source.counts([0, i], channels=[HOSTILE, "lively"])
    expect(page.locator("#tally")).to_contain_text(HOSTILE)
    expect(page.locator("#notices")).to_contain_text(f"{HOSTILE} is silent")
    button(page, "Finish block").click()
    for place in ("#blocks", "#fit-from"):
        expect(page.locator(place)).to_contain_text(HOSTILE)
    expect(page.locator("main img")).to_have_count(0)

    page.locator("#blocks .title").click()
    button(page, "Delete").dblclick()
    expect(button(page, "Delete for good?")).to_be_visible()
    assert len(server.control.request("GET", "/v1/blocks")) == 1
    button(page, "Delete for good?").press("Enter")
    expect(page.locator("#blocks > li")).to_have_count(0)

    expect(visit(server, "/docs").get_by_text("/v1/status").first).to_be_visible()
