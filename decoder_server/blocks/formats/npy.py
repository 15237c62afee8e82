"""One NumPy array in a file of its own, called by the file's name."""

from math import prod
from pathlib import Path

import numpy as np

from decoder_server.blocks.block import Array
from decoder_server.blocks.contents import Contents, array_entries, check_size
from decoder_server.errors import UserError


def read_npy(path: Path, max_bytes: int) -> Contents:
    return Contents(path.name, array_entries(path.stem, load_npy(path, max_bytes), path.name))


def load_npy(path: Path, max_bytes: int) -> Array:
    check_size(path.stat().st_size, max_bytes, path.name)
    with path.open("rb") as file:
        old = np.lib.format.read_magic(file) == (1, 0)
        read = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
        shape, _, dtype = read(file)
        if dtype.hasobject:
            raise UserError(
                f"{path.name} holds pickled Python objects, which are never loaded. Save numbers: "
                f"for spikes, one array of all their times and one of their units."
            )
        if prod(shape) * max(dtype.itemsize, 1) > path.stat().st_size - file.tell():
            raise ValueError("it is shorter than its header says")
        file.seek(0)
        array: Array = np.lib.format.read_array(file, allow_pickle=False)
        return array
