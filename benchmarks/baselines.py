"""The Wiener and Kalman filters of PyPI's neural-decoding, for the accuracy table.

Like our methods, they see only the past, start afresh with each stretch, and have their
settings chosen on held-out calibration trials.
"""

import io
import sys
import warnings
from contextlib import redirect_stdout
from itertools import product

import numpy as np

from decoder_server.blocks import Block
from decoder_server.blocks.block import Array
from decoder_server.decoding.fitting import folds
from decoder_server.decoding.fitting.intent import intended
from decoder_server.decoding.fitting.options import Intent
from decoder_server.decoding.fitting.scores import known_rows, r2, shifted
from decoder_server.decoding.options import FitOptions

try:
    with redirect_stdout(io.StringIO()):  # it prints a line for each library that it can do without
        import sklearn  # noqa: F401  (its Wiener filter cannot)
        from Neural_Decoding import KalmanFilterDecoder, WienerFilterDecoder
except ImportError:
    sys.exit("This table needs: pip install neural-decoding==0.1.5 scikit-learn")


def _history(block: Block, history_s: float) -> Array:
    """T × (N · bins): each bin's counts and those before it, with zeros before its stretch."""
    delays = np.arange(round(history_s / block.bin_s)) * block.bin_s
    return np.hstack([shifted(block.counts, block, delay_s) for delay_s in delays])


def _wiener(train: Block, goal: Array, test: Block, lead_s: float, history_s: float) -> Array:
    model, rows = WienerFilterDecoder(), known_rows(goal)
    model.fit(_history(train, history_s)[rows], goal[rows])
    return model.predict(_history(test, history_s))


def _kalman(train: Block, goal: Array, test: Block, lead_s: float, noise_scale: float) -> Array:
    """Its state is velocity and acceleration, and starts at their mean, not at the truth."""
    lead = round(lead_s / train.bin_s)
    state = np.full((len(goal), 2 * goal.shape[1]), np.nan)
    for rows in train.stretches():
        later = np.hstack([goal[rows], np.diff(goal[rows], axis=0, prepend=goal[rows][:1])])[lead:]
        state[rows][: len(later)] = later
    rows = known_rows(state)
    # It has no intercept, and fails on channels that are silent or equal.
    counts = train.counts[rows].astype(float)
    first = np.unique(counts, axis=1, return_index=True)[1]
    used = first[counts[:, first].std(axis=0) > 0]
    center, mean = counts[:, used].mean(axis=0), state[rows].mean(axis=0)
    model = KalmanFilterDecoder(C=noise_scale)
    with warnings.catch_warnings(action="ignore", category=PendingDeprecationWarning):
        model.fit(counts[:, used] - center, state[rows] - mean)
        outputs = []
        for stretch in test.stretches():
            # It returns its first state as given, so each stretch gets a bin in front.
            inputs = np.vstack([0 * center, test.counts[stretch][:, used] - center])
            outputs.append(
                np.asarray(model.predict(inputs, np.zeros((len(inputs), len(mean)))))[1:]
            )
    return (np.vstack(outputs) + mean)[:, : goal.shape[1]]


FILTERS = {
    "Wiener": (_wiener, list(product([0.0], [0.1, 0.2, 0.3, 0.4, 0.5]))),
    "Kalman": (_kalman, list(product([0.0, 0.05, 0.1, 0.14], [0.3, 1, 3]))),
}


def decode(name: str, calibration: Block, test: Block, intent: Intent) -> tuple[Array, float]:
    """The T × D output for the test block, and its lead in seconds."""
    run, candidates = FILTERS[name]
    meant = intended([calibration], FitOptions(intent=intent))
    goal, held = meant.velocity[0], folds.split([calibration], meant, seed=0)[1] == 0
    train, check = calibration.take(~held), calibration.take(held)

    def held_out_r2(settings: tuple[float, float]) -> float:
        output = run(train, goal[~held], check, *settings)
        return r2(shifted(output, check, settings[0]), goal[held])

    lead_s, setting = max(candidates, key=held_out_r2)
    return run(calibration, goal, test, lead_s, setting), lead_s
