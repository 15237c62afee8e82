"""A click: evidence builds in a two-state forward filter (Kao et al. 2017), and fires once."""

import math
from dataclasses import dataclass

import numpy as np

from decoder_server.blocks.block import Array
from decoder_server.decoding.runtime.detector import Detector, probability

LOCKOUT_S = 0.4
# Before another click, the belief must stay under this share of the threshold for this long.
_RELEASE, _RELEASE_S = 0.7, 0.045


@dataclass(frozen=True, eq=False)
class Click(Detector):
    """The detector's log odds are one bin's evidence."""

    switch: float  # the chance, in a bin, that the subject starts or stops clicking
    threshold: float

    def __post_init__(self) -> None:
        super().__post_init__()
        if not all(isinstance(x, float) and 0 < x < 1 for x in (self.switch, self.threshold)):
            raise ValueError("its click has a probability that is not between 0 and 1")

    def start(self, bin_s: float) -> "ClickRunner":
        return ClickRunner(self, bin_s)


def believe(belief: float, evidence: float, switch: float) -> float:
    """The probability of clicking, after one more bin."""
    prior = belief + switch * (1 - 2 * belief)
    return probability(math.log(prior / (1 - prior)) + evidence)


def trigger(wait_s: float, belief: float, threshold: float, bin_s: float) -> tuple[float, bool]:
    """What is left of the lockout, and whether a click begins. It is armed at zero."""
    if wait_s <= 0:
        return (LOCKOUT_S, True) if belief > threshold else (0.0, False)
    released = belief < _RELEASE * threshold
    return max(wait_s - bin_s, 0.0 if released else _RELEASE_S), False


class ClickRunner:
    _memory: Array
    _belief: float
    _wait_s: float

    def __init__(self, click: Click, bin_s: float) -> None:
        self._click, self._bin_s = click, bin_s
        self.reset()

    def step(self, features: Array, threshold: float | None = None) -> tuple[float, bool]:
        """The probability that the subject is clicking, and whether a click begins."""
        click = self._click
        self._memory = click.remember(self._memory, features)
        self._belief = believe(self._belief, click.log_odds(self._memory), click.switch)
        self._wait_s, begins = trigger(
            self._wait_s, self._belief, threshold or click.threshold, self._bin_s
        )
        return self._belief, begins

    def reset(self) -> None:
        """Locked out, so that a gap in the middle of a click does not make two of it."""
        self._memory = np.zeros(len(self._click.c))
        self._belief, self._wait_s = 0.0, LOCKOUT_S

    @property
    def state(self) -> Array:
        return np.append(self._memory, [self._belief, self._wait_s])

    @state.setter
    def state(self, values: Array) -> None:
        self._memory = values[:-2]
        self._belief, self._wait_s = values[-2:].tolist()
