"""A block as a plain table: one header row, then a row a bin."""

import csv
import json
from pathlib import Path
from typing import Any

import numpy as np

from decoder_server.blocks.block import (
    BIN_FIELDS,
    CLICK_AND_GATE_FIELDS,
    VECTOR_FIELDS,
    Array,
    Block,
)
from decoder_server.blocks.contents import FORMAT_VERSION, VERSION_NAME
from decoder_server.blocks.formats.table.cells import guarded
from decoder_server.blocks.ingest.names import is_channel_name
from decoder_server.errors import UserError

_CHUNK_CELLS = 500_000
_META_CELL = 30_000  # a spreadsheet cuts cells at 32,767 characters
_MAX_CELL = 131_000  # and Python's csv module refuses longer ones


def write_table(block: Block, path: Path, separator: str) -> None:
    time = block.clock_s
    columns: dict[str, Array] = {}
    for name in (name for name in BIN_FIELDS if name not in ("counts", "time")):
        if (values := getattr(block, name)) is not None and name in VECTOR_FIELDS:
            axes = "xyz" if values.shape[1] <= 3 else range(1, values.shape[1] + 1)
            columns |= {f"{name}_{a}": v for a, v in zip(axes, values.T, strict=False)}
        elif values is not None:
            columns[name] = values
    columns["bin_s"] = np.full(len(block), block.bin_s)
    columns[VERSION_NAME] = np.full(len(block), FORMAT_VERSION)
    if block.meta:
        columns["meta"] = _meta_column(block)
    for name in CLICK_AND_GATE_FIELDS:  # last, for programs that take columns by number
        if name in columns:
            columns[name] = columns.pop(name)
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, delimiter=separator)
        writer.writerow(["time", *_channel_headers(block), *columns])
        step = max(_CHUNK_CELLS // block.n_channels, 1)
        for rows in (slice(start, start + step) for start in range(0, len(block), step)):
            rest = zip(*(_cells(values[rows]) for values in columns.values()), strict=True)
            for t, counts, cells in zip(time[rows], block.counts[rows].tolist(), rest, strict=True):
                writer.writerow([float(t), *counts, *cells])


def _cells(values: Array) -> list[Any]:
    cells: list[Any] = values.tolist()
    return [guarded(cell) for cell in cells] if values.dtype.kind in "UO" else cells


def _channel_headers(block: Block) -> list[str]:
    """A name that would not be read back as a channel follows one that is."""
    names = block.channel_names
    plain = all(name.isascii() and name[:1].isalpha() and ":" not in name for name in names)
    if plain and all(map(is_channel_name, names)):
        return names
    return [f"ch{i}:{name}" for i, name in enumerate(names)]


def _meta_column(block: Block) -> Array:
    """JSON, continued down the column."""
    text = json.dumps(block.meta)
    if (size := max(_META_CELL, -(-len(text) // len(block)))) > _MAX_CELL:
        raise UserError("The block has too much meta for so short a table. Write .npz instead.")
    column = np.full(len(block), "", object)
    for row, start in enumerate(range(0, len(text), size)):
        column[row] = text[start : start + size]
    return column
