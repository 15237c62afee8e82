"""Careful access to HDF5, which is what NWB and MATLAB v7.3 files are."""

from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from decoder_server.blocks.block import Array
from decoder_server.blocks.contents import as_text, check_size, compact
from decoder_server.blocks.formats.hdf5_probe import survives
from decoder_server.errors import UserError, require

_CHUNK_CELLS = 2**21


class Hdf5:
    """One open file. All that is loaded from it counts against one limit."""

    def __init__(self, path: Path, extra: str, max_bytes: int, stack: ExitStack) -> None:
        self.h5py = require("h5py", extra, f"Reading {path.name}")
        self.name, self.max_bytes = path.name, max_bytes
        self._loaded: dict[Any, float] = {}
        if not survives(path):
            raise UserError(f"{path.name} is damaged: HDF5 cannot follow it. Copy it again.")
        try:
            # A cache that holds a large chunk, which would else be unpacked once for each unit.
            file = self.h5py.File(path, "r", rdcc_nbytes=2**26, locking="best-effort")
        except PermissionError:
            raise
        except OSError as error:
            raise UserError(
                f"{path.name} is cut short, still being written or not a {path.suffix} file "
                f"({error}). Copy it again."
            ) from error
        self.root = stack.enter_context(file)

    def is_group(self, node: Any) -> bool:
        return isinstance(node, self.h5py.Group)

    def children(self, group: Any) -> Iterator[tuple[str, Any]]:
        for name in group:
            if (node := self.get(group, name)) is not None:
                yield name, node

    def get(self, group: Any, name: str) -> Any:
        """A child, or None. Links to other files are never followed."""
        link = group.get(name, getlink=True)
        return None if link is None or isinstance(link, self.h5py.ExternalLink) else group.get(name)

    def admit(self, dataset: Any) -> None:
        if dataset.file != self.root.file or dataset.is_virtual or dataset.external:
            raise UserError(f"{self.name} keeps data in other files. Save it as one file.")
        size = np.prod(dataset.shape or (), dtype=float) * dataset.dtype.itemsize
        self._loaded[dataset.id] = size
        if size > 2**20 or len(self._loaded) % 1000 == 0:
            check_size(sum(self._loaded.values()), self.max_bytes, f"{self.name}, unpacked,")

    def load(self, dataset: Any) -> Array:
        self.admit(dataset)
        if self.h5py.check_string_dtype(dataset.dtype):
            return as_text(np.array(dataset[()], bytes))
        values = np.asarray(dataset[()])
        return values.astype(values.dtype.newbyteorder("="), copy=False)

    def load_compact(self, dataset: Any) -> Array:
        """A large matrix a piece at a time, as counts are often saved in 8 bytes and need 1."""
        if dataset.ndim != 2 or dataset.dtype.kind not in "uif" or dataset.size < _CHUNK_CELLS:
            return self.load(dataset)
        self.admit(dataset)
        step = max(_CHUNK_CELLS // dataset.shape[1], 1)
        step = -(-step // dataset.chunks[0]) * dataset.chunks[0] if dataset.chunks else step
        values = np.zeros(dataset.shape, np.uint8)
        for start in range(0, len(values), step):
            piece = compact(dataset[start : start + step])
            if piece.dtype.kind == "f":
                with np.errstate(over="ignore"):
                    half = piece.astype(np.float16)  # holds NaN, and whole numbers to 2048
                piece = half if np.array_equal(half, piece, equal_nan=True) else piece
            values = values.astype(np.promote_types(values.dtype, piece.dtype), copy=False)
            values[start : start + step] = piece
        return values


def attribute(node: Any, name: str) -> str:
    value = node.attrs.get(name, "")
    return value.decode("utf-8", "replace") if isinstance(value, bytes) else str(value)
