"""How well clicks are caught: `python -m benchmarks.click [simulated] [days]`.

No public recording of real clicks was found, so `days` asks for hold against move in their place.
"""

import sys
from dataclasses import replace

import numpy as np

from benchmarks.days import DAYS, load_day, split
from benchmarks.tuning import watched
from decoder_server.blocks.block import Block
from decoder_server.decoding.calibration import calibrate
from decoder_server.decoding.decoder import Decoder
from decoder_server.decoding.options import FitOptions
from decoder_server.simulation.offline import simulated_block
from decoder_server.simulation.subject import Subject
from decoder_server.stream.offline import decode_block
from decoder_server.tasks.task import make_task
from tests.decoding.closed_loop import play
from tests.decoding.parts import click_scores

_SEEDS, _TRIALS = range(10, 15), 60
_OPTIONS = FitOptions(gate=True, click=True)
_SUBJECTS = {
    "Usual": {},
    "50 ms bins": {"bin_s": 0.05},
    "Depth 1.5": {"depth": 1.5},
    "Depth 0.6": {"depth": 0.6},
}


def _scores(decoder: Decoder, block: Block, within_s: float = 0.4) -> tuple[float, float]:
    return click_scores(block, decode_block(block, decoder).decoded_click, within_s)


def simulated() -> None:
    print("| Subject | Calibration | Caught in 0.4 s | Worst seed | False a minute | Worst seed |")
    print("| --- | --- | --- | --- | --- | --- |")
    task = make_task("center-out", select="click")
    for name, traits in _SUBJECTS.items():
        by_hand, steering = [], []
        for seed in _SEEDS:
            subject = Subject(seed, **traits)
            decoder = calibrate([simulated_block(24, subject, click=True)], _OPTIONS)
            by_hand.append(_scores(decoder, simulated_block(_TRIALS // 2, subject, click=True)))
            block = play(subject, watched(subject, _OPTIONS), task, _TRIALS)
            steering.append(click_scores(block, block.decoded_click))
        for how, rows in (("By hand", by_hand), ("Watching, then steering", steering)):
            caught, false = np.transpose(rows)
            print(
                f"| {name} | {how} | {caught.mean():.1%} | {caught.min():.0%} | "
                f"{false.mean():.2f} | {false.max():.2f} |",
                flush=True,
            )


def days() -> None:
    """One phase stands in for the cue. A click in any other bin, `rest` too, counts as false."""
    print("| Day | Hold: caught | False a minute | Reach: caught | False a minute |")
    print("| --- | --- | --- | --- | --- |")
    for name in DAYS:
        day, cells = load_day(name), []
        for phase in ("hold", "reach"):
            calibration, test = split(replace(day, click=1.0 * (day.phase == phase)))
            decoder = calibrate([calibration], FitOptions(click=True, lead_s=0, smoothing_s=0.1))
            report, (caught, false) = decoder.info["click"], _scores(decoder, test, np.inf)
            cells.append(f"{caught:.0%} ({report['hit_rate']:.0%})")
            cells.append(f"{false:.1f} ({report['false_per_min']:.1f})")
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    for table in (simulated, days):
        if table.__name__ in sys.argv[1:] or not sys.argv[1:]:
            table()
