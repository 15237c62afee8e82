"""Read what the server publishes."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import zmq
from numpy.typing import NDArray

from decoder_client import wire
from decoder_client._sockets import Keys, connect, deadline_after, readable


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
    reason: str | None = None  # why it is not valid: "stopped", "stalled" or "ended"
    movement: str | None = None  # the nearest movement, from a decoder of discrete ones


class Subscriber:
    """A connection to the server's `--publish` address. Use it from one thread.

    It waits up to `timeout_s` for the server's first status, after which no output is missed;
    None waits for ever and 0 not at all. Outputs queue until they are read.
    """

    def __init__(
        self,
        address: str = wire.DEFAULT_PUBLISH,
        *,
        keys: Keys = None,
        timeout_s: float | None = 10.0,
    ) -> None:
        self.address = address
        self.status: dict[str, Any] = {}  # the newest that has been read
        self._socket: zmq.Socket[bytes] = zmq.Context.instance().socket(zmq.SUB)
        self._socket.set(zmq.LINGER, 0)
        self._socket.set(zmq.RCVHWM, 0)
        # Subscriptions arrive in this order, so the first status proves both.
        self._socket.subscribe(wire.DECODED)
        self._socket.subscribe(wire.STATUS)
        connect(self._socket, address, keys)
        self._early: list[dict[str, Any]] = []
        deadline = deadline_after(timeout_s)
        while timeout_s != 0 and not self.status:
            if not readable(self._socket, deadline):
                self.close()
                raise TimeoutError(
                    f"No server answered at {address} within {timeout_s:g} s. Start one with "
                    f"'decoder-server serve', and check its --publish address and keys."
                )
            if message := self._receive():
                self._early.append(message)

    def read(self, timeout_s: float | None = None) -> Decoded | None:
        """The oldest unread output, or None if none comes in time."""
        if self._early:
            return _decoded(self._early.pop(0))
        deadline = deadline_after(timeout_s)
        while readable(self._socket, deadline):
            if message := self._receive():
                return _decoded(message)
        return None

    def latest(self, timeout_s: float | None = None) -> Decoded | None:
        """The newest output, dropping older ones. It waits only if there is none."""
        newest = self.read(timeout_s)
        while newest and (newer := self.read(0)):
            newest = newer
        return newest

    def answer(self, seq: int, timeout_s: float = 10.0) -> Decoded:
        """The output for one bin, dropping those before it: for running in step."""
        deadline = deadline_after(timeout_s)
        while (output := self.read(0)) or readable(self._socket, deadline):
            if output and output.seq == seq and output.reason in (None, "stopped"):
                return output
        why = self.status.get("last_error") or "is a decoder active, or assist on?"
        raise TimeoutError(f"No output for bin {seq} within {timeout_s:g} s: {why}")

    def __iter__(self) -> Iterator[Decoded]:
        while output := self.read():
            yield output

    def close(self) -> None:
        self._socket.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _receive(self) -> dict[str, Any] | None:
        """Take one message: keep a status, return an output."""
        topic, *payload = self._socket.recv_multipart()
        if topic == wire.STATUS:
            self.status = wire.unpack(payload[0])
        return wire.unpack(payload[0]) if topic == wire.DECODED else None


def _decoded(message: dict[str, Any]) -> Decoded:
    fields: dict[str, Any] = {name: message.get(name) for name in Decoded.__dataclass_fields__}
    for name in ("velocity", "position", "raw_velocity"):
        fields[name] = np.array(fields[name], float)
    return Decoded(**fields)
