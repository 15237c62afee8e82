"""Guided calibration with click, then a 6 × 6 grid, in simulation through a real server.

python -m benchmarks.guided             # the default subject, seed by seed
python -m benchmarks.guided --others    # other subjects, and a prior: means over the seeds

The subject sends only counts, and reads only scenes. Its trials run in step, but it sits through
each fit in real time, so a slow or busy machine lengthens "subject's time".
"""

import argparse
import sys
from typing import Any, NamedTuple

import numpy as np

from benchmarks.closed_loop import print_table
from decoder_client import Control
from decoder_server.cli.scratch import Addresses, scratch_server
from decoder_server.errors import UserError
from decoder_server.simulation import Participant, Subject, guided

GRID = {"kind": "grid", "cells": 6, "select": "click", "trials": 60}
OTHERS: dict[str, dict[str, Any]] = {
    "Tuning 0.7 as deep": {"depth": 0.7},
    "Tuning half as deep": {"depth": 0.5},
    "48 channels": {"channels": 48},
    "192 channels, bins of 10 ms": {"channels": 192, "bin_s": 0.01},
    "Bins of 50 ms": {"bin_s": 0.05},
    "A delay of 350 ms": {"delay_s": 0.35},
    "With a prior": {"prior": True},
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


def session(server: Addresses, seed: int, prior: bool = False, **traits: Any) -> Result | None:
    """None if the calibration fails."""
    subject = Subject(seed, **traits)
    with (
        Control(server.url) as control,
        Participant(server.listen, server.publish, subject, in_step=True) as player,
    ):
        try:
            earlier = guided.calibrate(player, control, click=True)["decoder"] if prior else None
            start_s = subject.time_s
            card = guided.calibrate(player, control, _say, click=True, seed=seed, prior=earlier)
        except UserError as error:
            return _say(str(error))
        subject_s = subject.time_s - start_s
        scores = guided.scored(player, control, seed=seed, **GRID)
    result = Result(subject_s, card["subject_s"], scores["success_rate"], scores["bit_rate"])
    _say(f"Seed {seed} {traits}: {result.cells()}")
    return result


def by_seed(server: Addresses, seeds: range) -> None:
    results = {seed: session(server, seed) for seed in seeds}
    rows = [[str(seed), *(r.cells() if r else ["failed"] * 4)] for seed, r in results.items()]
    print_table(["Simulation, seed", *HEADER], rows)


def others(server: Addresses, seeds: range) -> None:
    rows = []
    for name, traits in OTHERS.items():
        done = [result for seed in seeds if (result := session(server, seed, **traits))]
        means = Result(*np.mean(done, axis=0)).cells() if done else [""] * 4
        rows.append([name, f"{len(done)} of {len(seeds)}", *means])
    print_table(["Simulation", "Calibrated", *HEADER], rows)


def _say(text: str) -> None:
    print(text, file=sys.stderr)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Guided calibration, then the grid.")
    parser.add_argument("--others", action="store_true", help="other subjects than the default")
    parser.add_argument("--seeds", type=int, default=5)
    arguments = parser.parse_args()
    with scratch_server() as scratch:
        (others if arguments.others else by_seed)(scratch, range(arguments.seeds))
