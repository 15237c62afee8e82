"""The simulated subject in closed loop, through a real server.

python -m benchmarks.closed_loop            # the comparisons; seeded, so load does not matter
python -m benchmarks.closed_loop --timing   # the headless demo's success and wall time
"""

import argparse
import json
import math
import subprocess
import sys
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from decoder_client import Control
from decoder_server.cli.scratch import Addresses, scratch_server
from decoder_server.simulation import Rig, Subject
from decoder_server.simulation.experiment import calibrate, collect, scored

Scores = dict[str, Any]
Rows = Iterator[tuple[str, Scores]]

SEEDS = 5
TRIALS = 24
DRIFT = {"drift_deg": 20, "drift_hz": 2}
DRIFT_S = 180  # of use before the scored trials
TRACKING_S = 30
SMOOTHBATCH = {"half_life_s": 60, "batch_s": 10}
LOST_CHANNELS = 19  # a fifth of 96
COLUMNS = {
    "success_rate": ("Success", "{:.0%}"),
    "time_to_target_s": ("Time to target (s)", "{:.2f}"),
    "path_efficiency": ("Path efficiency", "{:.2f}"),
    "angle_error_deg": ("Angle error", "{:.1f}°"),
    "throughput_bits_s": ("Throughput (bits/s)", "{:.2f}"),
}


def closed_loop_scores(method: str, seeds: Iterable[int] = range(SEEDS)) -> dict[str, float]:
    """The means over seeds of the block scores in COLUMNS, after the demo's calibration."""
    runs = []
    with scratch_server() as server:
        for seed in seeds:
            with _session(server, Subject(seed)) as (rig, control):
                calibrate(rig, control, method)
                runs.append(scored(rig, control, TRIALS))
    return _means(runs)


def lopsided(server: Addresses, seed: int) -> Rows:
    for method in ("pv", "ole"):
        with _session(server, Subject(seed, lopsided=0.8)) as (rig, control):
            calibrate(rig, control, method)
            yield f"Lopsided tuning, `{method}`", scored(rig, control, TRIALS)


def refit(server: Addresses, seed: int) -> Rows:
    for reach_s in (1, 2):
        with _session(server, Subject(seed)) as (rig, control):
            decoder = calibrate(rig, control, reach_s=reach_s)
            block = collect(rig, control, TRIALS, "Before ReFIT")
            yield f"Watched {reach_s} s reaches, before ReFIT", control.scores(block)
            control.activate(control.refit(decoder["id"], [block])["id"])
            yield f"Watched {reach_s} s reaches, after ReFIT", scored(rig, control, TRIALS)


def drift(server: Addresses, seed: int) -> Rows:
    remedies = {
        "no adaptation": lambda rig, control: None,
        "baseline tracking": lambda rig, control: control.settings(baseline_tracking_s=TRACKING_S),
        "bias tracking": lambda rig, control: control.settings(bias_tracking_s=TRACKING_S),
        "SmoothBatch": smooth_batch,
    }
    for name, remedy in remedies.items():
        with _session(server, Subject(seed, **DRIFT)) as (rig, control):
            calibrate(rig, control)
            remedy(rig, control)
            end_s = rig.subject.time_s + DRIFT_S  # by time, so that each arm drifts as far
            while rig.subject.time_s < end_s:
                rig.run(1)
            yield f"Drift, {name}", scored(rig, control, TRIALS)


def lost_channels(server: Addresses, seed: int) -> Rows:
    with _session(server, Subject(seed)) as (rig, control):
        decoder = calibrate(rig, control)
        rig.subject.lose(LOST_CHANNELS)
        yield "A fifth of the channels lost", scored(rig, control, TRIALS)
        # As an experimenter would: what the server flags, and not what the subject knows.
        control.mask(decoder["id"], [flag["channel"] for flag in control.status()["flagged"]])
        yield "A fifth of the channels lost, then masked", scored(rig, control, TRIALS)


def smooth_batch(rig: Rig, control: Control) -> None:
    """Start SmoothBatch, and pause at the end of each batch until its decoder is active."""
    control.request("PUT", "/v1/adaptation", json=SMOOTHBATCH)
    first, batch = (
        round(seconds / rig.task.bin_s) for seconds in (rig.subject.time_s, SMOOTHBATCH["batch_s"])
    )

    def wait(bins: int) -> None:
        while (bins - first) % batch == 0 and control.request("GET", "/v1/adaptation")["fitting"]:
            time.sleep(0.01)

    rig.after_bin = wait


@contextmanager
def _session(server: Addresses, subject: Subject) -> Iterator[tuple[Rig, Control]]:
    with (
        Control(server.url) as control,
        Rig(server.listen, server.publish, subject, in_step=True) as rig,
    ):
        control.settings(baseline_tracking_s=None, bias_tracking_s=None)
        yield rig, control


def _means(runs: list[Scores]) -> dict[str, float]:
    """A run with no success has no time to target, and is left out of that mean."""
    known = {name: [run[name] for run in runs if run[name] is not None] for name in COLUMNS}
    return {name: float(np.mean(values)) if values else math.nan for name, values in known.items()}


def print_table(header: list[str], rows: Iterable[list[str]]) -> None:
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(row) + " |")


def comparisons(seeds: range) -> None:
    results: dict[str, list[Scores]] = defaultdict(list)
    with scratch_server() as server:
        for comparison in (lopsided, refit, drift, lost_channels):
            for seed in seeds:
                print(f"{comparison.__name__}, seed {seed}", file=sys.stderr)
                for name, scores in comparison(server, seed):
                    results[name].append(scores)

    def row(name: str) -> list[str]:
        cells = [COLUMNS[key][1].format(mean) for key, mean in _means(results[name]).items()]
        worst = min(run["success_rate"] for run in results[name])
        return [name, f"{cells[0]} ({worst:.0%})", *cells[1:]]

    titles = [title for title, _ in COLUMNS.values()]
    print_table(["Simulation", "Success (worst seed)", *titles[1:]], map(row, results))


def timing(seeds: range) -> None:
    def row(seed: int) -> list[str]:
        demo = ["demo", "--headless", "--json", "--trials", str(TRIALS), "--seed", str(seed)]
        start = time.perf_counter()
        output = subprocess.check_output([sys.executable, "-m", "decoder_server", *demo])
        wall_s = time.perf_counter() - start
        return [str(seed), f"{json.loads(output)['success_rate']:.0%}", f"{wall_s:.1f}"]

    print_table(["Seed", "Success", "Wall time (s)"], map(row, seeds))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="The simulated subject in closed loop.")
    parser.add_argument("--timing", action="store_true", help="time the headless demo instead")
    parser.add_argument("--seeds", type=int, default=SEEDS)
    arguments = parser.parse_args()
    (timing if arguments.timing else comparisons)(range(arguments.seeds))
