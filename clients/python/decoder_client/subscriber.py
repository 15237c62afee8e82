"""Read what the server publishes."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from decoder_client import wire
from decoder_client._feed import Feed

if TYPE_CHECKING:
    from numpy.typing import NDArray

CLICK_LIFE_BINS = 25  # a reader that is further behind must not click where the cursor now is


@dataclass(frozen=True, eq=False)
class Decoded:
    """One `decoded` message. Vectors have D numbers."""

    seq: int
    t: float | None  # the `t` that the source gave this bin
    velocity: NDArray[np.float64]
    position: NDArray[np.float64]
    raw_velocity: NDArray[np.float64]  # the decoder's own, before shaping and assist
    decoder: str | None  # None while assist alone drives the cursor
    run: str
    valid: bool
    assist: float
    reason: str | None = None  # why it is not valid: "stopped", "late", "stalled" or "ended"
    movement: str | None = None  # the nearest movement, from a decoder of discrete ones
    moving: float | None = None  # the probability that a movement is meant, from a gate
    click: bool = False  # true on the one bin where a click begins


class Subscriber:
    """A connection to the server's `--publish` address. Use it from one thread.

    It waits up to `timeout_s` for the server's first status, after which no output is missed;
    None waits for ever and 0 not at all. Outputs queue until they are read.
    """

    def __init__(
        self,
        address: str = wire.DEFAULT_PUBLISH,
        *,
        keys: str | Path | None = None,
        timeout_s: float | None = 10.0,
    ) -> None:
        self.address = address
        self._feed = Feed(address, wire.DECODED, keys, timeout_s)

    @property
    def status(self) -> dict[str, Any]:
        """The newest that has been read."""
        return self._feed.status

    @status.setter
    def status(self, status: dict[str, Any]) -> None:
        self._feed.status = status

    def read(self, timeout_s: float | None = None) -> Decoded | None:
        """The oldest unread output, or None if none comes in time."""
        message = self._feed.oldest(timeout_s)
        return _decoded(message) if message else None

    def latest(self, timeout_s: float | None = None) -> Decoded | None:
        """The newest output, dropping older ones. It waits only if there is none.

        A click on a recent one is carried over, unless an output since then was not valid.
        """
        recent = self._feed.newest(CLICK_LIFE_BINS, timeout_s)
        if not recent:
            return None
        unbroken = takewhile(lambda message: message["valid"], reversed(recent))
        return _decoded({**recent[-1], "click": any(m.get("click") for m in unbroken)})

    def answer(self, seq: int, timeout_s: float = 10.0) -> Decoded:
        """The output for one bin, dropping those before it: for running in step."""

        def answers(message: dict[str, Any]) -> bool:
            return message["seq"] == seq and message.get("reason") not in ("stalled", "ended")

        if message := self._feed.first(answers, timeout_s):
            return _decoded(message)
        why = self.status.get("last_error") or "is a decoder active, or assist on?"
        raise TimeoutError(f"No output for bin {seq} within {timeout_s:g} s: {why}")

    def __iter__(self) -> Iterator[Decoded]:
        while output := self.read():
            yield output

    def close(self) -> None:
        self._feed.close()

    def __enter__(self) -> Subscriber:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class SceneSubscriber:
    """As `Subscriber`, for the `scene` messages of a built-in task. Each is a dict."""

    def __init__(
        self,
        address: str = wire.DEFAULT_PUBLISH,
        *,
        keys: str | Path | None = None,
        timeout_s: float | None = 10.0,
    ) -> None:
        self.address = address
        self._feed = Feed(address, wire.SCENE, keys, timeout_s)

    def read(self, timeout_s: float | None = None) -> dict[str, Any] | None:
        """The oldest unread scene, or None if none comes in time."""
        return self._feed.oldest(timeout_s)

    def latest(self, timeout_s: float | None = None) -> dict[str, Any] | None:
        """The newest scene, dropping older ones. It waits only if there is none."""
        return next(iter(self._feed.newest(1, timeout_s)), None)

    def answer(self, seq: int, timeout_s: float = 10.0) -> dict[str, Any] | None:
        """The scene after one bin, dropping those before it; None if no task gave one in time."""
        return self._feed.first(lambda scene: scene["seq"] == seq, timeout_s)

    def __iter__(self) -> Iterator[dict[str, Any]]:
        while scene := self.read():
            yield scene

    def close(self) -> None:
        self._feed.close()

    def __enter__(self) -> SceneSubscriber:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _decoded(message: dict[str, Any]) -> Decoded:
    fields: dict[str, Any] = {name: message.get(name) for name in Decoded.__dataclass_fields__}
    fields["click"] = bool(fields["click"])
    for name in ("velocity", "position", "raw_velocity"):
        fields[name] = np.array(fields[name], float)
    return Decoded(**fields)
