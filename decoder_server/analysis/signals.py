"""How Moran and Schwartz 1999 prepare rates and movements. All of it looks ahead: offline only."""

from functools import lru_cache

import numpy as np
from scipy import signal

from decoder_server.analysis.sphere import ratio
from decoder_server.blocks.block import Array

CUTOFF_HZ = 10.0
ONSET_SHARE = 0.15  # of the peak speed
ARRIVED_SHARE = 0.8  # of the way; a pause before that is not the end of the movement
BATCH = 64


def low_pass(values: Array, bin_s: float, cutoff_hz: float = CUTOFF_HZ) -> Array:
    """T × N values through a zero-phase Butterworth filter; unchanged if the bins are too wide."""
    if cutoff_hz * bin_s >= 0.45 or len(values) < 3:
        return values
    padding = min(len(values) - 1, round(2 / (cutoff_hz * bin_s)))
    return np.asarray(signal.filtfilt(*_filter(cutoff_hz * bin_s), values, 0, padlen=padding))


@lru_cache(maxsize=8)
def _filter(cycles_a_bin: float) -> tuple[Array, Array]:
    numerator, denominator = signal.butter(2, cycles_a_bin, fs=1)
    return numerator, denominator


def batches(channels: Array) -> list[Array]:
    """A few channels at a time, so that a long block is never copied whole."""
    return np.array_split(channels, max(1, len(channels) // BATCH))


def square_root(rates: Array, signed: Array) -> Array:
    """The root of ... × N rates, but for the N flagged as `signed`, such as z-scored power."""
    roots = np.maximum(rates, np.where(signed, -np.inf, 0.0))
    return np.asarray(np.sqrt(roots, out=roots, where=~signed))


def movement_span(speed: Array) -> tuple[float, float]:
    """Where T speeds rise past 15% of their peak and fall back, in bins from the first's start."""
    peak = int(speed.argmax())
    level = ONSET_SHARE * speed[peak]
    slow = np.flatnonzero(speed < level)
    before, after = slow[slow < peak], slow[slow > peak]

    def crossing(i: int) -> float:
        return i + 0.5 + float(ratio(abs(level - speed[i]), abs(speed[i + 1] - speed[i])))

    start = crossing(int(before[-1])) if len(before) else 0.0
    return start, crossing(int(after[0]) - 1) if len(after) else float(len(speed))


def bins_until_rest(velocity: Array) -> int:
    """How many of a trial's T × D velocities come before the hold on the target.

    It goes by progress toward the furthest point, as a cursor under brain control is never still.
    """
    path = np.cumsum(velocity, axis=0)
    furthest = path[np.linalg.norm(path, axis=1).argmax()]
    forward, progress = velocity @ furthest, path @ furthest
    arrived = np.maximum.accumulate(progress) >= ARRIVED_SHARE * progress.max()
    resting = np.flatnonzero(arrived & (forward < ONSET_SHARE * forward.max()))
    return int(resting[0]) if len(resting) else len(velocity)
