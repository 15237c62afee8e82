"""How each method steers, for a simulated subject: `python -m benchmarks.steering [METHOD ...]`.

The subject watches some trials, and then makes 24 reaches with no assist, through the live step.
"""

import sys

import numpy as np

from benchmarks.accuracy import print_head, print_row
from decoder_server.decoding.calibration import calibrate
from decoder_server.decoding.options import METHODS, FitOptions
from decoder_server.simulation import Subject
from decoder_server.tasks.task import Task
from tests.decoding.closed_loop import play, success_rate, trial_time_s

SEEDS, WATCHED, REACHES, WATCHED_SPEED = 5, 16, 24, 40
TASK = Task(timeout_s=4.0)
_COLUMNS = {
    "Held-out R²": "{:.2f}",
    "Half-rise": "{:.2f} s",
    "Gentle gain": "{:.2f}",
    "Success": "{:.0%}",
    "Trial time": "{:.2f} s",
}


def session(method: str, seed: int) -> list[float]:
    subject = Subject(seed)
    watched = play(subject, None, TASK, WATCHED, seed, assist=1, assist_speed=WATCHED_SPEED)
    decoder = calibrate([watched], FitOptions(method, intent="target"))
    steered, response = play(subject, decoder, TASK, REACHES, seed), decoder.info["response"]
    return [
        decoder.info["scores"]["r2"],
        response["half_rise_s"],
        response["gentle_gain"],
        success_rate(steered),
        trial_time_s(steered),
    ]


def main() -> None:
    if not set(sys.argv[1:]) <= set(METHODS):
        sys.exit(__doc__)
    print_head("Method", *_COLUMNS)
    for method in sys.argv[1:] or METHODS:
        means = np.mean([session(method, seed) for seed in range(SEEDS)], axis=0)
        print_row(f"`{method}`", *map(str.format, _COLUMNS.values(), means))


if __name__ == "__main__":
    main()
