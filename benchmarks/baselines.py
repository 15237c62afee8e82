"""The Wiener and Kalman filters of PyPI's neural-decoding, for the accuracy table.

Like our methods, they see only the past, start afresh with each stretch, and have their
settings chosen on held-out calibration trials.
"""

import io
import sys
import warnings
from contextlib import redirect_stdout
from functools import cache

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

_MOST_BINS = 25  # of history


def _history(block: Block, history_s: float) -> Array:
    """T × (N · bins): each bin's counts and those before it, with zeros before its stretch."""
    delays = np.arange(min(round(history_s / block.bin_s), _MOST_BINS)) * block.bin_s
    return np.hstack([shifted(block.counts, block, delay_s) for delay_s in delays])


def _wiener(train: Block, goal: Array, test: Block, lead_s: float, history_s: float) -> Array:
    model, rows = WienerFilterDecoder(), known_rows(goal)
    model.fit(_history(train, history_s)[rows], goal[rows])
    return model.predict(_history(test, history_s))


def _kalman(
    train: Block, goal: Array, test: Block, lead_s: float, noise_scale: float, position: bool
) -> Array:
    """Its state is velocity, acceleration and any position. It starts at their mean."""
    lead = round(lead_s / train.bin_s)
    state = np.full((len(goal), (2 + position) * goal.shape[1]), np.nan)
    for rows in train.stretches():
        parts = [goal[rows], np.diff(goal[rows], axis=0, prepend=goal[rows][:1])]
        later = np.hstack(parts + [train.position[rows]] * position)[lead:]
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
    "Wiener": (_wiener, [[0.0], [0.2, 0.3, 0.4, 0.5, 0.7]]),
    "Kalman": (_kalman, [[0.1, 0.0, 0.05, 0.14], [1, 0.3, 3], [False, True]]),
}


def decode(name: str, calibration: Block, test: Block, intent: Intent) -> tuple[Array, float]:
    """The T × D output for the test block, and its lead in seconds."""
    run, candidates = FILTERS[name]
    meant = intended([calibration], FitOptions(intent=intent))
    goal, held = meant.velocity[0], folds.split([calibration], meant, seed=0)[1] == 0
    train, check = calibration.take(~held), calibration.take(held)

    @cache
    def held_out_r2(settings: tuple[float, ...]) -> float:
        output = run(train, goal[~held], check, *settings)
        return r2(shifted(output, check, settings[0]), goal[held])

    best = tuple(values[0] for values in candidates)
    for i, values in enumerate(candidates):  # one setting at a time
        best = max(((*best[:i], value, *best[i + 1 :]) for value in values), key=held_out_r2)
    return run(calibration, goal, test, *best), best[0]
