"""The delay from a bin to the frame of /screen that draws it. Needs Chromium on PATH.

python -m benchmarks.screen [--seconds N]
"""

import tempfile
import threading
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import psutil
import typer
from playwright.sync_api import Page, expect, sync_playwright

from tests.support import Server, toy_decoder
from tests.web.browser import launch

CHANNELS, BIN_S = 256, 0.02
LAPTOP = {"width": 1366, "height": 768}

# A message that is posted from within a frame arrives once that frame has been rendered.
NOTE_FRAMES = """() => {
    window.drawn = [];
    const stage = document.querySelector("#stage");
    const { port1, port2 } = new MessageChannel();
    port1.onmessage = ({ data }) => drawn.push([data, performance.timeOrigin + performance.now()]);
    const note = () => stage.dataset.seq && port2.postMessage(Number(stage.dataset.seq));
    new MutationObserver(note).observe(stage, { attributeFilter: ["data-seq"] });
}"""


class Source:
    """Sends bins by the clock from a thread, and notes when each one left."""

    def __init__(self, server: Server) -> None:
        self.sent_at: dict[int, float] = {}
        self._publisher = server.publisher(bin_s=BIN_S)
        self._over = threading.Event()
        self._thread = threading.Thread(target=self._run)
        self._thread.start()

    def close(self) -> None:
        self._over.set()
        self._thread.join()

    def _run(self) -> None:
        rng, due = np.random.default_rng(0), time.monotonic()
        while not self._over.wait(max(due - time.monotonic(), 0)):
            counts, now = rng.poisson(0.4, CHANNELS), time.time()
            self.sent_at[self._publisher.counts(counts)] = now
            due += BIN_S


def measure(name: str, screen: Page, source: Source, seconds: float) -> None:
    """A bin that no frame drew counts until the first frame of a later one."""
    screen.wait_for_timeout(2000)
    screen.evaluate("() => { drawn.length = 0; }")
    psutil.cpu_times_percent()
    screen.wait_for_timeout(1000 * seconds)
    stolen = getattr(psutil.cpu_times_percent(), "steal", 0)
    drawn_seq, drawn_ms = np.array(screen.evaluate("() => drawn")).T
    bins = np.arange(int(drawn_seq[0]) + 1, int(drawn_seq[-1]) + 1)
    sent_ms = 1000 * np.array([source.sent_at[seq] for seq in bins])
    delays_ms = drawn_ms[np.searchsorted(drawn_seq, bins)] - sent_ms
    figures = " | ".join(f"{ms:.1f} ms" for ms in np.percentile(delays_ms, [50, 95, 99]))
    rate_hz = 1000 * (len(drawn_ms) - 1) / np.ptp(drawn_ms)
    print(f"| {name} | {figures} | {rate_hz:.0f} | {len(bins):,} | {stolen:.0f}% |")


def main(seconds: float = 30) -> None:
    with ExitStack() as stack:
        server = Server(Path(stack.enter_context(tempfile.TemporaryDirectory())) / "data")
        stack.callback(server.stop)
        server.add_decoder(toy_decoder(CHANNELS, bin_s=BIN_S))
        server.control.settings(assist=0.8)
        server.control.request("POST", "/v1/tasks", json={"kind": "grid", "record": True})
        browser = launch(stack.enter_context(sync_playwright()))
        screen = browser.new_page(viewport=LAPTOP)
        screen.goto(f"{server.url}/screen")
        screen.evaluate(NOTE_FRAMES)
        source = Source(server)
        stack.callback(source.close)

        print("| Open | Median | 95% | 99% | Frames a second | Bins | Stolen CPU |")
        print("| --- " * 7 + "|")
        measure("The screen", screen, source, seconds)
        dashboard = browser.new_page(viewport=LAPTOP)
        dashboard.goto(server.url)
        expect(dashboard.locator("#plots")).to_be_visible(timeout=60_000)
        measure("The screen and the dashboard", screen, source, seconds)


if __name__ == "__main__":
    typer.run(main)
