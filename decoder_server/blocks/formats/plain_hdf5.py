"""An HDF5 file of no particular standard: its datasets, and its attributes that are numbers."""

from collections.abc import Iterator
from functools import cache, partial
from typing import Any

import numpy as np

from decoder_server.blocks.block import Array
from decoder_server.blocks.contents import Contents, Entry, array_entry
from decoder_server.blocks.formats.hdf5 import Hdf5, attribute


def read_plain_hdf5(file: Hdf5) -> Contents:
    return Contents(file.name, list(_walk(file, "", file.root, set())))


def _walk(file: Hdf5, path: str, group: Any, seen: set[Any]) -> Iterator[Entry]:
    seen.add(group.id)
    yield from _numbers(file, path, group, path)
    for child, node in file.children(group):
        name = f"{path}/{child}".lstrip("/")
        if file.is_group(node):
            yield from () if node.id in seen else _walk(file, name, node, seen)
        elif isinstance(node, file.h5py.Dataset) and node.shape is not None:
            yield from _dataset(file, name, node, path)
            yield from _numbers(file, name, node, path)


def _numbers(file: Hdf5, path: str, node: Any, group: str) -> Iterator[Entry]:
    for key, value in node.attrs.items():
        if isinstance(value, np.number):
            yield array_entry(f"{path}/{key}".lstrip("/"), np.asarray(value), file.name, group)


def _dataset(file: Hdf5, name: str, node: Any, group: str) -> Iterator[Entry]:
    if node.dtype.names:  # a table, with a field for each column
        table = cache(partial(file.load, node))
        for field in (field for field in node.dtype.names if not node.dtype[field].hasobject):
            shape, load = node.shape + node.dtype[field].shape, partial(_field, table, field)
            yield Entry(f"{name}/{field}", shape, load, file.name, name)
    elif isinstance(file.h5py.check_vlen_dtype(node.dtype), np.dtype):
        cells = cache(lambda: list(file.load(node).ravel("F")))
        yield Entry(name, node.shape, cells, file.name, group, ragged=True)
    elif node.dtype.kind in "buif" or file.h5py.check_string_dtype(node.dtype):
        unit = attribute(node, "unit") or attribute(node, "units")
        values = cache(partial(file.load_compact, node))
        yield Entry(name, node.shape, values, file.name, group, unit=unit)


def _field(table: Any, field: str) -> Array:
    return np.asarray(table()[field])
