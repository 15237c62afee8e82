"""One NumPy array in a file of its own, called by the file's name."""

from pathlib import Path

from decoder_server.blocks.block import Array
from decoder_server.blocks.contents import Contents, array_entries, check_size
from decoder_server.blocks.storage import read_unpickled


def read_npy(path: Path, max_bytes: int) -> Contents:
    return Contents(path.name, array_entries(path.stem, load_npy(path, max_bytes), path.name))


def load_npy(path: Path, max_bytes: int) -> Array:
    check_size(path.stat().st_size, max_bytes, path.name)
    with path.open("rb") as file:
        cure = "Save numbers: for spikes, one array of all their times and one of their units."
        return read_unpickled(file, path.stat().st_size, path.name, cure)
