"""What the bridges share for `--voltage`: numbered samples in, bins for the server out."""

import gc
from pathlib import Path
from time import strftime
from typing import Any

import numpy as np

from decoder_client.wire import Bin
from decoder_server.blocks.block import Array
from decoder_server.errors import UserError
from decoder_server.rigs.bridges.log import Log
from decoder_server.rigs.voltage.features import FeatureStream, compile_for
from decoder_server.rigs.voltage.options import Signal
from decoder_server.rigs.voltage.recipe import SUFFIX
from decoder_server.rigs.voltage.request import Request


class LiveFeatures:
    """Its thresholds last for as long as the bridge runs, whatever becomes of the source."""

    def __init__(self, request: Request, log: Log) -> None:
        self._request, self._log = request, log
        self._bin_s = request.resolve()[0].bin_ms / 1000  # and a mistake shows before any waiting
        self._stream: FeatureStream | None = None
        self._seq = -1  # of the newest bin

    @property
    def learning(self) -> bool:
        return not (self._stream and self._stream.extractor)

    def prepare(self, dtype: np.dtype[Any]) -> None:
        """Call this before samples can pile up."""
        self._log.state("kernel", "Loading the kernel, which is compiled on the first run.")
        compile_for(dtype)
        gc.freeze()  # or a full collection would walk Numba's objects, for 0.1 s in mid-stream

    def open(self, signal: Signal, dtype: np.dtype[Any]) -> None:
        """Begin a source, or begin it again."""
        running = self._stream.extractor if self._stream else None
        known = running.recipe if running else None
        self._stream = FeatureStream(self._request, signal, dtype, self._log.say, known)

    def samples_to_bin_end(self, sample: int) -> int:
        assert self._stream
        width = self._bin_s * self._stream.signal.rate_hz
        if extractor := self._stream.extractor:
            return extractor.end_of(extractor.bin_at(sample)) - sample
        return round(width)

    def feed(self, start: int, samples: Array, start_s: float) -> list[Bin]:
        """The bins that T × N samples complete. The first has this number, and this time."""
        assert self._stream
        was_learning, found = self.learning, self._stream.feed(start, samples)
        if not (extractor := self._stream.extractor):
            return []
        if was_learning and not self._request.path:
            self._keep()
        bins, names = [], extractor.recipe.feature_names
        for seq, values in found:
            if (missing := seq - self._seq - 1) > 0:
                self._log.trouble("missing_bins", "The voltage has a dropout.", missing)
            self._seq, end = seq, extractor.end_of(seq)
            t = start_s + (end - start) / self._stream.signal.rate_hz
            # The bins that were learnt from are recorded, but are too old to move the cursor.
            bins.append(Bin(seq, values, self._bin_s, t, channels=names, late=was_learning))
        return bins

    def _keep(self) -> None:
        """A decoder is of no use tomorrow without today's thresholds, so they are always saved."""
        assert self._stream and self._stream.extractor
        path = Path(strftime("voltage-%Y%m%d-%H%M%S") + SUFFIX)
        try:
            self._stream.extractor.recipe.save(path)
        except UserError as error:
            self._log.say(f"{error} To keep the thresholds, give --extractor FILE.")
        else:
            self._log.say(f"Wrote {path}. For the same features again, give --extractor {path}")
