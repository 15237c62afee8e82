"""An experimenter's day, by clicking."""

import re

import pytest
from playwright.sync_api import expect

from decoder_server.blocks import read_block, write_block
from decoder_server.simulation import Rig, Subject
from tests.support import toy_block, wait_for
from tests.web.browser import button, choose_files, picture


@pytest.mark.long
def test_from_a_cold_start_to_brain_control(server, page):
    expect(page.locator("#simulate")).to_contain_text(f"simulate --follow --to {server.listen}")
    expect(button(page, "Fit a decoder")).to_be_disabled()
    server.control.settings(assist_speed=40)
    page.get_by_label("Block name").fill("Observation")
    button(page, "Collect a block").click()
    expect(page.locator("#collecting")).to_contain_text("no bins have come yet")
    with server.publisher() as source:  # any bin brings up the workspace
        source.counts([0] * 96)
    expect(page.locator("#workspace")).to_be_visible()
    page.get_by_label("Assist slider").press("End")
    wait_for(lambda: server.control.settings()["assist"] == 1)
    wait_for(lambda: not server.control.status()["streaming"])

    with Rig(server.listen, server.publish, Subject(0), in_step=True) as rig:
        rig.run(16)
        expect(page.locator("#tally b")).to_have_text(["2"] * 8)
        button(page, "Finish block").click()
        expect(page.get_by_label("Fit on Observation")).to_be_checked()
        button(page, "Fit a decoder").click()
        button(page, "Activate").click()
        expect(page.locator("#health-decoder")).to_contain_text("OLE")
        expect(page.locator("#notices")).to_contain_text("Lower the assist")
        page.get_by_label("Assist slider").press("Home")
        wait_for(lambda: server.control.settings()["assist"] == 0)

        before = page.locator("#position").inner_text(), picture(page, "workspace")
        assert rig.run(1) == [True]
    expect(page.locator("#workspace .note")).to_have_text("Trial 16 · rest")
    x, y = server.control.status()["position"]
    expect(page.locator("#position")).to_have_text(f"{round(x)}, {round(y)}")
    assert page.locator("#position").inner_text() != before[0]
    assert picture(page, "workspace") != before[1]
    expect(page.locator("#vector .note")).to_have_text(re.compile(r"[4-7]\d tuned units of 96"))

    button(page, "Recenter").click()
    wait_for(lambda: server.control.status()["position"] == [0, 0])
    expect(page.locator("#position")).to_be_empty()


@pytest.mark.long
def test_from_a_recording_to_a_masked_replay(server, page, tmp_path):
    write_block(toy_block(), path := tmp_path / "monday.npz")
    page.get_by_text("Upload options").click()
    page.get_by_label("As is").check()
    choose_files(page, "Choose a recording…", path)
    expect(page.get_by_label("As is")).not_to_be_checked()  # it must not reach the next file

    page.locator("#blocks .title").click()
    expect(page.locator("#blocks .detail")).to_contain_text("100% of 24 trials")
    with page.expect_download() as download:
        page.get_by_role("link", name="npz").click()
    download.value.save_as(copy := tmp_path / "copy.npz")
    assert (read_block(copy).counts == toy_block().counts).all()

    page.get_by_text("Name and options").click()
    history = page.get_by_label("History (s)")
    expect(history).to_have_count(0)
    page.get_by_label("Method").select_option("wiener")
    history.fill("0.1")
    page.get_by_label("Lead (s)").fill("0.04")
    expect(page.locator("#fit-options summary")).to_contain_text("2 set")
    page.get_by_label("Method").select_option("pv")
    expect(history).to_have_count(0)
    expect(page.get_by_label("Weighting")).to_be_visible()
    expect(page.locator("#fit-options summary")).to_contain_text("1 set")
    page.get_by_text("Compare, refit").click()
    button(page, "Compare").click()
    expect(page.locator("#decoders > li")).to_have_count(4)
    button(page, "R²").click()
    page.locator("#decoders .activate").first.click()
    best = max(server.control.request("GET", "/v1/decoders"), key=lambda d: d["scores"]["r2"])
    wait_for(lambda: server.control.status()["decoder"] == best["id"])
    assert best["options"]["lead_s"] == 0.04

    def replay():
        return server.control.status()["replay"]

    button(page, "Replay").click()
    page.get_by_label("Loop").check()
    wait_for(lambda: replay()["loop"])
    button(page, "Pause").click()
    expect(page.locator("#state")).to_have_text("Replay paused")
    page.get_by_label("Seek").fill("500")
    wait_for(lambda: replay()["bin"] == 500)
    button(page, "End replay").click()
    expect(page.locator("#replay")).to_be_hidden()

    page.locator("#channels canvas").click(position={"x": 5, "y": 5})
    expect(page.locator("#tuning .note")).to_contain_text("ch0")
    button(page, "Mask").click()
    expect(page.locator("#tuning .note")).to_contain_text("masked")
    assert server.control.request("GET", "/v1/active-decoder")["masked"] == [0]
    button(page, "Roll back").click()
    wait_for(lambda: server.control.status()["decoder"] == best["id"])

    button(page, "Refit").click()
    wait_for(lambda: server.control.request("GET", "/v1/decoders")[-1]["origin"] == "refit")
    button(page, "Adapt").click()
    wait_for(lambda: server.control.status()["adaptation"]["running"])
    button(page, "End adapting").click()
    wait_for(lambda: not server.control.status()["adaptation"]["running"])
