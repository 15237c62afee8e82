"""A lab that sends only counts runs a whole experiment, by clicking."""

import re

import pytest
from playwright.sync_api import expect

from tests.support import wait_for
from tests.web.browser import button
from tests.web.subject import playing

CALIBRATION_MS = 600_000  # its fits run at a low priority, behind whatever else the machine does


@pytest.mark.long
@pytest.mark.timeout(900)
def test_from_an_empty_server_to_a_scored_grid_task(server, page):
    expect(page.locator("#welcome")).to_contain_text("press Calibrate")
    with playing(server):
        expect(page.locator("#notices")).to_contain_text("then press Calibrate")
        with page.expect_popup() as opened:
            page.get_by_role("link", name="Open the screen").click()
        screen = opened.value
        expect(screen.locator("#curtain")).to_contain_text("Ready")

        page.get_by_label("Calibrate a click").check()
        button(page, "Calibrate").click()
        expect(page.locator("#calibration-steps [aria-current]")).to_be_visible()
        expect(screen.locator("#cue")).not_to_be_empty()
        expect(button(page, "Start task")).to_be_enabled(timeout=CALIBRATION_MS)
        assert server.control.status()["calibration"]["state"] == "done"
        expect(page.get_by_label("Selection")).to_have_value("click")

        button(page, "Start task").click()
        expect(screen.locator("#score")).to_have_text(re.compile(r"\d\d+ hits"))
        for key in ("#moving-key", "#click-key"):
            expect(page.locator(key)).to_be_visible()
        button(page, "End task").click()
        expect(page.locator("#task-news")).to_contain_text("bit/s")

    block = server.control.request("GET", "/v1/blocks")[-1]["id"]
    bit_rate = server.control.request("GET", f"/v1/blocks/{block}/scores")["bit_rate"]
    assert bit_rate > 1
    expect(page.locator("#task-news")).to_contain_text(f"{bit_rate:.2f} bit/s")
    recent = server.control.request("GET", "/v1/performance")["recent"]
    expect(page.locator("[data-measure=bit_rate]")).to_have_text(f"{recent['bit_rate']:.2f} bit/s")

    page.get_by_label("Click threshold slider").press("End")
    wait_for(lambda: server.control.settings()["click_threshold"] == 0.99)
    button(page, "Reset").click()
    wait_for(lambda: server.control.settings()["click_threshold"] is None)

    page.get_by_text("Compare, refit").click()
    button(page, "Tune").click()
    expect(page.locator("#message")).to_contain_text("A trial should take")


@pytest.mark.long
@pytest.mark.timeout(900)
def test_channels_of_noise_end_in_advice(server, page):
    with playing(server, depth=0):
        button(page, "Calibrate").click()
        expect(page.locator("#notices")).to_contain_text(
            "Calibration failed", timeout=CALIBRATION_MS
        )
    expect(page.locator("#notices")).to_contain_text(
        server.control.status()["calibration"]["error"]
    )
    expect(page.locator("#health-decoder")).to_have_text("None")


@pytest.mark.long
def test_cancelling_task_options_and_assisted_trials(server, visit):
    page = visit(server, allow="422")
    with playing(server, in_step=False) as player:
        button(page, "Calibrate").click()
        expect(page.locator("#calibration-steps [aria-current]")).to_have_text("Watch")
        expect(button(page, "Start task")).to_be_disabled()
        button(page.locator("#step-calibrate"), "Cancel").click()
        expect(button(page, "Calibrate")).to_be_visible()
        assert server.control.status()["calibration"]["state"] == "cancelled"

        options = page.locator("#task-options")
        options.get_by_text("Task options").click()
        options.get_by_label("Cells").fill("4")
        expect(options.get_by_label("Radius")).to_be_hidden()
        page.get_by_label("Kind of task").select_option("center-out")
        expect(options.get_by_label("Cells")).to_be_hidden()
        options.get_by_label("Trials").fill("3")
        options.get_by_label("Radius").fill("500")
        button(page, "Start task").click()
        expect(page.get_by_role("alert")).to_contain_text("must be under distance")

        options.get_by_label("Radius").fill("")
        server.control.settings(assist=1)
        button(page, "Start task").click()
        expect(button(page, "End task")).to_be_visible()
        player.in_step = True
        expect(page.locator("#task-news")).to_have_text("Center-out: 3 assisted trials, not scored")
    expect(page.locator("#performance .note")).to_have_text("no unassisted trial yet")
    expect(page.locator("[data-measure=success_rate]")).to_have_text("–")
