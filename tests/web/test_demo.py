"""`demo --mouse`: the visitor's mouse drives the neurons, and they drive the cursor."""

import subprocess
from types import SimpleNamespace

import pytest
from playwright.sync_api import expect

from decoder_client import Control
from tests.support import COMMAND, wait_for


@pytest.fixture
def demo():
    command = [*COMMAND, "demo", "--mouse", "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            screen = next(line for line in process.stdout if "Screen" in line).split()[-1]
            url, _, page = screen.rpartition("/")
            yield SimpleNamespace(url=url, screen=f"/{page}")
        finally:
            process.terminate()
    assert process.returncode == 0


@pytest.mark.long
@pytest.mark.timeout(400)
def test_a_visitor_hits_targets_with_the_mouse(demo, visit):
    page = visit(demo, demo.screen)
    expect(page.locator("#cue")).to_contain_text("Your mouse drives the neurons")
    stage = page.locator("#stage").bounding_box()

    def point_at_the_target():
        scene = control.request("GET", "/v1/live?after=999999999")["scene"]
        if scene["target"]:
            x, y = (0.975 * value / scene["extent"] for value in scene["target"])
            half = stage["width"] / 2
            page.mouse.move(stage["x"] + half * (1 + x), stage["y"] + half * (1 - y))
            offsets = [abs(a - b) for a, b in zip(scene["target"], scene["position"], strict=True)]
            (page.mouse.down if max(offsets) < scene["radius"] else page.mouse.up)()
        return scene["hits"] >= 5

    with Control(demo.url) as control:
        wait_for(point_at_the_target, 120)
        task = control.request("GET", "/v1/tasks/current")
    assert task["hits"] > task["trials_done"] / 2  # by chance, one click in 36 hits
    expect(page.locator("#score")).to_contain_text("hits")
