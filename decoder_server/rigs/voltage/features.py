"""A signal's features from its first sample on. Files and live sources share this one path."""

from collections.abc import Callable
from typing import Any

import numpy as np

from decoder_server.blocks.block import Array
from decoder_server.errors import require
from decoder_server.rigs.voltage.options import Signal
from decoder_server.rigs.voltage.recipe import Recipe
from decoder_server.rigs.voltage.request import Request

require("numba", "voltage", "Making features from voltage")

from decoder_server.rigs.voltage import faults  # noqa: E402
from decoder_server.rigs.voltage.extractor import Extractor, Features, compile_for  # noqa: E402
from decoder_server.rigs.voltage.learn import learn  # noqa: E402
from decoder_server.rigs.voltage.noise import NoiseMeter  # noqa: E402

__all__ = ["FeatureStream", "compile_for"]

COMPARE_S = 0.3  # of voltage, to compare today's noise with a saved extractor's
NOISE_CHANGE = 2.0
LOOK_S = 1.0


class FeatureStream:
    """Without a saved extractor, it holds its first seconds, learns from them, and catches up."""

    def __init__(
        self,
        request: Request,
        signal: Signal,
        dtype: np.dtype[Any],
        say: Callable[[str], None],
        known: Recipe | None = None,
    ) -> None:
        """`known` is what was learnt from the same source before it went away."""
        self.signal, self._request, self._say = request.scaled(signal), request, say
        self.options, saved = (known.options, known) if known else request.resolve()
        self._origin = str(request.path or "the running extractor")
        self.options.check(self.signal)
        self._dtype = compile_for(dtype)
        self.extractor: Extractor | None = None
        self._held: list[tuple[int, Array]] = []  # each packet with the number of its first sample
        self._wanted = self._missing = round(request.learn_s * signal.rate_hz)
        self._meter: NoiseMeter | None = None
        self._next = self._look_at = 0
        self._named = np.zeros(signal.n_channels, bool)
        if saved:
            saved.check(signal, self._origin)
            self._start(saved)
            samples = round(COMPARE_S * signal.rate_hz)
            self._meter = NoiseMeter(saved, self.signal, self._dtype, samples)

    def feed(self, start: int, samples: Array) -> list[Features]:
        """Take T × N samples that begin at sample `start`. Any jump in that number is a gap."""
        if not self.extractor:
            self._held.append((start, samples.astype(self._dtype, order="C")))
            self._missing -= len(samples)
            return self._learn() if self._missing <= 0 else []
        if self._meter and self._meter.missing:
            self._meter.push(samples)
            if not self._meter.missing:
                self._compare(self._meter.rms_uv(), self.extractor.recipe)
        return self._push(self.extractor, start, samples)

    def finish(self) -> list[Features]:
        """The signal has ended: learn from what there is, if that is still to do."""
        bins = self._learn() if self._held else []
        self._name_muted()
        return bins

    def _start(self, recipe: Recipe) -> None:
        self.extractor = Extractor(recipe, self.signal, self._dtype)
        self._named = recipe.rms_uv == 0
        for line in faults.describe(recipe.faults, recipe.channel_names):
            self._say(line)

    def _learn(self) -> list[Features]:
        held, self._held = self._held, []
        stretch = np.concatenate([samples for _, samples in held])[: self._wanted]
        recipe = learn(stretch, self.signal, self.options)
        if recipe is None:
            self._missing = self._wanted
            self._say("Every channel is flat, saturated or cancelled by the reference.")
            return []
        if path := self._request.path:
            recipe.save(path)
            self._say(f"Wrote {path}. For the same features again, give --extractor {path}")
        self._start(recipe)
        assert self.extractor
        return [features for packet in held for features in self._push(self.extractor, *packet)]

    def _push(self, extractor: Extractor, start: int, samples: Array) -> list[Features]:
        if start != self._next:
            extractor.restart(start)
        self._next = start + len(samples)
        bins = extractor.push(samples)
        if abs(start - self._look_at) > LOOK_S * self.signal.rate_hz:
            self._look_at = start
            self._name_muted()
        return bins

    def _name_muted(self) -> None:
        if self.extractor and (fresh := (self.extractor.muted_frames > 0) & ~self._named).any():
            self._named |= fresh
            names = self.extractor.recipe.channel_names
            self._say(
                "Channels that went flat, saturated or not finite: "
                f"{faults.listed(np.flatnonzero(fresh).tolist(), names)}. "
                "They count no spikes while that lasts."
            )

    def _compare(self, noise_uv: Array, recipe: Recipe) -> None:
        """Saved thresholds mislead once the gain or the noise has changed."""
        with np.errstate(all="ignore"):
            ratio = noise_uv / recipe.rms_uv
        changed = np.isfinite(ratio) & ((ratio > NOISE_CHANGE) | (ratio < 1 / NOISE_CHANGE))
        if changed.any():
            self._say(
                f"The noise is {np.median(ratio[changed]):.3g} times that of {self._origin} "
                f"on {faults.listed(np.flatnonzero(changed).tolist(), recipe.channel_names)}. "
                f"Check --gain-uv and the wiring, or name a new --extractor file."
            )
