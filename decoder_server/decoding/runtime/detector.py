"""A small classifier of recent features: what the gate and the click have in common."""

import math
from dataclasses import dataclass

import numpy as np

from decoder_server.blocks.block import Array


@dataclass(frozen=True, eq=False)
class Detector:
    """memory = decay·memory + B·features + c, and log odds = w·tanh(W·memory + b) + d."""

    B: Array  # K × N
    c: Array  # K
    decay: Array  # K
    W: Array  # H × K
    b: Array  # H
    w: Array  # H
    d: float

    def __post_init__(self) -> None:
        k, h = len(self.c), len(self.b)
        arrays = (self.c, self.decay, self.W, self.b, self.w)
        shapes = [self.B.shape[:-1], *(array.shape for array in arrays)]
        if shapes != [(k,), (k,), (k,), (h, k), (h,), (h,)] or not isinstance(self.d, float):
            raise ValueError("the arrays of its gate or click do not fit together")
        if (np.abs(self.decay) >= 1).any():
            raise ValueError("its gate or click would never forget")

    @property
    def n_channels(self) -> int:
        return int(self.B.shape[1])

    def remember(self, memory: Array, features: Array) -> Array:
        """The K numbers of `memory`, one bin later. They are zero after a reset."""
        later: Array = self.B.dot(features) + self.c + self.decay * memory
        return later

    def log_odds(self, memory: Array) -> float:
        return float(self.w.dot(np.tanh(self.W.dot(memory) + self.b))) + self.d


def probability(log_odds: float) -> float:
    """The logistic function by way of tanh, which cannot overflow."""
    return 0.5 + 0.5 * math.tanh(0.5 * log_odds)
