"""How far a decoder's input has moved from what it was fitted on. It needs no labels."""

import math
from typing import Self

import numpy as np

from decoder_server.blocks.block import Array
from decoder_server.decoding.decoder import Decoder
from decoder_server.decoding.runtime.guard import BOUND_SD, Guard

WINDOW_S = 60.0
_SETTLED_S = 20.0  # of bins, before the level means anything
_FEWEST_WINDOWS, _MOST_WINDOWS = 4, 30
_ALARM_TIMES_USUAL = 4.0
LOWEST_ALARM = 0.2  # a subject who merely rests can move the rates nearly this far


class DriftMeter:
    """The level is the root mean square, over channels, of the shift in each one's recent mean.

    Its unit is a sixth of the guard's bound, which is about one standard deviation of a bin.
    """

    def __init__(self, decoder: Decoder, guard: Guard) -> None:
        self.alarm = float(decoder.extras.get("drift_alarm", LOWEST_ALARM))
        self._decoder, self._guard = decoder, guard
        self._keep = math.exp(-2 * decoder.bin_s / WINDOW_S)  # as noisy as a plain window
        self._shift = np.zeros(decoder.n_channels)
        self._bins = 0

    @classmethod
    def start(cls, decoder: Decoder) -> Self | None:
        """None for a decoder that does not know what it was fitted on."""
        if decoder.guard is not None:
            return cls(decoder, decoder.guard)
        if (weight := decoder.extras.get("inputs.weight")) is None:
            return None
        bound = np.divide(BOUND_SD, weight, out=np.zeros(len(weight)), where=weight > 0)
        return cls(decoder, Guard(decoder.mean, bound, np.array(1.0)))

    def add(self, counts: Array) -> None:
        """T × N counts, in the decoder's order."""
        excursions = self._guard.excursions(self._decoder.features(counts))
        weights = (1 - self._keep) * self._keep ** np.arange(len(counts))[::-1]
        self._shift = self._keep ** len(counts) * self._shift + weights @ excursions
        self._bins += len(counts)

    @property
    def level(self) -> float | None:
        if self._bins * self._decoder.bin_s < _SETTLED_S:
            return None
        return _level(self._guard, self._shift / (1 - self._keep**self._bins))

    @property
    def warning(self) -> str | None:
        if self.level is None or self.level <= self.alarm:
            return None
        return (
            "The rates have drifted from those that the decoder was fitted on. Realign it on a few "
            "minutes of ordinary use, or calibrate a short block with it as the prior."
        )


def alarm_level(decoder: Decoder, counts: Array) -> Array:
    """A few times the level that is usual within the T × N counts which gave its guard."""
    assert decoder.guard is not None
    window = max(min(round(WINDOW_S / decoder.bin_s), len(counts) // _FEWEST_WINDOWS), 1)
    starts = np.linspace(0, len(counts) - window, min(len(counts) // window, _MOST_WINDOWS))
    levels = []
    for start in starts.astype(int):
        features = decoder.features(counts[start : start + window])
        levels.append(_level(decoder.guard, decoder.guard.excursions(features).mean(axis=0)))
    # A short block has short, noisier windows, but also a less certain mean of its own.
    window_s, block_s = window * decoder.bin_s, len(counts) * decoder.bin_s
    usual = np.median(levels) * math.sqrt(window_s / WINDOW_S + window_s / block_s)
    return np.array(max(_ALARM_TIMES_USUAL * usual, LOWEST_ALARM))


def _level(guard: Guard, shift: Array) -> float:
    return BOUND_SD * math.sqrt(shift @ shift / max(int(np.count_nonzero(guard.bound)), 1))
