"""One topic of what the server publishes, with its status on the side."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from contextlib import suppress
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

    def newest(self, count: int, timeout_s: float | None) -> list[dict[str, Any]]:
        """Up to `count` messages, newest last, dropping the rest. It waits only for a first."""
        deadline = deadline_after(timeout_s)
        payloads = deque(self._early, count)
        self._early.clear()
        self._empty_into(payloads)
        while not payloads and readable(self._socket, deadline):
            self._empty_into(payloads)
        return [wire.unpack(payload) for payload in payloads]

    def close(self) -> None:
        self._socket.close()

    def _empty_into(self, payloads: deque[bytes]) -> None:
        """Nothing that will be dropped is unpacked, so a long backlog takes little time."""
        receive, status = self._socket.recv, None
        with suppress(zmq.Again):
            while True:
                topic, payload = receive(_NOBLOCK), receive()
                if topic == self._topic:
                    payloads.append(payload)
                elif topic == wire.STATUS:
                    status = payload
        if status:
            self.status = wire.unpack(status)

    def _receive(self) -> bytes | None:
        """Take one message: keep a status, and return a payload of the topic."""
        topic, payload = self._socket.recv(), self._socket.recv()
        if topic == wire.STATUS:
            self.status = wire.unpack(payload)
        return payload if topic == self._topic else None
