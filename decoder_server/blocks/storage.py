"""Safe file access that blocks and decoders share."""

import os
import secrets
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from math import prod
from pathlib import Path
from typing import IO

import numpy as np

from decoder_server.blocks.block import Array
from decoder_server.errors import UserError

MAX_UNPACKED_BYTES = 8 * 2**30


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """A temporary name to write to; it becomes `path` only once whole and on the disk."""
    partial = path.with_name(f".partial-{secrets.token_hex(4)}{path.suffix}")
    try:
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        partial.replace(path)
        sync_folder(path.parent)
    except OSError as error:
        raise UserError(f"Cannot write {path}: {error.strerror or error}.") from error
    finally:
        if partial.exists():
            partial.unlink()


def sync_folder(folder: Path) -> None:
    """Make a new name in the folder survive a power cut. Windows has no such call."""
    if os.name == "posix":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def read_arrays(
    source: Path | IO[bytes], name: str, max_bytes: int = MAX_UNPACKED_BYTES
) -> dict[str, Array]:
    """Every array of an .npz archive, never unpickled. `name` is for messages."""
    try:
        with zipfile.ZipFile(source) as archive:
            members = [m for m in archive.infolist() if m.filename.endswith(".npy")]
            if (size := sum(m.file_size for m in members)) > max_bytes:
                raise UserError(
                    f"{name} unpacks to {size / 2**20:,.0f} MB, "
                    f"past the limit of {max_bytes / 2**20:,.0f} MB. Split it."
                )
            return {m.filename[:-4]: _read_member(archive, m, name) for m in members}
    except UserError:
        raise
    except FileNotFoundError:
        raise UserError(f"{name} does not exist.") from None
    except MemoryError:
        raise UserError(f"{name} does not fit in the memory that is free. Split it.") from None
    except Exception as error:  # zipfile, zlib and numpy each fail in ways of their own
        raise UserError(f"{name} is damaged, cut short or not an .npz file ({error}).") from error


def _read_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo, name: str) -> Array:
    with archive.open(member) as file:
        cure = "Save it as numbers or text, such as with .astype(str)."
        array = read_unpickled(file, member.file_size, f"{name}: {member.filename[:-4]}", cure)
        file.read(1)  # the checksum is compared at the end of the member
        return array


def read_unpickled(file: IO[bytes], size_bytes: int, name: str, cure: str) -> Array:
    """One .npy array. Its header is checked first, as it decides how much memory is taken."""
    old = np.lib.format.read_magic(file) == (1, 0)
    read = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
    shape, _, dtype = read(file)
    if dtype.hasobject:
        raise UserError(f"{name} holds pickled Python objects, which are never loaded. {cure}")
    if prod(shape) * max(dtype.itemsize, 1) > size_bytes:
        raise ValueError(f"{name} is shorter than its header says")
    file.seek(0)
    array: Array = np.lib.format.read_array(file, allow_pickle=False)
    return array
