"""The project's own block file: named arrays in an .npz archive."""

import json
import zipfile
from pathlib import Path

import numpy as np

from decoder_server.blocks.block import Array, Block
from decoder_server.blocks.contents import (
    FORMAT_VERSION,
    STORED_FIELDS,
    Contents,
    array_entries,
    as_text,
    check_version,
    parse_meta,
)
from decoder_server.blocks.storage import read_arrays


def read_npz(path: Path, max_bytes: int) -> Contents:
    arrays = read_arrays(path, path.name, max_bytes)
    versioned = "format_version" in arrays
    check_version(arrays.pop("format_version", 1), path.name)
    meta = arrays.pop("meta", np.array(""))
    text = "".join(as_text(meta).ravel()) if meta.dtype.kind in "SU" else "?"
    entries = [e for name, array in arrays.items() for e in array_entries(name, array, path.name)]
    own = {"counts", "bin_s"} <= set(arrays) and (versioned or not _lies_sideways(arrays))
    return Contents(path.name, entries, own, own and versioned, meta=parse_meta(text, path.name))


def _lies_sideways(arrays: dict[str, Array]) -> bool:
    """Whether the movement has a column for each bin, or a row for each column of the counts."""
    counts = arrays["counts"].shape
    moves = (arrays[name].shape for name in ("position", "velocity") if name in arrays)
    return any(shape[:1] != counts[:1] and max(shape, default=0) in counts for shape in moves)


def write_npz(block: Block, path: Path) -> None:
    arrays = {name: getattr(block, name) for name in STORED_FIELDS}
    arrays |= {"format_version": FORMAT_VERSION, "meta": json.dumps(block.meta)}
    # Not np.savez_compressed: its fixed level is several times slower on counts.
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, value in arrays.items():
            if value is not None:
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    np.lib.format.write_array(member, np.asarray(value), allow_pickle=False)
