"""How long the stop switch takes while the server is asked for far more than it can do.

python -m benchmarks.stop [--stops N] [--only LOAD]
"""

import asyncio
import http.client
import json
import multiprocessing
import random
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from urllib.parse import urlsplit

import numpy as np
import psutil
import typer

from decoder_client import Control, Publisher, Subscriber
from decoder_server.cli.scratch import Addresses, scratch_server
from decoder_server.cli.timing.contenders import random_decoder
from decoder_server.cli.timing.turns import stolen_note

CHANNELS = 96
BLOCK_BINS = 30_000  # ten minutes
BIN_S = 0.02
UPGRADE = (
    "Connection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Version: 13\r\n"
    "Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n"
)


@dataclass(frozen=True)
class Callers:
    """Each sends its request again as soon as it has the answer, or has given up on it."""

    count: int
    request: str
    body: str = ""
    patience_s: float | None = None
    headers: str = "Connection: close\r\nContent-Type: application/json\r\n"


LOADS = {
    "nothing": [],
    "44 callers who abandon scores": [Callers(44, "GET /v1/blocks/ID/scores", patience_s=0.5)],
    "44 who wait for scores, 6 for reports": [
        Callers(44, "GET /v1/blocks/ID/scores"),
        Callers(6, "GET /v1/blocks/ID/report"),
    ],
    "50 who read 30,000 recent bins": [Callers(50, "GET /v1/trajectory")],
    "200 who read the status": [Callers(200, "GET /v1/status")],
    "200 who list the blocks": [Callers(200, "GET /v1/blocks")],
    "50 who change a setting": [Callers(50, "PATCH /v1/settings", '{"gain": 1}')],
    "100 viewers at 60 Hz": [Callers(100, "GET /v1/live?rate_hz=60&rates=true", headers=UPGRADE)],
    "8 who fit": [Callers(8, "POST /v1/decoders", '{"blocks": ["ID"], "method": "wiener"}')],
}
LOADS["all of these"] = [callers for load in LOADS.values() for callers in load]


async def call(url: str, block: str, callers: Callers) -> None:
    place, body = urlsplit(url), callers.body.replace("ID", block)
    head = f"{callers.request.replace('ID', block)} HTTP/1.1\r\nHost: {place.netloc}\r\n"
    request = f"{head}{callers.headers}Content-Length: {len(body)}\r\n\r\n{body}".encode()
    while True:
        reader, writer = await asyncio.open_connection(place.hostname, place.port)
        writer.write(request)
        with closing(writer), suppress(OSError):
            async with asyncio.timeout(callers.patience_s):
                while await reader.read(2**20):
                    pass


def crowd(url: str, block: str, load: list[Callers]) -> None:
    async def everyone() -> None:
        await asyncio.gather(*(call(url, block, c) for c in load for _ in range(c.count)))

    asyncio.run(everyone())


@contextmanager
def under(load: list[Callers], control: Control, block: str) -> Iterator[None]:
    spawn = multiprocessing.get_context("spawn")
    process = spawn.Process(target=crowd, args=(control.url, block, load), daemon=True)
    process.start()
    time.sleep(3 if load else 0)
    yield
    process.kill()
    while jobs := control.status()["jobs"]:
        control.request("DELETE", f"/v1/jobs/{jobs[-1]['id']}")


def record_block(server: Addresses, control: Control) -> str:
    rng, block = np.random.default_rng(0), control.start_block()["id"]
    with Publisher(server.listen, lossless=True) as publisher:
        for seq in range(BLOCK_BINS):
            if seq % 50 == 0:
                target = [80 * np.cos(seq // 50 * np.pi / 4), 80 * np.sin(seq // 50 * np.pi / 4)]
                publisher.task(trial=seq // 50, phase="reach", target=np.round(target).tolist())
            publisher.counts(rng.poisson(0.4, CHANNELS))
    return control.stop_block(block)["id"]


class Stream:
    """Bins at their own pace, each stamped with the time at which it was sent."""

    def __init__(self, server: Addresses) -> None:
        self.moved: list[float] = []  # the stamps of those that gave a valid output
        self._server, self._over = server, threading.Event()
        self._thread = threading.Thread(target=self._run)
        self._thread.start()

    def close(self) -> None:
        self._over.set()
        self._thread.join()

    def _run(self) -> None:
        with Publisher(self._server.listen) as source, Subscriber(self._server.publish) as reader:
            while not self._over.wait(BIN_S):
                source.counts(np.ones(CHANNELS), t=time.perf_counter())
                while output := reader.read(0):
                    self.moved += [output.t] * output.valid


def switch(url: str, on: bool) -> None:
    """On a new connection, as a script or curl would."""
    with closing(http.client.HTTPConnection(urlsplit(url).netloc)) as connection:
        body, headers = json.dumps({"stop": on}), {"Content-Type": "application/json"}
        connection.request("PATCH", "/v1/settings", body, headers)
        assert json.loads(connection.getresponse().read())["stop"] == on


def time_stops(url: str, stream: Stream, stops: int) -> tuple[list[float], int]:
    """The time of each stop, and the outputs that moved although it had been confirmed."""
    times_s, held = [], []
    for _ in range(stops):
        time.sleep(random.uniform(0.02, 0.1))
        start = time.perf_counter()
        switch(url, True)
        times_s.append((confirmed := time.perf_counter()) - start)
        time.sleep(3 * BIN_S)
        held.append((confirmed, time.perf_counter() - BIN_S))
        switch(url, False)
    return times_s, sum(start < t < end for start, end in held for t in stream.moved)


def main(stops: int = 30, only: str = "") -> None:
    psutil.cpu_times_percent()  # the next call measures from here
    print("| Load | Median | Slowest | Outputs that moved after |\n| --- | --- | --- | --- |")
    with scratch_server() as server, Control(server.url) as control:
        decoder = random_decoder(CHANNELS)
        control.request("POST", "/v1/decoders/upload", files={"file": decoder.to_bytes()})
        control.activate(decoder.id)
        block = record_block(server, control)
        with closing(Stream(server)) as stream:
            for name in (name for name in LOADS if only in name):
                with under(LOADS[name], control, block):
                    times_s, moved = time_stops(server.url, stream, stops)
                cells = [f"{1000 * value:.0f} ms" for value in (np.median(times_s), max(times_s))]
                print(
                    f"| {name[0].upper()}{name[1:]} | {' | '.join(cells)} | {moved} |", flush=True
                )
    print(f"\n{stolen_note(getattr(psutil.cpu_times_percent(), 'steal', 0) / 100)}")


if __name__ == "__main__":
    typer.run(main)
