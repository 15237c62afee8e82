"""Make docs/dashboard.png: a simulated subject in mid-reach. Needs Chromium on PATH."""

import math
import re
import tempfile
import threading
from contextlib import ExitStack
from pathlib import Path

from playwright.sync_api import Page, expect, sync_playwright

from decoder_client import Control
from decoder_server.simulation import Rig, Subject, experiment
from tests.support import ROOT, Server, wait_for
from tests.web.browser import launch

PICTURE = ROOT / "docs" / "dashboard.png"
SCREEN = {"width": 1600, "height": 900}


def morning(rig: Rig, control: Control) -> None:
    """Observe, fit, drive the cursor, and refit."""
    control.settings(assist=1, assist_speed=40)
    observed = experiment.collect(rig, control, 24, "Observation")
    control.fit([observed], "pv", name="Baseline")
    first = control.fit([observed], "ole", name="Morning")["id"]
    control.activate(first)
    control.settings(assist=0)
    driven = experiment.collect(rig, control, 24, "Brain control")
    body = {"blocks": [driven], "name": "After ReFIT"}
    control.activate(control.request("POST", f"/v1/decoders/{first}/refit", json=body)["id"])
    control.recenter()


def photograph(page: Page, rig: Rig) -> None:
    """Trials run in real time until the picture is taken, so that the page shows a live stream."""
    taken = threading.Event()

    def perform() -> None:
        while not taken.is_set():
            rig.run(1)

    def in_mid_reach() -> bool:
        if not re.fullmatch(r"Trial 6[3-9] · reach", page.inner_text("#workspace .note")):
            return False
        return 25 < math.hypot(*map(float, page.inner_text("#position").split(","))) < 45

    rig.in_step = False
    (thread := threading.Thread(target=perform)).start()
    try:
        wait_for(in_mid_reach, 120)
        page.screenshot(path=PICTURE)
    finally:
        taken.set()
        thread.join()


def main() -> None:
    with ExitStack() as stack:
        server = Server(Path(stack.enter_context(tempfile.TemporaryDirectory())) / "data")
        stack.callback(server.stop)
        rig = stack.enter_context(Rig(server.listen, server.publish, Subject(0), in_step=True))
        morning(rig, server.control)
        browser = launch(stack.enter_context(sync_playwright()))
        page = browser.new_page(viewport=SCREEN, color_scheme="dark")
        page.goto(server.url)
        expect(page.locator("#plots")).to_be_visible(timeout=60_000)
        rig.run(10)
        photograph(page, rig)
    print(f"{PICTURE.relative_to(ROOT)}: {PICTURE.stat().st_size // 1000} kB")


if __name__ == "__main__":
    main()
