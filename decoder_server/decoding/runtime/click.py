"""A click: evidence builds in a two-state forward filter (Kao et al. 2017), and fires once."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from decoder_server.blocks.block import Array
from decoder_server.decoding.runtime.detector import Detector, probability

LOCKOUT_S = 0.4
# Before another click, the belief must stay under this share of the threshold for this long.
_RELEASE, _RELEASE_S = 0.7, 0.045
_ONSET = 0.65  # the strength of an attempt while it builds up, as a share of the full one


@dataclass(frozen=True, eq=False)
class Click(Detector):
    """The detector's log odds are one bin's evidence."""

    switch: float  # the chance, in a bin, that the subject starts or stops clicking
    threshold: float
    strength: float  # the usual evidence of a bin in a full attempt

    def __post_init__(self) -> None:
        super().__post_init__()
        if not all(isinstance(x, float) and 0 < x < 1 for x in (self.switch, self.threshold)):
            raise ValueError("its click has a probability that is not between 0 and 1")
        if not self.strength >= 0:
            raise ValueError("its click has a negative strength")

    def start(self, bin_s: float) -> "ClickRunner":
        return ClickRunner(self, bin_s)


def believe(belief: float, evidence: float, switch: float, strength: float) -> float:
    """The probability of clicking, after one more bin.

    The first bins of an attempt are faint, and would count against a full one. So while the belief
    is low, the evidence is the log likelihood ratio of a faint attempt.
    """
    of_faint = _ONSET * (evidence + (1 - _ONSET) * strength)
    evidence = belief * evidence + (1 - belief) * of_faint
    prior = belief + switch * (1 - 2 * belief)
    return probability(math.log(prior / (1 - prior)) + evidence)


class Lock(NamedTuple):
    """What stands between one click and the next. The two times run down side by side."""

    wait_s: float = LOCKOUT_S
    release_s: float = _RELEASE_S


# After a reset the belief starts low, which does not show that the subject has let go.
FRESH_LOCK = Lock(release_s=LOCKOUT_S)


def trigger(lock: Lock, belief: float, threshold: float, bin_s: float) -> tuple[Lock, bool]:
    """The lock one bin later, and whether a click begins."""
    wait_s, release_s = lock
    if wait_s <= 0 and release_s <= 0:
        return (Lock(), True) if belief > threshold else (lock, False)
    if release_s > 0:
        release_s = release_s - bin_s if belief < _RELEASE * threshold else _RELEASE_S
    return Lock(max(wait_s - bin_s, 0.0), release_s), False


class ClickRunner:
    _memory: Array
    _belief: float
    _lock: Lock

    def __init__(self, click: Click, bin_s: float) -> None:
        self._click, self._bin_s = click, bin_s
        self.reset()

    def step(self, features: Array, threshold: float | None = None) -> tuple[float, bool]:
        """The probability that the subject is clicking, and whether a click begins."""
        click = self._click
        self._memory = click.remember(self._memory, features)
        evidence = click.log_odds(self._memory)
        self._belief = believe(self._belief, evidence, click.switch, click.strength)
        self._lock, begins = trigger(
            self._lock, self._belief, threshold or click.threshold, self._bin_s
        )
        return self._belief, begins

    def reset(self) -> None:
        """Locked out, so that a gap in the middle of a click does not make two of it."""
        self._memory = np.zeros(len(self._click.c))
        self._belief, self._lock = 0.0, FRESH_LOCK

    @property
    def state(self) -> Array:
        return np.append(self._memory, [self._belief, *self._lock])

    @state.setter
    def state(self, values: Array) -> None:
        self._memory = values[:-3]
        self._belief, self._lock = float(values[-3]), Lock(*values[-2:].tolist())
