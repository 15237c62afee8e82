"""One known recording: 8 units tuned to the velocity of a 2-D hand, for 30 s in bins of 20 ms."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from tests.blocks.samples import same

_rng = np.random.default_rng(0)
BINS, BIN_S = 1500, 0.02
TIME = np.arange(1, BINS + 1) * BIN_S
POSITION = 60 * gaussian_filter1d(_rng.normal(size=(BINS, 2)), 15, axis=0) + [4, -3]
VELOCITY = np.gradient(POSITION, BIN_S, axis=0)
ACCELERATION = np.gradient(VELOCITY, BIN_S, axis=0)
_ANGLES = np.arange(8) * np.pi / 4
_DRIVE = VELOCITY @ [np.cos(_ANGLES), np.sin(_ANGLES)] / VELOCITY.std()
COUNTS = _rng.poisson(0.3 * np.exp(0.8 * _DRIVE))
COUNTS[[0, -1], 0] = 1  # so that the spikes alone span every bin

_bins, _units = np.nonzero(COUNTS)
_repeats = COUNTS[_bins, _units]
_times = (np.repeat(_bins, _repeats) + _rng.uniform(0.1, 0.9, _repeats.sum())) * BIN_S
SPIKE_TIMES = np.sort(_times)
SPIKE_UNITS = np.repeat(_units, _repeats)[np.argsort(_times)] + 1
TRAINS = [SPIKE_TIMES[np.flatnonzero(unit == SPIKE_UNITS)] for unit in range(1, 9)]
HAND = {"time": TIME, "x": POSITION[:, 0], "y": POSITION[:, 1]}


def smooth_noise(columns, seed=1):
    return gaussian_filter1d(np.random.default_rng(seed).normal(size=(BINS, columns)), 4, axis=0)


def padded(filler, trains=TRAINS):
    matrix = np.full((max(map(len, trains)), len(trains)), float(filler))
    for column, train in zip(matrix.T, trains, strict=True):
        column[: len(train)] = train
    return matrix


def assert_known(block, position=POSITION, velocity=None):
    same(block.counts, COUNTS)
    same(block.bin_s, BIN_S)
    for actual, expected in ((block.position, position), (block.velocity, velocity)):
        assert (actual is None) == (expected is None)
        if expected is not None:
            np.testing.assert_allclose(actual, expected, atol=1e-6)
