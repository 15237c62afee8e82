"""Send counts and task events."""

from __future__ import annotations

import secrets
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import zmq

from decoder_client import wire
from decoder_client._sockets import connect, deadline_after, readable

if TYPE_CHECKING:
    from pathlib import Path

    from numpy.typing import ArrayLike


class Publisher:
    """A connection to the server's `--listen` address. Use it from one thread.

    It waits up to `timeout_s` for the server to subscribe, so that the first bin is not lost;
    None waits for ever and 0 not at all. Sending never blocks, and a server that is away loses
    bins. With `lossless`, sending instead waits for a busy server and raises for an absent one,
    and no bin is taken for late.
    """

    def __init__(
        self,
        address: str = wire.DEFAULT_LISTEN,
        *,
        bin_s: float = wire.DEFAULT_BIN_S,
        source: str | None = None,
        keys: str | Path | None = None,
        timeout_s: float | None = 10.0,
        lossless: bool = False,
    ) -> None:
        self.address, self.bin_s, self.source = address, bin_s, source
        self.seq = 0  # of the next bin
        self.rejected = 0  # bins that the server dropped, as of the last flush
        self.last_rejection: str | None = None
        self._lossless = lossless
        self._sender = secrets.token_hex(4)  # behind a proxy, all sources share one connection
        self._topics: set[bytes] = set()
        self._token, self._answered = "", False
        self._socket: zmq.Socket[bytes] = zmq.Context.instance().socket(zmq.XPUB)
        self._socket.set(zmq.LINGER, 1000)
        # Without this, bins queue while the server is away and drive the cursor when it is back.
        self._socket.set(zmq.IMMEDIATE, True)
        self._socket.set(zmq.SNDHWM, 1000 if lossless else 100_000)
        # Answers to other sources pile up in an idle one, and would block its heartbeat.
        self._socket.set(zmq.RCVHWM, 0)
        self._socket.set(zmq.XPUB_NODROP, lossless)
        self._socket.set(zmq.SNDTIMEO, 30_000)
        connect(self._socket, address, keys)
        if timeout_s != 0 and not self.wait_connected(timeout_s):
            self._socket.close(linger=0)
            raise TimeoutError(
                f"No server subscribed at {address} within {timeout_s:g} s. Start one with "
                f"'decoder-server serve', and check its --listen address and keys."
            )

    @property
    def connected(self) -> bool:
        """Whether a server is subscribed now."""
        return self.wait_connected(0)

    def wait_connected(self, timeout_s: float | None = None) -> bool:
        return self._wait(lambda: any(map(wire.COUNTS.startswith, self._topics)), timeout_s)

    def counts(
        self,
        counts: ArrayLike,
        *,
        seq: int | None = None,
        t: float | None = None,
        channels: list[str] | None = None,
        chunk_s: float | None = None,
        late: bool = False,
    ) -> int:
        """Send one bin of N counts, and return its `seq`: by default one more than the last.

        Give `chunk_s` if bins leave in bursts that far apart, and `late` for a bin that you know
        to be too old to move the cursor.
        """
        seq = self.seq if seq is None else int(seq)
        payload = wire.pack_counts(
            seq,
            counts,
            self.bin_s,
            t,
            self.source,
            channels,
            sender=self._sender,
            chunk_s=chunk_s,
            late=bool(late) or None,
            lossless=self._lossless or None,
        )
        self._send(wire.COUNTS, payload)
        self.seq = seq + 1
        return seq

    def task(self, **fields: Any) -> None:
        """Send task events, such as `trial=3, phase="reach", target=[80, 0]`. None clears one."""
        payload = wire.pack({**fields, "sender": self._sender})
        wire.unpack_task(payload, strict=True)  # so that a mistake raises here, where it was made
        self._send(wire.TASK, payload)

    def flush(self, timeout_s: float | None = 30.0, *, release: bool = False) -> bool:
        """Wait until the server has handled all that was sent; False if it did not say so.

        With `release`, another source may take over at once.
        """
        if not self.connected or wire.SYNC not in self._topics:
            return False
        self._token, self._answered = secrets.token_hex(8), False
        message = {"token": self._token, "release": release, "sender": self._sender}
        self._send(wire.SYNC, wire.pack(message))
        self._wait(lambda: self._answered or wire.SYNC not in self._topics, timeout_s)
        return self._answered

    def close(self) -> None:
        if not self._socket.closed:
            try:
                self.flush(2.0, release=True)
            finally:
                self._socket.close()

    def __enter__(self) -> Publisher:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _send(self, topic: bytes, payload: bytes) -> None:
        if self._lossless and not self.connected:
            raise ConnectionError(f"The server at {self.address} went away.")
        try:
            self._socket.send(topic, zmq.SNDMORE)
            self._socket.send(payload)
        except zmq.Again:
            raise TimeoutError(f"The server at {self.address} has stopped reading.") from None

    def _wait(self, condition: Callable[[], bool], timeout_s: float | None) -> bool:
        """Follow the server's subscriptions until the condition holds."""
        deadline = deadline_after(timeout_s)
        while True:
            while int(self._socket.get(zmq.EVENTS)) & zmq.POLLIN:
                self._follow(self._socket.recv())
            if condition():
                return True
            if timeout_s == 0 or not readable(self._socket, deadline):
                return False

    def _follow(self, event: bytes) -> None:
        """A subscription begins or ends. The server answers a `sync` with brief ones."""
        begins, topic = event[:1] == b"\x01", event[1:]
        kind, *words = topic.decode(errors="replace").split(" ", 3)
        if kind not in ("synced", "refused"):
            (self._topics.add if begins else self._topics.discard)(topic)
        elif begins and words[0] == self._token and kind == "synced":
            self._answered = True
        elif begins and words[0] == self._token:
            self.rejected, self.last_rejection = self.rejected + int(words[1]), words[2]
