"""`tune` against a grid search on the subject itself: `python -m benchmarks.tuning [ROW...]`.

The grid is of gain and smoothing. Its best cells are run again for longer, and the winner and the
tuned decoder are then measured on fresh trials, so that neither gains from a lucky draw.
"""

import sys
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import product
from time import process_time
from typing import Any

import numpy as np

from benchmarks.accuracy import load
from benchmarks.subjects import PredictingSubject, RecordedSubject
from decoder_server.decoding.adapting.steering.trace import own_smoothing_s
from decoder_server.decoding.adapting.tune import tune
from decoder_server.decoding.calibration import calibrate
from decoder_server.decoding.decoder import Decoder
from decoder_server.decoding.options import FitOptions
from decoder_server.decoding.runtime.tuning import Tuning
from decoder_server.simulation.subject import Subject
from decoder_server.tasks.task import Task, make_task
from tests.decoding.closed_loop import play, trial_time_s

_GAINS, _SMOOTHINGS_S = (0.6, 0.8, 1.0, 1.25, 1.6, 2.0, 2.5), (0.02, 0.06, 0.15, 0.3)
_ROUNDS = ((28, 12), (6, 64))  # the cells that are run, and the trials of each
_BLOCK_TRIALS, _FINAL_TRIALS = 24, 240
_CENTER_OUT = make_task("center-out", hold_s=0.2, delay_s=0.2, rest_s=0.2)


@dataclass(frozen=True)
class Case:
    subject: Callable[[], Any]
    task: Task = _CENTER_OUT
    options: FitOptions = field(default_factory=FitOptions)
    settings: dict[str, float] = field(default_factory=dict)  # while the block is recorded


_CASES = {
    "Strong tuning, 150 ms": Case(lambda: Subject(1, depth=1.5, delay_s=0.15)),
    "Strong tuning, 350 ms": Case(lambda: Subject(2, depth=1.5, delay_s=0.35)),
    "Weak tuning, 150 ms": Case(lambda: Subject(3, depth=0.5, delay_s=0.15)),
    "Weak tuning, 350 ms": Case(lambda: Subject(4, depth=0.5, delay_s=0.35)),
    "Real noise, from `cursor`": Case(lambda: RecordedSubject(load("cursor")[0], 5)),
    "Predicts and brakes, 250 ms": Case(lambda: PredictingSubject(6, delay_s=0.25)),
    "With a gate": Case(lambda: Subject(7), options=FitOptions(gate=True)),
    "`kalman`, recorded at gain 1.6 and 0.1 s": Case(
        lambda: Subject(8), options=FitOptions("kalman"), settings={"gain": 1.6, "smoothing_s": 0.1}
    ),
    "`wiener`, random targets, 1 s dwell": Case(
        lambda: Subject(9), make_task("random-target", dwell_s=1.0), FitOptions("wiener")
    ),
    "3-D, 50 ms bins": Case(lambda: Subject(10, dims=3, bin_s=0.05), replace(_CENTER_OUT, dims=3)),
}


def watched(subject: Any, options: FitOptions, dims: int = 2, trials: int = 24) -> Decoder:
    """A decoder from a block in which the subject watches the cursor drive itself."""
    if isinstance(subject, PredictingSubject):
        subject.learn(55.0, 0.1)
    task = make_task("center-out", dims=dims, select="click" if options.click else "dwell")
    block = play(subject, None, replace(task, practice=True), trials, assist=1, assist_speed=55)
    return calibrate([block], replace(options, intent="target"))


def _row(name: str, case: Case) -> None:
    subject = case.subject()
    parent = watched(subject, case.options, case.task.dims)

    def run(decoder: Decoder, trials: int, seed: int, **settings: float) -> Any:
        if isinstance(subject, PredictingSubject):
            tuning = decoder.tuning or Tuning(
                0.0, parent.info["chosen"]["smoothing_s"], 1.0, 1.0, 1.0
            )
            subject.learn(0.7 * parent.info["chosen"]["speed"] * tuning.gain, tuning.smoothing_s)
        return play(subject, decoder, case.task, trials, seed, **settings)

    block = run(parent, _BLOCK_TRIALS, 0, **case.settings)
    began = process_time()
    tuned = tune(parent, [block])
    cost_s, facts = process_time() - began, tuned.info["tuning"]

    undone_s = own_smoothing_s(parent, block)
    cells = [Tuning(undone_s, s, 1.0, 1.0, gain) for gain, s in product(_GAINS, _SMOOTHINGS_S)]
    for seed, (count, trials) in enumerate(_ROUNDS, 1):
        times_s = [trial_time_s(run(parent.child(tuning=t), trials, seed)) for t in cells[:count]]
        cells = [cells[i] for i in np.argsort(times_s)]
    before_s = trial_time_s(run(parent, _FINAL_TRIALS // 3, 9, **case.settings))
    best_s, tuned_s = (
        trial_time_s(run(decoder, _FINAL_TRIALS, 9))
        for decoder in (parent.child(tuning=cells[0]), tuned)
    )
    print(
        f"| {name} | {before_s:.2f} ({facts['trial_s_before']:.2f}) | {tuned_s:.2f} "
        f"({facts['trial_s_after']:.2f}) | {best_s:.2f} | {tuned_s / best_s - 1:+.0%} | "
        f"{facts['delay_s']:.2f} | {cost_s:.1f} |",
        flush=True,
    )


def main() -> None:
    print(
        "| Subject | Before | Tuned | Grid's best | Tuned against it | Delay found | `tune` CPU |"
    )
    print("| --- | --- | --- | --- | --- | --- | --- |")
    for number, (name, case) in enumerate(_CASES.items()):
        if str(number) in sys.argv[1:] or not sys.argv[1:]:
            _row(name, case)


if __name__ == "__main__":
    main()
