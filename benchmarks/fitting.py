"""What fitting and running each method costs: `python -m benchmarks.fitting [TABLE ...]`.

The tables are reach, wide, short (10 minutes of 256 channels) and long (100 minutes).
Times and memory are those of the whole `decoder-server calibrate` command.
"""

import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import psutil

from benchmarks.accuracy import RECORDINGS, load
from decoder_server.blocks import Block, write_block
from decoder_server.decoding.calibration import calibrate
from decoder_server.decoding.comparison import cost_per_bin_s
from decoder_server.decoding.decoder import load_decoder
from decoder_server.decoding.fitting.linear import LinearMethod
from decoder_server.decoding.methods.table import TABLE
from decoder_server.decoding.options import METHODS, FitOptions

BIN_S = 0.02


def simulated(n_channels: int, duration_s: float) -> Block:
    """Cosine-tuned Poisson units and a wandering 2-D velocity, with no trials."""
    rng, n_bins, kernel = np.random.default_rng(0), round(duration_s / BIN_S), np.hanning(60)
    velocity = np.array([np.convolve(rng.normal(size=n_bins), kernel, "same") for _ in "xy"]).T
    velocity /= velocity.std()
    baseline_hz, slopes_hz = rng.uniform(5, 40, n_channels), rng.normal(0, 3, (2, n_channels))
    counts = [
        rng.poisson(np.maximum(baseline_hz + part @ slopes_hz, 0) * BIN_S).astype(np.uint8)
        for part in np.array_split(velocity, 50)
    ]
    return Block(np.concatenate(counts), BIN_S, velocity=100 * velocity)


def command_cost(*arguments: object) -> str:
    """Three cells: the command's time, its CPU time, and its peak memory sampled every 5 ms."""
    command = [sys.executable, "-m", "decoder_server", *map(str, arguments), "--json"]
    start, cpu_s, peak = time.perf_counter(), 0.0, 0
    with psutil.Popen(command, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            with suppress(psutil.NoSuchProcess):
                peak = max(peak, process.memory_info().rss)
                cpu_s = sum(process.cpu_times()[:2])
            time.sleep(0.005)
        if process.poll():
            sys.exit(f"Failed: {' '.join(command)}")
    return f"{time.perf_counter() - start:.1f} s | {cpu_s:.1f} s | {peak / 1e6:,.0f} MB"


def reach_table(folder: Path) -> None:
    load("reach")  # says so if the recordings are missing
    print("| Method | Fit on `reach` | CPU time | Peak memory | Step | Share of a bin |")
    print("| --- | --- | --- | --- | --- | --- |")
    block, reach = simulated(256, 120), RECORDINGS / "reach-calibration.npz"
    for method in METHODS:
        cost = command_cost("calibrate", reach, "--method", method, "--out", folder / "fit.npz")
        # The longest history that cross-validation can choose; training longer changes no shape.
        decoder = calibrate([block], FitOptions(method, history_s=1.0, epochs=1))
        step_s = cost_per_bin_s(decoder, block.counts[0])
        print(f"| `{method}` | {cost} | {step_s * 1e6:.0f} µs | {step_s / BIN_S:.2%} |", flush=True)


def wide_table(folder: Path) -> None:
    write_block(simulated(10_000, 300), wide := folder / "wide.npz")
    print("| Method | Fit on 10,000 channels | CPU time | Peak memory | Decoder file |")
    print("| --- | --- | --- | --- | --- |")
    for method in METHODS:
        cost = command_cost("calibrate", wide, "--method", method, "--out", folder / "fit.npz")
        size = (folder / "fit.npz").stat().st_size
        print(f"| `{method}` | {cost} | {size / 1e6:.1f} MB |", flush=True)


def duration_table(minutes: int, folder: Path) -> None:
    write_block(simulated(256, 60 * minutes), block := folder / "block.npz")
    print(f"| Method | Fit on {minutes} minutes | CPU time | Peak memory | Held-out R² |")
    print("| --- | --- | --- | --- | --- |")
    before = psutil.cpu_times()
    for method in (name for name, kind in TABLE.items() if issubclass(kind, LinearMethod)):
        cost = command_cost("calibrate", block, "--method", method, "--out", folder / "fit.npz")
        r2 = load_decoder(folder / "fit.npz").info["scores"]["r2"]
        print(f"| `{method}` | {cost} | {r2:.3f} |", flush=True)
    stolen_s = getattr(psutil.cpu_times(), "steal", 0) - getattr(before, "steal", 0)
    print(f"\nThe host stole {stolen_s:.1f} s of CPU time.")


def main() -> None:
    tables = {"reach": reach_table, "wide": wide_table}
    tables |= {"short": partial(duration_table, 10), "long": partial(duration_table, 100)}
    if not set(sys.argv[1:]) <= set(tables):
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as folder:
        for name in sys.argv[1:] or tables:
            tables[name](Path(folder))
            print()


if __name__ == "__main__":
    main()
