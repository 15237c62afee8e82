"""MATLAB files before v7.3, through SciPy once their structure is known to be sound.

SciPy trusts the type and size in each element's tag, and crashes the process on a wrong one.
"""

import struct
import warnings
import zlib
from collections.abc import Iterator
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse

from decoder_server.blocks.contents import check_size
from decoder_server.blocks.formats.mat.tree import Cells, Opaque

_MATRIX, _COMPRESSED = 14, 15
_VALUE_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17


def load_v5(path: Path, order: str, max_bytes: int) -> dict[str, Any]:
    check_size(path.stat().st_size, max_bytes, path.name)
    _check_file(path, order, max_bytes)
    with warnings.catch_warnings(), path.open("rb") as file:
        warnings.simplefilter("ignore")
        variables = scipy.io.loadmat(file)
    for name, value in variables.items():
        if isinstance(value, str) and not name.startswith("__"):
            raise ValueError(f"{name}: {value}")  # how SciPy reports an unreadable variable
    named = {name: value for name, value in variables.items() if not name.startswith("__")}
    return {name: _plain(value, max_bytes, path.name) for name, value in named.items()}


def _plain(value: Any, max_bytes: int, file: str) -> Any:
    if scipy.sparse.issparse(value):
        check_size(prod(value.shape) * value.dtype.itemsize, max_bytes, f"{file}, unpacked,")
        matrix = value.tocsc()
        matrix.check_format()
        return matrix.toarray()
    if isinstance(value, scipy.io.matlab.MatlabOpaque | scipy.io.matlab.MatlabFunction):
        return Opaque()
    if not isinstance(value, np.ndarray):
        return np.zeros((0, 0))
    if value.dtype.names:
        fields = value.dtype.names
        items = [{f: _plain(v[f], max_bytes, file) for f in fields} for v in value.ravel("F")]
        return items[0] if len(items) == 1 else Cells(items, value.shape)
    if value.dtype == object:
        return Cells([_plain(item, max_bytes, file) for item in value.ravel("F")], value.shape)
    return value.astype(value.dtype.newbyteorder("="), copy=False)


def _check_file(path: Path, order: str, max_bytes: int) -> None:
    variables, unpacked = [], 0
    for kind, data in _elements(memoryview(path.read_bytes())[128:], order, padded=False):
        size = len(data)
        if kind == _COMPRESSED:
            size = struct.unpack(order + "II", zlib.decompressobj().decompress(data[:4096], 8))[1]
        variables.append((kind, data, size))
        unpacked += size
    check_size(unpacked, max_bytes, f"{path.name}, unpacked,")
    for kind, data, size in variables:
        if kind == _COMPRESSED:
            whole = zlib.decompressobj().decompress(data, size + 8)
            kind, data = next(_elements(memoryview(whole), order))
        if kind != _MATRIX:
            raise ValueError("a variable is not an array")
        _check_array(data, order)


def _elements(data: memoryview, order: str, padded: bool = True) -> Iterator[tuple[int, Any]]:
    start = 0
    while start < len(data):
        kind, size = struct.unpack_from(order + "II", data, start)
        if kind >> 16:  # up to four bytes, packed into the tag
            kind, size, body, end = kind & 0xFFFF, kind >> 16, start + 4, start + 8
        else:
            body, end = start + 8, start + 8 + size + (-size % 8 if padded else 0)
        if body + size > min(end, len(data)):
            raise ValueError("it ends in the middle of a variable")
        yield kind, data[body : body + size]
        start = end


def _check_array(data: memoryview, order: str) -> None:
    if not (parts := list(_elements(data, order))):
        return
    (flags,) = struct.unpack_from(order + "I", parts[0][1])
    kind, imaginary = flags & 0xFF, bool(flags & 0x800)
    if kind == _OPAQUE:
        values, arrays = 4, 1
    else:
        dims = np.frombuffer(parts[1][1], order + "i4").tolist()
        size = prod(dims)
        values = {_CELL: 3, _STRUCT: 5, _OBJECT: 6, _SPARSE: 6 + imaginary, _FUNCTION: 3}.get(
            kind, 4 + (imaginary and kind != _CHAR)
        )
        arrays = {_CELL: size, _FUNCTION: 1}.get(kind, 0)
        if kind in (_STRUCT, _OBJECT):
            (name_length,) = struct.unpack(order + "i", parts[values - 2][1])
            arrays = size * (len(parts[values - 1][1]) // max(name_length, 1))
        if len(dims) < 2 or min(dims) < 0 or (kind != _SPARSE and size > max(len(data), 2**20)):
            raise ValueError("an array is larger than its data")
    kinds = [part[0] for part in parts]
    sound = len(parts[0][1]) == 8 and len(kinds) == values + arrays
    if not (sound and set(kinds[:values]) <= _VALUE_TYPES and set(kinds[values:]) <= {_MATRIX}):
        raise ValueError("an array does not match its header")
    for _, inner in parts[values:]:
        _check_array(inner, order)
