"""A closed loop with neural-data-simulator: `python -m benchmarks.nds VENV`.

Its task drives its encoder and its generator of raw voltage. We read that with `lsl-in --voltage`,
calibrate on the hand's velocity, and move its cursor through `lsl-out`. VENV is a Python 3.11 with

    pip install neural-data-simulator pylsl==1.16.2 pygame \\
        scikit-learn==1.2.1 screeninfo matplotlib
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from decoder_client import Publisher
from tests.rigs.bridges.rigs import Running, confine_lsl
from tests.support import Server, wait_for

CHANNELS, CALIBRATION_TRIALS, TEST_TRIALS = 32, 16, 16
CHUNKS = "ephys_generator.lsl_chunk_frequency=100"  # a second: its 1,000 take a whole core
TASK = [
    f"center_out_reach.{setting}"
    for setting in ("window.ppi=100", "with_metrics=false", "task.delay_waiting_for_cue=0.5")
]


class Simulator:
    """Its programs, with a home folder of their own, where they look for their settings."""

    def __init__(self, venv: Path, home: Path, library: Path) -> None:
        self._bin, self._home = venv / "bin", home
        self._env = os.environ | {"HOME": str(home), "SDL_VIDEODRIVER": "dummy"}
        self._env |= {"SDL_AUDIODRIVER": "dummy", "PYLSL_LIB": str(library)}
        setup = [self._bin / "nds_post_install_config", "--ignore-sample-data-download"]
        subprocess.run(setup, env=self._env, check=True, stdout=subprocess.DEVNULL)
        shutil.copy(os.environ["LSLAPICFG"], home / ".nds" / "lsl.config")
        # Its own tuning curves are a download. These are for its model, in millimetres a frame.
        rng, data = np.random.default_rng(0), home / ".nds" / "sample_data"
        data.mkdir(exist_ok=True)
        np.savez(
            data / "session_4_tuning_curves_params.npz",
            b0=rng.uniform(20, 40, CHANNELS),
            m=rng.uniform(8, 14, CHANNELS),
            pd=rng.uniform(-np.pi, np.pi, CHANNELS),
            bs=rng.uniform(0, 1, CHANNELS),
        )

    def start(self, program: str, *arguments: object) -> Running:
        folder = self._home / ".nds"
        return Running(
            *arguments,
            program=[self._bin / program],
            env=self._env,
            cwd=folder,
            stdin=subprocess.PIPE,
        )

    def task(self, trials: int, *settings: str) -> Running:
        hand = Path(__file__).with_name("hand.py").resolve()
        return self.start("python", hand, trials, "-o", *TASK, *settings)


def tell_velocity(pylsl: Any, task: Running, server: Server) -> None:
    """Pass the hand's velocity on to the server until the task ends."""
    inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", "NDS-Behavior", timeout=60)[0])
    with Publisher(server.listen) as publisher:
        task.process.stdin.close()
        while task.process.poll() is None:
            if velocity := inlet.pull_sample(0.1)[0]:
                publisher.task(velocity=velocity)


def report(name: str, task: Running) -> None:
    task.process.stdin.close()
    task.process.wait()
    times_s = json.loads(task.says(r"(?m)^\[.*\]$"))
    hits_s = [time_s for time_s in times_s if time_s]
    median = f"{np.median(hits_s):.2f} s" if hits_s else ""
    print(f"| {name} | {len(hits_s)} of {len(times_s)} | {median} |", flush=True)


def main(venv: Path, folder: Path, stack: ExitStack) -> None:
    confine_lsl(folder)
    import pylsl

    simulator = Simulator(venv, folder, Path(pylsl.__file__).with_name("lib") / "liblsl.so")
    server, enter = Server(folder / "data"), stack.enter_context
    stack.callback(server.stop)
    voltage = ["--name", "NDS-RawData", "--voltage", "--threshold-rms", "-3.5"]
    bridge = enter(
        Running("bridge", "lsl-in", *voltage, "--to", server.listen, "--json", cwd=folder)
    )
    bridge.says("Sending bins")
    velocity = ["--name", "NDS-Decoder", "--rate-hz", 50, "--velocity-only", "--trust-network"]
    enter(Running("bridge", "lsl-out", *velocity, "--from", server.publish))
    enter(simulator.start("encoder", "-o", f"encoder.output.n_channels={CHANNELS}"))
    generator = enter(simulator.start("ephys_generator", "-o", CHUNKS))

    task = enter(simulator.task(CALIBRATION_TRIALS, "center_out_reach.input.enabled=false"))
    wait_for(lambda: "Wrote" in bridge.text, timeout_s=120)
    block = server.control.start_block()["id"]
    tell_velocity(pylsl, task, server)
    server.control.stop_block(block)
    server.control.activate(server.control.fit([block], "kalman")["id"])
    print("| The cursor follows | Targets held | Median time, with the hold |\n| --- | --- | --- |")
    report("The hand", task)
    report("Its voltage, decoded", enter(simulator.task(TEST_TRIALS)))
    if generator.process.poll() is not None:
        sys.exit("The simulator's generator ended early, so the last row means nothing.")
    print(f"\nThe bridge counted {bridge.counters()}")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as scratch, ExitStack() as processes:
        main(Path(sys.argv[1]).absolute(), Path(scratch), processes)
