"""Guided calibration with click, then a 6 × 6 grid, in simulation through a real server.

python -m benchmarks.guided             # the default subject, seed by seed
python -m benchmarks.guided --others    # other subjects: means over the seeds

The subject sends only counts, and reads only scenes. Its trials run in step, but it sits through
each fit in real time, so a slow or busy machine lengthens "subject's time".
"""

import argparse
import sys
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from benchmarks.closed_loop import print_table
from benchmarks.strangers import Stranger
from decoder_client import Control
from decoder_server.cli.scratch import Addresses, scratch_server
from decoder_server.errors import UserError
from decoder_server.simulation import Participant, Subject, guided

GRID = {"kind": "grid", "cells": 6, "select": "click", "trials": 60}
Maker = Callable[[int], Any]  # from a seed to a subject
OTHERS: dict[str, Maker] = {
    "Tuning 0.7 as deep": partial(Subject, depth=0.7),
    "48 channels": partial(Subject, channels=48),
    "192 channels, bins of 10 ms": partial(Subject, channels=192, bin_s=0.01),
    "Bins of 50 ms": partial(Subject, bin_s=0.05),
    "A delay of 350 ms": partial(Subject, delay_s=0.35),
    "Stranger": Stranger,
    "Stranger, a few click units, no cue": partial(Stranger, click="units", cued=False),
    "Stranger, clicks in bursts": partial(Stranger, click="burst", channels=96),
    "Stranger, no braking, 300 ms late": partial(Stranger, braking_radii=0, delay_s=0.3),
    "Stranger, 256 channels, no delay": partial(Stranger, channels=256, delay_s=0),
}
HEADER = ["Subject's time (s)", "Of it, trials (s)", "Grid success", "Bit rate (bit/s)"]


class Result(NamedTuple):
    subject_s: float
    trials_s: float
    success_rate: float
    bit_rate: float

    def cells(self) -> list[str]:
        forms = ("{:.0f}", "{:.0f}", "{:.0%}", "{:.2f}")
        return [form.format(value) for form, value in zip(forms, self, strict=True)]


def session(server: Addresses, subject: Any, seed: int, flags: argparse.Namespace) -> Result | None:
    """None if the calibration fails."""
    joining = {"in_step": not flags.real_time}
    with (
        Control(server.url) as control,
        Participant(server.listen, server.publish, subject, **joining) as player,
    ):
        calibrate = partial(guided.calibrate, player, control, _say, click=True)
        try:
            prior = calibrate(seed=seed + 100)["decoder"] if flags.prior else None
            start_s = subject.time_s
            card = calibrate(seed=seed, prior=prior)
        except UserError as error:
            return _say(str(error))
        subject_s = subject.time_s - start_s
        scores = guided.scored(player, control, seed=seed, **GRID)
    result = Result(subject_s, card["subject_s"], scores["success_rate"], scores["bit_rate"])
    _say(f"Seed {seed}: {result.cells()}")
    return result


def by_seed(server: Addresses, flags: argparse.Namespace) -> None:
    results = {seed: session(server, Subject(seed), seed, flags) for seed in range(flags.seeds)}
    rows = [[str(seed), *(r.cells() if r else ["failed"] * 4)] for seed, r in results.items()]
    print_table(["Simulation, seed", *HEADER], rows)


def others(server: Addresses, flags: argparse.Namespace) -> None:
    rows = []
    for name, make in OTHERS.items():
        if flags.others not in name:
            continue
        _say(name)
        results = [session(server, make(seed), seed, flags) for seed in range(flags.seeds)]
        done = [result for result in results if result]
        means = Result(*np.mean(done, axis=0)).cells() if done else [""] * 4
        rows.append([name, f"{len(done)} of {flags.seeds}", *means])
    print_table(["Simulation", "Calibrated", *HEADER], rows)


def _say(text: str) -> None:
    print(text, file=sys.stderr)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Guided calibration, then the grid.")
    parser.add_argument("--others", nargs="?", const="", help="those with this in their name")
    parser.add_argument("--prior", action="store_true", help="start from an earlier calibration")
    parser.add_argument("--real-time", action="store_true", help="go by the clock in trials too")
    parser.add_argument("--seeds", type=int, default=5)
    arguments = parser.parse_args()
    with scratch_server() as scratch:
        (by_seed if arguments.others is None else others)(scratch, arguments)
