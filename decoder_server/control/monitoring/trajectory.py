"""Recent outputs beside what the task was doing, as columns."""

import threading

import numpy as np

from decoder_server.blocks import Block
from decoder_server.blocks.block import MAX_BRIDGED_BINS, Array
from decoder_server.blocks.journal import BinRecord

KEPT_BINS = 30_000  # ten minutes of 20 ms bins

NUMBERS = ("time_s", "seq", "t", "trial", "assist", "radius", "moving", "click")
TEXTS = ("phase", "decoder", "reason")
VECTORS = (
    *("velocity", "position", "raw_velocity"),
    *("measured_velocity", "measured_position", "target"),
)

Columns = dict[str, Array]


class Trajectory:
    """A ring that is made once, so that the server's memory does not grow with the session.

    `time_s` counts bin widths since the server started, with the gaps.
    """

    def __init__(self) -> None:
        self.total = 0  # rows ever added
        self.first = 0  # the oldest row that was not cleared
        self._time_s = self._newest_s = 0.0
        self._seq: int | None = None
        self._last: tuple[str | None, ...] = ()
        self._lock = threading.Lock()
        self._resize(0)

    def add(self, bin: BinRecord) -> None:
        seq, task, output = bin.seq, bin.task, bin.output()
        step = 1 if self._seq is None else seq - self._seq
        self._time_s += bin.bin_s * (min(step, 10**6) if step > 0 else MAX_BRIDGED_BINS + 2)
        self._seq = seq
        vectors = [output.get(key) for key in ("velocity", "position", "raw_velocity")]
        vectors += [task.get(key) for key in ("velocity", "position", "target")]
        dims = next((len(vector) for vector in vectors if vector), 0)
        if not dims:
            return
        row = [self._time_s, seq, bin.t, task.get("trial"), output.get("assist")]
        row += [task.get("radius"), output.get("moving"), output.get("click")]
        for vector in vectors:
            row += vector or [None] * dims
        with self._lock:
            if dims != self._dims:
                self._resize(dims)
            at = self.total % KEPT_BINS
            self._numbers[at], self._newest_s = row, self._time_s
            texts = task.get("phase"), output.get("decoder"), output.get("reason")
            if texts != self._last:  # sharing the last row's strings keeps the ring's size fixed
                self._last = texts
            self._texts[at] = self._last
            self.total += 1

    def clear(self) -> None:
        self.first = self.total

    def columns(self, after: int = 0, most: int = KEPT_BINS) -> tuple[Columns, int]:
        """The rows from number `after` on, and the number of the row that will come next."""
        with self._lock:
            start = max(after, self.first, self.total - min(most, KEPT_BINS))
            rows = np.arange(min(start, self.total), self.total) % KEPT_BINS
            numbers, texts, total = self._numbers[rows], self._texts[rows], self.total
        columns = dict(zip(NUMBERS, numbers.T, strict=False)) | dict(
            zip(TEXTS, texts.T, strict=True)
        )
        vectors = np.split(numbers[:, len(NUMBERS) :], len(VECTORS), axis=1)
        return columns | dict(zip(VECTORS, vectors, strict=True)), total

    def bins_within(self, seconds: float | None) -> int:
        """At least as many rows as the newest `seconds` hold, to save copying the rest."""
        with self._lock:
            recent = self._numbers[:, 0] > self._newest_s - (seconds or np.inf)
        return int(np.count_nonzero(recent))

    def _resize(self, dims: int) -> None:
        self._dims, self.first = dims, self.total
        self._numbers = np.full((KEPT_BINS, len(NUMBERS) + dims * len(VECTORS)), np.nan)
        self._texts = np.full((KEPT_BINS, len(TEXTS)), None)


def block_columns(block: Block) -> Columns:
    """The same columns for a stored block, whose `time_s` starts at its first bin."""
    bins, dims = len(block), block.dims or 0
    known = {
        "time_s": (block.seq + 1) * block.bin_s,
        "seq": block.seq.astype(float),
        "trial": None if block.trial is None else np.where(block.trial < 0, np.nan, block.trial),
        "t": block.source_t,
        "assist": block.assist,
        "radius": block.radius,
        "moving": block.moving,
        "click": block.decoded_click,
        "phase": block.phase,
        "decoder": block.decoder,
        "velocity": block.decoded_velocity,
        "position": block.decoded_position,
        "measured_velocity": block.movement,
        "measured_position": block.position,
        "target": block.target,
    }
    blank = dict.fromkeys(NUMBERS, np.full(bins, np.nan)) | dict.fromkeys(TEXTS, np.full(bins, ""))
    blank |= dict.fromkeys(VECTORS, np.full((bins, dims), np.nan))
    return blank | {name: column for name, column in known.items() if column is not None}
