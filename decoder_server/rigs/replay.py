"""Play a block as a live stream."""

import math
import threading
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from decoder_client import Publisher, wire
from decoder_server.blocks import Block
from decoder_server.blocks.block import MAX_BRIDGED_BINS
from decoder_server.errors import UserError
from decoder_server.stream.events import MEASURED

_CHECK_BINS = 500  # how often to ask whether the server takes the bins
_FLAGS = ("success", "click")
_TASK_KEYS = ("trial", "phase", "target", "region", "label", "radius", *_FLAGS, *MEASURED)


class Player:
    """`play` runs in one thread; the other methods may be called from any.

    Bins go out a bin width apart. A jump in the block's time is a jump in `seq`, not a wait.
    """

    def __init__(self, block: Block, speed: float = 1.0, loop: bool = False) -> None:
        if not speed >= 0:
            raise UserError(f"The speed must be positive, or 0 for no waiting; got {speed}.")
        if not len(block):
            raise UserError("The block has no bins to replay.")
        self.block, self.speed, self.loop = block, speed, loop
        self.row = 0  # the next to be sent
        self.sent = 0
        self.paused = False
        self.stopped = False
        self._seek: int | None = None
        self._rebase = True
        self._changed = threading.Condition()

    def change(
        self,
        paused: bool | None = None,
        row: int | None = None,
        speed: float | None = None,
        loop: bool | None = None,
    ) -> None:
        if row is not None and not 0 <= row < len(self.block):
            raise UserError(f"The block's bins run from 0 to {len(self.block) - 1}, not to {row}.")
        with self._changed:
            self.paused = self.paused if paused is None else paused
            self.speed = self.speed if speed is None else speed
            self.loop = self.loop if loop is None else loop
            if row is not None:
                self._seek = self.row = row
            self._rebase = True
            self._changed.notify()

    def stop(self) -> None:
        with self._changed:
            self.stopped = True
            self._changed.notify()

    def play(
        self, publisher: Publisher, progress: Callable[[float, str], None] | None = None
    ) -> None:
        """Send until the end, and return once the server has handled the last bin."""
        block, source = self.block, publisher.source
        offset, start, count = 0, 0.0, 0
        told: dict[str, Any] = {}
        try:
            while True:
                with self._changed:
                    if self.row == len(block) and self.loop:
                        self._seek = self.row = 0
                    if self.stopped or self.row == len(block):
                        break
                    if self._rebase:
                        start, count, self._rebase, told = time.monotonic(), 0, False, {}
                    # Deadlines count from the start, so that late bins do not add up to drift.
                    due = start + count * block.bin_s / self.speed if self.speed else 0.0
                    if (wait_s := math.inf if self.paused else due - time.monotonic()) > 0:
                        self._changed.wait(min(wait_s, 0.25))
                        continue
                    row, self.row, count = self.row, self.row + 1, count + 1
                    if self._seek is not None:
                        # Counting from 0 again is a restart: the server resets its filter.
                        first = 0 if publisher.seq != 1 else MAX_BRIDGED_BINS + 2
                        offset, self._seek = first - int(block.seq[row]), None
                seq, task = int(block.seq[row]) + offset, task_at(block, row)
                news = {k: v for k, v in task.items() if _is_news(k, v, task, told)}
                if news:
                    publisher.task(seq=seq, source=source, **news)
                told = task
                t = (row + 1) * block.bin_s if block.time is None else float(block.time[row])
                names = None if block.channels is None or count > 1 else _names(block)
                publisher.counts(block.counts[row], seq=seq, t=t, channels=names)
                self.sent += 1
                if self.sent % _CHECK_BINS == 1:
                    _check_accepted(publisher)
                if progress and not self.sent % 10:
                    progress(self.row / len(block), "Replaying")
            _check_accepted(publisher)
        finally:
            if publisher.connected:
                # The recording's last target must not steer whatever comes next.
                if self.sent:
                    publisher.task(source=source, **dict.fromkeys(_TASK_KEYS))
                publisher.flush(release=True)


def _check_accepted(publisher: Publisher) -> None:
    publisher.flush()
    if publisher.rejected:
        raise UserError(f"The server dropped a replayed bin: {publisher.last_rejection}.")


def _is_news(key: str, value: Any, task: dict[str, Any], told: dict[str, Any]) -> bool:
    if key not in told or task["trial"] != told["trial"]:
        return True
    return bool(value != told[key] or (key in MEASURED and value is not None))


def _names(block: Block) -> list[str]:
    return [name[: wire.MAX_TEXT] for name in block.channel_names]


def task_at(block: Block, row: int) -> dict[str, Any]:
    """The task's keys for one bin, None where the block does not know them."""
    task: dict[str, Any] = dict.fromkeys(_TASK_KEYS)
    for key in _TASK_KEYS:
        if (column := getattr(block, key)) is None:
            continue
        value = column[row].tolist()
        if key == "trial":
            task[key] = value if value >= 0 else None
        elif isinstance(value, str):
            task[key] = value[: wire.MAX_TEXT] or None
        elif np.abs(value).max() <= wire.MAX_VALUE:
            task[key] = bool(value) if key in _FLAGS else value
    if task["radius"] is not None and task["radius"] <= 0:
        task["radius"] = None
    return task
