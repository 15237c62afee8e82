"""Bin spikes by sample number, as buffers of continuous data move the clock on. No I/O here."""

import math

import numpy as np

from decoder_client.wire import Bin
from decoder_server.blocks.block import Array
from decoder_server.rigs.bridges.log import Log

HELD_BACK_SAMPLES = 100  # the Spike Detector searches the end of a buffer along with the next
MAX_HELD_SPIKES = 500_000  # they pile up if no continuous channel is sent


class SpikeBinner:
    """Bin k holds the samples from k widths up to k + 1 widths, and k is its `seq`."""

    def __init__(self, bin_s: float, wait_s: float | None, log: Log) -> None:
        self.names: list[str] = []
        self._bin_s, self._wait_s, self._log = bin_s, wait_s, log
        self._held: list[tuple[int, int]] = []  # sample and channel
        self._lag_ms = 0  # the furthest that a late spike has trailed its buffer
        self._end: int | None = None  # the sample after the newest buffer
        self._rate_hz = 0.0
        self._first = self._next = 0  # bins: the first since the clock jumped, and the first unsent

    def add(self, sample: int, channel: int) -> None:
        if len(self._held) >= MAX_HELD_SPIKES:
            self._held.clear()
        self._held.append((sample, channel))

    def restart(self) -> None:
        self._held.clear()
        self._end = None

    def advance(self, start: int, samples: int, rate_hz: float, whole: bool) -> list[Bin]:
        """The bins that a buffer completes. `whole` says that none of its spikes was missed."""
        self._rate_hz, end = rate_hz, start + samples
        if start != self._end:
            # A bin that was only partly seen is left out: it would pass for a quiet one.
            self._first = self._next = math.ceil((start if whole else end) / self._width)
        self._end = end
        spikes = np.array(self._held, np.int64).reshape(-1, 2)
        bins = spikes[:, 0] // self._width

        if (late := (bins < self._next) & (bins >= self._first)).any():
            by_ms = math.ceil((start - spikes[late, 0].min()) / rate_hz * 1000)
            self._lag_ms = max(self._lag_ms, by_ms)
            why = f"Skipped spikes that came after their bin. --wait-ms {self._lag_ms} keeps them."
            self._log.trouble("late_spikes", why, int(late.sum()))
        if (stray := spikes[:, 0] > end + rate_hz).any():
            why = "Skipped spikes that are over a second ahead of the continuous data."
            self._log.trouble("stray_spikes", why, int(stray.sum()))
        wait = HELD_BACK_SAMPLES if self._wait_s is None else self._wait_s * rate_hz
        return self._close(end - wait, spikes[~stray])

    def flush(self) -> list[Bin]:
        """Acquisition has stopped, so the bins that wait for late spikes will get none."""
        if self._end is None:
            return []
        return self._close(self._end, np.array(self._held, np.int64).reshape(-1, 2))

    @property
    def _width(self) -> float:
        return round(self._rate_hz * self._bin_s, 6)

    def _close(self, sample: float, spikes: Array) -> list[Bin]:
        """The unsent bins that end by a sample. Later spikes are held."""
        bins, first = spikes[:, 0] // self._width, self._next
        self._next = max(first, int(sample // self._width))
        self._held = [(s, c) for s, c in spikes[bins >= self._next].tolist()]
        return [
            Bin(
                seq,
                np.bincount(spikes[bins == seq, 1], minlength=len(self.names)),
                self._bin_s,
                (seq + 1) * self._width / self._rate_hz,
                channels=self.names,
            )
            for seq in range(first, self._next)
        ]
