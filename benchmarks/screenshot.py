"""Make docs/dashboard.png and docs/screen.png, of a simulated subject. Needs Chromium on PATH."""

import io
import math
import tempfile
from contextlib import ExitStack
from pathlib import Path

from PIL import Image
from playwright.sync_api import Page, expect, sync_playwright

from decoder_client import Control
from decoder_server.simulation import Participant
from tests.support import ROOT, Server, wait_for
from tests.web.browser import launch
from tests.web.subject import playing

HITS = 40  # before the pictures are taken


def morning(control: Control, player: Participant) -> None:
    """Calibrate and start the grid, in real time so that the plot of the day has true times."""
    control.request("POST", "/v1/calibrations", json={"click": True})
    wait_for(lambda: control.status()["calibration"]["state"] == "done", 600)
    control.request("POST", "/v1/tasks", json={"kind": "grid", "select": "click", "record": True})
    wait_for(lambda: player.scene.get("hits", 0) >= HITS, 600)


def photograph(page: Page, player: Participant, name: str) -> None:
    def is_early_in_a_long_reach() -> bool:
        scene = player.scene
        return bool(scene["target"]) and 110 < math.dist(scene["target"], scene["position"]) < 130

    page.wait_for_timeout(12_000)  # for the plots to fill, and the screen's buttons to hide
    wait_for(is_early_in_a_long_reach, 120)
    picture = Image.open(io.BytesIO(page.screenshot())).convert("RGB")
    path = ROOT / "docs" / name
    picture.quantize(256, Image.Quantize.FASTOCTREE).save(path, optimize=True)
    print(f"docs/{name}: {path.stat().st_size // 1000} kB")
    page.close()


def main() -> None:
    with ExitStack() as stack:
        server = Server(Path(stack.enter_context(tempfile.TemporaryDirectory())) / "data")
        stack.callback(server.stop)
        player = stack.enter_context(playing(server, in_step=False))
        morning(server.control, player)
        browser = launch(stack.enter_context(sync_playwright()))

        page = browser.new_page(viewport={"width": 1600, "height": 900}, color_scheme="dark")
        page.goto(server.url)
        expect(page.locator("#plots")).to_be_visible(timeout=60_000)
        photograph(page, player, "dashboard.png")
        page = browser.new_page(viewport={"width": 1024, "height": 576})
        page.goto(f"{server.url}/screen")
        photograph(page, player, "screen.png")


if __name__ == "__main__":
    main()
