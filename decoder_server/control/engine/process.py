"""One life of the engine, and the control process's end of the line to it."""

import itertools
import logging
import queue
import socket
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from pathlib import Path
from typing import Any

import zmq

from decoder_client import wire
from decoder_server.control import processes
from decoder_server.errors import UserError
from decoder_server.stream import link
from decoder_server.stream.switchboard import Switchboard

log = logging.getLogger(__name__)

POLL_MS = 50
HUNG_S = 3.0  # it reports ten times a second
STARTING_S = 60.0


class EngineGone(Exception):
    """It died, hung or was stopped before it answered."""


class EngineProcess:
    """`call` works from any thread. `listener(kind, payload)` hears the rest, in order."""

    def __init__(
        self, listener: Callable[[bytes, bytes], None], board: Switchboard, farewell: Path
    ) -> None:
        self.gone = threading.Event()
        self._listener = listener
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.PAIR)
        self._socket.set(zmq.RCVHWM, 0)
        self._socket.set(zmq.SNDHWM, 0)
        port = self._socket.bind_to_random_port("tcp://127.0.0.1")
        self._outbox: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self._bell, self._ringer = socket.socketpair()
        self._replies: dict[int, Future[Any]] = {}
        self._ids = itertools.count()
        arguments = f"tcp://127.0.0.1:{port}", board.name, str(farewell)
        self.process = processes.spawn(
            "decoder_server.stream.engine", *arguments, inherit=board.descriptors
        )
        self._thread = threading.Thread(target=self._run, name="engine-link", daemon=True)
        self._thread.start()

    def call(self, do: str, **arguments: Any) -> Any:
        """Everything that the engine sent before its answer has been heard when this returns."""
        id = next(self._ids)
        reply = self._replies[id] = Future()
        self._outbox.put(wire.pack({"id": id, "do": do} | arguments))
        with suppress(OSError):
            self._ringer.send(b"\0")
        while not self.gone.is_set() or reply.done():
            with suppress(TimeoutError):
                return reply.result(POLL_MS / 1000)
        raise EngineGone

    def stop(self) -> None:
        processes.end(self.process, grace_s=5)
        self._thread.join()

    def _run(self) -> None:
        try:
            self._listen()
        finally:
            self.process.kill()
            self.process.wait()
            self._context.destroy(linger=0)
            self._bell.close()
            self._ringer.close()
            self.gone.set()

    def _listen(self) -> None:
        poller = zmq.Poller()
        poller.register(self._socket, zmq.POLLIN)
        poller.register(self._bell.fileno(), zmq.POLLIN)
        # Empty polls are counted, not timed: this process may itself have been suspended.
        silent_polls, patience_s = 0, STARTING_S
        while silent_polls * POLL_MS < patience_s * 1000:
            ready = dict(poller.poll(POLL_MS))
            if self._bell.fileno() in ready:
                self._bell.recv(4096)
            with suppress(zmq.Again):
                while not self._outbox.empty() and self._socket.poll(0, zmq.POLLOUT):
                    self._socket.send(self._outbox.get(), zmq.NOBLOCK)
            if self._socket in ready:
                self._hear(*self._socket.recv_multipart())
                silent_polls, patience_s = 0, HUNG_S
            elif self.process.poll() is not None:
                return
            elif not ready:
                silent_polls += 1

    def _hear(self, kind: bytes, payload: bytes) -> None:
        if kind != link.REPLY:
            try:
                self._listener(kind, payload)
            except Exception:  # a fault in a display must not stop the recording
                log.exception("Could not handle a report from the engine.")
            return
        answer = wire.unpack(payload)
        reply = self._replies.pop(answer["id"])
        if "error" in answer:
            reply.set_exception(UserError(answer["error"]))
        else:
            reply.set_result(answer["result"])
