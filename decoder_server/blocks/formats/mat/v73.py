"""MATLAB v7.3 files: HDF5 with reversed axes, and references for cells and struct arrays."""

from functools import cache, partial
from typing import Any

import numpy as np
import scipy.sparse

from decoder_server.blocks.block import Array
from decoder_server.blocks.contents import check_size
from decoder_server.blocks.formats.hdf5 import Hdf5, attribute
from decoder_server.blocks.formats.mat.tree import Cells, Opaque, Unread

_MAX_DEPTH = 24  # references can form a loop


def load_v73(file: Hdf5) -> dict[str, Any]:
    named = ((name, node) for name, node in file.children(file.root) if name[0] != "#")
    return {name: _plain(file, node, ()) for name, node in named}


def _plain(file: Hdf5, node: Any, above: tuple[Any, ...]) -> Any:
    if node.id in above or len(above) > _MAX_DEPTH:
        raise ValueError("a cell or struct contains itself")
    above, kind = (*above, node.id), attribute(node, "MATLAB_class")
    if "MATLAB_object_decode" in node.attrs:
        return Opaque()
    if file.is_group(node):
        return _sparse(file, node) if "MATLAB_sparse" in node.attrs else _struct(file, node, above)
    if node.attrs.get("MATLAB_empty"):
        return np.zeros((0, 0), str if kind == "char" else float)
    if _holds_references(file, node):
        return Cells(_followed(file, node, above), node.shape[::-1])
    if kind == "char":
        rows = np.atleast_2d(file.load(node).T).astype("<u2")
        return np.array([row.tobytes().decode("utf-16-le", "replace") for row in rows])
    return Unread(node.shape[::-1], cache(lambda: file.load_compact(node).T))


def _holds_references(file: Hdf5, node: Any) -> bool:
    return not file.is_group(node) and file.h5py.check_ref_dtype(node.dtype) is not None


def _followed(file: Hdf5, node: Any, above: tuple[Any, ...]) -> list[Any]:
    file.admit(node)
    return [_plain(file, file.root[reference], above) for reference in node[()].ravel()]


def _struct(file: Hdf5, group: Any, above: tuple[Any, ...]) -> Any:
    members = dict(file.children(group))
    # In a struct array, each field is references without a class of their own.
    spread = [
        _holds_references(file, m) and "MATLAB_class" not in m.attrs for m in members.values()
    ]
    if not (spread and all(spread)):
        return {name: _plain(file, member, above) for name, member in members.items()}
    columns = [_followed(file, member, above) for member in members.values()]
    items = [dict(zip(members, row, strict=True)) for row in zip(*columns, strict=True)]
    return items[0] if len(items) == 1 else Cells(items, next(iter(members.values())).shape[::-1])


def _sparse(file: Hdf5, group: Any) -> Unread:
    shape = (int(group.attrs["MATLAB_sparse"]), len(group["jc"]) - 1)
    return Unread(shape, cache(partial(_dense, file, group, shape)))


def _dense(file: Hdf5, group: Any, shape: tuple[int, int]) -> Array:
    check_size(shape[0] * shape[1] * 8, file.max_bytes, f"{file.name}, unpacked,")
    if "data" not in group:
        return np.zeros(shape, np.uint8)
    data, rows, starts = (file.load(group[name]).ravel() for name in ("data", "ir", "jc"))
    matrix = scipy.sparse.csc_array((data, rows.astype(int), starts.astype(int)), shape)
    matrix.check_format()
    return np.asarray(matrix.toarray())
