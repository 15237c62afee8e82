"""What outlasts the control process: the settings, the active decoder and the position."""

import logging
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from decoder_server.control.models.common import changed, explain
from decoder_server.control.storage.folder import read_json, write_json
from decoder_server.control.storage.run_file import Run, RunFile, checksum
from decoder_server.errors import UserError

log = logging.getLogger(__name__)

POSITION_S = 0.1  # how often the position is noted
RETRY_S = 1.0
_LIMITS = {"stop", "gain", "speed_limit", "bounds"}  # every state.json was written with these


class Stored(BaseModel):
    """state.json"""

    settings: dict[str, Any]
    active: str | None = None
    history: list[str] = []  # the decoders that were active before, oldest first

    @property
    def checksum(self) -> int:
        return checksum([self.settings, self.active])


class State:
    """A thread of its own does the writing, so that a change need not wait for the disk.

    The run file always vouches for the state in force. If state.json differs from that at the next
    start, for whatever reason, there is `doubt`.
    """

    def __init__(self, folder: Path) -> None:
        self.path = folder / "state.json"
        self.stored = _read(self.path)
        self.revision = 0
        self.unsaved: str | None = None  # why the state on disk is behind
        self.run_file = RunFile(folder)
        self.last_run = self.run_file.read()
        self.doubt = self._doubt()
        self._tried = 0  # the last revision that was saved, or failed to be
        self._closing = False
        self._changed = threading.Condition()
        self._thread: threading.Thread | None = None

    @property
    def settled(self) -> bool:
        return self._thread is None or self._tried == self.revision

    def begin(self, position: Callable[[], list[float] | None]) -> None:
        """Nothing is written before this, so a start that fails leaves all as it found it."""
        self.update()
        self._thread = threading.Thread(
            target=self._run, args=[position], name="state", daemon=True
        )
        self._thread.start()
        self.flush()

    def update(self, **changes: Any) -> None:
        with self._changed:
            self.stored = changed(self.stored, **changes)
            self.revision += 1
            self._changed.notify_all()

    def flush(self) -> None:
        """Wait until the changes so far are on the disk, or `unsaved` says why not."""
        with self._changed:
            wanted = self.revision
            self._changed.wait_for(lambda: self._thread is None or self._tried >= wanted)

    def close(self) -> None:
        if thread := self._thread:
            self._closing = True
            self.update()
            thread.join()
        self.run_file.close()

    def _doubt(self) -> str | None:
        run, exists = self.last_run, self.path.exists()
        if run is None or run.state not in (None, self.stored.checksum):
            return (
                f"{self.path} may not hold the settings that were last in force: they could not "
                f"be saved, or the file was changed."
            )
        if exists and (missing := _LIMITS - self.stored.settings.keys()):
            return f"{self.path} has lost the setting {min(missing)}."
        return None

    def _run(self, position: Callable[[], list[float] | None]) -> None:
        closing, retry_at = False, 0.0
        while not closing:
            with self._changed:
                self._changed.wait_for(lambda: not self.settled, POSITION_S)
                stored, revision, closing = self.stored, self.revision, self._closing
            run = Run(running=not closing, state=stored.checksum, position=position())
            self.run_file.write(run, durably=revision != self._tried)
            if revision != self._tried or (self.unsaved and time.monotonic() > retry_at):
                self._save(stored)
                retry_at = time.monotonic() + RETRY_S
            with self._changed:
                self._tried = revision
                self._thread = None if closing else self._thread
                self._changed.notify_all()

    def _save(self, stored: Stored) -> None:
        try:
            write_json(self.path, stored.model_dump())
            self.unsaved = None
        except (UserError, OSError) as error:
            warning = (
                f"The settings and the active decoder will not survive a restart, which would "
                f"begin with the stop switch on. {error}"
            )
            if not self.unsaved:
                log.error(warning)
            self.unsaved = warning


def _read(path: Path) -> Stored:
    if not path.exists():
        return Stored(settings={})
    try:
        return Stored.model_validate(read_json(path))
    except ValidationError as error:
        raise UserError(
            f"{path} is damaged ({explain(error.errors()).rstrip('.')}). Mend it, or move it away."
        ) from None
