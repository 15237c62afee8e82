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
from decoder_server.decoding.options import FitOptions
from decoder_server.simulation.offline import simulated_block
from decoder_server.simulation.subject import VIEW_DELAY_S, Subject
from decoder_server.stream.offline import decode_block
from decoder_server.tasks.task import make_task
from tests.decoding.closed_loop import play
from tests.decoding.parts import click_scores

_SEEDS, _TRIALS = range(10, 15), 60
_OPTIONS = FitOptions(gate=True, click=True)
_SUBJECTS = {
    "Usual": {},
    "50 ms bins": {"bin_s": 0.05},
    "Depth 0.6": {"depth": 0.6},
}


def _timely(block: Block) -> tuple[float, float, float]:
    """The subject begins an attempt when they see its cue."""
    of_attempt, _ = click_scores(block, block.decoded_click, 0.4 + VIEW_DELAY_S)
    return of_attempt, *click_scores(block, block.decoded_click, 0.4)


def simulated() -> None:
    print("| Subject | Calibration | In 0.4 s of the attempt | Of the cue | False a minute |")
    print("| --- | --- | --- | --- | --- |")
    task = make_task("center-out", select="click")
    for name, traits in _SUBJECTS.items():
        by_hand, steering = [], []
        for seed in _SEEDS:
            subject = Subject(seed, **traits)
            decoder = calibrate([simulated_block(24, subject, click=True)], _OPTIONS)
            block = simulated_block(_TRIALS // 2, subject, click=True)
            by_hand.append(_timely(decode_block(block, decoder)))
            steering.append(_timely(play(subject, watched(subject, _OPTIONS), task, _TRIALS)))
        for how, rows in (("By hand", by_hand), ("Watching, then steering", steering)):
            of_attempt, of_cue, false = np.transpose(rows)
            print(
                f"| {name} | {how} | {of_attempt.mean():.1%} ({of_attempt.min():.0%}) | "
                f"{of_cue.mean():.1%} | {false.mean():.2f} ({false.max():.2f}) |",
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
            report, clicks = decoder.info["click"], decode_block(test, decoder).decoded_click
            caught, false = click_scores(test, clicks, np.inf)
            cells.append(f"{caught:.0%} ({report['hit_rate']:.0%})")
            cells.append(f"{false:.1f} ({report['false_per_min']:.1f})")
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    for table in (simulated, days):
        if table.__name__ in sys.argv[1:] or not sys.argv[1:]:
            table()
