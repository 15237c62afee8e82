"""Bin spikes by their timestamps, for a stream that has no other clock. No I/O here."""

import math

import numpy as np

from decoder_client.wire import Bin
from decoder_server.blocks.block import MAX_BRIDGED_BINS
from decoder_server.rigs.bridges.log import Log

LONGEST_LULL_S = 2.0
LULL_SPIKES = 20  # a lull in which this many were due is no chance
RATE_MEMORY_BINS = 50


class StampBinner:
    """A bin ends when a later spike comes, so a source that has died makes no bins of silence.

    Bins end at whole multiples of their width. One that was only partly seen is left out, as it
    would pass for a quiet one.
    """

    def __init__(self, channels: int, bin_s: float, log: Log) -> None:
        self.bin_s, self._log = bin_s, log
        self._names = [str(channel) for channel in range(channels)]
        self._counts = np.zeros(channels, int)
        self._open: int | None = None  # the bin being filled, counted from the clock's zero
        self._seq = -1  # and its number in the stream
        self._whole = self._connected = False
        self._spikes_a_bin = 0.0

    def interrupt(self) -> None:
        self._connected = False

    def add(self, channel: int, stamp_s: float) -> list[Bin]:
        """The bins that a spike completes."""
        index, bins = math.floor(stamp_s / self.bin_s), []
        step = 1 if self._open is None else index - self._open
        if not self._connected or self._is_break(step):
            if self._open is not None:
                self._log.trouble("missing_bins", "The spikes have a dropout.", max(step, 1))
            self._seq += max(step, 1)
            self._open, self._whole, self._connected = index, False, True
            self._counts[:] = 0
        elif step < 0:
            self._log.trouble("late_spikes", "Counted spikes that came out of order a bin late.")
        else:
            for _ in range(step):
                bins += self._close()
        if channel < len(self._counts):
            self._counts[channel] += 1
        else:
            why = f"Skipped spikes of channel {channel}. Give --channels {channel + 1} or more."
            self._log.trouble("stray_spikes", why)
        return bins

    def _is_break(self, step: int) -> bool:
        """Whether the clock was set back, or the source was silent for longer than chance."""
        if abs(step) <= MAX_BRIDGED_BINS:
            return False
        unlikely = step * self._spikes_a_bin > LULL_SPIKES
        return step < 0 or unlikely or step * self.bin_s > LONGEST_LULL_S

    def _close(self) -> list[Bin]:
        assert self._open is not None
        end_s, whole = (self._open + 1) * self.bin_s, self._whole
        bin = Bin(self._seq, self._counts, self.bin_s, end_s, channels=self._names)
        self._spikes_a_bin += (self._counts.sum() - self._spikes_a_bin) / RATE_MEMORY_BINS
        self._counts = np.zeros_like(self._counts)
        self._open, self._seq, self._whole = self._open + 1, self._seq + 1, True
        return [bin] if whole else []
