"""Measure each channel's noise as the kernel itself sees it, less artifacts."""

from dataclasses import replace
from typing import Any

import numpy as np

from decoder_server.blocks.block import Array
from decoder_server.rigs.voltage.extractor import Extractor
from decoder_server.rigs.voltage.options import Signal
from decoder_server.rigs.voltage.recipe import Recipe

PIECE_S = 0.1
LOUD = 4.0  # a piece with this many times the usual power holds an artifact


class NoiseMeter:
    """Takes a number of samples as they come, so that a live stream never waits for it."""

    def __init__(self, recipe: Recipe, signal: Signal, dtype: np.dtype[Any], samples: int) -> None:
        self.missing, n = samples, recipe.n_channels
        piece_ms = max(1000 * min(PIECE_S, samples / signal.rate_hz / 2), 1)
        options = replace(recipe.options, bin_ms=piece_ms, power=True, db=False, blank=None)
        # The usual power stands in for a muted frame, so NaN marks the pieces that had one.
        marks = np.where(recipe.rms_uv != 0, np.nan, 0)
        meter = replace(recipe, options=options, rms_uv=marks, threshold_uv=np.full(n, -np.inf))
        self._extractor = Extractor(meter, signal, dtype)
        self._powers: list[Array] = []

    def push(self, samples: Array) -> None:
        """Take the next T × N samples, as far as any are missing."""
        wanted = samples[: self.missing]
        self.missing -= len(wanted)
        self._powers += [bin.values[samples.shape[1] :] for bin in self._extractor.push(wanted)]

    def rms_uv(self) -> Array:
        """N, with NaN for a channel that was muted in every piece."""
        if not self._powers:
            return np.full(self._extractor.recipe.n_channels, np.nan)
        power = np.ma.masked_invalid(self._powers)
        usual = np.ma.median(power, axis=0)  # type: ignore[no-untyped-call, unused-ignore]
        power = np.ma.masked_where((power > LOUD * usual).filled(True), power)
        return np.asarray(np.sqrt(power.mean(axis=0).filled(np.nan)))
