"""A journal's framing: a header, then chunks of a length, a CRC-32 and that many bytes."""

import os
import re
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from decoder_server.errors import UserError

FORMAT_VERSION = 1
_MAGIC = b"decoder-server journal\n"
HEADER = _MAGIC + struct.pack("<I", FORMAT_VERSION)

_HEAD = struct.Struct("<II")
# A chunk begins with a record: in msgpack, a short array whose first item is a short word.
_RECORD_START = re.compile(rb"[\x92-\x9f][\xa3-\xaf][a-z]{3}")
_WINDOW_BYTES = 2**16
_WASTED_BYTES = 2**28  # read in vain, after which a search for the next chunk is given up


@dataclass(frozen=True)
class Hole:
    """Bytes that are no chunk, although whole chunks follow them."""

    size: int


def frame_chunk(records: bytes) -> bytes:
    return _HEAD.pack(len(records), zlib.crc32(records)) + records


def read_chunks(path: Path) -> Iterator[bytes | Hole]:
    """Every whole chunk. A broken tail is left out in silence, since any crash leaves one."""
    try:
        with path.open("rb") as file:
            yield from _Reader(file, path.name).chunks()
    except OSError as error:
        raise UserError(f"Cannot read {path}: {error.strerror}.") from error


class _Reader:
    def __init__(self, file: BinaryIO, name: str) -> None:
        self._file, self._name = file, name
        self._end = os.fstat(file.fileno()).st_size  # what is appended meanwhile is left out
        self._wasted = 0

    def chunks(self) -> Iterator[bytes | Hole]:
        offset = len(HEADER) if self._has_header() else 0
        while True:
            if (chunk := self._chunk_at(offset)) is not None:
                yield chunk
                offset += _HEAD.size + len(chunk)
            elif (found := self._next_chunk(offset + 1)) is not None:
                yield Hole(found - offset)
                offset = found
            elif offset:
                return
            else:
                raise UserError(
                    f"{self._name} is damaged, or not a recorded block: it lacks the journal "
                    f"header."
                )

    def _has_header(self) -> bool:
        header = self._file.read(len(HEADER))
        if len(header) < len(HEADER) or not header.startswith(_MAGIC):
            return False
        version = int.from_bytes(header[len(_MAGIC) :], "little")
        if version > FORMAT_VERSION:
            raise UserError(
                f"{self._name} is from a newer decoder-server. Upgrade to open it. If no newer one "
                f"recorded it, its header is damaged: restore it from a backup."
            )
        return version > 0

    def _chunk_at(self, offset: int) -> bytes | None:
        self._file.seek(offset)
        if len(head := self._file.read(_HEAD.size)) < _HEAD.size:
            return None
        size, checksum = _HEAD.unpack(head)
        if not 0 < size <= self._end - offset - _HEAD.size:
            return None
        if zlib.crc32(chunk := self._file.read(size)) == checksum:
            return chunk
        self._wasted += size
        return None

    def _next_chunk(self, offset: int) -> int | None:
        """Where the first whole chunk from `offset` on begins."""
        patience = self._wasted + _WASTED_BYTES + self._end
        for start in range(offset, self._end, _WINDOW_BYTES):
            self._file.seek(start + _HEAD.size)
            window = self._file.read(_WINDOW_BYTES + 4)  # a match may straddle two windows
            for match in _RECORD_START.finditer(window):
                if self._chunk_at(start + match.start()) is not None:
                    return start + match.start()
                if self._wasted > patience:
                    raise UserError(f"{self._name} is too damaged to be read.")
        return None
