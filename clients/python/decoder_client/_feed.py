"""One topic of what the server publishes, with its status on the side."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

import zmq

from decoder_client import wire
from decoder_client._sockets import connect, deadline_after, readable

_NOBLOCK = int(zmq.NOBLOCK)


class Feed:
    def __init__(
        self, address: str, topic: bytes, keys: str | Path | None, timeout_s: float | None
    ) -> None:
        self.status: dict[str, Any] = {}
        self._topic = topic
        self._early: list[bytes] = []  # came before the first status
        self._socket: zmq.Socket[bytes] = zmq.Context.instance().socket(zmq.SUB)
        self._socket.set(zmq.LINGER, 0)
        self._socket.set(zmq.RCVHWM, 0)
        # Subscriptions arrive in this order, so the first status proves both.
        self._socket.subscribe(topic)
        self._socket.subscribe(wire.STATUS)
        connect(self._socket, address, keys)
        deadline = deadline_after(timeout_s)
        while timeout_s != 0 and not self.status:
            if not readable(self._socket, deadline):
                self.close()
                raise TimeoutError(
                    f"No server answered at {address} within {timeout_s:g} s. Start one with "
                    f"'decoder-server serve', and check its --publish address and keys."
                )
            if payload := self._receive():
                self._early.append(payload)

    def oldest(self, timeout_s: float | None) -> dict[str, Any] | None:
        return self.first(lambda _: True, timeout_s)

    def first(
        self, wanted: Callable[[dict[str, Any]], bool], timeout_s: float | None
    ) -> dict[str, Any] | None:
        """The oldest message that is wanted, dropping those before it."""
        deadline = deadline_after(timeout_s)
        while self._early or readable(self._socket, deadline):
            payload = self._early.pop(0) if self._early else self._receive()
            if payload and wanted(message := wire.unpack(payload)):
                return message
        return None

    def newest(self, timeout_s: float | None) -> dict[str, Any] | None:
        message = self._skip_to_newest()
        if message is None and (message := self.oldest(timeout_s)):
            return self._skip_to_newest() or message
        return message

    def close(self) -> None:
        self._socket.close()

    def _skip_to_newest(self) -> dict[str, Any] | None:
        """Empty the queue, and unpack only what is kept."""
        newest = {self._topic: self._early[-1]} if self._early else {}
        self._early.clear()
        receive = self._socket.recv
        try:
            while True:
                topic = receive(_NOBLOCK)
                newest[topic] = receive()
        except zmq.Again:
            pass
        if wire.STATUS in newest:
            self.status = wire.unpack(newest[wire.STATUS])
        return wire.unpack(newest[self._topic]) if self._topic in newest else None

    def _receive(self) -> bytes | None:
        """Take one message: keep a status, and return a payload of the topic."""
        topic, payload = self._socket.recv(), self._socket.recv()
        if topic == wire.STATUS:
            self.status = wire.unpack(payload)
        return payload if topic == self._topic else None
