"""The datagrams of protos/udp.md. No sockets here."""

import math
import struct
from typing import Any

import numpy as np

from decoder_client import Decoded, wire
from decoder_client.wire import DTYPES, MAX_DIMS, Bin, WireError

COUNTS_TAG, TASK_TAG, OUTPUT_TAG, CLICK_TAG = b"DSC1", b"DST1", b"DSV1", b"DSK1"
COUNTS_HEADER = struct.Struct("<4sIdII")  # tag, seq, bin_s, channels, value_bytes
OUTPUT = struct.Struct(f"<4sIII{MAX_DIMS}d{MAX_DIMS}d")  # tag, seq, valid, dims, velocity, position
CLICK = struct.Struct("<4sId")  # tag, click, moving
# tag, trial, phase, success, click, dims, radius, label, region
TASK_HEADER = struct.Struct("<4siIiiId16s16s")
_VALUES = {1: DTYPES["u1"], 2: DTYPES["u2"], 4: DTYPES["f4"]}


def unpack_counts(datagram: bytes) -> Bin:
    size, start = len(datagram), COUNTS_HEADER.size
    if size < start:
        raise WireError(f"it has {size} bytes, and the header alone takes {start}")
    tag, seq, bin_s, channels, value_bytes = COUNTS_HEADER.unpack_from(datagram)
    if tag != COUNTS_TAG:
        raise WireError(f"it begins with {tag!r}, not {COUNTS_TAG!r} or {TASK_TAG!r}")
    if value_bytes not in _VALUES:
        raise WireError(f"value_bytes is {value_bytes}, not 1, 2 or 4; is it little-endian?")
    if not channels:
        raise WireError("it has no channels")
    if size != (expected := start + channels * value_bytes):
        raise WireError(f"it has {size} bytes, but its {channels} channels need {expected}")
    if not 1e-4 <= bin_s <= 10:
        raise WireError(f"bin_s is {bin_s:g}, not a float64 from 0.0001 to 10 seconds")
    return Bin(seq, np.frombuffer(datagram, _VALUES[value_bytes], offset=start), bin_s)


def unpack_task(datagram: bytes) -> dict[str, Any]:
    """A datagram states the whole task, so the next one makes up for one that is lost."""
    size, start = len(datagram), TASK_HEADER.size
    if size < start:
        raise WireError(f"it has {size} bytes, and a task's header alone takes {start}")
    _, trial, phase, success, click, dims, radius, *texts = TASK_HEADER.unpack_from(datagram)
    if dims > MAX_DIMS:
        raise WireError(f"dims is {dims}, not 0 to {MAX_DIMS}; is it little-endian?")
    if size != (expected := start + len(wire.VECTOR_KEYS) * dims * 8):
        raise WireError(f"it has {size} bytes, but a task of {dims} dimensions needs {expected}")
    if phase > len(wire.PHASES):
        raise WireError(f"phase is {phase}, not 0 to {len(wire.PHASES)}")
    task = {
        "trial": None if trial < 0 else trial,
        "phase": (None, *wire.PHASES)[phase],
        "success": None if success < 0 else success,
        "click": None if click < 0 else click,
        "radius": None if math.isnan(radius) else radius or None,
        "target": None,
    }
    for key, text in zip(("label", "region"), texts, strict=True):
        task[key] = text.partition(b"\0")[0].decode(errors="replace") or None
    vectors = np.frombuffer(datagram[start:], "<f8").reshape(len(wire.VECTOR_KEYS), dims)
    for key, vector in zip(wire.VECTOR_KEYS, vectors, strict=True):
        if dims and not np.isnan(vector).any():
            task[key] = vector.tolist()
    return wire.read_task(task, strict=True)


def pack_click(output: Decoded) -> bytes:
    return CLICK.pack(CLICK_TAG, output.click, math.nan if output.moving is None else output.moving)


def pack_output(output: Decoded) -> bytes:
    dims = len(output.velocity)
    padding = [0.0] * (MAX_DIMS - dims)
    values = output.velocity.tolist() + padding + output.position.tolist() + padding
    return OUTPUT.pack(OUTPUT_TAG, output.seq % 2**32, output.valid, dims, *values)
