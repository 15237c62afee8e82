"""What features from voltage cost: `python -m benchmarks.voltage [speed] [memory]`.

`speed` needs the peers: pip install ezmsg-sigproc ezmsg-event. Every contender is handed the same
packets of int16, takes off the average, filters, and counts crossings in bins of 20 ms.
"""

import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil
from scipy.signal import sosfilt

from benchmarks.fitting import command_cost
from decoder_server.blocks.block import Array
from decoder_server.rigs.voltage.extractor import Extractor
from decoder_server.rigs.voltage.learn import learn
from decoder_server.rigs.voltage.options import Reference, Signal, VoltageOptions
from decoder_server.rigs.voltage.recipe import Recipe
from decoder_server.rigs.voltage.workspace import design
from tests.rigs.voltage.signals import RATE_HZ, voltage

TURN_S, TURNS = 0.2, 9
THRESHOLD = -60.0  # ezmsg takes one for all channels
GROUP = 128
Push = Callable[[Array], int]  # takes a packet, and gives the crossings that it reports


def ours(recipe: Recipe) -> Push:
    extractor = Extractor(recipe, Signal(RATE_HZ, np.ones(recipe.n_channels)), np.dtype("i2"))
    return lambda packet: sum(int(bin.values.sum()) for bin in extractor.push(packet))


def with_ezmsg(dense: bool) -> Push:
    """Its processors called directly, without the cost of its graph, and in float32."""
    from ezmsg.event.peak import OutputFormat, ThresholdCrossingTransformer
    from ezmsg.event.rate import EventRateSettings, Rate
    from ezmsg.sigproc.affinetransform import CommonRereferenceTransformer
    from ezmsg.sigproc.butterworthfilter import ButterworthFilterTransformer
    from ezmsg.util.messages.axisarray import AxisArray

    output = OutputFormat.DENSE if dense else OutputFormat.SPARSE
    stages = [
        CommonRereferenceTransformer(mode="mean", axis="ch"),
        ButterworthFilterTransformer(order=4, cuton=250, cutoff=5000, coef_type="sos"),
        ThresholdCrossingTransformer(threshold=THRESHOLD, refrac_dur=0.001, output_format=output),
        Rate(EventRateSettings(bin_duration=0.02)),
    ]
    samples = 0

    def push(packet: Array) -> int:
        nonlocal samples
        axes = {"time": AxisArray.TimeAxis(RATE_HZ, samples / RATE_HZ)}
        message = AxisArray(packet.astype(np.float32), ["time", "ch"], axes)
        for stage in stages:
            message = stage(message)
        samples += len(packet)
        return round(float(message.data.sum()) * 0.02)

    return push


def with_scipy(channels: int) -> Push:
    """With no refractory period, which would cost it more."""
    sos = design(VoltageOptions(), RATE_HZ).astype(np.float32)
    state, was_below = np.zeros((len(sos), 2, channels), np.float32), np.zeros((1, channels), bool)

    def push(packet: Array) -> int:
        nonlocal state, was_below
        signal = packet.astype(np.float32)
        signal -= signal.mean(axis=1, keepdims=True)
        filtered, state = sosfilt(sos, signal, axis=0, zi=state)
        below = np.concatenate([was_below, filtered < THRESHOLD])
        was_below = below[-1:]
        return int((below[1:] & ~below[:-1]).sum(axis=0).sum())

    return push


def contenders(raw: Array) -> dict[str, Push]:
    channels = raw.shape[1]
    signal, options = Signal(RATE_HZ, np.ones(channels)), VoltageOptions(threshold_uv=THRESHOLD)
    regression = replace(options, reference=Reference.REGRESSION, groups=(GROUP,))
    return {
        "ours": ours(learn(raw, signal, options)),
        "regression": ours(learn(raw, signal, regression)),
        "ezmsg sparse": with_ezmsg(dense=False),
        "ezmsg dense": with_ezmsg(dense=True),
        "scipy": with_scipy(channels),
    }


def take_turns(pushes: dict[str, Push], packets: list[Array]) -> dict[str, Array]:
    """The median turn of each: CPU time and elapsed time over real time, and its crossings."""
    turns: dict[str, list[tuple[float, float, int]]] = {name: [] for name in pushes}
    for _ in range(1 + TURNS):  # the first warms up
        for name, push in pushes.items():
            cpu_s, wall_s = time.process_time(), time.perf_counter()
            crossings = sum(map(push, packets))
            cpu_s, wall_s = time.process_time() - cpu_s, time.perf_counter() - wall_s
            turns[name].append((cpu_s / TURN_S, wall_s / TURN_S, crossings))
    return {name: np.median(own[1:], axis=0) for name, own in turns.items()}


def speed_table() -> None:
    print(
        "| Channels | Packet | Ours | ezmsg | SciPy | Times ezmsg's speed | Times SciPy's "
        "| Ours, regression | Ours, elapsed | Crossings, ours to ezmsg's |"
    )
    print("| --- " * 10 + "|")
    psutil.cpu_times_percent()
    for channels in (256, 1024, 4096):
        raw = voltage(channels, TURN_S, common=10)
        for packet_ms in (1, 20):
            found = take_turns(contenders(raw), np.split(raw, round(TURN_S * 1000 / packet_ms)))
            cpu, elapsed, crossings = found["ours"]
            peer = min(found["ezmsg sparse"], found["ezmsg dense"], key=lambda row: row[0])
            scipy = found["scipy"][0]
            print(
                f"| {channels:,} | {packet_ms} ms | {cpu:.3f} | {peer[0]:.2f} | {scipy:.2f} "
                f"| {peer[0] / cpu:.1f} | {scipy / cpu:.1f} | {found['regression'][0]:.3f} "
                f"| {elapsed:.3f} | {crossings / peer[2]:.3f} |",
                flush=True,
            )
    print(f"\nStolen CPU time: {getattr(psutil.cpu_times_percent(), 'steal', 0):.1f}%")


def memory_table() -> None:
    print("| File of 384 channels | Time | CPU time | Peak memory |\n| --- | --- | --- | --- |")
    second = voltage(384).tobytes()
    with tempfile.TemporaryDirectory() as folder:
        raw, out = Path(folder, "raw.bin"), Path(folder, "block.npz")
        for seconds in (5, 20, 80):
            with raw.open("wb") as file:
                file.writelines([second] * seconds)
            cost = command_cost("extract", raw, out, "--rate-hz", RATE_HZ, "--channels", 384)
            print(f"| {seconds} s, {raw.stat().st_size / 1e6:,.0f} MB | {cost} |", flush=True)


if __name__ == "__main__":
    tables = {"speed": speed_table, "memory": memory_table}
    if unknown := set(sys.argv[1:]) - set(tables):
        sys.exit(f"There is no table named {unknown.pop()}.\n{__doc__}")
    for table in sys.argv[1:] or tables:
        tables[table]()
        print()
