"""Accuracy on continuous recordings: `python -m benchmarks.continuous [ROW ...]`.

A row is a method, or neural-decoding's `Wiener` or `Kalman`. By default, all.
"""

import sys

import numpy as np

from benchmarks.accuracy import load, print_head, print_row
from benchmarks.days import DAYS, day_r2, load_day, split
from decoder_server.blocks import Block
from decoder_server.decoding.calibration import calibrate
from decoder_server.decoding.fitting.scores import r2, shifted
from decoder_server.decoding.options import METHODS, FitOptions

RIVALS = ("Kalman", "Wiener")


def score(name: str, calibration: Block, test: Block) -> float:
    if name in METHODS:
        return day_r2(calibrate([calibration], FitOptions(name)), test)
    from benchmarks import baselines

    output, lead_s = baselines.decode(name, calibration, test, "velocity")
    return r2(shifted(output, test, lead_s), test.velocity)


def main() -> None:
    names = sys.argv[1:] or [*METHODS, *RIVALS]
    if not set(names) <= {*METHODS, *RIVALS}:
        sys.exit(__doc__)
    planar, days = load("planar"), [split(load_day(day)) for day in DAYS]
    print_head("Method", "`planar`", "`days`, median", *(f"Day {int(day)}" for day in DAYS))
    for name in names:
        by_day = [score(name, *day) for day in days]
        print_row(
            f"`{name}`" if name in METHODS else f"neural-decoding {name}",
            *(f"{value:.3f}" for value in (score(name, *planar), np.median(by_day))),
            *(f"{value:.2f}" for value in by_day),
        )


if __name__ == "__main__":
    main()
