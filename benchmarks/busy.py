"""p99 of the round trip with fits running and dashboards polling, against the quiet p99.

python -m benchmarks.busy [--turns N]
"""

import multiprocessing
import threading
import time
from collections.abc import Callable
from dataclasses import replace
from multiprocessing.synchronize import Event
from pathlib import Path
from tempfile import TemporaryDirectory

import typer

from benchmarks.viewers import watch
from decoder_client import Control
from decoder_server.blocks import write_block
from decoder_server.cli.timing.contenders import product, random_decoder
from decoder_server.cli.timing.turns import run_turn, stolen_note, stolen_share
from decoder_server.simulation import Subject, simulated_block

CHANNELS = 256
TURN_BINS = 250
DASHBOARDS = 5
POLL_S = 0.1


def load(url: str, block: str, busy: Event, done: "multiprocessing.Queue[int]") -> None:
    """One fit after another, and dashboards that poll and watch, while `busy` is set."""
    control, fits = Control(url), 0

    def poll(until: Callable[[], bool]) -> None:
        while not until():
            control.status()
            control.trajectory(seconds=5)
            time.sleep(POLL_S)

    def quiet() -> bool:
        return not busy.is_set()

    while busy.wait():
        threads = [threading.Thread(target=poll, args=[quiet]) for _ in range(DASHBOARDS)]
        threads += [threading.Thread(target=watch, args=[url, quiet]) for _ in range(DASHBOARDS)]
        for thread in threads:
            thread.start()
        while not quiet():
            control.fit([block], "wiener")
            fits += 1
        for thread in threads:
            thread.join()
        done.put(fits)


def main(turns: int = 12) -> None:
    spawn = multiprocessing.get_context("spawn")
    busy, done = spawn.Event(), spawn.Queue()
    with product("quiet", random_decoder(CHANNELS)) as (quiet, control):
        with TemporaryDirectory() as folder:
            block = simulated_block(80, Subject(channels=CHANNELS))
            write_block(block, path := Path(folder, "block.npz"))
            arguments = control.url, control.upload_block(path)["id"], busy, done
        spawn.Process(target=load, args=arguments, daemon=True).start()
        loaded, fits = replace(quiet, name="fits and dashboards", times_s=[]), 0
        for _ in range(turns):
            busy.set()
            while not control.status()["jobs"]:
                time.sleep(0.01)
            loaded.seq = quiet.seq
            run_turn(loaded, TURN_BINS)
            busy.clear()
            fits = done.get()
            quiet.seq = loaded.seq
            run_turn(quiet, TURN_BINS)
    print("| Load | Bins | Fits | p50 | p99 | p99.9 | p99 ÷ quiet p99 |")
    print("| --- | --- | --- | --- | --- | --- | --- |")
    for contender, count in ((quiet, 0), (loaded, fits)):
        times_s = contender.percentiles_s()
        cells = [contender.name, f"{len(contender.times_s):,}", str(count)]
        cells += [f"{value * 1e6:,.0f} µs" for value in times_s.values()]
        print(f"| {' | '.join(cells)} | {times_s['p99_s'] / quiet.percentiles_s()['p99_s']:.2f} |")
    print(f"\n{stolen_note(stolen_share([quiet, loaded]))}")


if __name__ == "__main__":
    typer.run(main)
