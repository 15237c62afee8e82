"""The private line between the engine and the control process: two frames, a kind and msgpack."""

from typing import Any

import msgpack
import zmq

from decoder_client import wire
from decoder_server.stream.sockets import has_input

REPLY = b"reply"  # to a command
STATUS = b"status"
SCENE = b"scene"  # the newest of a built-in task
SEEN = b"seen"  # journal records, while no block is open
RECORDED = b"recorded"  # journal records of the open blocks
OPENING = b"opening"  # the records that a block begins with; one that is open already skips them

_QUEUED_CHUNKS = 10_000  # minutes of bins, should the control process freeze


class EngineLink:
    """The engine's end. Nothing here waits."""

    def __init__(self, address: str) -> None:
        # Its own context has its own I/O thread, so a large decoder never delays a bin.
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.PAIR)
        self._socket.sndhwm = _QUEUED_CHUNKS
        self._socket.connect(address)
        self._packer = msgpack.Packer(autoreset=False)
        self.records: list[Any] = []
        self.recording = False
        self.unrecorded = 0

    def flush(self, kind: bytes | None = None) -> None:
        if not self.records:
            return
        for record in self.records:
            self._packer.pack(record)
        sent = self._send(kind or (RECORDED if self.recording else SEEN), self._packer.bytes())
        if self.recording and not sent:
            self.unrecorded += sum(record[0] == "bin" for record in self.records)
        self._packer.reset()
        self.records.clear()

    def send(self, kind: bytes, message: dict[str, Any]) -> None:
        self.flush()
        self._send(kind, wire.pack(message))

    def command(self, timeout_ms: int = 0) -> dict[str, Any] | None:
        waiting = self._socket.poll(timeout_ms) if timeout_ms else has_input(self._socket)
        return wire.unpack(self._socket.recv()) if waiting else None

    def close(self) -> None:
        self.flush()
        self._context.destroy(linger=500)

    def _send(self, kind: bytes, payload: bytes) -> bool:
        try:
            self._socket.send_multipart([kind, payload], zmq.NOBLOCK)
        except zmq.Again:
            return False
        return True
