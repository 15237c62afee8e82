"""The subject's screen, bin by bin."""

import pytest
from playwright.sync_api import expect

from decoder_client import SceneSubscriber
from tests.support import SLOW_BIN_S, wait_for
from tests.web.browser import button

WHITE, BLACK = "rgb(255, 255, 255)", "rgb(0, 0, 0)"
COUNT_TONES = """
    window.tones = 0;
    const start = OscillatorNode.prototype.start;
    OscillatorNode.prototype.start = function (when) { window.tones++; start.call(this, when); };
"""


def colour_at(page, scene, position):
    """The stage's red, green and blue at a place in the task's space."""
    x, y = (0.975 * value / scene["extent"] for value in position)
    return page.locator("#stage").evaluate(
        """(canvas, [x, y]) => {
            const [left, top] = [1 + x, 1 - y].map((share) => (share * canvas.width) / 2);
            return [...canvas.getContext("2d").getImageData(left, top, 1, 1).data.slice(0, 3)];
        }""",
        [x, y],
    )


def test_a_grid_task_with_the_read_only_token(start_server, visit):
    server = start_server("--token", "full", "--read-token", "watch")
    page = visit(server, "/screen", allow="401|ERR_|WebSocket")
    page.locator("#token").fill("watch")
    button(page, "Connect").click()
    curtain, patch = page.locator("#curtain"), page.locator("#patch")
    expect(curtain).to_contain_text("Ready")
    page.evaluate(f"() => {{ {COUNT_TONES} }}")
    for name in ("Sound", "Photodiode patch", "Full screen"):
        page.mouse.move(len(name), 0)  # the buttons hide while the mouse rests
        button(page, name).click()
    expect(page).to_have_url(f"{server.url}/screen?sound=1&photodiode=1")
    page.wait_for_function("() => document.fullscreenElement")
    page.keyboard.press("f")
    page.wait_for_function("() => !document.fullscreenElement")
    expect(patch).to_have_css("background-color", BLACK)

    task = {"kind": "grid", "cells": 4, "dwell_s": 2 * SLOW_BIN_S, "timeout_s": 60 * SLOW_BIN_S}
    server.control.request("POST", "/v1/tasks", json=task)
    source = server.publisher(bin_s=SLOW_BIN_S)
    with SceneSubscriber(server.publish) as scenes:

        def show_a_bin():
            scene = scenes.answer(source.counts([1, 2]))
            expect(page.locator("#stage")).to_have_attribute("data-seq", str(scene["seq"]))
            return scene

        scene = show_a_bin()
        expect(curtain).to_be_hidden()
        expect(patch).to_have_css("background-color", WHITE)
        for width, height in ((500, 900), (1280, 720)):
            page.set_viewport_size({"width": width, "height": height})
            box = page.locator("#stage").bounding_box()
            assert box["width"] == box["height"] == pytest.approx(min(width, 0.88 * height), abs=1)
        wait_for(lambda: colour_at(page, scene, [0, 0]) == [255, 255, 255])
        red, _, blue = colour_at(page, scene, scene["target"])
        assert blue > 150 > red
        assert max(colour_at(page, scene, [-x for x in scene["target"]])) < 100

        server.control.settings(assist=1, assist_speed=100)
        while not show_a_bin()["hits"]:
            pass
        expect(page.locator("#score")).to_have_text("1 hit")
        assert page.evaluate("window.tones") == 2
        show_a_bin()
        expect(patch).to_have_css("background-color", BLACK)

    server.control.settings(stop=True)
    expect(curtain).to_contain_text("Stopped")
    server.stop()
    expect(curtain).to_contain_text("Connection lost")
    expect(page.locator("#stage")).to_have_attribute("data-seq", "")
