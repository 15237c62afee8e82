"""Whether the bridges keep up with a probe: `python -m benchmarks.bridge_load [open-ephys] [lsl]`.

Sources play in real time and never wait. With `--busy`, a process spins on every core meanwhile.
A bin's delay runs from when the packet that completes it was due until its output is back.
"""

import gc
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import zmq

from benchmarks.bridges import open_ephys, serving
from decoder_client import Decoded, Subscriber
from decoder_server.blocks.block import Array
from tests.rigs.bridges import rigs, stand_in
from tests.rigs.bridges.stand_in import BIN, BUFFER, HELD_BACK, RATE_HZ, Acquisition, Paced
from tests.rigs.voltage.signals import Run, voltage
from tests.support import toy_decoder

PROBE, SPIKES_HZ, BUFFERS = 384, 50, 400
SAMPLES = BUFFERS * BUFFER
LOOP = 20 * BUFFER  # samples of voltage, played over and over


@dataclass
class Source:
    send: Callable[[int], None]  # the packet of this number
    size: int  # samples in a packet
    wait: int = 0  # samples after its end, before a bin is complete

    def play(self, back: Subscriber) -> dict[int, tuple[Decoded, float]]:
        """Each output by its `seq`, with its delay in seconds."""
        found, start, period_s = {}, time.perf_counter(), self.size / RATE_HZ

        def listen(until: float) -> None:
            while output := back.read(max(until - time.perf_counter(), 0)):
                packet = ((output.seq + 1) * BIN + self.wait - 1) // self.size
                if output.valid or output.reason == "late":
                    found[output.seq] = output, time.perf_counter() - start - packet * period_s

        for packet in range(SAMPLES // self.size):
            listen(start + packet * period_s)
            self.send(packet)
        listen(time.perf_counter() + 1.5)
        return found


def row(name: str, source: Source, truth: Array, server: Any, bridge: rigs.Running) -> str:
    process, model = psutil.Process(bridge.process.pid), toy_decoder(truth.shape[1], keep=0).model
    with Subscriber(server.publish) as back:
        before_s = sum(process.cpu_times()[:2])
        found = source.play(back)
        share = (sum(process.cpu_times()[:2]) - before_s) / (SAMPLES / RATE_HZ)
    truth = truth[:-1]  # the last may still be waiting
    exact = sum(
        seq in found and np.allclose(found[seq][0].velocity, model.start().step(counts * 1.0))
        for seq, counts in enumerate(truth)
    )
    delays_s = [delay_s for seq, (_, delay_s) in found.items() if seq < len(truth)]
    p50, p99 = np.percentile(delays_s, [50, 99]) * 1e3
    counters = bridge.counters()
    lost = counters.get("lost_messages", 0) + counters.get("incomplete_buffers", 0)
    cells = f"{exact} of {len(truth)} | {lost:,} | {p50:.1f} ms | {p99:.1f} ms | {share:.0%}"
    return f"| {name} | {cells} |"


def floor_row(name: str, buffers: list[Any]) -> str:
    """What the plugin's socket drops by itself, when its reader queues all and does nothing."""
    port, start = rigs.free_ports(2)[0], time.perf_counter()
    with stand_in.Plugin(port) as plugin, zmq.Context() as context, context.socket(zmq.SUB) as idle:
        idle.rcvhwm = 0
        idle.subscribe(b"")
        idle.connect(f"tcp://127.0.0.1:{port}")
        plugin.await_reader()
        for packet, buffer in enumerate(buffers):
            time.sleep(max(start + packet * BUFFER / RATE_HZ - time.perf_counter(), 0))
            plugin.send(buffer)
        lost = sum(map(len, buffers))
        while idle.poll(500):
            lost -= bool(idle.recv_multipart())
    return f"| {name} | | {lost:,} | | | |"


def looped_voltage(channels: int, folder: Path, dtype: type) -> tuple[Array, Array, list[object]]:
    """The samples of one loop, the true bins of the whole run, and a bridge's options for them."""
    raw = voltage(channels, LOOP / RATE_HZ, dtype=dtype)
    path = folder / f"{channels}-{dtype.__name__}.extractor"
    first, again = np.split(Run(np.tile(raw, (2, 1)), path=path).values, 2)
    return (
        raw,
        np.vstack([first, *[again] * (SAMPLES // LOOP - 1)]),
        ["--voltage", "--extractor", path],
    )


def open_ephys_rows(folder: Path) -> Iterator[str]:
    spikes = stand_in.random_spikes(PROBE, SPIKES_HZ, BUFFERS)
    truth = stand_in.true_bins(spikes, PROBE, BUFFERS)
    with serving(folder, toy_decoder(PROBE, keep=0)) as server:

        def measure(name: str, buffers: list[Any], wait: int, bins: Array, *options: Any) -> str:
            with open_ephys(server, PROBE, *options) as (plugin, bridge):
                source = Source(lambda packet: plugin.send(buffers[packet]), BUFFER, wait)
                return row(name, source, bins, server, bridge)

        for continuous in (1, PROBE):
            buffers = list(Acquisition().buffers(spikes, BUFFERS, continuous))
            paced = list(map(Paced, buffers))
            yield measure(f"Spikes, and {continuous} continuous", paced, HELD_BACK, truth)
        yield floor_row("The same, to a reader that only queues", paced)
        yield measure("The same in bursts", buffers, HELD_BACK, truth)
        yield floor_row("The bursts, to a reader that only queues", buffers)
        raw, truth, options = looped_voltage(PROBE, folder, np.float32)
        run = Acquisition()
        buffers = [each for first in range(0, SAMPLES, LOOP) for each in run.voltage(raw, first)]
        yield measure(f"Voltage of {PROBE} channels", list(map(Paced, buffers)), 0, truth, *options)


def lsl_rows(folder: Path) -> Iterator[str]:
    rigs.confine_lsl(folder)
    import pylsl

    def push(outlet: Any, raw: Array, size: int, packet: int) -> None:
        first = packet * size % LOOP
        outlet.push_chunk(raw[first : first + size], 1 + (packet + 1) * size / RATE_HZ)

    for channels, size in ((256, 30), (1024, 30), (1024, BIN)):
        raw, truth, options = looped_voltage(channels, folder, np.int16)
        name = f"{channels:,} channels in chunks of {size * 1000 // RATE_HZ} ms"
        outlet = pylsl.StreamOutlet(
            pylsl.StreamInfo(name, "", channels, RATE_HZ, "int16", name), 0, 10
        )
        options += ["--name", name, "--json"]
        with (
            serving(folder, toy_decoder(channels, keep=0)) as server,
            rigs.Running("bridge", "lsl-in", *options, "--to", server.listen) as bridge,
        ):
            bridge.says("Reading the voltage")
            bridge.says("Sending bins")
            yield row(name, Source(partial(push, outlet, raw, size), size), truth, server, bridge)


def main(names: list[str], busy: bool, stack: ExitStack) -> None:
    tables = {"open-ephys": open_ephys_rows, "lsl": lsl_rows}
    if unknown := set(names) - set(tables):
        sys.exit(f"There is no table named {unknown.pop()}.\n{__doc__}")
    gc.disable()  # a pass over the prepared messages would be taken for a delay of the bridge
    folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
    for _ in range(os.cpu_count() or 1) if busy else ():
        spinner = stack.enter_context(subprocess.Popen([sys.executable, "-c", "while True: pass"]))
        stack.callback(spinner.kill)
    psutil.cpu_times_percent()
    for name in names or tables:
        print("| Source | Exact bins | Lost | Delay, median | 99th percentile | Share of a core |")
        print("| --- " * 6 + "|")
        for line in tables[name](folder):
            print(line, flush=True)
        print()
    stolen = getattr(psutil.cpu_times_percent(), "steal", 0)
    print(f"Stolen CPU time: {stolen:.1f}%. Load average: {psutil.getloadavg()[0]:.1f}")


if __name__ == "__main__":
    with ExitStack() as held:
        main([word for word in sys.argv[1:] if word != "--busy"], "--busy" in sys.argv, held)
