"""What each bridge costs: `python -m benchmarks.bridges`.

The server and each bridge are real processes on loopback. The rigs are the tests' stand-ins.
"""

import gc
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from decoder_client import Publisher, Subscriber
from decoder_server.cli.timing.turns import WARM_UP_BINS
from tests.rigs.bridges import rigs, stand_in
from tests.support import Server, toy_decoder

CHANNELS, ROUNDS, BINS, PACE_S = 96, 10, 35, 0.02
COUNTS = np.random.default_rng(0).poisson(0.4, CHANNELS).astype(np.uint8)

Trip = Callable[[int], object]  # sends a bin, and returns when its output is back


@contextmanager
def open_ephys(server: Server, channels: int, *more: object) -> Iterator[tuple[Any, Any]]:
    port, names = rigs.free_ports(2)[0], server.data_dir.with_name("electrodes.txt")
    names.write_text("\n".join(stand_in.electrode_names(channels)))
    options = ["--plugin", f"tcp://127.0.0.1:{port}", "--electrodes", names, "--to", server.listen]
    options += ["--json", *more]
    with stand_in.Plugin(port) as plugin, rigs.Running("bridge", "open-ephys", *options) as bridge:
        plugin.await_reader()
        bridge.says("Sending bins")
        yield plugin, bridge


@contextmanager
def direct(server: Server) -> Iterator[Trip]:
    with Publisher(server.listen) as to, Subscriber(server.publish) as back:
        yield lambda seq: back.answer(to.counts(COUNTS, seq=seq))


@contextmanager
def through_udp(server: Server) -> Iterator[Trip]:
    with rigs.udp_bridge(server.listen, server.publish) as bridge, rigs.udp_socket() as rig:

        def trip(seq: int) -> None:
            rig.sendto(rigs.counts_datagram(seq, COUNTS), bridge.address)
            rigs.read_datagram(rig, valid=True)

        yield trip


@contextmanager
def through_lsl_in(server: Server) -> Iterator[Trip]:
    import pylsl

    outlet = pylsl.StreamOutlet(pylsl.StreamInfo("counts", "Spikes", CHANNELS, 50, "int16", "rig"))
    with (
        rigs.Running("bridge", "lsl-in", "--name", "counts", "--to", server.listen) as bridge,
        Subscriber(server.publish) as back,
    ):
        bridge.says("Reading")
        bridge.says("Sending bins")
        values = COUNTS.tolist()
        yield lambda seq: (outlet.push_sample(values, 1 + seq * 0.02), back.answer(seq))


@contextmanager
def through_lsl_out(server: Server) -> Iterator[Trip]:
    import pylsl

    with (
        rigs.Running("bridge", "lsl-out", "--trust-network", "--from", server.publish),
        Publisher(server.listen) as to,
    ):
        inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", "decoded", timeout=30)[0])
        inlet.open_stream(30)

        def trip(seq: int) -> None:
            to.counts(COUNTS, seq=seq)
            while inlet.pull_sample(10)[0][-2:] != [1, seq]:
                pass

        yield trip
        inlet.close_stream()


@contextmanager
def through_open_ephys(server: Server) -> Iterator[Trip]:
    run, size = stand_in.Acquisition(), stand_in.BIN  # so that each buffer completes one bin
    firing = np.repeat(stand_in.electrode_names(CHANNELS), COUNTS).tolist()
    buffers = [
        [*(run.spike(start, name) for name in firing), run.data(start, samples=size)]
        for start in range(0, ROUNDS * BINS * size, size)
    ]
    with (
        open_ephys(server, CHANNELS, "--wait-ms", 0) as (plugin, _),
        Subscriber(server.publish) as back,
    ):
        yield lambda seq: (plugin.send(buffers[seq]), back.answer(seq))


PATHS = {
    "None: the Python client": direct,
    "`udp`, both ways": through_udp,
    "`lsl-in`": through_lsl_in,
    "`lsl-out`": through_lsl_out,
    f"`open-ephys`, {COUNTS.sum()} spikes a bin": through_open_ephys,
}


@contextmanager
def serving(folder: Path, decoder: Any) -> Iterator[Server]:
    with rigs.decoding_server(Path(tempfile.mkdtemp(dir=folder)), decoder=decoder) as server:
        yield server


def latency_table(folder: Path) -> None:
    rigs.confine_lsl(folder)
    trips_ms: dict[str, list[float]] = {name: [] for name in PATHS}
    with ExitStack() as stack:
        # A server each, so that the paths can take turns and share whatever else the machine does.
        trips = {
            name: stack.enter_context(
                path(stack.enter_context(serving(folder, toy_decoder(CHANNELS))))
            )
            for name, path in PATHS.items()
        }
        for first in range(0, ROUNDS * BINS, BINS):
            for name, trip in trips.items():
                for seq in range(first, first + BINS):
                    time.sleep(PACE_S)
                    start = time.perf_counter()
                    trip(seq)
                    if seq >= first + WARM_UP_BINS:
                        trips_ms[name].append((time.perf_counter() - start) * 1e3)
    print("| Bridge | Round trip, median | 99th percentile | Median added | Times no bridge |")
    print("| --- | --- | --- | --- | --- |")
    base = np.median(next(iter(trips_ms.values())))
    for name, times in trips_ms.items():
        p50, p99 = np.percentile(times, [50, 99])
        print(f"| {name} | {p50:.2f} ms | {p99:.2f} ms | {p50 - base:.2f} ms | {p50 / base:.1f} |")


if __name__ == "__main__":
    gc.disable()  # a pass over the prepared messages would be taken for a delay of the bridge
    with tempfile.TemporaryDirectory() as scratch:
        latency_table(Path(scratch))
