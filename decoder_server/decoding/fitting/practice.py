"""Movements that the subject never made, for a network to practise on.

A calibration has one speed and one rhythm. A network learns to expect them, and then ignores the
small, quick corrections that steering is made of.
"""

import numpy as np

from decoder_server.blocks.block import Array
from decoder_server.decoding.fitting.dataset import Dataset, moving
from decoder_server.decoding.fitting.filters import retention, smooth

_HELD_S = 0.4  # the mean time between changes of mind
_EFFORT_S = 0.05
_FASTEST = 1.2  # times a speed that was seen
_BINS = 20_000


def varied_velocities(data: Dataset, rng: np.random.Generator) -> Array:
    """A long run of intentions, of any size and length, in and between the directions seen."""
    seen = data.velocity[moving(data.velocity)]
    first, second = rng.choice(seen, (2, _BINS))
    turn = rng.uniform(0, 2 * np.pi, (_BINS, 1))
    goals = (np.cos(turn) * first + np.sin(turn) * second) * rng.uniform(0, _FASTEST, (_BINS, 1))
    held = np.cumsum(rng.random(_BINS) > retention(_HELD_S, data.bin_s))
    return smooth(goals[held % _BINS], np.arange(_BINS), retention(_EFFORT_S, data.bin_s))
