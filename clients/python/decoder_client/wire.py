"""Pack and unpack the messages of protos/README.md. No sockets here."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import msgpack
import numpy as np

if TYPE_CHECKING:
    from numpy.typing import ArrayLike, NDArray

PROTOCOL = 1
COUNTS, TASK, SYNC = b"counts", b"task", b"sync"
DECODED, STATUS, SCENE = b"decoded", b"status", b"scene"

DEFAULT_LISTEN = "tcp://127.0.0.1:5560"
DEFAULT_PUBLISH = "tcp://127.0.0.1:5561"
DEFAULT_BIN_S = 0.02

# A machine that loses power closes no connection, so whoever connects must ask if it is there.
HEARTBEAT_MS, HEARTBEAT_TIMEOUT_MS = 1000, 4000

MAX_MESSAGE_BYTES = 2**20
MAX_CHANNELS = 65_536
MAX_DIMS = 16
MAX_TEXT = 200
MAX_CHUNK_S = 2.0
MAX_VALUE = 1e30  # far past any real signal, and far short of overflowing a decoder

PHASES = ("rest", "hold", "delay", "reach")
VECTOR_KEYS = ("target", "position", "velocity", "recenter")
DTYPES = {
    code: np.dtype("<" + code)
    for code in ("u1", "u2", "u4", "u8", "i1", "i2", "i4", "i8", "f2", "f4", "f8")
}
_CODES = {dtype: code for code, dtype in DTYPES.items()}


class WireError(ValueError):
    """A message that breaks the protocol; the text says how."""


class Bin(NamedTuple):
    seq: int
    counts: NDArray[Any]  # N
    bin_s: float = DEFAULT_BIN_S
    t: float | None = None  # the source's clock at the end of the bin
    source: str | None = None
    channels: list[str] | None = None
    chunk_s: float = 0.0  # the source sends its bins in bursts this far apart
    late: bool = False  # the source knows that this bin is old
    lossless: bool = False  # the source keeps no pace, and none of its bins is late


def pack(message: dict[str, Any]) -> bytes:
    packed: bytes = msgpack.packb(message, default=_plain)
    return packed


def unpack(payload: bytes) -> dict[str, Any]:
    try:
        message = msgpack.unpackb(payload, strict_map_key=False)
    except (ValueError, TypeError, msgpack.UnpackException) as error:
        raise WireError(f"the payload is not valid msgpack ({error!r:.80})") from None
    if type(message) is not dict:
        raise WireError("the payload is not a msgpack map")
    return message


def pack_counts(
    seq: int,
    counts: ArrayLike,
    bin_s: float = DEFAULT_BIN_S,
    t: float | None = None,
    source: str | None = None,
    channels: list[str] | None = None,
    **more: Any,
) -> bytes:
    """`more` takes the other optional keys of the message. None leaves a key out."""
    code, data = array_bytes(counts)
    message = {"seq": seq, "counts": data, "dtype": code, "bin_s": bin_s}
    optional = {"t": t, "source": source, "channels": channels, **more}
    message.update((key, value) for key, value in optional.items() if value is not None)
    return pack(message)


def array_bytes(counts: ArrayLike) -> tuple[str, bytes]:
    """One bin's values as a `dtype` code and little-endian bytes, without loss."""
    array = np.asarray(counts)
    if array.ndim != 1 or array.dtype.kind not in "buif":
        raise WireError(f"counts must be one row of numbers, not {array.shape} of {array.dtype}")
    small = array.dtype.kind != "f" and array.itemsize > 1 and array.size
    if array.dtype == bool or (small and array.min() >= 0 and array.max() < 256):
        array = array.astype(np.uint8)
    elif array.dtype not in _CODES:
        array = array.astype("<f8")
    return _CODES[array.dtype], array.tobytes()


def unpack_counts(payload: bytes) -> Bin:
    return read_counts(unpack(payload))


def read_counts(message: dict[str, Any]) -> Bin:
    get = message.get
    seq, data, bin_s, t = get("seq"), get("counts"), get("bin_s"), get("t")
    source, names = get("source"), get("channels")
    if type(seq) is not int or not -(2**63) <= seq < 2**63:
        raise WireError("counts needs an integer seq")
    counts = _values(data, get("dtype") or "u1")
    if bin_s is None:
        bin_s = DEFAULT_BIN_S
    elif type(bin_s) not in (float, int) or not 1e-4 <= bin_s <= 10:
        raise WireError("bin_s must be a number of seconds, from 0.0001 to 10")
    if t is not None and (type(t) not in (float, int) or not math.isfinite(t)):
        raise WireError("t must be a finite number")
    # Names only describe, so an odd one must not cost the bin.
    if source is not None and not _is_text(source):
        source = None
    if names is not None and not (
        type(names) is list and len(names) == len(counts) and all(map(_is_text, names))
    ):
        names = None
    chunk_s: Any = get("chunk_s")
    if type(chunk_s) not in (float, int) or not chunk_s > 0:
        chunk_s = 0.0
    late, lossless = bool(get("late")), bool(get("lossless"))
    return Bin(seq, counts, bin_s, t, source, names, min(chunk_s, MAX_CHUNK_S), late, lossless)


def unpack_task(payload: bytes, strict: bool = False) -> dict[str, Any]:
    return read_task(unpack(payload), strict)


def read_task(message: dict[str, Any], strict: bool = False) -> dict[str, Any]:
    """The known keys of a task message, checked. None clears a key.

    Unless `strict`, a bad value of a key that only describes the trial counts as None.
    """
    task = {key: message[key] for key in _TASK_CHECKS if key in message}
    for key, value in task.items():
        try:
            task[key] = None if value is None else _TASK_CHECKS[key](key, value)
        except WireError:
            if strict or key not in ("label", "radius", "success", "click", "source"):
                raise
            task[key] = None
    return task


def _values(data: Any, code: Any) -> NDArray[Any]:
    if type(data) is bytes:
        dtype = DTYPES.get(code.lstrip("<|")) if type(code) is str else None
        if dtype is None:
            raise WireError(f"dtype must be one of {', '.join(DTYPES)}")
        if len(data) % dtype.itemsize:
            raise WireError(f"{len(data)} bytes of counts are not a whole number of {code} values")
        counts = np.frombuffer(data, dtype)
    elif type(data) is list and set(map(type, data)) <= {int, float}:
        try:
            counts = np.frombuffer(bytes(data), np.uint8)
        except (ValueError, TypeError):
            counts = np.array(data, float)
    else:
        raise WireError("counts must be an array of numbers, or bytes")
    if not 0 < len(counts) <= MAX_CHANNELS:
        raise WireError(f"counts must have 1 to {MAX_CHANNELS} channels, not {len(counts)}")
    if counts.dtype.kind == "f" and not float(np.abs(counts).max()) <= MAX_VALUE:
        raise WireError(f"counts has a value that is not finite, or is past {MAX_VALUE:g}")
    return counts


def _plain(value: Any) -> Any:
    if isinstance(value, (np.ndarray, np.generic)):
        return value.tolist()
    raise TypeError(f"cannot pack {type(value).__name__}")


def _integer(key: str, value: Any) -> int:
    if type(value) is not int or not -(2**63) <= value < 2**63:
        raise WireError(f"{key} must be an integer")
    return value


def _is_text(value: Any) -> bool:
    return type(value) is str and len(value) <= MAX_TEXT


def _text(key: str, value: Any) -> str:
    if not (_is_text(value) or type(value) is int):
        raise WireError(f"{key} must be text of at most {MAX_TEXT} characters")
    return str(value)


def _phase(key: str, value: Any) -> str:
    if value not in PHASES:
        raise WireError(f"{key} must be one of {', '.join(PHASES)}")
    return str(value)


def _flag(key: str, value: Any) -> bool:
    if value not in (True, False):
        raise WireError(f"{key} must be true or false")
    return bool(value)


def _length(key: str, value: Any) -> float:
    if type(value) not in (float, int) or not 0 < value <= MAX_VALUE:
        raise WireError(f"{key} must be a positive number")
    return float(value)


def _vector(key: str, value: Any) -> list[float]:
    if type(value) is not list or not 0 < len(value) <= MAX_DIMS:
        raise WireError(f"{key} must be an array of 1 to {MAX_DIMS} numbers")
    for x in value:
        if type(x) not in (float, int) or not abs(x) <= MAX_VALUE:
            raise WireError(f"{key} has a value that is not a finite number")
    return [float(x) for x in value]


_TASK_CHECKS: dict[str, Callable[[str, Any], Any]] = {
    "seq": _integer,
    "trial": _integer,
    "phase": _phase,
    "region": _text,
    "label": _text,
    "source": _text,
    "radius": _length,
    "success": _flag,
    "click": _flag,
    **dict.fromkeys(VECTOR_KEYS, _vector),
}
