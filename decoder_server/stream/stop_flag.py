"""The stop switch's own path to the engine: one byte of shared memory, read before every output.

Setting it waits for nothing. It holds from that moment, even for an engine that is frozen, busy
or not yet started, since no bin is decoded without a look at it.
"""

import mmap
import os
import tempfile
from contextlib import suppress
from pathlib import Path

_IN_MEMORY = "/dev/shm"


class StopFlag:
    """The control process makes one, and each of its engines opens it by `path`.

    While it is on, the engine's `stop` setting is on. To go again, put it off and then send
    settings without `stop`.
    """

    def __init__(self, path: str | None = None) -> None:
        if path is None:
            folder = _IN_MEMORY if os.access(_IN_MEMORY, os.W_OK) else None
            descriptor, path = tempfile.mkstemp(prefix="decoder-server-stop-", dir=folder)
            with os.fdopen(descriptor, "wb") as new:
                new.write(b"\0")
        self.path = path
        with Path(path).open("r+b") as file:
            self._byte = mmap.mmap(file.fileno(), 1)

    @property
    def on(self) -> bool:
        return self._byte[0] != 0

    @on.setter
    def on(self, value: bool) -> None:
        self._byte[0] = value

    def close(self) -> None:
        """Remove it, once no further engine will be started."""
        self._byte.close()
        with suppress(OSError):
            Path(self.path).unlink()
