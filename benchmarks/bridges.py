"""What each bridge costs: `python -m benchmarks.bridges [latency] [load]`.

The server and each bridge are real processes on loopback. The rigs are the tests' stand-ins.
"""

import gc
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from decoder_client import Publisher, Subscriber
from tests.rigs.bridges import rigs, stand_in
from tests.support import Server, toy_decoder

CHANNELS, ROUNDS, BINS, PACE_S = 96, 10, 30, 0.02
COUNTS = np.random.default_rng(0).poisson(0.4, CHANNELS).astype(np.uint8)
PROBE_CHANNELS, PROBE_RATE_HZ, PROBE_BUFFERS = 384, 50, 435
BUFFER_S = stand_in.BUFFER / stand_in.RATE_HZ

Trip = Callable[[int], object]  # sends a bin, and returns when its output is back


@contextmanager
def open_ephys(server: Server, channels: int) -> Iterator[tuple[Any, Any]]:
    port, names = rigs.free_ports(2)[0], server.data_dir.with_name("electrodes.txt")
    names.write_text("\n".join(stand_in.electrode_names(channels)))
    options = ["--plugin", f"tcp://127.0.0.1:{port}", "--electrodes", names, "--to", server.listen]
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
    with open_ephys(server, CHANNELS) as (plugin, _), Subscriber(server.publish) as back:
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
                    trips_ms[name].append((time.perf_counter() - start) * 1e3)
    print("| Bridge | Round trip, median | 99th percentile | Median added | Times no bridge |")
    print("| --- | --- | --- | --- | --- |")
    base = np.median(next(iter(trips_ms.values())))
    for name, times in trips_ms.items():
        p50, p99 = np.percentile(times, [50, 99])
        print(f"| {name} | {p50:.2f} ms | {p99:.2f} ms | {p50 - base:.2f} ms | {p50 / base:.1f} |")


def load_table(folder: Path) -> None:
    spikes = stand_in.random_spikes(PROBE_CHANNELS, PROBE_RATE_HZ, PROBE_BUFFERS)
    truth = stand_in.true_bins(spikes, PROBE_CHANNELS, PROBE_BUFFERS)
    decoder = toy_decoder(PROBE_CHANNELS, keep=0)
    expected = [decoder.model.start().step(row.astype(float)) for row in truth]
    print(
        "| Continuous channels | Exact bins | Delay, median | 99th percentile | Share of a core |"
    )
    print("| --- | --- | --- | --- | --- |")
    with serving(folder, decoder) as server:
        for continuous in (1, PROBE_CHANNELS):
            buffers = list(stand_in.Acquisition().buffers(spikes, PROBE_BUFFERS, continuous))
            with (
                open_ephys(server, PROBE_CHANNELS) as (plugin, bridge),
                Subscriber(server.publish) as back,
            ):
                process = psutil.Process(bridge.process.pid)
                before_s = sum(process.cpu_times()[:2])
                velocities, delays_s = play(plugin, buffers, back)
                share = (sum(process.cpu_times()[:2]) - before_s) / (PROBE_BUFFERS * BUFFER_S)
            exact = np.isclose(velocities, expected).all(axis=1).sum()
            p50, p99 = np.percentile(delays_s, [50, 99]) * 1e3
            cells = f"{exact} of {len(truth)} | {p50:.1f} ms | {p99:.1f} ms | {share:.0%}"
            print(f"| {continuous} | {cells} |", flush=True)


def play(plugin: Any, buffers: list[Any], back: Subscriber) -> tuple[list[Any], list[float]]:
    """In real time. A delay runs from when the buffer was due, so falling behind adds up."""
    velocities: list[Any] = []
    delays_s, start = [], time.perf_counter()
    for index, buffer in enumerate(buffers):
        due = start + index * BUFFER_S
        time.sleep(max(due - time.perf_counter(), 0))
        plugin.send(buffer)
        while len(velocities) < (index + 1) * stand_in.BUFFER // stand_in.BIN:
            velocities.append(back.answer(len(velocities)).velocity)
        delays_s.append(time.perf_counter() - due)
    return velocities, delays_s


if __name__ == "__main__":
    tables = {"latency": latency_table, "load": load_table}
    if unknown := set(sys.argv[1:]) - set(tables):
        sys.exit(f"There is no table named {unknown.pop()}.\n{__doc__}")
    gc.disable()  # a pass over the prepared messages would be taken for a delay of the bridge
    with tempfile.TemporaryDirectory() as scratch:
        for table in sys.argv[1:] or tables:
            tables[table](Path(scratch))
            print()
