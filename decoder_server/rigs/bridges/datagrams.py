"""The two datagrams of protos/udp.md. No sockets here."""

import struct

import numpy as np

from decoder_client import Decoded
from decoder_client.wire import DTYPES, MAX_DIMS, Bin, WireError

COUNTS_TAG, OUTPUT_TAG = b"DSC1", b"DSV1"
COUNTS_HEADER = struct.Struct("<4sIdII")  # tag, seq, bin_s, channels, value_bytes
OUTPUT = struct.Struct(f"<4sIII{MAX_DIMS}d{MAX_DIMS}d")  # tag, seq, valid, dims, velocity, position
_VALUES = {1: DTYPES["u1"], 2: DTYPES["u2"], 4: DTYPES["f4"]}


def unpack_counts(datagram: bytes) -> Bin:
    size, start = len(datagram), COUNTS_HEADER.size
    if size < start:
        raise WireError(f"it has {size} bytes, and the header alone takes {start}")
    tag, seq, bin_s, channels, value_bytes = COUNTS_HEADER.unpack_from(datagram)
    if tag != COUNTS_TAG:
        raise WireError(f"it begins with {tag!r}, not {COUNTS_TAG!r}")
    if value_bytes not in _VALUES:
        raise WireError(f"value_bytes is {value_bytes}, not 1, 2 or 4; is it little-endian?")
    if not channels:
        raise WireError("it has no channels")
    if size != (expected := start + channels * value_bytes):
        raise WireError(f"it has {size} bytes, but its {channels} channels need {expected}")
    if not 1e-4 <= bin_s <= 10:
        raise WireError(f"bin_s is {bin_s:g}, not a float64 from 0.0001 to 10 seconds")
    return Bin(seq, np.frombuffer(datagram, _VALUES[value_bytes], offset=start), bin_s)


def pack_output(output: Decoded) -> bytes:
    dims = len(output.velocity)
    padding = [0.0] * (MAX_DIMS - dims)
    values = output.velocity.tolist() + padding + output.position.tolist() + padding
    return OUTPUT.pack(OUTPUT_TAG, output.seq % 2**32, output.valid, dims, *values)
