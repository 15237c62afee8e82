"""A few bytes of memory that the control process shares with each engine that it starts.

They hold the stop switch and the position. Memory has no queue, so a stop waits behind nothing,
and holds for an engine that is frozen or yet to start. It also outlives an engine that is killed.
The drift, which the control process measures, reaches the engine's status the same way.
"""

import mmap
import os
import secrets
import struct
import sys
import tempfile

from decoder_server.blocks.block import MAX_DIMS

STOP = 0  # the control process sets this byte, and no bin that begins while it is set may move
MOVING = 1  # the engine sets this before it looks at STOP, and clears it after it has published

_DRIFT_AT, _DRIFT = 8, struct.Struct("<64s2d")  # a decoder's id, its level and its alarm
_POSITION_AT = _DRIFT_AT + _DRIFT.size
_POSITIONS = [struct.Struct(f"<Q{dims}d") for dims in range(MAX_DIMS + 1)]
_SIZE = _POSITION_AT + _POSITIONS[-1].size


class Switchboard:
    """With no `name`, a new one. A child opens it by `name`, if it inherits `descriptors`."""

    def __init__(self, name: str | None = None) -> None:
        self.descriptors: list[int] = []
        if sys.platform == "win32":
            self.name = name or f"decoder-server-{secrets.token_hex(8)}"
            self.flags = mmap.mmap(-1, _SIZE, tagname=self.name)
        else:
            self.descriptors = [_nameless_file() if name is None else int(name)]
            self.name = str(self.descriptors[0])
            self.flags = mmap.mmap(self.descriptors[0], _SIZE)

    def put_position(self, position: list[float]) -> None:
        layout = _POSITIONS[len(position)]
        self.flags[_POSITION_AT : _POSITION_AT + layout.size] = layout.pack(
            len(position), *position
        )

    def position(self) -> list[float] | None:
        """As last put. It is sure to be whole only while no engine runs."""
        _, *position = _POSITIONS[self.flags[_POSITION_AT]].unpack_from(self.flags, _POSITION_AT)
        return position or None

    def put_drift(self, decoder: str, level: float, alarm: float) -> None:
        self.flags[_DRIFT_AT:_POSITION_AT] = _DRIFT.pack(decoder.encode(), level, alarm)

    def drift(self, decoder: str) -> dict[str, float] | None:
        """As last put, if it was put for this decoder."""
        measured, level, alarm = _DRIFT.unpack(self.flags[_DRIFT_AT:_POSITION_AT])
        same = measured.rstrip(b"\0") == decoder.encode()
        return {"level": level, "alarm": alarm} if same else None

    def close(self) -> None:
        self.flags.close()
        for descriptor in self.descriptors:
            os.close(descriptor)


def _nameless_file() -> int:
    if sys.platform == "linux":
        descriptor = os.memfd_create("switchboard")
    else:
        descriptor, path = tempfile.mkstemp()
        os.unlink(path)  # noqa: PTH108
    os.write(descriptor, bytes(_SIZE))
    return descriptor
