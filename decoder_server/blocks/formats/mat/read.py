"""Open a MATLAB file of either generation."""

from contextlib import ExitStack
from pathlib import Path

import numpy as np

from decoder_server.blocks.contents import VERSION_NAME, Contents, check_version, parse_meta
from decoder_server.blocks.formats.hdf5 import Hdf5
from decoder_server.blocks.formats.mat.tree import entries_of
from decoder_server.blocks.formats.mat.v5 import load_v5
from decoder_server.blocks.formats.mat.v73 import load_v73
from decoder_server.errors import UserError

_HDF5 = b"\x89HDF\r\n\x1a\n"
_V5_ORDERS = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}


def read_mat(path: Path, max_bytes: int, stack: ExitStack) -> Contents:
    with path.open("rb") as file:
        head = file.read(520)
    if order := _V5_ORDERS.get(head[124:128]):
        if 0 in head[:4]:  # SciPy would take it for v4
            raise ValueError("its header is overwritten")
        variables = load_v5(path, order, max_bytes)
    elif head[512:] == _HDF5 or head.startswith(b"MATLAB 7.3"):
        variables = load_v73(Hdf5(path, "mat", max_bytes, stack))
    else:
        raise UserError(
            f"{path.name} is cut short, or is not a MATLAB v5 to v7.3 file. "
            f"In MATLAB or Octave, save it again with -v7."
        )
    entries = {entry.name: entry for entry in entries_of("", variables, path.name)}
    own = VERSION_NAME in entries
    contents = Contents(path.name, [], own, versioned=own)
    if contents.own:
        check_version(entries.pop(VERSION_NAME).load(), path.name)
        if meta := entries.pop("meta", None):
            contents.meta = parse_meta("".join(np.ravel(meta.load())), path.name)
    contents.entries = [entry for entry in entries.values() if entry.hint != "object"]
    if len(contents.entries) < len(entries):
        contents.notes.append(
            "tables, strings and other MATLAB objects cannot be read; "
            "save them with table2struct or cellstr."
        )
    return contents
