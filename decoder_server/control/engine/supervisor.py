"""Keep an engine running. A new one gets the decoder, settings and position of the last."""

import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, replace
from typing import Any

from decoder_client import wire
from decoder_server.control.engine.process import EngineGone, EngineProcess
from decoder_server.control.errors import Unavailable
from decoder_server.control.storage.folder import Json
from decoder_server.errors import UserError
from decoder_server.stream import link
from decoder_server.stream.sockets import EngineOptions

RESTART_WAIT_S = 20.0
RETRY_S = 1.0
_STANDING = ("settings", "decoder", "resume", "record")  # in the order that a new engine needs


class Supervisor:
    def __init__(
        self,
        options: EngineOptions,
        on_records: Callable[[bytes, bytes], None],
        on_death: Callable[[], None],
        on_error: Callable[[str], None],
    ) -> None:
        self.options = options
        self.restarts = 0
        self.report: Json = {}  # the newest `status` and `memory`
        self._on_records, self._on_death, self._on_error = on_records, on_death, on_error
        self._standing: dict[str, Json] = {}
        self._changed = threading.Condition()
        self._stopping = threading.Event()
        self._engine = EngineProcess(self._hear)
        self._ready = True
        self._thread = threading.Thread(target=self._watch, name="supervisor", daemon=True)

    @property
    def running(self) -> bool:
        return self._ready and not self._engine.gone.is_set()

    @property
    def pid(self) -> int:
        return self._engine.process.pid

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

    def sync(self) -> None:
        """Hear all that the engine has handled so far, if there is an engine."""
        if self.running:
            with suppress(EngineGone):
                self._engine.call("report")

    def stop(self) -> None:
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
        report, before = wire.unpack(payload), self.report.get("status", {})
        if (error := report["status"]["last_error"]) and (
            error != before.get("last_error")
            or report["status"]["bins"]["rejected"] > before["bins"]["rejected"]
        ):
            self._on_error(error)
        self.report = report

    def _watch(self) -> None:
        while self._engine.gone.wait() and not self._stopping.is_set():
            with self._changed:
                self._ready = False
                self._standing["resume"] = {"memory": self.report["memory"]}
            self._engine.stop()
            self._on_death()
            while not self._restart() and not self._stopping.wait(RETRY_S):
                pass

    def _restart(self) -> bool:
        self._engine = engine = EngineProcess(self._hear)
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
