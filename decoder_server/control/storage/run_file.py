"""run.json: how the server's last run ended, and where the cursor was."""

import json
import os
import zlib
from contextlib import suppress
from io import FileIO
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from decoder_server.control.models.common import Point, changed
from decoder_server.control.storage.folder import FORMAT_VERSION, NewerFormat, read_json
from decoder_server.errors import UserError

_SIZE = 512  # one sector, which a disk writes whole or not at all


class Run(BaseModel):
    running: bool = False
    state: int | None = None  # the checksum of what state.json should hold
    position: Point | None = None


class _Farewell(BaseModel):
    position: Point | None


def checksum(values: Any) -> int:
    return zlib.crc32(json.dumps(values, sort_keys=True).encode())


class RunFile:
    """It is written over in place, which needs no free space.

    Where even that fails it is emptied, so that it never vouches for what is out of date.
    """

    def __init__(self, folder: Path) -> None:
        self.farewell = folder / "farewell.json"  # the engine writes it as it ends
        self._path = folder / "run.json"
        self._file: FileIO | None = None
        self._written: Run | None = None

    def read(self) -> Run | None:
        """None if it cannot say."""
        if not self._path.exists():
            return Run()
        try:
            run = Run.model_validate(read_json(self._path))
        except NewerFormat:
            raise
        except (UserError, ValidationError):
            return None
        if run.running:  # an engine that outlived the control process saw the last bins
            with suppress(UserError, ValidationError):
                last = _Farewell.model_validate(read_json(self.farewell))
                return changed(run, position=last.position or run.position)
        return run

    def write(self, run: Run, durably: bool) -> None:
        if run == self._written and not durably:
            return
        values = {"format_version": FORMAT_VERSION} | run.model_dump()
        data = json.dumps(values, separators=(",", ":")).encode().ljust(_SIZE)
        try:
            file = self._opened()
            file.seek(0)
            if file.write(data) != len(data):
                raise OSError("the disk is full")
            if durably:
                os.fsync(file.fileno())
            self._written = run
        except OSError:
            self._written = None
            with suppress(OSError):
                self._opened().truncate(0)

    def close(self) -> None:
        if self._file:
            with suppress(OSError):
                self._file.close()
                self.farewell.unlink()

    def _opened(self) -> FileIO:
        if self._file is None:
            self.farewell.unlink(missing_ok=True)
            self._path.touch()
            self._file = FileIO(self._path, "r+")
        return self._file
