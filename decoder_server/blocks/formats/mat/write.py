"""A block as a MATLAB v5 file, with a variable for each field."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from decoder_server.blocks.block import BIN_FIELDS, Block
from decoder_server.blocks.contents import FORMAT_VERSION, VERSION_NAME
from decoder_server.errors import UserError

_MAX_VARIABLE_BYTES = 2**31


def write_mat(block: Block, path: Path) -> None:
    if block.counts.nbytes >= _MAX_VARIABLE_BYTES:
        raise UserError("The counts exceed the 2 GB of a .mat variable. Write .nwb or .npz.")
    variables: dict[str, Any] = {VERSION_NAME: float(FORMAT_VERSION), "bin_s": block.bin_s}
    variables["meta"] = json.dumps(block.meta)
    for name in (*BIN_FIELDS, "channels"):
        if (values := getattr(block, name)) is not None:
            # Text goes in cells, since a char matrix pads it with spaces.
            variables[name] = values.astype(object) if values.dtype.kind == "U" else values
    if block.counts.dtype == np.float16:
        variables["counts"] = block.counts.astype(np.float32)
    with path.open("wb") as file:
        scipy.io.savemat(file, variables, do_compression=True, oned_as="column")
