"""Append a live block to its journal, and get it onto the disk within a fraction of a second."""

import os
import queue
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import msgpack

from decoder_server.blocks.journal import HEADER, Record, frame_chunk
from decoder_server.blocks.records import seal
from decoder_server.blocks.storage import atomic_path
from decoder_server.control.storage.listings import Tally

SYNC_S = 0.25
END = msgpack.packb(["end", {}])


class _Chunk(NamedTuple):
    records: bytes
    bins_so_far: int


class Recorder:
    """Its own thread does the writing, so that a slow disk holds up nothing else."""

    def __init__(self, path: Path, on_failure: Callable[[], None]) -> None:
        with atomic_path(path) as partial:
            partial.write_bytes(HEADER + seal(None))
        self.tally = Tally()
        self.written_bins = 0
        self._path, self._size = path, len(HEADER + seal(None))
        self.error: str | None = None
        self.begun = False  # whether it has the starting state of the engine that runs now
        self._file = path.open("r+b", buffering=0)
        self._file.seek(0, os.SEEK_END)
        self._on_failure = on_failure
        self._queue: queue.SimpleQueue[_Chunk | threading.Event | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._run, name="recorder", daemon=True)
        self._thread.start()

    @property
    def intact(self) -> bool:
        """Whether the file at its path is as long as all that was written to it."""
        return self._path.exists() and self._path.stat().st_size == self._size

    def append(self, chunk: bytes, records: list[Record]) -> None:
        if self.error is None:
            for record in records:
                self.tally.add(record)
            self._queue.put(_Chunk(chunk, self.tally.bins))

    def flush(self) -> None:
        """Wait until a reader of the file would see all that was appended."""
        self._queue.put(written := threading.Event())
        while self._thread.is_alive() and not written.wait(0.05):
            pass

    def close(self) -> None:
        self._queue.put(_Chunk(END, self.tally.bins))
        self._queue.put(None)
        self._thread.join()

    def _run(self) -> None:
        try:
            with self._file:
                self._write_until_closed()
                os.fsync(self._file.fileno())
                self._seal()
        except OSError as error:
            self.error = error.strerror or str(error)
            self._on_failure()

    def _seal(self) -> None:
        """Only once all is on the disk, or a power cut would pass for damage."""
        self._file.seek(len(HEADER))
        self._file.write(seal(self.written_bins))
        os.fsync(self._file.fileno())

    def _write_until_closed(self) -> None:
        sync_at: float | None = None
        while True:
            try:
                item = self._queue.get(timeout=sync_at and max(sync_at - time.monotonic(), 0))
            except queue.Empty:
                item = _Chunk(b"", self.written_bins)
            if item is None:
                return
            if isinstance(item, threading.Event):
                item.set()
            elif item.records:
                rest = memoryview(frame_chunk(item.records))
                self._size += len(rest)
                while rest:  # a disk that is nearly full takes only a part
                    rest = rest[self._file.write(rest) :]
                self.written_bins = item.bins_so_far
                sync_at = sync_at or time.monotonic() + SYNC_S
            if sync_at and time.monotonic() >= sync_at:
                os.fsync(self._file.fileno())
                sync_at = None
