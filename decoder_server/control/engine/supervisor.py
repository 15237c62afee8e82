"""Keep an engine running. A new one gets the decoder, settings and position of the last."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from decoder_client import wire
from decoder_server.control.engine.process import EngineGone, EngineProcess
from decoder_server.control.errors import Unavailable
from decoder_server.control.models.stream import EngineStatus
from decoder_server.errors import UserError
from decoder_server.stream import link
from decoder_server.stream.sockets import EngineOptions
from decoder_server.stream.switchboard import MOVING, STOP, Switchboard

RESTART_WAIT_S = 20.0
RETRY_S = 1.0
_STANDING = ("settings", "decoder", "resume", "record")  # in the order that a new engine needs


class Supervisor:
    """`farewell` is where an engine that ends writes its last position."""

    status: EngineStatus  # as of the newest report; the first comes with the first answer

    def __init__(
        self,
        options: EngineOptions,
        farewell: Path,
        on_records: Callable[[bytes, bytes], None],
        on_status: Callable[[EngineStatus], None],
        on_death: Callable[[], None],
        on_error: Callable[[str], None],
    ) -> None:
        self.options = options
        self.restarts = 0
        self._memory: dict[str, Any] = {}  # what the engine wants its successor to know
        self._board, self._farewell = Switchboard(), farewell
        self._on_records, self._on_death, self._on_error = on_records, on_death, on_error
        self._on_status = on_status
        self._standing: dict[str, dict[str, Any]] = {}
        self._changed = threading.Condition()
        self._stopping = threading.Event()
        self._syncing, self._synced_at = threading.Lock(), 0
        self._engine = EngineProcess(self._hear, self._board, farewell)
        self._ready = True
        self._thread = threading.Thread(target=self._watch, name="supervisor", daemon=True)

    @property
    def running(self) -> bool:
        return self._ready and not self._engine.gone.is_set()

    @property
    def pid(self) -> int:
        return self._engine.process.pid

    @property
    def position(self) -> list[float] | None:
        return self._board.position()

    @property
    def stopped(self) -> bool:
        """The stop switch. Setting it waits for nothing, and binds every engine to come."""
        return bool(self._board.flags[STOP])

    @stopped.setter
    def stopped(self, on: bool) -> None:
        self._board.flags[STOP] = on

    @property
    def may_move(self) -> bool:
        """Whether the engine is in the middle of a bin that began with the switch off."""
        return bool(self._board.flags[MOVING]) and self.running

    def show_drift(self, decoder: str, level: float, alarm: float) -> None:
        """For the engine's own status, which readers of the wire see."""
        self._board.put_drift(decoder, level, alarm)

    def open(self) -> list[str]:
        """Open the public sockets. Returns what the system refused the engine."""
        opened = self.call("open", options=asdict(self.options))
        # A successor must have the same ports, even if the system chose them.
        self.options = replace(self.options, listen=opened["listen"], publish=opened["publish"])
        self._thread.start()
        return list(opened["refusals"])

    def call(self, do: str, **arguments: Any) -> Any:
        """A command outlasts a restart: it waits, and goes to the new engine."""
        for _ in range(3):
            with self._changed:
                self._changed.wait_for(
                    lambda: self.running or not self._thread.is_alive() or self._stopping.is_set(),
                    RESTART_WAIT_S,
                )
                if not self.running:
                    break
                try:
                    result = self._engine.call(do, **arguments)
                except EngineGone:
                    continue
                if do in _STANDING:
                    self._standing[do] = arguments
                return result
        raise Unavailable("The engine is not running. The server's log and its status say why.")

    def sync(self, asked_at: int | None = None) -> None:
        """Hear all that the engine has handled so far, or by `asked_at`, if there is an engine."""
        asked_at = asked_at or time.perf_counter_ns()
        with self._syncing:
            # A crowd of callers shares one report, so that the engine's work does not grow.
            if self.running and self._synced_at <= asked_at:
                self._synced_at = time.perf_counter_ns()
                with suppress(EngineGone):
                    self._engine.call("report")

    def close(self) -> None:
        self._stopping.set()
        self._engine.stop()
        if self._thread.is_alive():
            self._thread.join()
        self._engine.stop()  # it may have been replaced meanwhile

    def _hear(self, kind: bytes, payload: bytes) -> None:
        if kind != link.STATUS:
            return self._on_records(kind, payload)
        if not self._ready:
            return  # a new engine that has not yet been told what the last one knew
        report = wire.unpack(payload)
        status = EngineStatus(**report["status"])
        before = self.status if self._memory else status
        changed = status.last_error != before.last_error
        if status.last_error and (changed or status.bins.rejected > before.bins.rejected):
            self._on_error(status.last_error)
        self.status, self._memory = status, report["memory"]
        self._on_status(status)

    def _watch(self) -> None:
        while self._engine.gone.wait() and not self._stopping.is_set():
            with self._changed:
                self._ready = False
            self._engine.stop()
            self._board.flags[MOVING] = False
            self._memory["pipeline"]["position"] = self.position  # newer than any report
            self._standing["resume"] = {"memory": self._memory}
            self._on_death()
            while not self._restart() and not self._stopping.wait(RETRY_S):
                pass

    def _restart(self) -> bool:
        with suppress(OSError):
            self._farewell.unlink()
        self._engine = engine = EngineProcess(self._hear, self._board, self._farewell)
        try:
            for do in _STANDING:
                if do in self._standing:
                    engine.call(do, **self._standing[do])
            engine.call("open", options=asdict(self.options))
        except (EngineGone, UserError) as error:
            self._on_error(f"The engine cannot start again, and is being retried. {error}")
            engine.stop()
            return False
        with self._changed:
            self._ready = True
            self.restarts += 1
            self._changed.notify_all()
        return True
